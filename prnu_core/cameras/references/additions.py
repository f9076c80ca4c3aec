"""What a camera or an app added to the references: overlays, bars, and cards around the footage.

Other cameras' files may have the same, so it is taken out before anything else looks at them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import cv2
import numpy as np

from prnu_core.imaging import scenery
from prnu_core.imaging.overlays import CELL, Overlay
from prnu_core.imaging.scenery import Picture
from prnu_core.imaging.warps import Shape, shape_of
from prnu_core.media import cards
from prnu_core.media.excerpt import Excerpt
from prnu_core.media.frame import Frame
from prnu_core.media.framing import Framing

MOST_COMPARED = 8  # files
PREVIEW_FRAMES = 5
# Correlations of thumbnails: of one card in two files, and of a card with a frame that it fades in.
SAME_CARD, SHOWS_CARD = 0.9, 0.3
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Additions:
    """Those of one file. The `cards` are thumbnails, and the `framing` comes off first."""

    overlay: Overlay | None = None
    cards: tuple[Picture, ...] = ()
    framing: Framing | None = None

    def footage_among(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """The frames, which have been through the framing, without cards and overlay."""
        for frame in frames:
            if frame.is_blank:
                continue
            if self.overlay:
                frame = replace(frame, luma=self.overlay.erased_from(frame.luma))
            edges = cards.thumbnail(frame.luma) if self.cards else frame.luma
            if all(cards.resemblance(edges, card) < SHOWS_CARD for card in self.cards):
                yield frame


@dataclass(frozen=True, eq=False)
class Preview:
    """A few reduced frames of a video, from its first to its last, and which of them look drawn."""

    pictures: list[Picture]
    drawn: list[bool]
    shape: Shape
    framing: Framing | None

    @classmethod
    def of(cls, excerpt: Excerpt) -> Preview | None:
        """None if no frame decodes."""
        count = sum(map(len, excerpt.runs))
        wanted = np.linspace(0, count - 1, PREVIEW_FRAMES).round()[:-1]
        frames, last = [], None
        for number, last in enumerate(excerpt.frames()):
            if number in wanted:
                frames.append(last)
        if last is None:
            return None
        framing = Framing.of(frames := [*frames, last])
        lumas = [(framing.apply(frame) if framing else frame).luma for frame in frames]
        pictures = [
            scenery.reduced(luma, scenery.TEXTURE_SIDE).astype(np.float16) for luma in lumas
        ]
        return cls(pictures, list(map(cards.is_drawn, lumas)), shape_of(lumas[0]), framing)

    @property
    def footage(self) -> int:
        """The number of the picture that is least likely to be a card."""
        middle = (len(self.pictures) - 1) / 2
        return min(range(len(self.pictures)), key=lambda n: (self.drawn[n], abs(n - middle)))

    def picture(self, number: int, overlay: Overlay | None = None) -> Picture:
        picture = self.pictures[number].astype(np.float32)
        return overlay.erased_from(picture) if overlay else picture


def of_videos(previews: Mapping[Path, Preview]) -> dict[Path, Additions]:
    """Videos of one size are compared with each other."""
    by_shape: dict[Shape, dict[Path, Preview]] = defaultdict(dict)
    for path, preview in previews.items():
        by_shape[preview.shape][path] = preview
    found = {}
    for alike in by_shape.values():
        overlay = Overlay.among([p.picture(p.footage) for p in some_of(list(alike.values()))])
        ends = {
            path: [cards.thumbnail(preview.picture(end, overlay)) for end in (0, -1)]
            for path, preview in alike.items()
        }
        for path, preview in alike.items():
            others = [end for other in ends if other != path for end in ends[other]]
            own = _cards_among(ends[path], others, preview, overlay)
            found[path] = Additions(overlay, own, preview.framing)
    return found


def of_photos(by_shape: Mapping[Shape, Sequence[Picture]]) -> dict[Shape, Overlay]:
    """The overlay of each group of reduced photos that has one. Bars count as a part of it."""
    found = {}
    for shape, pictures in by_shape.items():
        overlay = Overlay.among(pictures)
        if overlay and (framing := Framing.of([Frame(0, "I", picture) for picture in pictures])):
            left, top, right, bottom = (edge // CELL for edge in framing.box)
            bars = np.ones_like(overlay.mask)
            bars[top:bottom, left:right] = 0
            overlay = Overlay(cv2.max(overlay.mask, bars).astype(np.uint8))
        if overlay:
            found[shape] = overlay
    return found


def some_of(files: Sequence[T]) -> Sequence[T]:
    """Enough to find what most of them share."""
    return files[:: -(-len(files) // MOST_COMPARED) or 1]


def _cards_among(
    ends: list[Picture], others: list[Picture], preview: Preview, overlay: Overlay | None
) -> tuple[Picture, ...]:
    """An end of a video is a card if it is unlike the footage, and is drawn or ends another too."""
    footage, found = cards.thumbnail(preview.picture(preview.footage, overlay)), []
    for end, drawn in zip(ends, (preview.drawn[0], preview.drawn[-1]), strict=True):
        only_drawn = drawn and not preview.drawn[preview.footage]
        shared = any(cards.resemblance(end, other) > SAME_CARD for other in others)
        if (only_drawn or shared) and cards.resemblance(end, footage) < SHOWS_CARD:
            found.append(end)
    return tuple(found)
