"""One run's report.html, and its plots."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow.compute as pc
import yaml

from evaluator.datasets import vision_published
from evaluator.publishing.report import plots
from evaluator.publishing.report.rendering import MOST_ROWS, fill
from evaluator.publishing.report.sequel import sequel_table
from evaluator.publishing.results import Result
from evaluator.publishing.summary import remarks
from evaluator.statistics.misses import MEANINGS
from evaluator.statistics.scores import Scores

MOST_COLUMNS = 60


def report_files(result: Result) -> dict[str, bytes]:
    scores, metrics = result.scores, result.metrics
    figures = {}
    if metrics["auc"] is not None:
        figures["roc.png"] = plots.roc_curves({result.facts["choices"]["method"]: result})
    if len(scores):
        figures["scores.png"] = plots.score_strips(scores, metrics["threshold"])
        figures["stages.png"] = plots.stage_bars(result.facts["stage_seconds"])
    rows = result.pairs.filter(pc.field("hypothesis") == "H1").to_pylist()
    misses = sorted((row for row in rows if row["miss_cause"]), key=lambda row: -row["score"])
    if misses:
        figures["misses.png"] = plots.miss_causes(rows)
    images = {name: plots.render(figure, "png") for name, figure in figures.items()}
    threshold = math.inf if metrics["threshold"] is None else metrics["threshold"]
    accepted = scores.score >= threshold
    page = fill(
        "run.html.j2",
        m=metrics,
        facts=result.facts,
        images=images,
        matrix=_matrix(scores, threshold),
        misses=misses,
        meanings=MEANINGS,
        false_matches=_listed(scores[~scores.is_match & accepted]),
        remarks=sorted(remarks(result).items(), key=lambda item: item[0][0] == "ok"),
        vision=vision_published if result.facts["choices"]["dataset"] == "vision" else None,
        sequel=sequel_table({"This run": result}),
        config=yaml.safe_dump(result.config, sort_keys=False, allow_unicode=True),
    )
    return images | {"report.html": page}


def _matrix(scores: Scores, threshold: float) -> dict[str, Any]:
    """Each cell has its score, and a shade from its size on a logarithmic scale."""
    level = np.zeros(0)
    if len(scores):
        floor = np.median(scores.score[~scores.is_match]) if (~scores.is_match).any() else 0
        level = np.log1p(np.maximum(scores.score - floor, 0) / 10)
        level /= max(level.max(), 1e-9)
    rows: dict[str, dict[str, Any]] = defaultdict(dict)
    for n, (video, device) in enumerate(zip(scores.video, scores.fingerprint_device, strict=True)):
        rows[video][device] = {
            "score": scores.score[n],
            "shade": 0.55 * level[n],
            "own": scores.is_match[n],
            "accepted": scores.score[n] >= threshold,
        }
    devices = sorted(set(scores.fingerprint_device))
    cut = len(rows) > MOST_ROWS or len(devices) > MOST_COLUMNS
    return {"rows": list(rows.items())[:MOST_ROWS], "devices": devices[:MOST_COLUMNS], "cut": cut}


def _listed(scores: Scores) -> list[dict[str, Any]]:
    return [
        {
            "video": scores.video[n],
            "device": scores.fingerprint_device[n],
            "score": scores.score[n],
            "p_value": None if np.isnan(scores.p_value[n]) else scores.p_value[n],
            "twin": scores.twin[n],
        }
        for n in np.argsort(-scores.score, kind="stable")
    ]
