"""The order of pairs that have no p-value below 1, which decides the AUC and the TPR.

A faint true camera leaves a fit that is a little too good in several frames. No bound rests on
these scores, so they can use what the p-value must leave out.
"""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from prnu_core.evidence.match import NOTHING
from prnu_core.search.findings import Candidate, Findings

# All are natural logs of Bayes factors.
UNREFINED_DISCOUNT = 15.0  # puts a proposal that was not refined below most that were
UNSEEN_WARPS = -7.0  # what a frame's other warps are worth together. A weaker fit adds little.
# Leaving out the best part of a fingerprint costs a faint true match up to this much. A fit that
# loses more was a shared scene or a periodic pattern.
COST_OF_GUARD = 10.0


def score_below_zero(found: Findings) -> float:
    """Return a negative score, which is nearer to 0 the better the frames fit in one placement."""
    by_placement = defaultdict(list)
    for candidate in found.singles.values():
        by_placement[candidate.placement].append(_evidence(candidate))
    scores = [NOTHING, min(found.best_rough, 0.0) - UNREFINED_DISCOUNT]
    scores += [_negative(each.log_evidence) for each in found.combined]
    for placement, frames in by_placement.items():
        log_share = found.pair.prior.log_share_of_placement(placement)
        scores.append(_negative(_pooled(frames) + log_share))
    return max(scores)


def _negative(log_odds: float) -> float:
    """Return the log of the probability that has these odds."""
    return -float(np.logaddexp(0, -log_odds))


def _evidence(candidate: Candidate) -> float:
    guarded = candidate.log_evidence - candidate.log_weight
    return min(float(candidate.aligned_frames[0].fit.log_evidence), guarded + COST_OF_GUARD)


def _pooled(log_evidences: list[float]) -> float:
    """Return the log evidence that any of the frames' fits is right. One frame gives its own."""
    total = float(np.logaddexp(0, np.subtract(log_evidences, UNSEEN_WARPS)).sum())
    return UNSEEN_WARPS + total + math.log(max(-math.expm1(-total), 1e-300))
