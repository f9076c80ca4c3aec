"""Leaving out the frames that cannot hold a sensor's pattern. Every method does this."""

from __future__ import annotations

from typing import TYPE_CHECKING

from prnu_core.runtime.errors import InputError

if TYPE_CHECKING:
    from prnu_core.media.frame import Frame
    from prnu_core.media.video import Video


def usable(frames: list[Frame], video: Video) -> list[Frame]:
    """Return the frames that are not blank. Raises if there is none."""
    if not frames:
        raise InputError(f"{video.path.name}: has no I-frame that decodes and may be used")
    if not (lit := [frame for frame in frames if not frame.is_blank]):
        raise InputError(f"{video.path.name}: is black or blank, so it holds no sensor noise")
    return lit
