"""Scoring a task's pairs, and charging each its time. One bad pair costs no other its score."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from evaluator.engine.failures import reason_for, spoils_the_worker
from evaluator.planning.outcome import Outcome, failed
from prnu_core.methods.base import Match, Method
from prnu_core.runtime import gpus, timing
from prnu_core.runtime.compute import Compute, on_cpu, processor_model
from prnu_core.runtime.words import printable

if TYPE_CHECKING:
    from prnu_core.cameras.fingerprint import Fingerprint

log = logging.getLogger(__name__)
VIDEO_BYTES = 2**28  # what a prepared 1080p video comes to hold on a GPU
ALL_STAGES = "search"  # their one name where they are not told apart


@dataclass(frozen=True)
class Decoded:
    name: str
    selection: Any
    duration_seconds: float
    frame_count: int
    warnings: list[str]
    stages: dict[str, float]
    codec: str = ""
    shape: tuple[int, int] = (0, 0)
    sha256: str | None = None  # of a remote video
    shrunk_by: Sequence[float] = (1.0, 1.0)  # if it is a copy


Work = Sequence[tuple[Decoded, Sequence["Fingerprint"]]]  # each video, with those that it meets


@dataclass(frozen=True)
class Scorer:
    """`hardware` is the device's name. With `stage_times`, a GPU is waited for after each stage."""

    method: Method
    hardware: str
    stage_times: bool = False

    def outcomes(self, work: Work, compute: Compute) -> list[Outcome]:
        """Of every pair, in order. A GPU takes as many videos at once as its budget holds."""
        if on_cpu(compute.device):
            return [each for video, own in work for each in self._one_by_one(video, own, compute)]
        outcomes, size = [], compute.batch_size(VIDEO_BYTES)
        for first in range(0, len(work), size):
            batch = work[first : first + size]
            try:
                outcomes += self._together(batch, compute)
            except Exception as error:
                if spoils_the_worker(error):
                    raise
                log.warning("A batch failed, so its pairs are scored one by one: %r", error)
                for video, fingerprints in batch:
                    outcomes += self._one_by_one(video, fingerprints, compute)
        return outcomes

    def _together(self, batch: Work, compute: Compute) -> list[Outcome]:
        """Their time cannot be told apart, so the videos share it equally, and so do the pairs."""
        with self._timed(compute) as shared:
            prepared = [(self.method.prepare(v.selection, compute), own) for v, own in batch]
        with self._timed(compute) as stages:
            matches = self.method.score_videos(prepared, compute)
        self._move_shared(stages, shared)
        per_pair = _split(stages, sum(len(own) for _, own in batch))
        per_video = _split(shared, len(batch))
        return [
            _with_shared(_outcome(match, video, self.hardware, per_pair), per_video)
            for (video, fingerprints), own in zip(batch, matches, strict=True)
            for _, match in zip(fingerprints, own, strict=True)
        ]

    def _one_by_one(
        self, video: Decoded, fingerprints: Sequence[Fingerprint], compute: Compute
    ) -> list[Outcome]:
        try:
            with self._timed(compute) as shared:
                prepared = self.method.prepare(video.selection, compute)
        except Exception as error:
            return [_failure(error, video)] * len(fingerprints)
        outcomes = []
        for fingerprint in fingerprints:
            try:
                with self._timed(compute) as stages:
                    (match,) = self.method.score_all(prepared, [fingerprint], compute)
                self._move_shared(stages, shared)
                if timing.FINGERPRINT_SPECTRA in stages and fingerprint.geometries:
                    # They serve all later pairs, so they would make a sweep's first job look dear.
                    del stages[timing.FINGERPRINT_SPECTRA]
                outcomes.append(_outcome(match, video, self.hardware, stages))
            except Exception as error:
                outcomes.append(_failure(error, video))
        return [_with_shared(outcome, shared) for outcome in outcomes]

    @contextmanager
    def _timed(self, compute: Compute) -> Iterator[dict[str, float]]:
        """Seconds by stage: a CPU's processor time, or the time on the wall for a GPU.

        A GPU's work is queued, so without waiting only their sum is true.
        """
        wait = gpus.synchronizer(compute.device) if self.stage_times else None
        clock = timing.processor_seconds if on_cpu(compute.device) else time.perf_counter
        with timing.recording(wait, clock=clock) as stages:
            yield stages
        stages.pop(timing.START_UP, None)
        if not (self.stage_times or on_cpu(compute.device)):
            total = sum(stages.values())
            stages.clear()
            stages[ALL_STAGES] = total

    def _move_shared(self, stages: dict[str, float], shared: dict[str, float]) -> None:
        for name in set(self.method.shared_stages) & set(stages):
            shared[name] += stages.pop(name)


def _failure(error: Exception, video: Decoded) -> Outcome:
    if spoils_the_worker(error):
        raise error
    return failed(reason_for(error, video.name))


def _split(stages: dict[str, float], ways: int) -> dict[str, float]:
    return {name: seconds / ways for name, seconds in stages.items()}


def _with_shared(outcome: Outcome, shared: dict[str, float]) -> Outcome:
    return replace(outcome, per_task=dict(shared)) if outcome.status == "ok" else outcome


def _outcome(match: Match, video: Decoded, hardware: str, stages: dict[str, float]) -> Outcome:
    if not isinstance(match, Match) or not math.isfinite(match.score):
        return failed(f"{printable(video.name)}: the method returned no Match with a finite score")
    if match.p_value is not None and not 0 <= match.p_value <= 1:
        return failed(f"{printable(video.name)}: the method returned a p-value of {match.p_value}")
    return Outcome(
        reason="; ".join(filter(None, [*video.warnings, match.note])),
        score=float(match.score),
        p_value=_number(match.p_value),
        hardware=hardware,
        processor=processor_model(),
        noise_level=_number(match.noise_level),
        fingerprint_quality=_number(match.fingerprint_quality),
        outlook=_text(match.outlook),
        searched=_text(match.searched),
        video_seconds=video.duration_seconds,
        video_sha256=video.sha256,
        video_codec=video.codec,
        video_width=video.shape[1],
        video_height=video.shape[0],
        analysed_seconds=match.frames_analysed * video.duration_seconds / video.frame_count,
        geometry=[match.geometry.scale, *match.geometry.box] if match.geometry else None,
        frames=[
            [int(f.index), f.kind, float(f.pce), f.frame_to_fingerprint.ravel().tolist()]
            for f in match.frames
        ],
        stages=dict(stages),
        per_video=video.stages,
    )


def _number(value: float | None) -> float | None:
    return None if value is None else float(value)


def _text(value: str | None) -> str | None:
    return None if value is None else printable(str(value))
