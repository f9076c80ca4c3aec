"""What a method is."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

from prnu_core.evidence.match import Match
from prnu_core.observation.denoisers import MATCHED, WAVELET, Denoiser
from prnu_core.observation.usable import usable
from prnu_core.runtime.compute import Compute, halving_on_overflow
from prnu_core.runtime.memo import Memo

if TYPE_CHECKING:
    from prnu_core.cameras.fingerprint import Fingerprint
    from prnu_core.media.video import Video

CANDIDATE_SECONDS = 0.02  # for one warp of a frame of a megapixel, and its correlation


@dataclass(frozen=True, kw_only=True)
class Cost:
    """A method's estimated cost, rounded from runs like those of docs/performance.md.

    Times are in core-seconds for each megapixel of a frame.
    """

    pair_seconds: float
    video_seconds: float = 0.0  # spent once for all of a video's pairs
    unknown_scale_factor: float = 1.0  # on a pair whose geometry is unknown
    worker_gb: float = 2.3


class Method(ABC):
    """A way to score a video against fingerprints, in three steps.

    `select` runs on a CPU, `prepare` once per video on the device, and `score` once per
    fingerprint. None of them learns which camera the video is said to come from. A step raises
    `InputError` to give the user a reason.
    """

    version: ClassVar[int] = 1  # raise it when scores change, so that cached ones are recomputed
    fingerprints_per_task: ClassVar[int] = 1  # more share `prepare`; fewer lose less to a crash
    # Timing stages that wait until a pair needs them, but serve all of the video's pairs.
    shared_stages: ClassVar[tuple[str, ...]] = ()
    # If true, a dataset's run gives it equation 2 of the paper over all of a device's flats.
    classic_fingerprint: ClassVar[bool] = False

    def reference_denoiser(self) -> Denoiser:
        """Return the denoiser with which a dataset's run makes this method's fingerprints."""
        return WAVELET if self.classic_fingerprint else MATCHED

    def select(self, video: Video) -> Any:
        """Decode what the method needs. By default, a list of up to ten I-frames."""
        return usable(list(video.i_frames(limit=10)), video)

    def selection_key(self) -> object:
        """Return the settings that `select` uses, so that a sweep over others decodes once."""
        return None  # unknown: share nothing

    def estimated_cost(self, *, i_frames: int, gop_frames: int) -> Cost | None:
        """Return what a dry run should count for videos of this kind, or None if it is unknown."""
        return None

    def decode_ahead(self, selection: Any) -> Any:
        """On a CPU, decode what `select` left for later and a GPU is likely to wait for."""
        return selection

    def prepare(self, selection: Any, compute: Compute) -> Any:
        """Compute from the selection whatever all fingerprints share."""
        return selection

    @abstractmethod
    def score(self, prepared: Any, fingerprint: Fingerprint, compute: Compute) -> Match: ...

    def score_all(
        self, prepared: Any, fingerprints: Sequence[Fingerprint], compute: Compute
    ) -> list[Match]:
        """Score a prepared video against each fingerprint.

        Override this to batch fingerprints on a GPU. No score may depend on the others.
        """
        return [self.score(prepared, fingerprint, compute) for fingerprint in fingerprints]

    def score_videos(
        self, videos: Sequence[tuple[Any, Sequence[Fingerprint]]], compute: Compute
    ) -> list[list[Match]]:
        """Apply `score_all` to several prepared videos, each with its own fingerprints.

        Override this to batch across videos on a GPU.
        """
        return [self.score_all(prepared, own, compute) for prepared, own in videos]

    def match(
        self,
        video: Video | str | os.PathLike[str],
        fingerprints: Sequence[Fingerprint],
        *,
        device: str = "cpu",
    ) -> list[Match]:
        """Score one video against each fingerprint, by all three steps.

        What was derived from a fingerprint is kept in this method, for the next video.
        """
        from prnu_core.media.video import Video

        selection = self.select(video if isinstance(video, Video) else Video(video))
        return halving_on_overflow(
            lambda compute: self.score_all(self.prepare(selection, compute), fingerprints, compute),
            Compute(device=str(device), memo=self._memo),
        )

    @cached_property
    def _memo(self) -> Memo:
        return Memo()
