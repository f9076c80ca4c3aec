"""The default method: the best I-frames, the tile search, and a Bayes factor."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from prnu_core.evidence.match import Match
from prnu_core.methods.base import Cost, Method
from prnu_core.observation.denoisers import MATCHED, Denoiser, require_denoiser
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.errors import InputError, require_choice, require_flag, require_number
from prnu_core.search.effort import EFFORTS, PARTS, Effort
from prnu_core.search.settings import Search

if TYPE_CHECKING:
    from prnu_core.cameras.fingerprint import Fingerprint
    from prnu_core.media.video import Video
    from prnu_core.observation.observation import Observation
    from prnu_core.observation.residuals import Residuals


@dataclass(frozen=True, kw_only=True)
class Fast(Method):
    """The default method, which searches the best I-frames by tiles and scores a Bayes factor.

    `select` observes the video, `prepare` sets up its filter, and `score` searches and weighs.

    `p_value` is exp(−score), at most 1, and docs/p-value.md says why it holds. `without` names
    parts of the method that are left out for an ablation.
    """

    effort: str = "normal"
    max_i_frames: int = 3
    sampled_i_frames: int = 12
    run_frames: int = 12
    skip_first_frame: bool = False
    seed: int = 0
    rest_frames: int = 96
    further_i_frames: int = 9
    course_i_frames: int = 6
    search: Search = field(default_factory=Search)
    denoiser: Denoiser = MATCHED
    without: Sequence[str] = ()

    version = 13
    fingerprints_per_task = 64
    shared_stages = ("residuals", "tile spectra", "clip sums", "decode")

    def __post_init__(self) -> None:
        require_choice("effort", self.effort, EFFORTS)
        require_number("max_i_frames", self.max_i_frames, least=1, most=64, whole=True)
        require_number("sampled_i_frames", self.sampled_i_frames, least=1, most=256, whole=True)
        require_number("run_frames", self.run_frames, least=0, most=300, whole=True)
        require_number("rest_frames", self.rest_frames, least=0, most=3000, whole=True)
        require_number("further_i_frames", self.further_i_frames, least=0, most=64, whole=True)
        require_number("course_i_frames", self.course_i_frames, least=0, most=12, whole=True)
        require_flag("skip_first_frame", self.skip_first_frame)
        require_number("seed", self.seed, least=0, most=2**32, whole=True)
        require_denoiser(self.denoiser)
        if isinstance(self.without, str) or not isinstance(self.without, Sequence):
            raise InputError(f"without is {self.without!r}, but must be a list such as [tracks]")
        for part in self.without:
            require_choice("without", part, PARTS)
        object.__setattr__(self, "without", tuple(self.without))

    def search_effort(self) -> Effort:
        """Return the table of steps and the settings that the search follows."""
        effort, without = EFFORTS[self.effort], frozenset(self.without)
        return replace(effort, search=self.search, seed=self.seed, without=without)

    def reference_denoiser(self) -> Denoiser:
        return self.denoiser

    def select(self, video: Video) -> Observation:
        from prnu_core.observation.selection import Quota, observe

        return observe(video, Quota(**self._quota()))

    def selection_key(self) -> object:
        return self._quota()

    def _quota(self) -> dict[str, Any]:
        is_thorough = self.effort == "thorough"
        return {
            "anchors": self.max_i_frames,
            "further_anchors": self.further_i_frames if is_thorough else 0,
            "course": self.course_i_frames * (2 if is_thorough else 1),
            "sampled": self.sampled_i_frames,
            "run": self.run_frames,
            "rest": self.rest_frames,
            "helps_faint": is_thorough,
            "without_scene": 0 if "scene_removal" in self.without else None,
            "skip_first_frame": self.skip_first_frame,
            "ranked": "ranking" not in self.without,
        }

    def estimated_cost(self, *, i_frames: int, gop_frames: int) -> Cost:
        seconds, gigabytes = (7.0, 3.0) if self.effort == "thorough" else (0.4, 2.3)
        return Cost(
            pair_seconds=seconds * (self.search.side_pixels / Search().side_pixels) ** 2,
            video_seconds=1.0,
            unknown_scale_factor=3.0,
            worker_gb=gigabytes,
        )

    def decode_ahead(self, selection: Any) -> Any:
        from prnu_core.observation.observation import Observation

        # A subclass may select something else.
        return selection.with_scenes_ahead() if isinstance(selection, Observation) else selection

    def prepare(self, selection: Observation, compute: Compute) -> Residuals:
        from prnu_core.observation.filtering import NoiseFilter
        from prnu_core.observation.residuals import Residuals

        weighs_blocks = "block_weights" not in self.without
        return Residuals(selection, NoiseFilter(compute.device, self.denoiser, weighs_blocks))

    def score(self, prepared: Residuals, fingerprint: Fingerprint, compute: Compute) -> Match:
        return self._score_pairs([(prepared, fingerprint)], compute)[0]

    def score_all(
        self, prepared: Residuals, fingerprints: Sequence[Fingerprint], compute: Compute
    ) -> list[Match]:
        if self._overrides("score"):
            return super().score_all(prepared, fingerprints, compute)
        return self._score_pairs([(prepared, each) for each in fingerprints], compute)

    def score_videos(
        self, videos: Sequence[tuple[Residuals, Sequence[Fingerprint]]], compute: Compute
    ) -> list[list[Match]]:
        if self._overrides("score") or self._overrides("score_all"):
            return super().score_videos(videos, compute)
        pairs = [(prepared, each) for prepared, fingerprints in videos for each in fingerprints]
        matches = iter(self._score_pairs(pairs, compute))
        return [[next(matches) for _ in fingerprints] for _, fingerprints in videos]

    def _overrides(self, name: str) -> bool:
        """Return whether a subclass has a step of its own, which a batch must not pass over."""
        return getattr(type(self), name) is not getattr(Fast, name)

    def _score_pairs(
        self, pairs: Sequence[tuple[Residuals, Fingerprint]], compute: Compute
    ) -> list[Match]:
        from prnu_core.runtime.lockstep import in_lockstep
        from prnu_core.search.driver import search_in_batches
        from prnu_core.search.score import score_of

        batches = search_in_batches(pairs, self.search_effort(), compute)
        return [match for batch in batches for match in in_lockstep(score_of, batch, compute)]
