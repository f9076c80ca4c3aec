"""Ctrl-C and SIGTERM stop a command in good order, so that finished work is kept."""

from __future__ import annotations

import signal
import threading
from types import FrameType

SIGNALS = (signal.SIGINT, signal.SIGTERM)
INTERRUPTED = 128 + signal.SIGINT  # the exit status after Ctrl-C


class Stopped(BaseException):
    def __init__(self, number: int) -> None:
        super().__init__(f"stopped by {signal.Signals(number).name}")


class Interrupts:
    """A signal raises `Stopped` at the next `check` or, if `at_once`, `KeyboardInterrupt` then."""

    def __init__(self, *, at_once: bool = False) -> None:
        self._at_once = at_once
        self._received: list[int] = []
        self._before = {number: signal.getsignal(number) for number in SIGNALS}

    @property
    def exit_status(self) -> int:
        """That of a process which the first signal ended, or 0 if none has come."""
        return 128 + self._received[0] if self._received else 0

    def listen(self) -> None:
        """Call this again after starting Ray, which installs a handler of its own."""
        if threading.current_thread() is threading.main_thread():
            for number in SIGNALS:
                signal.signal(number, self._receive)

    def restore(self) -> None:
        if threading.current_thread() is threading.main_thread():
            for number, handler in self._before.items():
                signal.signal(number, handler or signal.SIG_DFL)

    def check(self) -> None:
        if self._received:
            raise Stopped(self._received[0])

    def _receive(self, number: int, _: FrameType | None) -> None:
        self._received.append(number)
        # `timeout` and `make` send two signals, and after a third the user will not wait.
        if len(self._received) > 2 or (self._at_once and len(self._received) == 1):
            raise KeyboardInterrupt
