"""The figures that are published for VISION, all at an FPR of 0.05."""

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


# Table 1 of Montibeller et al. (ICIP 2022), on 131 videos.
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


@dataclass(frozen=True, kw_only=True)
class SequelRow:
    name: str
    first_gop: bool  # whether it may be used: many phones do not stabilize yet at its start
    tpr: float | None
    auc: float | None
    videos: int = 88


# Figure 2b of Vecchi and Montibeller (2024), "Frames Selection Strategies for PRNU-Based Source
# Camera Verification of Stabilized Videos": the methods NEW and ICIP, in the modes ALL and GOP0.
SEQUEL = (
    SequelRow(name="Vecchi and Montibeller", first_gop=True, tpr=0.966, auc=0.991),
    SequelRow(name="Montibeller et al.", first_gop=True, tpr=0.909, auc=0.962),
    SequelRow(name="Vecchi and Montibeller", first_gop=False, tpr=0.864, auc=0.937),
    SequelRow(name="Montibeller et al.", first_gop=False, tpr=0.659, auc=0.899),
)
