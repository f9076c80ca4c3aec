"""Table 1 of Montibeller et al. (ICIP 2022): 131 of VISION's videos, at an FPR of 0.05."""

from __future__ import annotations

from dataclasses import dataclass

from evaluator.datasets.vision import GEOMETRY

DEVICES = tuple(GEOMETRY)


@dataclass(frozen=True)
class Published:
    name: str
    auc: float
    mean_tpr: float
    etps: str  # the range over devices; the paper does not say per second of what
    tpr: tuple[float, ...]  # in the order of DEVICES


PUBLISHED = (
    Published(
        "Montibeller et al., Tesla K40c",
        0.97,
        0.93,
        "5–23",
        (1, 1, 0.72, 1, 0.92, 1, 1, 0.91, 1, 0.64, 1, 1),
    ),
    Published(
        "M2019",
        0.86,
        0.76,
        "38–62",
        (0.87, 0.62, 0.88, 0.87, 0.87, 0.63, 0.5, 0.75, 0.88, 1, 0.63, 0.57),
    ),
    Published(
        "MFM", 0.93, 0.85, "38–110", (0.89, 0.89, 0.78, 0.89, 1, 0.78, 0.89, 0.89, 1, 1, 0.67, 0.55)
    ),
)
