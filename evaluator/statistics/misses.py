"""Why a video's own camera scored below the run's threshold."""

from __future__ import annotations

import math
from typing import Any

import pyarrow as pa

from evaluator.planning.outcome import CLEAR_MATCH
from evaluator.statistics.scores import FPR, Scores
from prnu_core.evidence.match import NOTHING
from prnu_core.search.outlook import MAY_SHOW, SHOULD_SHOW
from prnu_core.search.outlook import TOO_FAINT as FAINT_OUTLOOK

OUTSCORED = "impostors scored higher"
NOT_COUNTED = "no test counted"
SEARCH_FAILED, TOO_FAINT = "the search failed", "too faint"
PROBABLY_FAINT, MARGINAL, UNEXPECTED = "probably too faint", "marginal", "should have shown"
UNKNOWN = "unknown"
MEANINGS = {
    TOO_FAINT: "Even with the dataset's true warps, the best I-frames give no match.",
    SEARCH_FAILED: "With the dataset's true warps, the best I-frames give a match.",
    PROBABLY_FAINT: "So little noise is left, or the fingerprint is so poor, that few would match.",
    MARGINAL: "With this much noise and this fingerprint, only some videos match.",
    UNEXPECTED: "Such a video usually matches. Look for editing, or a wrong geometry or label.",
    OUTSCORED: "It is a clear match, but so many impostors are too that the threshold is above it.",
    NOT_COUNTED: "A guard set the tests aside, or none could be made. The pair's note says why.",
    UNKNOWN: "The method gives no outlook for this pair, and the dataset has no true warps for it.",
}
BY_OUTLOOK = {FAINT_OUTLOOK: PROBABLY_FAINT, MAY_SHOW: MARGINAL, SHOULD_SHOW: UNEXPECTED}


def miss_causes(pairs: pa.Table) -> list[str | None]:
    """Return a key of `MEANINGS` for each row that is a miss, and None for each other row."""
    causes: list[str | None] = [None] * len(pairs)
    if not (roc := Scores.of(pairs).roc()):
        return causes
    threshold = roc.at(FPR).threshold
    columns = (pairs[name].to_pylist() for name in ("hypothesis", "status", "score"))
    for place, (hypothesis, status, score) in enumerate(zip(*columns, strict=True)):
        if (hypothesis, status) == ("H1", "ok") and (threshold is None or score < threshold):
            causes[place] = _cause_of(pairs.slice(place, 1).to_pylist()[0])
    return causes


def _cause_of(row: dict[str, Any]) -> str:
    if row["p_value"] is not None and row["p_value"] < CLEAR_MATCH:
        return OUTSCORED
    if row.get("searched") and row["score"] == NOTHING:
        return NOT_COUNTED
    if (with_truth := row.get("true_warp_score")) is not None:
        return SEARCH_FAILED if with_truth > -math.log(CLEAR_MATCH) else TOO_FAINT
    return BY_OUTLOOK.get(row.get("outlook") or "", UNKNOWN)
