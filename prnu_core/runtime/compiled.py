"""Compiling a CPU's hot loops with numba, once for each installation."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
from numpy.typing import NDArray
from torch import Tensor

from prnu_core.runtime.timing import START_UP, stage

Array = NDArray[Any]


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
                with stage(START_UP):
                    signature = tuple(map(numba.typeof, plain))
                    try:
                        kernel.compile(signature)
                    except Exception:  # numba's cache is damaged, or the disk is full
                        kernel = numba.njit(nogil=True, **options)(function)
                        kernel.compile(signature)
            kernel(*plain)

        return run

    return decorate
