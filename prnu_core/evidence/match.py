"""The result of one file against one fingerprint, whichever method gave it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from prnu_core.cameras.geometry import Geometry
    from prnu_core.imaging.warps import Matrix

NOTHING = -150.0  # the lowest score of the default method, for a pair in which nothing was found


@dataclass(frozen=True)
class FrameMatch:
    """The warp found for a frame: from its stored pixels to those of the cropped fingerprint."""

    index: int
    kind: str
    pce: float
    frame_to_fingerprint: Matrix


@dataclass(frozen=True, kw_only=True)
class Match:
    """One video against one fingerprint. A larger `score` means more alike.

    `p_value` bounds the chance that another camera scores as high. `frames_analysed` counts the
    frames that were searched; it defaults to those with a warp. `note` is for the user.

    The last four say why the camera's own video may have been missed, if the method knows: how much
    noise the codec left, the fingerprint's quality, the outlook from both, and what was searched.
    """

    score: float
    p_value: float | None = None
    frames: tuple[FrameMatch, ...] = ()
    frames_analysed: int = 0
    geometry: Geometry | None = field(default=None, repr=False)
    note: str = ""
    noise_level: float | None = None
    fingerprint_quality: float | None = None
    outlook: str | None = None
    searched: str | None = None

    def __post_init__(self) -> None:
        if not self.frames_analysed:
            object.__setattr__(self, "frames_analysed", len(self.frames))
