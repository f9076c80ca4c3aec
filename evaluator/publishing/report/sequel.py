"""Our runs of the sequel's protocol on VISION, beside its published figures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from evaluator.datasets.vision_published import SEQUEL, SequelRow
from evaluator.publishing.results import Result

TITLES = {True: "With the first GOP", False: "Without the first GOP"}


def sequel_table(runs: Mapping[str, Result]) -> list[dict[str, Any]]:
    """A part with the first GOP and one without. Empty if no run follows the protocol."""
    ours = [_row(name, run) for name, run in runs.items() if _follows_sequel(run)]
    if not ours:
        return []
    return [
        {
            "title": title,
            "ours": [row for row in ours if row.first_gop == first_gop],
            "published": [row for row in SEQUEL if row.first_gop == first_gop],
        }
        for first_gop, title in TITLES.items()
    ]


def _follows_sequel(run: Result) -> bool:
    protocol = run.config["dataset"].get("protocol")
    return bool(run.facts["choices"]["dataset"] == "vision" and protocol == "sequel")


def _row(name: str, run: Result) -> SequelRow:
    # `fast` then leaves out the whole GOP, and the rivals use no frame of it but the first.
    first_gop = not run.config["method"].get("skip_first_frame", False)
    tpr, auc, videos = (run.metrics[key] for key in ("tpr", "auc", "videos"))
    return SequelRow(name=name, first_gop=first_gop, tpr=tpr, auc=auc, videos=videos)
