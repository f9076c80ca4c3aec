"""What a camera or an app added to the references: overlays, bars, and cards in the footage.

Other cameras' files may have the same, so it is taken out before anything else looks at them.
"""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from prnu_core.imaging import scenery
from prnu_core.imaging.overlays import MASK_CELL, Overlay
from prnu_core.imaging.scenery import Picture
from prnu_core.imaging.warps import Shape, shape_of
from prnu_core.media import cards
from prnu_core.media.frame import Frame
from prnu_core.media.framing import Framing
from prnu_core.pooling.card_frames import Flags, Thumbnails, card_frames
from prnu_core.pooling.copies import HASHED_SIDE, Digests

MOST_COMPARED = 8  # files
PREVIEW_FRAMES = 5
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Additions:
    """What was added to one video: an overlay, cards and bars.

    `cards` are the indices of frames. The `framing` is applied before the others are taken out.
    """

    overlay: Overlay | None = None
    cards: frozenset[int] = frozenset()
    framing: Framing | None = None

    def __bool__(self) -> bool:
        return bool(self.overlay or self.cards or self.framing)

    def usable_among(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """Yield the frames that are neither blank nor cards, with the overlay erased.

        The `frames` must have been through the framing.
        """
        for frame in frames:
            if frame.is_blank or frame.index in self.cards:
                continue
            if self.overlay:
                frame = replace(frame, luma=self.overlay.erased_from(frame.luma))
            yield frame


@dataclass(frozen=True, eq=False)
class Preview:
    """A first look at a video's frames that are not blank, inside any bars."""

    indices: list[int]
    thumbnails: Thumbnails
    drawn: Flags
    pictures: dict[int, Picture]  # a few reduced frames by their index, the middle one first
    shape: Shape
    framing: Framing | None
    digests: Digests

    def picture_besides(self, indices: frozenset[int]) -> Picture:
        """Return one of the `pictures`, if possible of a frame that is not among `indices`."""
        index = min(self.pictures, key=lambda index: index in indices)
        return self.pictures[index].astype(np.float32)


class Previewer:
    """Collects a `Preview` from the `count` frames of an excerpt, while they are being decoded."""

    def __init__(self, count: int) -> None:
        self._step = max(1, count // PREVIEW_FRAMES)
        self._indices: list[int] = []
        self._small: list[Picture] = []
        self._drawn: list[tuple[bool, bool]] = []  # as a whole, and in the middle
        self._few: list[Frame] = []

    @property
    def shape(self) -> Shape:
        """The shape of the frames, of which one must have been noted."""
        return shape_of(self._few[0].luma)

    def noted(self, frame: Frame) -> Frame:
        """Take note of the next frame that is not blank, and return it."""
        if len(self._indices) % self._step == 0:
            self._few.append(frame)
        self._indices.append(frame.index)
        self._small.append(scenery.reduced(frame.luma, HASHED_SIDE))
        self._drawn.append((cards.is_drawn(frame.luma), cards.is_drawn(_middle_of(frame.luma))))
        return frame

    def preview(self) -> Preview:
        few, small = self._few, self._small
        if framing := Framing.of(few):  # bars look drawn, so only the middle tells
            few, small = list(map(framing.apply, few)), [_inside(framing, each) for each in small]
        few = few[len(few) // 2 :] + few[: len(few) // 2]
        return Preview(
            self._indices,
            np.array([cards.thumbnail(each) for each in small]),
            np.array([in_middle if framing else as_whole for as_whole, in_middle in self._drawn]),
            {
                f.index: scenery.reduced(f.luma, scenery.TEXTURE_SIDE).astype(np.float16)
                for f in few
            },
            shape_of(few[0].luma),
            framing,
            Digests.of(small),
        )


def of_videos(previews: Mapping[Path, Preview]) -> dict[Path, Additions]:
    """Return what was added to each video. Videos of one size are compared with each other."""
    by_shape = defaultdict(list)
    for path, preview in previews.items():
        by_shape[preview.shape].append(path)
    found: dict[Path, Additions] = {}
    for paths in by_shape.values():
        left_out = {}
        for path in paths:
            own, others = previews[path], [previews[p].thumbnails for p in paths if p != path]
            is_card = card_frames(own.thumbnails, own.drawn, others)
            left_out[path] = frozenset(np.array(own.indices)[is_card].tolist())
        overlay = Overlay.among([previews[p].picture_besides(left_out[p]) for p in some_of(paths)])
        found |= {p: Additions(overlay, left_out[p], previews[p].framing) for p in paths}
    return found


def of_photos(by_shape: Mapping[Shape, Sequence[Picture]]) -> dict[Shape, Overlay]:
    """Return the overlay of each group of reduced photos that has one. Bars count as overlay."""
    found = {}
    for shape, pictures in by_shape.items():
        if not (overlay := Overlay.among(pictures)):
            continue
        if framing := Framing.of([Frame(0, "I", picture) for picture in pictures]):
            left, top, right, bottom = (edge // MASK_CELL for edge in framing.box)
            mask = np.ones_like(overlay.mask)
            mask[top:bottom, left:right] = overlay.mask[top:bottom, left:right]
            overlay = Overlay(mask)
        found[shape] = overlay
    return found


def some_of(files: Sequence[T]) -> list[T]:
    """Return a random few of the files, enough to find what most of them share.

    A regular step could miss every marked one. The draw is the same on every run.
    """
    return random.Random(0).sample(files, min(len(files), MOST_COMPARED))


def _middle_of(luma: Picture) -> Picture:
    height, width = luma.shape
    return luma[height // 4 : -height // 4, width // 4 : -width // 4]


def _inside(framing: Framing, small: Picture) -> Picture:
    """Return the part of a reduced frame that lies between the bars."""
    left, top, right, bottom = (round(n * len(small) / framing.stored[0]) for n in framing.box)
    return small[top + 1 : bottom - 1, left + 1 : right - 1]
