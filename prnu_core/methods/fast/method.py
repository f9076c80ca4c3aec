"""The default method: the best I-frames, the tile search, and a Bayes factor."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from prnu_core.methods.base import Cost, Match, Method
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.errors import require_choice, require_flag, require_number
from prnu_core.search.settings import Search

if TYPE_CHECKING:
    from prnu_core.cameras.fingerprint import Fingerprint
    from prnu_core.media.video import Video
    from prnu_core.observation.residuals import PreparedVideo
    from prnu_core.observation.selection import Selection

EFFORTS = ("normal", "thorough")


@dataclass(frozen=True, kw_only=True)
class Fast(Method):
    """`select` chooses frames, `prepare` filters them, and `score` searches and scores.

    This package's `__init__` lists the stages. `p_value` is exp(−score), at most 1, and
    docs/p-value.md says why it holds.
    """

    effort: str = "normal"
    max_i_frames: int = 3
    sampled_i_frames: int = 12
    run_frames: int = 12
    skip_first_frame: bool = False
    seed: int = 0
    rest_frames: int = 96
    further_i_frames: int = 9
    search: Search = field(default_factory=Search)

    version = 9
    fingerprints_per_task = 64
    shared_stages = ("residuals", "tile spectra", "clip sums", "decode")

    def __post_init__(self) -> None:
        require_choice("effort", self.effort, EFFORTS)
        require_number("max_i_frames", self.max_i_frames, least=1, most=64, whole=True)
        require_number("sampled_i_frames", self.sampled_i_frames, least=1, most=256, whole=True)
        require_number("run_frames", self.run_frames, least=0, most=300, whole=True)
        require_number("rest_frames", self.rest_frames, least=0, most=3000, whole=True)
        require_number("further_i_frames", self.further_i_frames, least=0, most=64, whole=True)
        require_flag("skip_first_frame", self.skip_first_frame)
        require_number("seed", self.seed, least=0, most=2**32, whole=True)

    def select(self, video: Video) -> Selection:
        from prnu_core.observation.selection import Quota, select

        quota = Quota(
            anchors=self.max_i_frames,
            further_anchors=self.further_i_frames,
            sampled=self.sampled_i_frames,
            run=self.run_frames,
            rest=self.rest_frames,
            skip_first_frame=self.skip_first_frame,
            thorough=self.effort == "thorough",
        )
        return select(video, quota)

    def selection_key(self) -> object:
        counts = self.max_i_frames, self.sampled_i_frames, self.run_frames, self.rest_frames
        return counts, self.further_i_frames, self.skip_first_frame, self.effort

    def estimated_cost(self, *, i_frames: int, gop_frames: int) -> Cost:
        seconds, gigabytes = (7.0, 3.0) if self.effort == "thorough" else (0.4, 2.3)
        return Cost(
            pair_seconds=seconds * (self.search.side_pixels / Search().side_pixels) ** 2,
            video_seconds=1.0,
            unknown_scale_factor=3.0,
            worker_gb=gigabytes,
        )

    def decode_ahead(self, selection: Any) -> Any:
        from prnu_core.observation.selection import Selection

        # A subclass may select something else.
        return selection.decoded_ahead() if isinstance(selection, Selection) else selection

    def prepare(self, selection: Selection, compute: Compute) -> PreparedVideo:
        from prnu_core.observation.residuals import PreparedVideo

        return PreparedVideo(selection, compute.device, thorough=self.effort == "thorough")

    def score(self, prepared: PreparedVideo, fingerprint: Fingerprint, compute: Compute) -> Match:
        return self.score_all(prepared, [fingerprint], compute)[0]

    def score_all(
        self, prepared: PreparedVideo, fingerprints: Sequence[Fingerprint], compute: Compute
    ) -> list[Match]:
        return self._score_pairs([(prepared, each) for each in fingerprints], compute)

    def score_videos(
        self, videos: Sequence[tuple[PreparedVideo, Sequence[Fingerprint]]], compute: Compute
    ) -> list[list[Match]]:
        if type(self).score_all is not Fast.score_all:  # a subclass's own must still be called
            return super().score_videos(videos, compute)
        pairs = [(prepared, each) for prepared, fingerprints in videos for each in fingerprints]
        matches = iter(self._score_pairs(pairs, compute))
        return [[next(matches) for _ in fingerprints] for _, fingerprints in videos]

    def _score_pairs(
        self, pairs: Sequence[tuple[PreparedVideo, Fingerprint]], compute: Compute
    ) -> list[Match]:
        from prnu_core.search.loop import search_pairs
        from prnu_core.search.score import score_of

        thorough = self.effort == "thorough"
        searched = search_pairs(
            pairs, compute, search=self.search, thorough=thorough, seed=self.seed
        )
        return list(map(score_of, searched))
