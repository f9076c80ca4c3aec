"""Where work runs, and how much memory its batches may take."""

from __future__ import annotations

import ctypes
import logging
import platform
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import TypeVar

from prnu_core.runtime.gpus import is_fatal, is_out_of_memory
from prnu_core.runtime.memo import Memo

log = logging.getLogger(__name__)
T = TypeVar("T")
SMALLEST_BUDGET = 2**22
# Larger batches only push a CPU's working set out of its cache.
CPU_BATCH_BYTES = 2**24
M_TRIM_THRESHOLD, M_MMAP_MAX = -1, -4  # glibc's malloc.h
BLOATED_BYTES = 2_300_000_000
_rehearsing = ContextVar("rehearsing", default=False)


@dataclass(frozen=True, kw_only=True)
class Compute:
    """A torch device, by name, and the memory that one batch may take on it.

    Its `memo` keeps what was derived from fingerprints for the next file, in half as much memory.
    """

    device: str = "cpu"
    memory_bytes: int = 2**31
    memo: Memo = field(default_factory=Memo, compare=False, repr=False)

    def batch_size(self, item_bytes: int) -> int:
        """Return how many items of this size to process at once."""
        budget = self.memory_bytes
        if on_cpu(self.device):
            budget = min(budget, CPU_BATCH_BYTES)
        return max(1, budget // item_bytes)

    def device_for(self, least_bytes: int) -> str:
        """Return the device for work that cannot be split: the CPU if it exceeds the budget."""
        return self.device if least_bytes <= self.memory_bytes else "cpu"


def on_cpu(device: object) -> bool:
    """Return whether to take a CPU's shortcuts on this device: small batches, OpenCV and numba."""
    return str(device) == "cpu" and not _rehearsing.get()


@contextmanager
def as_on_a_gpu() -> Iterator[None]:
    """Take the GPU's code path with tensors on the CPU, so that it can be tested and counted."""
    token = _rehearsing.set(True)
    try:
        yield
    finally:
        _rehearsing.reset(token)


def halving_on_overflow(work: Callable[[Compute], T], compute: Compute) -> T:
    """Run `work`, and again with half the budget each time that the GPU runs out of memory."""
    while True:
        try:
            return work(compute)
        except RuntimeError as error:
            if not is_out_of_memory(error) or compute.memory_bytes <= SMALLEST_BUDGET:
                raise
        # Out here the traceback is gone, and with it the tensors of the failed batch.
        release_memory(compute)
        compute = replace(compute, memory_bytes=compute.memory_bytes // 2)


def finishing_on_cpu(work: Callable[[Compute], T], compute: Compute) -> T:
    """Run `work` on the device as `halving_on_overflow` does, and on the CPU if the GPU fails."""
    try:
        return halving_on_overflow(work, compute)
    except RuntimeError as error:
        if on_cpu(compute.device) or not (is_fatal(error) or is_out_of_memory(error)):
            raise
        log.warning("The GPU failed, so the CPU goes on: %s", str(error).partition("\n")[0])
    return work(Compute())


def usable_cores() -> int:
    """Return the least of the machine's cores, this process's affinity and its cgroup's quota."""
    import joblib

    return int(joblib.cpu_count())


@cache
def processor_model() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor() or platform.machine()


def release_memory(compute: Compute) -> None:
    """Give back all that this `Compute`, and torch itself, keep on GPUs for later."""
    import torch

    from prnu_core.runtime.tables import drop_tables

    compute.memo.clear()
    drop_tables()
    if torch.cuda.is_initialized():
        torch.backends.cuda.cufft_plan_cache.clear()
        torch.cuda.empty_cache()


def keep_freed_memory() -> None:
    """Let glibc reuse large blocks. Otherwise each frame-sized tensor is paged in afresh.

    It affects the whole process, so programs call it and the library never does.
    """
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        libc.mallopt(M_MMAP_MAX, 0)
        libc.mallopt(M_TRIM_THRESHOLD, 2**30)


def return_freed_memory(above_bytes: int = BLOATED_BYTES) -> None:
    """Hand back the gaps that `keep_freed_memory` leaves, if the process exceeds `above_bytes`."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        import psutil

        with suppress(OSError, psutil.Error):
            if psutil.Process().memory_info().rss > above_bytes:
                libc.malloc_trim(0)
