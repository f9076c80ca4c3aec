"""A cache in memory, for tensors that are costly to derive and are needed again."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Memo:
    """A cache that keeps the most recently used values, up to a budget of bytes.

    It changes how long a result takes, and never the result, so no value in it may be edited. A
    value is a tuple of tensors or has `nbytes`. A copy in another process starts empty.

    Values that are needed over and over in one order would each be dropped just before their turn.
    For those, `keeps_earliest` drops the newest instead.
    """

    def __init__(self, keeps_earliest: bool = False) -> None:
        self._keeps_earliest = keeps_earliest
        self._items: OrderedDict[Hashable, Any] = OrderedDict()
        self._lock = threading.Lock()
        self.nbytes = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, (self._keeps_earliest,)

    def get(self, key: Hashable, make: Callable[[], T], budget_bytes: int) -> T:
        """Return the value of this key. If it is not kept, `make` gives it."""
        with self._lock:
            if key in self._items:
                self._items.move_to_end(key)
                kept: T = self._items[key]
                return kept
        value = make()
        with self._lock:
            if key not in self._items:
                self._items[key] = value
                self.nbytes += _size_of(value)
            while self.nbytes > budget_bytes:
                self.nbytes -= _size_of(self._items.popitem(last=self._keeps_earliest)[1])
        return value

    def forget(self, owner: str) -> None:
        """Drop the values whose key is a tuple that begins with `owner`."""
        with self._lock:
            for key in [k for k in self._items if isinstance(k, tuple) and k[0] == owner]:
                self.nbytes -= _size_of(self._items.pop(key))

    def clear(self) -> None:
        with self._lock:
            self._items.clear()
            self.nbytes = 0


def _size_of(value: Any) -> int:
    return sum(map(_size_of, value)) if isinstance(value, tuple) else int(value.nbytes)
