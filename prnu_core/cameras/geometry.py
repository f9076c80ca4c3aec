"""How a camera's photos map onto its videos."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from prnu_core.runtime.errors import InputError, require_number

# A crop with more spare room than this may belong to a larger video.
LARGEST_CROP_RATIO = 1.25


@dataclass(frozen=True)
class Geometry:
    """The scale and crop that take a photo-sized fingerprint to a camera's videos.

    The fingerprint is shrunk by `scale`, and then [left, right) × [top, bottom) is kept. The crop
    is the video's frame plus the room in which the stabilizer moves it. `frame_shape` is the
    (height, width) of the videos that it was measured for, where that is known.
    """

    scale: float
    left: int
    top: int
    right: int
    bottom: int
    frame_shape: tuple[int, int] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        require_number("scale", self.scale, least=0.1, most=100)
        require_number("left", self.left, least=0, whole=True)
        require_number("top", self.top, least=0, whole=True)
        require_number("right", self.right, above=self.left, whole=True)
        require_number("bottom", self.bottom, above=self.top, whole=True)

    @classmethod
    def whole(cls, shape: tuple[int, int]) -> Geometry:
        """Return the geometry of a pattern that is already shrunk and cropped."""
        return cls(1.0, 0, 0, shape[1], shape[0])

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    @property
    def box(self) -> tuple[int, int, int, int]:
        return self.left, self.top, self.right, self.bottom

    def holds(self, frame_shape: tuple[int, int]) -> bool:
        """Return whether this can be the geometry of frames of that shape, as they are stored."""
        if self.frame_shape:  # a coded height such as 1088 is the same video mode
            return all(abs(a - b) <= 8 for a, b in zip(self.frame_shape, frame_shape, strict=True))
        height, width = self.shape
        alike = (height > width) == (frame_shape[0] > frame_shape[1])
        return alike and 0.99 <= self.room_around(frame_shape) <= LARGEST_CROP_RATIO

    def room_around(self, frame_shape: tuple[int, int]) -> float:
        """Return the factor by which such a frame could grow within the crop."""
        return min(crop / frame for crop, frame in zip(self.shape, frame_shape, strict=True))

    def mirrored(self, photo_shape: tuple[int, int]) -> Geometry:
        """Return the geometry of the same part of the sensor in a fingerprint turned by 180°."""
        height, width = (round(n / self.scale) for n in photo_shape)
        left, top = max(0, width - self.right), max(0, height - self.bottom)
        return replace(
            self, left=left, top=top, right=left + self.shape[1], bottom=top + self.shape[0]
        )

    def shrunk(self, factor: float) -> Geometry:
        """Return the geometry of the same videos once they are shrunk by this factor.

        >>> Geometry(1.5, 30, 9, 2100, 1197, frame_shape=(1080, 1920)).shrunk(3)
        Geometry(scale=4.5, left=10, top=3, right=700, bottom=399, frame_shape=(360, 640))
        """
        left, top = (math.floor(edge / factor) for edge in (self.left, self.top))
        right, bottom = (math.ceil(edge / factor) for edge in (self.right, self.bottom))
        frame = self.frame_shape
        frame = frame and (round(frame[0] / factor), round(frame[1] / factor))
        return Geometry(self.scale * factor, left, top, right, bottom, frame_shape=frame)

    def lies_within(self, photo_shape: tuple[int, int]) -> bool:
        height, width = (round(n / self.scale) for n in photo_shape)
        return self.right <= width + 2 and self.bottom <= height + 2

    def check_within(self, photo_shape: tuple[int, int]) -> None:
        if not self.lies_within(photo_shape):
            height, width = (round(n / self.scale) for n in photo_shape)
            raise InputError(
                f"the crop ends at ({self.right}, {self.bottom}), outside the {width}×{height} "
                f"fingerprint that scale {self.scale:g} leaves; check the geometry"
            )
