"""What the terminal shows: messages, progress and tables."""

from __future__ import annotations

import logging
import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from tqdm import tqdm

from evaluator.stores.credentials import redact
from prnu_core.runtime.words import visible

PATIENCE_SECONDS = 2


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        tqdm.write(prefix + visible(redact(record.getMessage())), sys.stderr)


def show_messages() -> None:
    for logger in map(logging.getLogger, ("evaluator", "prnu_core")):
        logger.handlers, logger.propagate = [_Handler()], False
        logger.setLevel(logging.INFO)
    # Pillow warns of each bad EXIF tag without naming the photo, and such tags are only ignored.
    warnings.filterwarnings("ignore", category=UserWarning, module=r"PIL\.")


def progress_bar(total: int, done: int, unit: str) -> tqdm[Any]:
    interval = 0.2 if sys.stderr.isatty() else 10
    return tqdm(total=total, initial=done, unit=unit, smoothing=0, mininterval=interval)


def late_progress(items: Iterable[Any], total: int, unit: str) -> Iterable[Any]:
    """A bar that appears only once the work has proved long."""
    interval = 0.2 if sys.stderr.isatty() else 10
    bar: Iterable[Any] = tqdm(
        items, total=total, unit=unit, delay=PATIENCE_SECONDS, mininterval=interval, leave=False
    )
    return bar


def number(value: float | None, digits: int = 3) -> str:
    return "–" if value is None else f"{value:.{digits}f}"


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first column to the left, and the others to the right."""
    rows = [[visible(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )
