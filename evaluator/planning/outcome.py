"""What became of one pair. It holds plain values, so the driver needs no torch to read it."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

CLEAR_MATCH = 1e-4  # a p-value. Below it, a method has found the camera whatever the threshold.


@dataclass(frozen=True, kw_only=True, slots=True)
class Outcome:
    status: str = "ok"
    reason: str = ""
    score: float | None = None
    p_value: float | None = None
    hardware: str | None = None
    processor: str | None = None  # the model of the worker's CPU
    seconds: float | None = None
    cached: bool = False
    video_seconds: float | None = None
    analysed_seconds: float | None = None
    video_sha256: str | None = None  # of a remote video, which the driver need not have read
    video_codec: str | None = None
    video_width: int | None = None
    video_height: int | None = None
    noise_level: float | None = None
    fingerprint_quality: float | None = None
    outlook: str | None = None
    searched: str | None = None
    true_warp_score: float | None = None
    geometry: list[float] | None = None  # scale, left, top, right, bottom
    frames: list[list[Any]] = field(default_factory=list)  # index, type, PCE, transform
    stages: dict[str, float] = field(default_factory=dict)  # `seconds`, by stage
    # Work for all of a video's pairs, and for all of a task's. It is cached whole, because its
    # share depends on the pairing of the run that asks.
    per_video: dict[str, float] = field(default_factory=dict)
    per_task: dict[str, float] = field(default_factory=dict)

    @property
    def may_be_a_miss(self) -> bool:
        """Whether it has a score, but no p-value that makes it a clear match."""
        return self.status == "ok" and (self.p_value is None or self.p_value >= CLEAR_MATCH)

    def charged(self, video_pairs: int, task_pairs: int) -> Outcome:
        """With its share of the common work in `stages` and `seconds`."""
        if self.status != "ok":
            return self
        stages = Counter(self.stages)
        for common, ways in ((self.per_video, video_pairs), (self.per_task, task_pairs)):
            stages.update({name: seconds / ways for name, seconds in common.items()})
        seconds = math.fsum(stages.values())
        return replace(self, seconds=seconds, stages=dict(stages), per_video={}, per_task={})


def failed(reason: str) -> Outcome:
    return Outcome(status="failed", reason=reason)


def planned(reason: str = "") -> Outcome:
    return Outcome(status="planned", reason=reason)
