"""What was taken from one file: the value that all later stages start from."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import NDArray

from prnu_core.cameras.placement import turned
from prnu_core.imaging.warps import Shape, shape_of
from prnu_core.media.excerpt import Excerpt
from prnu_core.media.frame import Frame
from prnu_core.media.framing import Framing
from prnu_core.observation.scene import moved_onto

LARGEST_SIDE = 2560  # larger frames are binned, so tiles and priors grow with them
# Even a weak sensor would show in one frame of this noise level. Below it, a video is faint.
AMPLE_NOISE_LEVEL = 0.36
SCANT_NOISE_LEVEL = 0.25  # below this it is very faint
LEAST_USEFUL_SIDE = 960  # pixels. On real iPhones, it holds over 90% of a 1080p frame's z.
AHEAD_BYTES = 2**27  # of scenes that are made ahead, and wait in Ray's object store


@dataclass(frozen=True, eq=False)
class Run(Frame):
    """Consecutive frames whose residuals are summed, and then searched as one frame."""

    members: tuple[Frame, ...] = ()


def members_of(frame: Frame) -> tuple[Frame, ...]:
    return frame.members if isinstance(frame, Run) else (frame,)


def binning(shape: Shape) -> int:
    """Return the whole factor by which frames of this shape are shrunk for the search."""
    return math.ceil(max(shape) / LARGEST_SIDE)


@dataclass(frozen=True)
class Observation:
    """The frames of a video or a photo, and the facts about them that steer the search.

    It depends on no fingerprint and no denoiser, and can be sent to another machine. The frames
    that most pairs need are decoded. The others are excerpts, which stay compressed until a pair
    asks for them.
    """

    anchors: tuple[Frame, ...]  # the I-frames to search, best first
    sampled: tuple[Frame, ...] = ()  # all that were decoded, in order; by default the anchors
    course: tuple[Frame, ...] = ()  # the best of those, in order, if they are searched together
    runs: tuple[Run, ...] = ()  # one at the best anchor, if the scene is steady there

    excerpt: Excerpt | None = None  # further frames, for the sums at rest
    frames_after: Mapping[int, Excerpt] = field(default_factory=dict)  # by each anchor's index
    gops_before: Mapping[int, Excerpt] = field(default_factory=dict)  # to take its scene out
    scenes: Mapping[int, NDArray[Any] | None] = field(default_factory=dict)  # if made ahead
    first_index: int = 0  # earlier frames are left out

    noise_level: float = 0.0  # the highest of the sampled I-frames
    faint: bool = True  # unless the codec has left much noise in the best frame
    soft: bool = False  # its noise has little fine detail, as a phone's denoiser leaves it
    moving: bool = False  # the scene moves far between I-frames
    shaky: bool = False  # the scene itself rolls between I-frames, as under strong shake
    either_way_up: bool = False  # a half turn may be baked into the pixels
    is_photo: bool = False
    as_shot: bool = False  # a photo whose tags say that it has the size at which it was taken

    framing: Framing | None = None  # which cut the bars off all frames, and made pixels square
    unstretched: Observation | None = None  # the same, with pixels as they were stored

    @property
    def stored(self) -> Shape:
        """The shape of the frames before any binning or turn."""
        return shape_of(self.anchors[0].luma)

    @property
    def binning(self) -> int:
        return binning(self.stored)

    @property
    def is_very_faint(self) -> bool:
        return 0 < self.noise_level < SCANT_NOISE_LEVEL

    @property
    def useful_side(self) -> int:
        """The longer side, in pixels, beyond which a larger picture holds little more pattern."""
        return max(LEAST_USEFUL_SIDE, max(self.shape(0)) // 2) if self.soft else LARGEST_SIDE

    def shape(self, turns: int) -> Shape:
        """Return the shape of a residual, which is binned and has had so many quarter turns."""
        height, width = turned(self.stored, turns)
        return height // self.binning, width // self.binning

    @property
    def summed_at_rest(self) -> tuple[Frame, ...]:
        """The decoded frames with which every sum at rest starts."""
        return self.sampled or self.anchors

    def further_frames(self) -> Iterator[tuple[Frame, Frame | None]]:
        """Decode the excerpt's frames that were not sampled, each with the one before or None."""
        taken = {0, *range(self.first_index), *(frame.index for frame in self.summed_at_rest)}
        last = None
        for frame in self.excerpt.frames() if self.excerpt else ():
            if frame.index not in taken and not frame.is_blank:
                yield frame, last if last and last.index == frame.index - 1 else None
            last = frame

    def followers(self, anchor: Frame) -> Iterator[Frame]:
        """Decode the frames after an anchor, up to the first blank one."""
        after = self.frames_after.get(anchor.index) if anchor in self.anchors else None
        for frame in after.frames() if after else ():
            if frame.index > anchor.index:
                if frame.is_blank:
                    return
                yield frame

    def frame_before(self, i_frame: Frame) -> Frame | None:
        """Decode the frame before an I-frame.

        Return None if its GOP was not kept, or is damaged.
        """
        gop = self.gops_before.get(i_frame.index)
        last = gop.last() if gop else None
        return last if last and last.index == i_frame.index - 1 else None

    def scene_of(self, anchor: Frame) -> NDArray[Any] | None:
        """Return the `frame_before` an anchor, moved onto it, or None if there is none."""
        if anchor.index in self.scenes:
            return self.scenes[anchor.index]
        before = self.frame_before(anchor)
        return moved_onto(anchor.luma, before.luma) if before else None

    def with_scenes_ahead(self) -> Observation:
        """Return a copy that holds each anchor's `scene_of`, which every wrong camera needs.

        Few pairs need a track or the sum at rest, so those frames stay compressed.
        """
        most = AHEAD_BYTES // (4 * self.anchors[0].luma.size)  # a scene is float32
        anchors = [anchor for anchor in self.anchors if anchor.index in self.gops_before]
        return replace(self, scenes={each.index: self.scene_of(each) for each in anchors[:most]})
