"""The picture inside a copy's frames: without bars, and with square pixels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from prnu_core.media.bars import rows_between_bars
from prnu_core.media.frame import Frame

BLOCK = 16
USUAL_PROPORTIONS = (16 / 9, 3 / 2, 4 / 3)  # of what cameras record


@dataclass(frozen=True)
class Framing:
    """The crop and stretch that take a stored frame to its picture.

    It keeps `box` (left, top, right, bottom) of a frame of shape `stored`, and resizes that to
    `shape`.
    """

    stored: tuple[int, int]
    box: tuple[int, int, int, int]
    shape: tuple[int, int]

    @classmethod
    def of(cls, frames: Sequence[Frame], pixel_aspect: float = 1.0) -> Framing | None:
        """Return the framing of these frames, or None if they have square pixels and no bars."""
        height, width = stored = frames[0].luma.shape
        top, bottom = rows_between_bars([frame.luma for frame in frames])
        left, right = rows_between_bars([frame.luma[top:bottom].T for frame in frames])
        if (top, bottom) == (0, height) and (left, right) != (0, width):  # bars on all four sides
            top, bottom = rows_between_bars([frame.luma[:, left:right] for frame in frames])
        off_centre = (
            max(abs(top + bottom - height) / height, abs(left + right - width) / width) > 0.02
        )
        if off_centre and _is_usual(stored) and not _is_usual((bottom - top, right - left)):
            top, bottom, left, right = 0, height, 0, width  # a banner, painted over the picture
        stretch = pixel_aspect if 0.01 < abs(np.log(pixel_aspect)) < np.log(3) else 1.0
        shape = round((bottom - top) / min(stretch, 1)), round((right - left) * max(stretch, 1))
        return (
            None
            if shape == stored and stretch == 1
            else cls((height, width), (left, top, right, bottom), shape)
        )

    @property
    def kept(self) -> tuple[int, int]:
        """The (height, width) of the box, before it is resized."""
        return self.box[3] - self.box[1], self.box[2] - self.box[0]

    @property
    def matrix(self) -> NDArray[np.float64]:
        """The matrix that takes stored pixels to the picture's."""
        down, across = np.divide(self.shape, self.kept)
        x, y = (0.5 - self.box[0]) * across - 0.5, (0.5 - self.box[1]) * down - 0.5
        return np.array([[across, 0, x], [0, down, y], [0, 0, 1]])

    @property
    def notes(self) -> list[str]:
        """The remarks that tell a user what was cut off or stretched."""
        size, notes = "{1}×{0}".format, []
        if self.kept != self.stored:
            notes.append(
                f"bars around the picture were cut off, which left {size(*self.kept)} pixels"
            )
        if self.kept != self.shape:
            notes.append(
                f"the pixels are not square, so frames were stretched to {size(*self.shape)}"
            )
        return notes

    def apply(self, frame: Frame) -> Frame:
        """Return the frame with its luma and its quantizers cropped and resized."""
        left, top, right, bottom = self.box
        luma: NDArray[Any] = np.ascontiguousarray(frame.luma[top:bottom, left:right])
        if self.shape != self.kept:
            luma = cv2.resize(luma, self.shape[::-1], interpolation=cv2.INTER_CUBIC)
        quantizers = frame.quantizers
        if quantizers is not None:
            middles = (np.minimum(np.arange(0, n, BLOCK) + BLOCK // 2, n - 1) for n in self.shape)
            each = zip(middles, self.kept, self.shape, (top, left), strict=True)
            rows, columns = ((m * kept // n + start) // BLOCK for m, kept, n, start in each)
            quantizers = quantizers[np.ix_(rows, columns)]
        return Frame(frame.index, frame.kind, luma, quantizers=quantizers)


def _is_usual(shape: tuple[int, ...]) -> bool:
    return any(abs(max(shape) / min(shape) / usual - 1) < 0.02 for usual in USUAL_PROPORTIONS)
