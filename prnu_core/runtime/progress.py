"""How far long work has come. It costs nothing unless someone is watching."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
# A watcher is given the items, their number and their unit, and passes the items on.
Watcher = Callable[[Iterable[Any], int, str], Iterable[Any]]
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    """Send the progress of every `counted` loop within this context to `watcher`."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def counted(items: Collection[T], unit: str) -> Iterable[T]:
    """Return the items, and report their progress to the watcher, if there is one.

    An item counts as done when the next is asked for.
    """
    return watcher(items, len(items), unit) if (watcher := _watcher.get()) else items
