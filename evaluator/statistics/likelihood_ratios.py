"""From scores to likelihood ratios, and their cost Cllr (Brümmer and du Preez, 2006).

A likelihood ratio says how much likelier a score is from the video's own camera than from another.
It is fitted to other devices' scores, so it holds only for videos and cameras like those.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from evaluator.statistics.roc import Flags, Floats
from evaluator.statistics.scores import Scores

LEAST_SCORES = 2  # of each hypothesis, to fit a calibration
# The deviation of a Gaussian prior on the slope, which keeps that finite if the two hypotheses'
# scores do not overlap. On simulated cameras, 3 and 10 give a Cllr within 0.005 of this one's.
SLOPE_DEVIATION = 5.0


@dataclass(frozen=True)
class Calibration:
    """The ratio exp(floor) + exp(slope · x + offset), for x = asinh((score − centre) / spread).

    True matches' scores span orders of magnitude, which asinh tames on any method's scale. A video
    that has lost its pattern scores like another camera's, so the ratio of even the lowest score
    is the share of such videos, which is exp(floor). n impostors cannot show a ratio above about
    n, nor n true matches one below 1/n, so the natural log of the ratio stays between `least` and
    `most`.
    """

    centre: float
    spread: float
    slope: float
    offset: float
    floor: float
    least: float
    most: float

    @classmethod
    def fitted_to(cls, scores: Floats, is_match: Flags) -> Calibration | None:
        """Return the calibration, or None if there are too few scores of either hypothesis."""
        own, others = int(is_match.sum()), int((~is_match).sum())
        if min(own, others) < LEAST_SCORES:
            return None
        centre = float(np.median(scores[~is_match]))
        gaps = np.abs(scores - centre)
        spread = float(np.median(gaps[~is_match]) or gaps.mean() or 1.0)
        least, most = -math.log(own + 1), math.log(others + 1)
        slope, offset, floor = _fit(np.arcsinh((scores - centre) / spread), is_match, least)
        return cls(centre, spread, slope, offset, floor, least, most)

    def log_ratios(self, scores: Floats) -> Floats:
        """Return the natural log of each score's likelihood ratio."""
        line = self.slope * np.arcsinh((scores - self.centre) / self.spread) + self.offset
        return np.clip(np.logaddexp(self.floor, line), self.least, self.most)


def held_out_log_ratios(scores: Scores) -> Floats:
    """Return the natural log of each pair's ratio, or NaN if there are too few scores to fit.

    It is fitted to the pairs that have neither a video nor the fingerprint of its video's device.
    """
    ratios = np.full(len(scores), np.nan)
    devices = np.concatenate([scores.video_device, scores.fingerprint_device]).astype(str)
    of_video, of_fingerprint = np.unique(devices, return_inverse=True)[1].reshape(2, -1)
    for device in np.unique(of_video):
        own, others = of_video == device, (of_video != device) & (of_fingerprint != device)
        if calibration := Calibration.fitted_to(scores.score[others], scores.is_match[others]):
            ratios[own] = calibration.log_ratios(scores.score[own])
    return ratios


def log10_lrs(pairs: pa.Table) -> list[float | None]:
    """Return the column `log10_lr` for a table of pairs."""
    ratios = iter(held_out_log_ratios(Scores.of(pairs)) / math.log(10))
    each = (next(ratios) if status == "ok" else math.nan for status in pairs["status"].to_pylist())
    return [None if math.isnan(ratio) else float(ratio) for ratio in each]


def costs_of_ratios(scores: Scores) -> dict[str, float | None]:
    """Return `cllr` and `cllr_min`. They are None unless every scored pair has a ratio."""
    ratios, is_match = held_out_log_ratios(scores), scores.is_match
    if np.isnan(ratios).any() or is_match.all() or not is_match.any():
        return {"cllr": None, "cllr_min": None}
    return {"cllr": cllr(ratios, is_match), "cllr_min": cllr_min(ratios, is_match)}


def cllr(log_ratios: Floats, is_match: Flags) -> float:
    """Return the cost in bits: 0 for perfect ratios, and 1 for ratios that are always 1.

    >>> cllr(np.zeros(3), np.array([True, False, False]))
    1.0
    """
    own, others = np.logaddexp(0, -log_ratios[is_match]), np.logaddexp(0, log_ratios[~is_match])
    return float((own.mean() + others.mean()) / (2 * math.log(2)))


def cllr_min(log_ratios: Floats, is_match: Flags) -> float:
    """Return the least `cllr` of any ratios that keep these ones' order."""
    from scipy.optimize import isotonic_regression  # slow to import

    _, level, counts = np.unique(log_ratios, return_inverse=True, return_counts=True)
    shares = isotonic_regression(np.bincount(level, is_match) / counts, weights=counts).x[level]
    with np.errstate(divide="ignore"):
        log_odds = np.log(shares) - np.log1p(-shares)
    return cllr(log_odds - math.log(is_match.sum() / (~is_match).sum()), is_match)


def _fit(values: Floats, is_match: Flags, least_floor: float) -> tuple[float, float, float]:
    """Return the likeliest slope, offset and floor. The slope is never negative."""
    from scipy.optimize import minimize
    from scipy.special import expit

    prior_log_odds = math.log(is_match.sum() / (~is_match).sum())  # the run's own

    def loss_and_gradient(parameters: Floats) -> tuple[float, Floats]:
        slope, offset, floor = parameters
        line = slope * values + offset
        log_odds = np.logaddexp(floor, line) + prior_log_odds
        loss = (np.logaddexp(0, log_odds) - is_match * log_odds).sum()
        errors = expit(log_odds) - is_match
        of_line = errors * expit(line - floor)
        of_slope = (of_line * values).sum() + slope / SLOPE_DEVIATION**2
        gradient = np.array([of_slope, of_line.sum(), (errors - of_line).sum()])
        return loss + (slope / SLOPE_DEVIATION) ** 2 / 2, gradient

    start, bounds = [2.0, -2.0, least_floor / 2], [(0, None), (None, None), (least_floor, 0)]
    slope, offset, floor = minimize(loss_and_gradient, start, jac=True, bounds=bounds).x
    return float(slope), float(offset), float(floor)
