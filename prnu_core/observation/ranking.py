"""Ranking I-frames by how much noise the codec has left in them, and by how calm they are."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from prnu_core.imaging import keypoints
from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.warps import REFERENCE_WIDTH, Shape, shape_of
from prnu_core.media.frame import Frame
from prnu_core.observation.filtering import BLOCK, NoiseFilter
from prnu_core.observation.observation import binning
from prnu_core.runtime.timing import stage

FULL_HD = REFERENCE_WIDTH * 1080
SIFT_SIDE = 256  # pixels. More would measure momentum more finely than the ranking needs.
STRIPS = 13  # of one block each, in which a large frame's noise is measured
VOTING_GRID = 6  # cells along each side
LEAST_CELLS = 3  # with matches, for a motion to be trusted
CALM_SHARE = 0.01  # of the width: less momentum than this makes no difference
MOMENTUM_WEIGHT = 0.125  # sixteen times the momentum counts as 0.7 of the noise level


@dataclass(frozen=True)
class Motion:
    """How the background moved between two frames."""

    momentum_pixels: float
    roll_deg: float


@dataclass(frozen=True)
class Noise:
    """The noise that a frame has kept, as the built-in filter finds it in some strips of rows.

    It describes the video whichever denoiser is used. A match's z is nearly in proportion to the
    `level`, which is 0.5 in a good 1080p I-frame. `coarse_share` is the part of its energy that
    halving the picture keeps, which is a quarter for white noise.
    """

    level: float
    coarse_share: float

    @classmethod
    def of(cls, frame: Frame) -> Noise:
        with stage("ranking"):
            step = max(3, len(frame.luma) // (BLOCK * STRIPS))
            rows = np.arange(len(frame.luma)) // BLOCK % step == 0
            quantizers = None if frame.quantizers is None else frame.quantizers[::step]
            strips = Frame(frame.index, frame.kind, frame.luma[rows], quantizers=quantizers)
            residual = NoiseFilter().of_frame(strips, grids=1).numpy()
            size = binning(shape_of(frame.luma))
            energy, searched, halved = (_energy(residual, n) for n in (1, size, 2 * size))
        level = 0.87 * (energy * frame.luma.size / FULL_HD) ** 0.5
        return cls(level, halved / (searched + TINY))


def _energy(residual: NDArray[Any], binned_by: int) -> float:
    """Return the mean square of the residual, once it is averaged over squares of this side."""
    height, width = (max(1, n // binned_by) for n in residual.shape)
    whole = residual[: height * binned_by, : width * binned_by]
    binned = cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA)
    return cv2.norm(binned, cv2.NORM_L2SQR) / binned.size


def background_motion(matches: keypoints.Matches, shape: Shape) -> Motion | None:
    """Return the camera's momentum by area, or None if too little of the frame has matches.

    The paper averages over keypoints, so a small, richly textured object outvotes the whole scene.
    Here each cell of a grid has one vote, the median of its matches, and the median cell wins.
    """
    place = (matches.first * VOTING_GRID // shape[::-1]) @ [1, VOTING_GRID]
    cells = [matches[place == cell] for cell in np.unique(place)]
    if len(cells) < LEAST_CELLS:
        return None
    starts = np.array([np.median(cell.first, axis=0) for cell in cells])
    moves = np.array([np.median(cell.second - cell.first, axis=0) for cell in cells])
    matrix, _ = cv2.estimateAffinePartial2D(starts, starts + moves, method=cv2.LMEDS)
    roll = 0.0 if matrix is None else math.degrees(math.atan2(matrix[1, 0], matrix[0, 0]))
    return Motion(float(np.median(np.linalg.norm(moves, axis=1))), abs(roll))


def motions_between(frames: Sequence[Frame]) -> list[Motion | None]:
    """Return the motion from each frame to the next, with None where it cannot be measured."""
    if len(frames) < 2:
        return []
    found = (keypoints.detect(frame.luma, longest_side=SIFT_SIDE) for frame in frames)
    return [
        background_motion(keypoints.match(first, second), shape_of(frames[0].luma))
        for first, second in itertools.pairwise(found)
    ]


def rank(noise_levels: Sequence[float], motions: Sequence[Motion | None], width: int) -> list[int]:
    """Return the frames' positions in the list, best first.

    A good frame has a high noise level, and lies next to a GOP of little momentum.

    A frame with no measured motion counts as the least calm. Of equal frames, the earliest wins.
    """
    known = [motion.momentum_pixels for motion in motions if motion]
    worst = max(known, default=0.0)
    gops = [worst, *(motion.momentum_pixels if motion else worst for motion in motions), worst]
    merits = [
        math.log(noise_level + 1e-12)
        - MOMENTUM_WEIGHT * math.log1p(min(gops[n : n + 2]) / (CALM_SHARE * width))
        for n, noise_level in enumerate(noise_levels)
    ]
    return sorted(range(len(noise_levels)), key=lambda n: -merits[n])
