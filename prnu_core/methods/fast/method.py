"""The default method: the best I-frames, the tile search, and a Bayes factor."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from prnu_core.methods.base import Match, Method, usable
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.errors import require_choice, require_flag, require_number

if TYPE_CHECKING:
    from prnu_core.cameras.fingerprint import Fingerprint
    from prnu_core.media.frame import Frame
    from prnu_core.media.video import Video
    from prnu_core.methods.fast.frames.footage import Footage, Selection

EFFORTS = ("normal", "thorough")
SHAKY_ROLL_DEG = 1.5  # between I-frames, after stabilization
FURTHEST_STAND_IN = 300  # frames: how far to look when no I-frame will do
STEADY_SHARE = 0.004  # of the width, in momentum


@dataclass(frozen=True, kw_only=True)
class Fast(Method):
    """`p_value` is exp(−score), at most 1. docs/p-value.md says why it holds."""

    effort: str = "normal"
    max_i_frames: int = 3
    sampled_i_frames: int = 12
    run_frames: int = 12
    skip_first_frame: bool = False
    seed: int = 0
    rest_frames: int = 96

    version = 3
    fingerprints_per_task = 64
    shared_stages = ("residuals", "tile spectra", "clip sums", "decode")

    def __post_init__(self) -> None:
        require_choice("effort", self.effort, EFFORTS)
        require_number("max_i_frames", self.max_i_frames, least=1, most=64, whole=True)
        require_number("sampled_i_frames", self.sampled_i_frames, least=1, most=256, whole=True)
        require_number("run_frames", self.run_frames, least=0, most=300, whole=True)
        require_number("rest_frames", self.rest_frames, least=0, most=3000, whole=True)
        require_flag("skip_first_frame", self.skip_first_frame)
        require_number("seed", self.seed, least=0, most=2**32, whole=True)

    def select(self, video: Video) -> Selection:
        from prnu_core.methods.fast.frames import ranking
        from prnu_core.methods.fast.frames.footage import Selection

        limit = max(self.sampled_i_frames, self.max_i_frames + 2)
        sample = video.i_frames(limit=limit, deblock=False)
        frames = [f for f in sample if f.index or not self.skip_first_frame]
        if all(frame.is_blank for frame in frames):  # as in a short clip that fades in
            last = min(video.frame_count - 1, FURTHEST_STAND_IN)
            places = {last * n // limit for n in range(1, limit + 1)} - {0}
            frames += video.frames(places)
        frames = usable(frames, video)
        motions = ranking.motions_between(frames)
        best = ranking.rank(frames, motions)[: self.max_i_frames]
        around = [[m for m in motions[max(0, n - 1) : n + 1] if m] for n in best]
        shaky = all(near and min(m.roll_deg for m in near) > SHAKY_ROLL_DEG for near in around)
        run: tuple[Frame, ...] = ()
        # Frames add up only while the stabilizer rests, as it may where the scene does.
        momentum = min((m.momentum_pixels for m in around[0]), default=0)
        if self.run_frames > 1 and momentum < STEADY_SHARE * max(video.shape):
            first = min(frames[best[0]].index, video.frame_count - self.run_frames)
            first = max(first, int(self.skip_first_frame))
            run = tuple(video.frames(range(first, first + self.run_frames)))
        excerpt = video.excerpt(self.rest_frames) if self.rest_frames else None
        return Selection(tuple(frames[n] for n in best), shaky, run, tuple(frames), excerpt)

    def selection_key(self) -> object:
        counts = self.max_i_frames, self.sampled_i_frames, self.run_frames, self.rest_frames
        return counts, self.skip_first_frame

    def prepare(self, selection: Selection, compute: Compute) -> Footage:
        from prnu_core.methods.fast.frames.footage import Footage

        return Footage(selection, compute.device)

    def score(self, prepared: Footage, fingerprint: Fingerprint, compute: Compute) -> Match:
        return self.score_all(prepared, [fingerprint], compute)[0]

    def score_all(
        self, prepared: Footage, fingerprints: Sequence[Fingerprint], compute: Compute
    ) -> list[Match]:
        from prnu_core.methods.fast.inquiry.rounds import inquire

        thorough = self.effort == "thorough"
        return inquire(prepared, fingerprints, compute, thorough=thorough, key=self.seed)
