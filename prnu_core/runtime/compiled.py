"""Compiling a CPU's hot loops with numba, once for each installation."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numpy.typing import NDArray
from torch import Tensor

from prnu_core.runtime.timing import START_UP, stage

Array = NDArray[Any]
LONGEST_WAIT_SECONDS = 60


def compiled(**options: Any) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Return a decorator like numba's `njit`, for a function that is then called with tensors."""

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        try:
            kernel = numba.njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # a read-only installation, and no home to cache in
            kernel = numba.njit(nogil=True, **options)(function)

        def run(*arguments: Tensor | Array | float) -> None:
            nonlocal kernel
            plain = [each.numpy() if isinstance(each, Tensor) else each for each in arguments]
            if not kernel.signatures:
                with stage(START_UP), _one_process_at_a_time(kernel.stats.cache_path):
                    signature = tuple(map(numba.typeof, plain))
                    try:
                        kernel.compile(signature)
                    except Exception:  # numba's cache is damaged, or the disk is full
                        kernel = numba.njit(nogil=True, **options)(function)
                        kernel.compile(signature)
            kernel(*plain)

        return run

    return decorate


@contextmanager
def _one_process_at_a_time(cache_folder: str | None) -> Iterator[None]:
    """Make workers that start together wait for the first one's result, and load that."""
    with ExitStack() as stack:
        if cache_folder:
            with suppress(OSError):  # also after the wait. Compiling twice does no harm.
                lock = FileLock(Path(cache_folder, "compiling.lock"), LONGEST_WAIT_SECONDS)
                stack.enter_context(lock)
        yield
