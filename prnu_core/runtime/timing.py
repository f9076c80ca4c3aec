"""Time per stage, for benchmarks and reports. It costs nothing unless someone is recording."""

from __future__ import annotations

import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

START_UP = "start-up"  # what a process does once, and no pair is charged for
FINGERPRINT_SPECTRA = "fingerprint spectra"  # kept for later videos, if the geometry is known
Clock = Callable[[], float]


def processor_seconds() -> float:
    """Return the processor time of this process and its finished children.

    Unlike the time on the wall, it does not grow while other programs have the cores.
    """
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


class Stopwatch:
    """A timer that charges each moment to the innermost open stage."""

    def __init__(self, synchronize: Callable[[], None] | None, clock: Clock) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.current = "other"
        self._synchronize, self._clock = synchronize, clock
        self._since = clock()

    def switch(self, name: str) -> str:
        """Start charging time to the stage `name`, and return the name of the previous stage."""
        if self._synchronize:
            self._synchronize()
        now = self._clock()
        self.seconds[self.current] += now - self._since
        previous, self.current, self._since = self.current, name, now
        return previous


_running: ContextVar[Stopwatch | None] = ContextVar("stopwatch", default=None)


@contextmanager
def recording(
    synchronize: Callable[[], None] | None = None, *, clock: Clock = time.perf_counter
) -> Iterator[dict[str, float]]:
    """Yield the seconds per stage, complete on exit. `synchronize` waits for a GPU."""
    watch = Stopwatch(synchronize, clock)
    token = _running.set(watch)
    try:
        yield watch.seconds
    finally:
        watch.switch("other")
        _running.reset(token)


def current_stage() -> str:
    watch = _running.get()
    return watch.current if watch else "other"


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Charge the time within this context to the stage `name`, if a `recording` is running."""
    watch = _running.get()
    previous = watch.switch(name) if watch else name
    try:
        yield
    finally:
        if watch:
            watch.switch(previous)
