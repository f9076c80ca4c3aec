"""What became of one pair. It holds plain values, so the driver needs no torch to read it."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any


@dataclass(frozen=True, kw_only=True, slots=True)
class Outcome:
    status: str = "ok"
    reason: str = ""
    score: float | None = None
    p_value: float | None = None
    hardware: str | None = None
    seconds: float | None = None
    video_seconds: float | None = None
    analysed_seconds: float | None = None
    geometry: list[float] | None = None  # scale, left, top, right, bottom
    frames: list[list[Any]] = field(default_factory=list)  # index, type, PCE, transform
    stages: dict[str, float] = field(default_factory=dict)  # `seconds`, by stage
    # Work for all of a video's pairs, and for all of a task's. It is cached whole, because its
    # share depends on the pairing of the run that asks.
    per_video: dict[str, float] = field(default_factory=dict)
    per_task: dict[str, float] = field(default_factory=dict)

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
