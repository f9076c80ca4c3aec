"""The ROC curve and the figures that are read from it. A pair matches when score ≥ threshold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class OperatingPoint:
    """`threshold` is None where no score can be accepted within the false-positive rate."""

    threshold: float | None
    tpr: float
    fpr: float


@dataclass(frozen=True)
class Roc:
    """Rates at each distinct score, from the highest down, after the point (0, 0)."""

    thresholds: Floats
    tpr: Floats
    fpr: Floats

    @property
    def auc(self) -> float:
        """A tie counts half."""
        return min(1.0, float(np.trapezoid(self.tpr, self.fpr)))

    @property
    def eer(self) -> float:
        """Where the curve, with straight lines between its points, has as many misses as alarms."""
        return float(np.interp(1, self.tpr + self.fpr, self.fpr))

    def at(self, most_fpr: float) -> OperatingPoint:
        """The best TPR within that FPR, at the highest threshold that gives it."""
        best = int(self.tpr[self.fpr <= most_fpr + 1e-12].argmax())
        threshold = float(self.thresholds[best]) if best else None
        return OperatingPoint(threshold, float(self.tpr[best]), float(self.fpr[best]))


class Ranking:
    """Scores sorted once, so that a curve under any weights costs one pass."""

    def __init__(self, scores: Floats, is_match: Flags) -> None:
        negated, self._levels = np.unique(-scores, return_inverse=True)
        self._thresholds, self._is_match = np.r_[np.inf, -negated], is_match

    def roc(self, weights: Floats | None = None) -> Roc | None:
        """None without both matches and impostors."""
        rates = []
        for kind in (self._is_match, ~self._is_match):
            counted = kind if weights is None else kind * weights
            total = np.bincount(self._levels + 1, counted, len(self._thresholds)).cumsum()
            if not total[-1]:
                return None
            rates.append(total / total[-1])
        return Roc(self._thresholds, *rates)
