"""Tensors derived from fingerprints, kept between videos up to a budget of bytes."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor


class Held(Protocol):
    """A tensor, or a few of them."""

    @property
    def nbytes(self) -> int: ...


T = TypeVar("T", bound=Held)


class Memo:
    """A least-recently-used store. It changes how long a result takes, never the result."""

    def __init__(self) -> None:
        self._items: OrderedDict[Hashable, Any] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, make: Callable[[], T], budget_bytes: int) -> T:
        with self._lock:
            if key in self._items:
                self._items.move_to_end(key)
                kept: T = self._items[key]
                return kept
        value = make()
        with self._lock:
            self._items[key] = value
            excess = sum(item.nbytes for item in self._items.values()) - budget_bytes
            while excess > 0:
                excess -= self._items.popitem(last=False)[1].nbytes
        return value

    def forget(self, owner: str) -> None:
        """Drop the items whose key is a tuple that begins with `owner`."""
        with self._lock:
            for key in [k for k in self._items if isinstance(k, tuple) and k[0] == owner]:
                del self._items[key]

    def clear(self) -> None:
        with self._lock:
            self._items.clear()


MEMO = Memo()
_CONSTANTS, CONSTANT_BYTES = Memo(), 2**21


def constant(values: ArrayLike, device: torch.device) -> Tensor:
    """A small table that is uploaded once, because each upload makes a GPU wait. Never edit it."""
    array = np.asarray(values)
    key = array.tobytes(), array.shape, array.dtype, device
    return _CONSTANTS.get(key, lambda: torch.tensor(array, device=device), CONSTANT_BYTES)


def uploaded(arrays: Sequence[NDArray[Any]], device: torch.device) -> list[Tensor]:
    """As float32 and int64 tensors, in one upload."""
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
