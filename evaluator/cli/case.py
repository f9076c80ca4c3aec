"""What `enroll` and `identify` share: finding files, and the device to work on."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from pathlib import Path

import torch

from prnu_core.runtime.compute import keep_freed_memory
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.files import paths_of


def expand(paths: Iterable[Path], suffixes: Collection[str]) -> list[Path]:
    """`paths_of`, but a folder without such a file is an error."""
    found = []
    for path in paths:
        if not (inside := paths_of(path, suffixes)) and path.is_dir():
            raise InputError(f"{path}: holds no file that ends in {', '.join(sorted(suffixes))}")
        found += inside
    return list(dict.fromkeys(found))


def set_up() -> str:
    """Prepare the process, and return the torch device to use."""
    keep_freed_memory()
    torch.set_num_threads(1)  # so that scores equal those of a run, on any number of cores
    return "cuda" if torch.cuda.is_available() else "cpu"
