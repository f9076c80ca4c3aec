"""What the commands share: the file to write, and the device to work on."""

from __future__ import annotations

import logging
import shutil
from pathlib import Path

import cv2
import torch

from prnu_core.runtime import gpus
from prnu_core.runtime.compute import keep_freed_memory, usable_cores
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.files import check_writable

log = logging.getLogger(__name__)
MOST_THREADS = 8  # each holds a decoded photo or a search in memory


def thread_count() -> int:
    return min(usable_cores(), MOST_THREADS)


def require_writable(flag: str, path: Path, *suffixes: str) -> None:
    """Before the work, which would otherwise be lost."""
    if path.suffix.lower() not in suffixes or path.is_dir():
        raise InputError(f"{flag} is {path}, but must be a file that ends in {suffixes[0]}")
    try:
        check_writable(path)
    except OSError as error:
        raise InputError(f"{flag}: {path} cannot be written ({error.strerror})") from error


def set_up(device: str | None = None) -> str:
    """Prepare the process, and return the torch device to use: this one, or the best."""
    keep_freed_memory()
    torch.set_num_threads(1)  # so that scores equal those of a run, on any number of cores
    device = gpus.checked_device(device) if device else _best_device()
    # A GPU waits for OpenCV's optical flow, which gives the same result on any number of threads.
    cv2.setNumThreads(1 if device == "cpu" else thread_count())
    return device


def _best_device() -> str:
    if (cause := gpus.why_unusable("cuda")) and shutil.which("nvidia-smi"):
        log.warning("The GPU cannot be used, so the CPU is: %s; see `prnu-eval doctor`", cause)
    return "cpu" if cause else "cuda"
