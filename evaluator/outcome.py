"""What became of one pair. It holds plain values, so the driver needs no torch to read it."""

from __future__ import annotations

from dataclasses import dataclass, field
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


def failed(reason: str) -> Outcome:
    return Outcome(status="failed", reason=reason)


def planned(reason: str = "") -> Outcome:
    return Outcome(status="planned", reason=reason)
