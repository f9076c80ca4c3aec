"""Preparing a Ray worker's process for a task."""

from __future__ import annotations

import faulthandler
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

import ray

from evaluator.stores.locations import printable, redact
from prnu_core.runtime.compute import Compute, keep_freed_memory
from prnu_core.runtime.errors import InputError


@dataclass(frozen=True)
class Limits:
    memory_bytes: int
    timeout_seconds: float


@contextmanager
def guarded(limits: Limits) -> Iterator[None]:
    """End the process if the task overruns, even inside C code. Ray then retries it as a crash."""
    _set_up()
    faulthandler.dump_traceback_later(limits.timeout_seconds, exit=True, file=2)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()


def assigned_compute(limits: Limits) -> tuple[Compute, str, bool]:
    """The task's device, the name of its hardware, and whether its GPU share is of no use."""
    import torch

    shares = [str(gpu) for gpu in ray.get_gpu_ids()]
    if not (shares and torch.cuda.is_available()):
        return Compute(memory_bytes=limits.memory_bytes), "cpu", bool(shares)
    # A warm worker may be given another GPU for each task, so it is left to see them all.
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    index = visible.split(",").index(shares[0]) if visible else int(shares[0])
    compute = Compute(device=f"cuda:{index}", memory_bytes=limits.memory_bytes)
    return compute, torch.cuda.get_device_name(index), False


def reason_for(error: Exception, subject: str) -> str:
    """One line for the user. An error that we did not foresee keeps its type."""
    text = (
        str(error)
        if isinstance(error, InputError)
        else f"{subject}: {type(error).__name__}: {error}"
    )
    return " ".join(printable(redact(text)).split())


@cache
def _set_up() -> None:
    """One thread for each task: Ray counts CPUs, and sums then have one order everywhere."""
    keep_freed_memory()
    import cv2
    import torch

    cv2.setNumThreads(1)
    torch.set_num_threads(1)
