"""Montibeller et al. (ICIP 2022): the calmest GOP, Algorithm 1, and the mean PCE."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from prnu_core.evidence.match import FrameMatch, Match
from prnu_core.methods.base import CANDIDATE_SECONDS, Cost
from prnu_core.methods.classic import Classic
from prnu_core.methods.paper.grid import Grid
from prnu_core.observation.usable import usable
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.errors import require_number

if TYPE_CHECKING:
    from torch import Tensor

    from prnu_core.cameras.fingerprint import Fingerprint
    from prnu_core.imaging.warps import Matrix
    from prnu_core.media.frame import Frame
    from prnu_core.media.video import Video

    # Each frame, with the homography to the one before it where keypoints give one.
    Gop = list[tuple[Frame, Matrix | None]]


@dataclass(frozen=True, kw_only=True)
class Paper(Classic):
    """The method of Montibeller et al., which corrects each frame of the calmest GOP.

    The score is the mean of γ, the greatest PCE of each frame in that GOP.
    """

    grid: Grid = field(default_factory=Grid)
    max_frames: int = 61
    sift_side: int = 960

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("max_frames", self.max_frames, least=1, whole=True)
        require_number("sift_side", self.sift_side, least=64, whole=True)

    def select(self, video: Video) -> Gop:
        from prnu_core.imaging import keypoints
        from prnu_core.methods.paper import anchor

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

    def estimated_cost(self, *, i_frames: int, gop_frames: int) -> Cost:
        frames = min(self.max_frames, gop_frames)
        return Cost(pair_seconds=CANDIDATE_SECONDS * self.grid.candidates * frames)

    def prepare(self, selection: Gop, compute: Compute) -> tuple[Gop, list[Tensor]]:
        return selection, self.residuals_of([f for f, _ in selection], compute)

    def score(
        self, prepared: tuple[Gop, list[Tensor]], fingerprint: Fingerprint, compute: Compute
    ) -> Match:
        from prnu_core.imaging.warps import shape_of
        from prnu_core.methods.candidates import Scorer
        from prnu_core.methods.paper.correction import correct, starting_cell

        self.require_own_denoiser(fingerprint)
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
