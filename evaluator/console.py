"""What the terminal shows: messages, progress, and the closing summary."""

from __future__ import annotations

import logging
import re
import sys
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from evaluator.storage import printable, redact

if TYPE_CHECKING:
    from evaluator.results import Result

MOST_NAMED = 3  # of the videos that share a note; those without a score are all named


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        tqdm.write(prefix + plain(redact(record.getMessage())), sys.stderr)


def show_messages() -> None:
    for logger in map(logging.getLogger, ("evaluator", "prnu_core")):
        logger.handlers, logger.propagate = [_Handler()], False
        logger.setLevel(logging.INFO)


def plain(text: str) -> str:
    """One line, without the control characters by which a file name could steer a terminal."""
    return re.sub(r"\s*[\x00-\x1f\x7f-\x9f]\s*", " ", printable(text))


def progress_bar(total: int, done: int, unit: str) -> tqdm[Any]:
    interval = 0.2 if sys.stderr.isatty() else 10
    return tqdm(total=total, initial=done, unit=unit, smoothing=0, mininterval=interval)


def number(value: float | None, digits: int = 3) -> str:
    return "–" if value is None else f"{value:.{digits}f}"


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first column to the left, and the others to the right."""
    rows = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )


def summary(result: Result) -> str:
    """The paper's Table 1, turned on its side, and every pair that has no score."""
    metrics, counts = result.metrics, result.metrics["counts"]
    lines = ["", plain(result.facts["name"])]
    if alarm := metrics.get("p_value_alarm"):
        lines.append(f"WARNING: {alarm}")
    if counts["ok"]:
        rows = [
            [name, str(m["videos"]), number(m["tpr"], 2), number(m["auc"]), number(m["etps"])]
            for name, m in [*metrics["devices"].items(), ("All", metrics)]
        ]
        lines += [
            table([["Device", "Videos", "TPR", "AUC", "ETPS"], *rows]),
            f"TPR {number(metrics['tpr'])} at FPR ≤ 0.05 (FPR {number(metrics['fpr'])}, threshold "
            f"{number(metrics['threshold'], 2)}), AUC {number(metrics['auc'])}, ETPS "
            f"{number(metrics['etps'])} ({number(metrics['etps_analysed'])} per analysed second)",
        ]
    hypotheses = result.pairs["hypothesis"].to_pylist()
    statuses = ", ".join(f"{count} {status}" for status, count in counts.items() if count)
    cached = f" ({n} of them from the cache)" if (n := result.facts["cached_pairs"]) else ""
    lines.append(
        f"{hypotheses.count('H1')} H1 and {hypotheses.count('H0')} H0 pairs: {statuses}{cached}"
    )
    alike = defaultdict(list)
    for (status, video, reason), devices in remarks(result).items():
        alike[status, ", ".join(devices), reason].append(video)
    for (status, against, reason), videos in alike.items():
        label, named = "note" if status == "ok" else status, ", ".join(videos)
        if status == "ok" and len(videos) > MOST_NAMED:
            named = f"{len(videos)} videos"
        lines.append(plain(f"  {label}: {named} against {against}: {reason}"))
    return "\n".join(lines)


def remarks(result: Result) -> dict[tuple[str, str, str], list[str]]:
    """The devices of each (status, video, reason), for pairs that have a reason."""
    found = defaultdict(list)
    names = ("status", "video", "reason", "fingerprint_device")
    for status, video, reason, device in zip(
        *(result.pairs[n].to_pylist() for n in names), strict=True
    ):
        if reason:
            found[status, video, reason].append(device)
    return found
