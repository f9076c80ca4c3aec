"""Frames that are summed without alignment, which adds up the pattern if nothing moved them.

`sum_at_rest` is the one sum. `RestingSums` takes ever more of a questioned file's frames, for as
long as a test asks for more. `ClipSum` takes a whole clip at once, to go into a fingerprint.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from prnu_core.cameras.parts import fine_scale, shrunk, summed_shape
from prnu_core.imaging import scenery
from prnu_core.imaging.chance import BANDS, radial_power, whitened
from prnu_core.imaging.cleaning import TINY, cleaned_of, period_of
from prnu_core.imaging.scenery import Picture
from prnu_core.imaging.warps import Shape, resized, shape_of
from prnu_core.media.frame import Frame
from prnu_core.observation.filtering import NoiseFilter
from prnu_core.observation.observation import Observation
from prnu_core.observation.scene import moved_onto
from prnu_core.runtime.lockstep import Lock, batched
from prnu_core.runtime.timing import stage

PIECE_FRAMES = 8  # fewer would show a brief shared scene better, and take more memory
DETAILED_EVERY = 3  # of the predicted frames. They mostly copy the fine detail of the one before.
PREDICTED_WEIGHT = 0.5  # against an I-frame, once the frame before is taken out. 0.3 does as well.


def sum_at_rest(
    frames: Iterable[tuple[Frame, Frame | None]],
    shape: Shape,
    noise_filter: NoiseFilter,
    *,
    quickly: bool = False,
) -> Tensor:
    """Return the sum of the frames' residuals at this shape.

    Each frame may come with the one before it, whose scene is then subtracted by optical flow.
    If the sum is to be made `quickly`, each predicted frame is filtered on one grid only.
    """

    def residual(frame: Frame, before: Frame | None) -> Tensor:
        luma, scene = frame.luma, None
        if before:
            luma = resized(luma, shape).numpy()
            scene = moved_onto(luma, resized(before.luma, shape).numpy())
        only_grid = frame.index if quickly and frame.kind != "I" else None
        return noise_filter.at_rest(luma, shape, scene, only_grid=only_grid)

    return total_of(itertools.starmap(residual, frames))


def total_of(residuals: Iterable[Tensor]) -> Tensor:
    """Return the sum of the residuals.

    They are added one at a time, since a stack would take memory that nothing else can reuse.
    """
    return functools.reduce(torch.add, residuals)


def fine_shape(stored: Shape) -> Shape:
    """Return the size at which a photo's detail is filtered, and a finely compressed video's."""
    return shrunk(stored, fine_scale(stored))


class CleanedSum:
    """The sum of so many `frames`, cleaned and whitened for a test in each of the `bands`.

    `pieces` are the sums of a few frames each that make it up, and `pictures` the small mean of
    each one's frames. A repeating pattern is taken out: that of the given `period`, or else any
    that shows.
    """

    def __init__(
        self,
        pieces: Sequence[Tensor],
        pictures: Sequence[Picture],
        frames: int,
        period: Shape | None = None,
        *,
        shrunk_photo: bool = False,
    ) -> None:
        self.pieces, self.pictures, self.frames = tuple(pieces), tuple(pictures), frames
        residual = total_of(self.pieces)
        self.period = period or period_of(residual)
        self._colour, self.bands = _colour_and_bands(residual, self.period, shrunk_photo)

    def pieces_in(self, band: str) -> Iterator[Tensor]:
        """Yield each piece, whitened as the sum is. A sum of one piece yields nothing."""
        several = self.pieces if len(self.pieces) > 1 else ()
        return (whitened(piece, band, self._colour) for piece in several)

    def averaged_with(self, other: CleanedSum) -> CleanedSum:
        """Return the mean of two sums of the same frames, in which both count equally."""
        ratio = total_of(self.pieces).norm() / (total_of(other.pieces).norm() + TINY)
        pairs = zip(self.pieces, other.pieces, strict=True)
        pieces = [own + ratio * others for own, others in pairs]
        return CleanedSum(pieces, self.pictures, self.frames, self.period or other.period)


@batched
def _colour_and_bands(
    residual: Tensor, period: Shape | None, shrunk_photo: bool
) -> tuple[Tensor, dict[str, Tensor]]:
    residual = cleaned_of(residual, period)
    colour = radial_power(residual)
    return colour, {band: whitened(residual, band, colour, shrunk=shrunk_photo) for band in BANDS}


class GrowingSum:
    """Ever longer sums at one size. Each is made once, when any thread first asks for it.

    Summed as they are, predicted frames repeat the scene and their I-frame's noise many times over,
    and a clip can hold less than its I-frames alone. So a sum may be made `without_scene`.
    """

    def __init__(
        self, observation: Observation, shape: Shape, noise_filter: NoiseFilter, without_scene: bool
    ) -> None:
        self.shape, self._without_scene = shape, without_scene
        self._observation, self._noise_filter = observation, noise_filter
        self._further = observation.further_frames()
        self._pieces: list[tuple[Tensor, Picture, int]] = []  # each with its number of frames
        self._sums: dict[int, CleanedSum] = {}  # by their number of pieces
        self._lock = Lock()

    def first(self) -> CleanedSum:
        """Return the first sampled frame alone."""
        return self._of_pieces(1)

    def with_pieces(self, count: int | None) -> CleanedSum:
        """Return the sum of the sampled frames and `count` further pieces, or of all if None."""
        sampled = len(self._observation.summed_at_rest)
        return self._of_pieces(None if count is None else sampled + count)

    def _of_pieces(self, count: int | None) -> CleanedSum:
        with self._lock.held(), stage("clip sums"):
            while (count is None or len(self._pieces) < count) and (piece := self._next_piece()):
                self._pieces.append(piece)
            residuals, pictures, frames = zip(*self._pieces[:count], strict=True)
            if len(residuals) not in self._sums:
                shrunk_photo = self._observation.is_photo and self.shape != self._observation.stored
                self._sums[len(residuals)] = CleanedSum(
                    residuals, pictures, sum(frames), shrunk_photo=shrunk_photo
                )
            return self._sums[len(residuals)]

    def _next_piece(self) -> tuple[Tensor, Picture, int] | None:
        """Sum the next sampled frame alone or, after those, the next few frames of the excerpt."""
        observation, number, weight = self._observation, len(self._pieces), 1.0
        if number < len(observation.summed_at_rest):
            frame = observation.summed_at_rest[number]
            few = [(frame, observation.frame_before(frame) if self._without_scene else None)]
        elif self._without_scene:
            few, weight = list(itertools.islice(self._further, PIECE_FRAMES)), PREDICTED_WEIGHT
        else:
            few = [(frame, None) for frame, _ in itertools.islice(self._further, PIECE_FRAMES)]
        if not few:
            return None
        picture = np.mean([scenery.reduced(each.luma, scenery.SKETCH_SIDE) for each, _ in few], 0)
        return sum_at_rest(few, self.shape, self._noise_filter).mul_(weight), picture, len(few)


class RestingSums:
    """A questioned file's growing sums: coarse and fine, and each with and without its scene."""

    def __init__(self, observation: Observation, noise_filter: NoiseFilter) -> None:
        # A small file has only one size, and then the coarse sums are the fine ones.
        @functools.cache
        def growing(shape: Shape, without_scene: bool) -> GrowingSum:
            return GrowingSum(observation, shape, noise_filter, without_scene)

        coarse, fine = summed_shape(observation.stored), fine_shape(observation.stored)
        self.coarse, self._coarse_without_scene = growing(coarse, False), growing(coarse, True)
        self.fine, self.fine_without_scene = growing(fine, False), growing(fine, True)
        self._averaged: CleanedSum | None = None
        self._lock = Lock()

    @property
    def averaged_clip(self) -> CleanedSum:
        """The mean of the clip's coarse sums with and without its scene.

        On real phones either may be the stronger.
        """
        plain = self.coarse.with_pieces(None)
        without_scene = self._coarse_without_scene.with_pieces(None)
        with self._lock.held(), stage("clip sums"):
            self._averaged = self._averaged or plain.averaged_with(without_scene)
            return self._averaged


