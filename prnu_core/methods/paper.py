"""Montibeller et al. (ICIP 2022): the calmest GOP, Algorithm 1, and the mean PCE."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from prnu_core.compute import Compute
from prnu_core.errors import InputError, require_flag, require_number
from prnu_core.methods.base import FrameMatch, Match, Method, usable

if TYPE_CHECKING:
    from torch import Tensor

    from prnu_core.fingerprint import Fingerprint
    from prnu_core.media.frame import Frame
    from prnu_core.media.video import Video
    from prnu_core.warps import Matrix

    # Each frame, with the homography to the one before it where keypoints give one.
    Gop = list[tuple[Frame, Matrix | None]]

MOST_CELLS = 10**6


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Round 1 spans ±`angle_range_deg` and ±`steps` of scale. Later ones span ±`steps` of both."""

    max_iterations: int = 3
    angle_range_deg: float = 5.0
    angle_step_deg: float = 0.1
    scale_step: float = 0.01
    steps: int = 5
    narrowing: float = 10.0  # each round's steps are this many times finer
    separable: bool = False

    def __post_init__(self) -> None:
        require_number("max_iterations", self.max_iterations, least=1, most=20, whole=True)
        require_number("angle_range_deg", self.angle_range_deg, least=0, most=180)
        require_number("angle_step_deg", self.angle_step_deg, above=0)
        require_number("scale_step", self.scale_step, above=0, most=0.5)
        require_number("steps", self.steps, least=0, most=400, whole=True)
        require_number("narrowing", self.narrowing, above=1, most=1000)
        require_flag("separable", self.separable)
        if 2 * self.angle_range_deg / self.angle_step_deg * (2 * self.steps + 1) > MOST_CELLS:
            raise InputError(f"angle_step_deg is {self.angle_step_deg}: over {MOST_CELLS} cells")

    @property
    def first_angle_steps(self) -> int:
        return math.floor(self.angle_range_deg / self.angle_step_deg + 1e-9)


@dataclass(frozen=True, kw_only=True)
class Paper(Method):
    """The score is the mean of γ, the greatest PCE of each frame in the anchor's GOP."""

    grid: Grid = field(default_factory=Grid)
    max_frames: int = 61
    sigma: float = 2.0
    sift_side: int = 960

    def __post_init__(self) -> None:
        require_number("max_frames", self.max_frames, least=1, whole=True)
        require_number("sigma", self.sigma, above=0)
        require_number("sift_side", self.sift_side, least=64, whole=True)

    def select(self, video: Video) -> Gop:
        from prnu_core import anchor, keypoints

        gop = anchor.calmest_gop(video, max_frames=self.max_frames, sift_side=self.sift_side)
        frames = usable(list(video.frames(gop)), video)
        found = (keypoints.detect(frame.luma, longest_side=self.sift_side) for frame in frames)
        homographies = [
            keypoints.fit_homography(keypoints.match(this, previous))[0]
            for previous, this in itertools.pairwise(found)
        ]
        return list(zip(frames, [None, *homographies], strict=True))

    def selection_key(self) -> object:
        return self.max_frames, self.sift_side

    def prepare(self, selection: Gop, compute: Compute) -> tuple[Gop, list[Tensor]]:
        from prnu_core.wavelet import frame_residuals

        return selection, frame_residuals([f for f, _ in selection], compute.device, self.sigma)

    def score(
        self, prepared: tuple[Gop, list[Tensor]], fingerprint: Fingerprint, compute: Compute
    ) -> Match:
        from prnu_core.search.candidates import Scorer
        from prnu_core.search.grid import correct, starting_cell
        from prnu_core.warps import shape_of

        gop, residuals = prepared
        scorer = Scorer(fingerprint, shape_of(residuals[0]), compute)
        frames, found = [], None
        for (frame, to_previous), residual in zip(gop, residuals, strict=True):
            start = starting_cell(residual, scorer, found, to_previous) if found else (0.0, 1.0)
            found = correct(residual, scorer, self.grid, start)
            frames.append(
                FrameMatch(frame.index, frame.kind, found.pce, found.frame_to_fingerprint)
            )
        score = sum(frame.pce for frame in frames) / len(frames)
        return Match(score=score, frames=tuple(frames), geometry=scorer.geometry, note=scorer.note)
