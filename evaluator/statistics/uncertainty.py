"""95% intervals that resample whole videos, since one video's pairs are not independent."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evaluator.statistics.roc import Flags, Floats, Ranking

RESAMPLES = 1000
Z = 1.959964
Interval = list[float] | None


def resample(
    score_sets: Sequence[Floats], is_match: Flags, videos: NDArray[Any], most_fpr: float
) -> Floats:
    """(resamples, sets, 2): each set's AUC and TPR, on the same draws of videos.

    The threshold is derived anew in each draw, so its uncertainty is included.
    """
    names, video_of = np.unique(videos, return_inverse=True)
    rankings = [Ranking(scores, is_match) for scores in score_sets]
    rng, figures = np.random.default_rng(0), []
    for _ in range(RESAMPLES):
        counts = np.bincount(rng.integers(len(names), size=len(names)), minlength=len(names))
        curves = [ranking.roc(counts[video_of].astype(float)) for ranking in rankings]
        if all(curves):
            figures.append([(roc.auc, roc.at(most_fpr).tpr) for roc in curves if roc])
    return np.array(figures).reshape(-1, len(rankings), 2)


def intervals(
    scores: Floats, is_match: Flags, videos: NDArray[Any], most_fpr: float
) -> tuple[Interval, Interval]:
    """The intervals of the AUC and of the TPR. None with fewer than two videos of each kind."""
    own, other = (len(np.unique(videos[kind])) for kind in (is_match, ~is_match))
    roc = Ranking(scores, is_match).roc()
    if roc is None or min(own, other) < 2:
        return None, None
    aucs, tprs = resample([scores], is_match, videos, most_fpr)[:, 0].T
    # Resampling sees no doubt in a perfect result, so the TPR also gets Wilson's interval.
    low, high = percentiles(tprs)
    wilson = _wilson(roc.at(most_fpr).tpr, own)
    tpr = [min(low, wilson[0]), max(high, wilson[1])]
    # An AUC varies no more than a share of n independent comparisons, one for each video.
    widest = exact_binomial(roc.auc, min(own, other))
    if not 1e-12 < roc.auc < 1 - 1e-12:
        return widest, tpr
    # On the logit scale, where the AUC's distribution is nearly normal.
    middle = math.log(roc.auc / (1 - roc.auc))
    half = Z * float(aucs.std()) / (roc.auc * (1 - roc.auc))
    low, high = (1 / (1 + math.exp(-edge)) for edge in (middle - half, middle + half))
    return [max(low, widest[0]), min(high, widest[1])], tpr


def ratio_interval(parts: Floats, wholes: Floats, videos: NDArray[Any]) -> Interval:
    """The interval of the sum of `parts` over that of `wholes`. None with fewer than two videos."""
    names, video_of = np.unique(videos, return_inverse=True)
    parts, wholes = (np.bincount(video_of, each).astype(float) for each in (parts, wholes))
    if len(names) < 2 or not (wholes > 0).all():
        return None
    rng = np.random.default_rng(0)
    draws = (rng.integers(len(names), size=len(names)) for _ in range(RESAMPLES))
    return percentiles(np.array([parts[drawn].sum() / wholes[drawn].sum() for drawn in draws]))


def percentiles(draws: Floats) -> list[float]:
    return [float(edge) for edge in np.percentile(draws, [2.5, 97.5])]


def exact_binomial(rate: float, count: int) -> list[float]:
    """Return Clopper and Pearson's interval for a rate among so many independent trials."""
    from scipy.special import betaincinv  # slow to import, and not needed until pairs have scores

    won, lost = rate * count, (1 - rate) * count
    low = betaincinv(won, lost + 1, 0.025) if won > 1e-9 else 0
    return [float(low), float(betaincinv(won + 1, lost, 0.975) if lost > 1e-9 else 1)]


def _wilson(rate: float, count: int) -> list[float]:
    middle = rate + Z**2 / (2 * count)
    half = Z * math.sqrt(rate * (1 - rate) / count + Z**2 / (4 * count**2))
    return [min(1.0, max(0.0, e / (1 + Z**2 / count))) for e in (middle - half, middle + half)]