@dataclass(frozen=True)
class ClipSum:
    """All that a fingerprint needs of a clip or a photo, from one pass over its frames.

    `pieces` are coarse sums of consecutive frames. `pictures` are reduced copies of some frames,
    which tell what the clip shows, and `mean` is that of all of them.
    """

    fine: Tensor
    pieces: list[Tensor]
    pictures: list[Picture]
    mean: Picture

    @classmethod
    def of(
        cls,
        frames: Iterable[Frame],
        noise_filter: NoiseFilter,
        *,
        piece_frames: int = PIECE_FRAMES,
        detailed: int | None = None,
    ) -> ClipSum | None:
        """Sum the frames, or return None if there are none.

        The fine sum takes only the first `detailed` frames, or with None all of them.
        """
        fine, pieces, pictures = None, list[Tensor](), []
        total, count = np.zeros(1, np.float32), 0
        for count, frame in enumerate(frames, 1):
            stored, picture = (
                shape_of(frame.luma),
                scenery.reduced(frame.luma, scenery.TEXTURE_SIDE),
            )
            coarse = summed_shape(stored)
            is_shrunk_alike = shape_of(picture) == coarse and not np.remainder(stored, coarse).any()
            residual = noise_filter.at_rest(picture if is_shrunk_alike else frame.luma, coarse)
            is_in_piece = (count - 1) % piece_frames
            pieces.append(pieces.pop() + residual if is_in_piece else residual)
            if detailed is None or count <= detailed:
                if fine_shape(stored) == coarse:
                    fine = residual if fine is None else fine + residual
                elif fine is None or frame.kind == "I" or frame.index % DETAILED_EVERY == 0:
                    residual = sum_at_rest(
                        [(frame, None)], fine_shape(stored), noise_filter, quickly=True
                    )
                    fine = residual if fine is None else fine.add_(residual)
            total = total + picture
            if count % PIECE_FRAMES == 1 or count <= (detailed or 0):
                pictures.append(picture)
        return None if fine is None else cls(fine, pieces, pictures, total / count)

    @property
    def coarse(self) -> Tensor:
        return total_of(self.pieces)
