"""Where work runs, and how much memory its batches may take."""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

T = TypeVar("T")
SMALLEST_BUDGET = 2**22
# Larger batches only push a CPU's working set out of its cache.
CPU_BATCH_BYTES = 2**24
M_TRIM_THRESHOLD, M_MMAP_MAX = -1, -4  # glibc's malloc.h


@dataclass(frozen=True, kw_only=True)
class Compute:
    """A torch device, by name, and the memory that one batch may take on it."""

    device: str = "cpu"
    memory_bytes: int = 2**31

    def batch_size(self, item_bytes: int) -> int:
        """How many items of this size to process at once."""
        budget = self.memory_bytes
        if self.device == "cpu":
            budget = min(budget, CPU_BATCH_BYTES)
        return max(1, budget // item_bytes)


def halving_on_overflow(work: Callable[[Compute], T], compute: Compute) -> T:
    """Run `work`, and again with half the budget each time that the GPU runs out of memory."""
    import torch

    from prnu_core.runtime.memo import MEMO

    while True:
        try:
            return work(compute)
        except torch.OutOfMemoryError:
            if compute.memory_bytes <= SMALLEST_BUDGET:
                raise
        # Out here the traceback is gone, and with it the tensors of the failed batch.
        MEMO.clear()
        torch.cuda.empty_cache()
        compute = replace(compute, memory_bytes=compute.memory_bytes // 2)


def keep_freed_memory() -> None:
    """Let glibc reuse large blocks. Otherwise each frame-sized tensor is paged in afresh.

    It affects the whole process, so programs call it and the library never does.
    """
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        libc.mallopt(M_MMAP_MAX, 0)
        libc.mallopt(M_TRIM_THRESHOLD, 2**30)
