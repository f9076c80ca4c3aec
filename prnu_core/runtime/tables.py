"""Constant tables on a device, such as a DCT matrix.

Each upload makes a GPU wait, so they are kept. They follow from shapes and settings alone, and
never from a file or a fingerprint. No table may be edited.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from prnu_core.runtime.memo import Memo, T

Arguments = ParamSpec("Arguments")
_COMPUTED, COMPUTED_BYTES = Memo(), 2**27
_UPLOADED, UPLOADED_BYTES = Memo(), 2**21


def table(make: Callable[Arguments, T]) -> Callable[Arguments, T]:
    """Keep what a function returns, within a budget of bytes and until `drop_tables`."""

    @functools.wraps(make)
    def kept(*arguments: Arguments.args, **options: Arguments.kwargs) -> T:
        key = make, arguments, *options.items()
        return _COMPUTED.get(key, lambda: make(*arguments, **options), COMPUTED_BYTES)

    return kept


def constant(values: ArrayLike, device: torch.device) -> Tensor:
    """Return a small array as a tensor on the device. Equal values are uploaded only once."""
    array = np.asarray(values)
    key = array.tobytes(), array.shape, array.dtype, device
    return _UPLOADED.get(key, lambda: torch.tensor(array, device=device), UPLOADED_BYTES)


def drop_tables() -> None:
    """Free the memory of all tables, on every device."""
    _COMPUTED.clear()
    _UPLOADED.clear()


def uploaded(arrays: Sequence[NDArray[Any]], device: torch.device) -> list[Tensor]:
    """Return the arrays as float32 and int64 tensors on the device, moved in one upload."""
    typed = [
        np.ascontiguousarray(a, np.float32 if a.dtype.kind == "f" else np.int64) for a in arrays
    ]
    starts = np.cumsum([0, *(array.nbytes + -array.nbytes % 16 for array in typed)]).tolist()
    packed = np.zeros(starts[-1], np.uint8)
    for array, start in zip(typed, starts, strict=False):
        packed[start : start + array.nbytes] = array.ravel().view(np.uint8)
    whole = torch.from_numpy(packed).to(device)
    return [
        whole[start : start + array.nbytes]
        .view(torch.float32 if array.dtype.kind == "f" else torch.int64)
        .view(array.shape)
        for array, start in zip(typed, starts, strict=False)
    ]
