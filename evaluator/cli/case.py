"""What `enroll` and `identify` share: finding files, and the device to work on."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from pathlib import Path

import torch

from evaluator.storage import Location
from prnu_core.compute import keep_freed_memory
from prnu_core.errors import InputError
from prnu_core.files import SYSTEM_FILES


def expand(paths: Iterable[Path], suffixes: Collection[str]) -> list[Path]:
    """Files as they are given, and those with these suffixes below each folder."""
    found = []
    for path in paths:
        if path.is_dir():
            inside = [
                path / f for f in Location.parse(path).files() if f.suffix.lower() in suffixes
            ]
            if not inside:
                raise InputError(
                    f"{path}: holds no file that ends in {', '.join(sorted(suffixes))}"
                )
            found += inside
        elif not path.name.startswith("._") and path.name.lower() not in SYSTEM_FILES:
            found.append(path)
    return list(dict.fromkeys(found))


def set_up() -> str:
    """Prepare the process, and return the torch device to use."""
    keep_freed_memory()
    torch.set_num_threads(1)  # so that scores equal those of a run, on any number of cores
    return "cuda" if torch.cuda.is_available() else "cpu"
