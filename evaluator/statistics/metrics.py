"""The figures of metrics.json, from the table of pairs. What is undefined is None."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from typing import Any

import numpy as np
import pyarrow as pa

from evaluator.statistics import uncertainty
from evaluator.statistics.likelihood_ratios import costs_of_ratios
from evaluator.statistics.misses import miss_causes
from evaluator.statistics.roc import Floats, Roc
from evaluator.statistics.scores import FPR, Scores

FORMAT_VERSION = 1
LOW_FPRS = (0.01, 0.001)
ALARM_LEVELS = 0.05  # larger p-values are not looked at
FALSE_ALARMS = 0.003  # at each level
STATUSES = ("ok", "skipped", "failed", "planned")


def compute_metrics(pairs: pa.Table) -> dict[str, Any]:
    scores = Scores.of(pairs)
    roc = scores.roc()
    point = roc.at(FPR) if roc else None
    threshold = (math.inf if point.threshold is None else point.threshold) if point else None
    auc_interval, tpr_interval = uncertainty.intervals(
        scores.score, scores.is_match, scores.video, FPR
    )
    own_pairs = pairs["hypothesis"].to_pylist().count("H1")
    counts = Counter(pairs["status"].to_pylist())
    by_device, by_group = defaultdict(list), defaultdict(list)
    for place, (device, groups) in enumerate(zip(scores.video_device, scores.groups, strict=True)):
        by_device[device].append(place)
        for group in groups:
            by_group[group].append(place)
    twins = scores[scores.is_match | scores.twin]
    return {
        "format_version": FORMAT_VERSION,
        **_figures(scores, threshold),
        "threshold": point.threshold if point else None,
        "tpr_counting_failures": point.tpr * int(scores.is_match.sum()) / own_pairs
        if point
        else None,
        "etps_analysed": _ratio(scores.seconds.sum(), scores.analysed_seconds.sum()),
        "seconds_per_pair": _ratio(scores.seconds.sum(), len(scores)),
        "auc_interval": auc_interval,
        "tpr_interval": tpr_interval,
        "etps_interval": uncertainty.ratio_interval(
            scores.seconds, scores.video_seconds, scores.video
        ),
        **costs_of_ratios(scores),
        "eer": roc.eer if roc else None,
        "at_fpr": {f"{rate:g}": _at_low_fpr(scores, roc, rate) for rate in LOW_FPRS},
        "p_value_alarm": p_value_alarm(scores.p_value[~scores.is_match]),
        "rank1": _rank1(pairs, scores),
        "same_model": _figures(twins, threshold) if scores.twin.any() else None,
        "other_models": _figures(scores[~scores.twin], threshold) if scores.twin.any() else None,
        "counts": {status: counts[status] for status in STATUSES},
        "misses": dict(Counter(filter(None, miss_causes(pairs))).most_common()),
        "devices": {
            device: _figures(scores[np.array(by_device[device], int)], threshold)
            for device in sorted(set(pairs["video_device"].to_pylist()))
        },
        "groups": {name: _figures(scores[by_group[name]], threshold) for name in sorted(by_group)},
    }


def p_value_alarm(impostors: Floats) -> str | None:
    """A warning if wrong cameras have more small p-values than the bound leaves to chance."""
    found = np.sort(impostors[~np.isnan(impostors)])
    count = len(found)
    for rank, level in enumerate(found[found < ALARM_LEVELS].tolist(), 1):
        # Bernoulli's divergence gives Chernoff's bound on so many at or below this level.
        share, level = rank / count, max(level, 1e-300)
        surprise = rank * math.log(share / level)
        surprise += (count - rank) * math.log((1 - share) / (1 - level)) if rank < count else 0
        if share > level and surprise > -math.log(FALSE_ALARMS):
            below = int((found <= max(level, 1e-3)).sum())
            return (
                f"Do not trust these p-values: {below} of {count} wrong cameras have "
                f"p ≤ {max(level, 1e-3):.2g}, the least {found[0]:.1g}, which chance does not "
                "explain. These cameras share a pattern, one camera is listed under two names, or "
                "some files are labelled wrongly. See the false matches"
            )
    return None


def compare_paired(first: Scores, second: Scores) -> dict[str, Any]:
    """The second run's AUC and TPR less the first's, on the pairs that both have scored."""
    a, b = (
        {
            pair: n
            for n, pair in enumerate(zip(s.video, s.fingerprint_device, s.is_match, strict=True))
        }
        for s in (first, second)
    )
    common = sorted(a.keys() & b.keys())
    first, second = (
        s[np.array([at[p] for p in common], int)] for s, at in ((first, a), (second, b))
    )
    result: dict[str, Any] = {"common_pairs": len(common), "auc": None, "tpr": None}
    before, after = first.roc(), second.roc()
    if before and after and len(set(first.video)) > 1:
        draws = uncertainty.resample([first.score, second.score], first.is_match, first.video, FPR)
        gains = (after.auc - before.auc, after.at(FPR).tpr - before.at(FPR).tpr)
        for name, gain, changes in zip(
            ("auc", "tpr"), gains, (draws[:, 1] - draws[:, 0]).T, strict=True
        ):
            tail = min(int((changes <= 1e-12).sum()), int((changes >= -1e-12).sum()))
            result[name] = {
                "difference": gain,
                "interval": uncertainty.percentiles(changes),
                "p_value": min(1.0, 2 * (tail + 1) / (len(changes) + 1)),
            }
    return result


def _figures(scores: Scores, threshold: float | None) -> dict[str, Any]:
    own, others = scores.score[scores.is_match], scores.score[~scores.is_match]
    roc, chances = scores.roc(), scores.p_value[~scores.is_match]
    chances = chances[~np.isnan(chances)]
    return {
        "auc": roc.auc if roc else None,
        "tpr": None if threshold is None else _ratio((own >= threshold).sum(), len(own)),
        "fpr": None if threshold is None else _ratio((others >= threshold).sum(), len(others)),
        "etps": _ratio(scores.seconds.sum(), scores.video_seconds.sum()),
        "videos": len(own),
        "impostors": len(others),
        "above_every_impostor": int((own > others.max()).sum()) if roc else None,
        "least_impostor_p": float(chances.min()) if len(chances) else None,
    }


def _at_low_fpr(scores: Scores, roc: Roc | None, rate: float) -> dict[str, Any]:
    impostors, needed = int((~scores.is_match).sum()), round(1 / rate)
    if roc and impostors >= needed:
        point = roc.at(rate)
        return {"tpr": point.tpr, "threshold": point.threshold, "reason": None}
    reason = f"needs {needed} impostor scores, and has {impostors}"
    return {
        "tpr": None,
        "threshold": None,
        "reason": reason if impostors < needed else "no H1 score",
    }


def _rank1(pairs: pa.Table, scores: Scores) -> float | None:
    """The share of videos whose own device alone scores highest, if each met every device."""
    videos, devices = (len(pairs[name].unique()) for name in ("video", "fingerprint_device"))
    if devices < 2 or len(pairs) != videos * devices:
        return None
    rival: dict[str, float] = defaultdict(lambda: -math.inf)
    for video, score in zip(
        scores.video[~scores.is_match], scores.score[~scores.is_match], strict=True
    ):
        rival[video] = max(rival[video], score)
    own = scores[scores.is_match]
    return _ratio(sum(s > rival[v] for v, s in zip(own.video, own.score, strict=True)), len(own))


def _ratio(part: Any, whole: Any) -> float | None:
    return float(part / whole) if whole else None
