"""The benchmarks' data, and how they measure."""

from __future__ import annotations

import multiprocessing
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import psutil

from evaluator.datasets.catalog import Catalog
from evaluator.datasets.synthetic import Synthetic
from evaluator.single_case.preparation import set_up
from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.casework.enrollment import enroll

T = TypeVar("T")
FRAMES_PER_GOP = 31  # that the paper inverts, with both of its I-frames


@cache
def full_hd(scratch: Path) -> Catalog:
    """Four cameras, with one 1080p video of 61 frames each."""
    dataset = Synthetic(
        root=str(scratch), videos_per_device=1, width=1920, height=1080, frames=61, gop=30
    )
    return dataset.catalog(dry_run=False)


def fingerprints_of(catalog: Catalog, device: str) -> dict[str, Fingerprint]:
    return {
        name: enroll(
            [photo.path for photo in own.references.photos],
            geometry=own.references.geometry,
            device=device,
        ).fingerprint
        for name, own in catalog.devices.items()
    }


def fresh_processes(count: int) -> ProcessPoolExecutor:
    """Processes whose peak memory is their own work's."""
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), set_up)


def in_fresh_process(work: Callable[..., T], *arguments: Any) -> T:
    with fresh_processes(1) as pool:
        return pool.submit(work, *arguments).result()


def peak_gigabytes() -> float:
    """This process's greatest resident size."""
    if sys.platform == "linux":  # ru_maxrss would inherit the parent's peak
        status = Path("/proc/self/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    if sys.platform == "win32":
        return float(psutil.Process().memory_info().peak_wset / 1e9)
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def resident_megabytes() -> float:
    return float(psutil.Process().memory_info().rss / 1e6)
