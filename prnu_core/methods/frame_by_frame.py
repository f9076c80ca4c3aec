"""What the paper's three rivals share: invert some I-frames one by one, and keep the best PCE."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

from prnu_core.evidence.match import FrameMatch, Match
from prnu_core.methods.base import CANDIDATE_SECONDS, Cost
from prnu_core.methods.classic import Classic
from prnu_core.observation.usable import usable
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.errors import require_flag, require_number

if TYPE_CHECKING:
    from torch import Tensor

    from prnu_core.cameras.fingerprint import Fingerprint
    from prnu_core.media.frame import Frame
    from prnu_core.media.video import Video
    from prnu_core.methods.candidates import Correction, Scorer

SAMPLED_PER_CHOSEN = 8  # a very long video is sampled before the draw, to bound the memory


@dataclass(frozen=True, kw_only=True)
class FrameByFrame(Classic):
    """A method that undoes the warp of each of some random I-frames, and keeps the best PCE."""

    max_i_frames: int = 10
    skip_first_frame: bool = True
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("max_i_frames", self.max_i_frames, least=1, whole=True)
        require_flag("skip_first_frame", self.skip_first_frame)
        require_number("seed", self.seed, least=0, most=2**32, whole=True)

    @abstractmethod
    def invert(self, residual: Tensor, scorer: Scorer, seed: tuple[int, int]) -> Correction: ...

    @abstractmethod
    def candidates(self) -> int:
        """Return how many warps could be tried in the time that `invert` takes."""

    def estimated_cost(self, *, i_frames: int, gop_frames: int) -> Cost:
        frames = min(self.max_i_frames, max(1, i_frames - self.skip_first_frame))
        return Cost(pair_seconds=CANDIDATE_SECONDS * self.candidates() * frames)

    def select(self, video: Video) -> list[Frame]:
        import numpy as np

        sample = video.i_frames(limit=SAMPLED_PER_CHOSEN * self.max_i_frames)
        frames = usable([f for f in sample if f.index or not self.skip_first_frame], video)
        chosen = np.random.default_rng(self.seed).permutation(len(frames))[: self.max_i_frames]
        return [frames[n] for n in sorted(chosen)]

    def selection_key(self) -> object:
        return self.max_i_frames, self.skip_first_frame, self.seed

    def prepare(self, selection: list[Frame], compute: Compute) -> list[tuple[Frame, Tensor]]:
        residuals = self.residuals_of(selection, compute)
        return list(zip(selection, residuals, strict=True))

    def score(
        self, prepared: list[tuple[Frame, Tensor]], fingerprint: Fingerprint, compute: Compute
    ) -> Match:
        from prnu_core.imaging.warps import shape_of
        from prnu_core.methods.candidates import Scorer

        self.require_own_denoiser(fingerprint)
        scorer, frames = Scorer(fingerprint, shape_of(prepared[0][1]), compute), []
        for frame, residual in prepared:
            found = self.invert(residual, scorer, (self.seed, frame.index))
            frames.append(
                FrameMatch(frame.index, frame.kind, found.pce, found.frame_to_fingerprint)
            )
        score = max(frame.pce for frame in frames)
        return Match(score=score, frames=tuple(frames), geometry=scorer.geometry, note=scorer.note)
