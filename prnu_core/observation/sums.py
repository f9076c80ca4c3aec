"""A file's frames, summed as they lie: what the sensor left in them if nothing moved them."""

from __future__ import annotations

import functools
import itertools
import threading
from collections.abc import Iterable, Iterator, Sequence

import torch
from torch import Tensor

from prnu_core.cameras.parts import fine_scale, shrunk, summed_shape
from prnu_core.imaging.chance import BANDS, radial_power, whitened
from prnu_core.imaging.cleaning import TINY, cleaned_of, period_of
from prnu_core.imaging.matched_filter import resting_residual
from prnu_core.imaging.warps import Shape, resized, shape_of
from prnu_core.media.frame import Frame
from prnu_core.observation.scene import frame_before, moved_onto
from prnu_core.observation.selection import Selection
from prnu_core.runtime.timing import stage

PIECE_FRAMES = 8  # fewer would show a brief shared scene better, and take more memory
PREDICTED_WEIGHT = 0.5  # against an I-frame, once the frame before is taken out. 0.3 does as well.


class Sum:
    """Of so many `frames`. `pieces` are the sums of a few frames each that make it up."""

    def __init__(self, pieces: Sequence[Tensor], frames: int, period: Shape | None = None) -> None:
        """A repeating pattern is taken out: that of the `period`, or else any that shows."""
        self.pieces, self.frames = tuple(pieces), frames
        residual = _total(self.pieces)
        self.period = period or period_of(residual)
        residual = cleaned_of(residual, self.period)
        self._colour = radial_power(residual)
        self.bands = {band: whitened(residual, band, self._colour) for band in BANDS}

    def pieces_in(self, band: str) -> Iterator[Tensor]:
        """Nothing, if there is only one."""
        several = self.pieces if len(self.pieces) > 1 else ()
        return (whitened(piece, band, self._colour) for piece in several)

    def averaged_with(self, other: Sum) -> Sum:
        """Of two sums of the same frames, which count equally."""
        ratio = _total(self.pieces).norm() / (_total(other.pieces).norm() + TINY)
        pairs = zip(self.pieces, other.pieces, strict=True)
        return Sum(
            [own + ratio * others for own, others in pairs],
            self.frames,
            self.period or other.period,
        )


class Sums:
    """Ever longer sums at one size. Each is made once, when it is first asked for by any thread."""

    def __init__(self, selection: Selection, shape: Shape, device: str) -> None:
        self.shape, self._selection, self._device = shape, selection, device
        self._sampled = selection.summed_at_rest
        self._further = _further_frames(selection)
        self._sampled_residuals: list[Tensor] = []
        self._pieces: list[tuple[Tensor, int]] = []  # each with its number of frames
        self._sums: dict[object, Sum] = {}
        self._lock = threading.Lock()

    def first(self) -> Sum:
        with self._lock, stage("clip sums"):
            return self._sum("first", self._residuals_of_sampled()[:1], 1)

    def with_pieces(self, count: int | None) -> Sum:
        """The sampled frames, and the first so many pieces of the excerpt, or all of it."""
        with self._lock, stage("clip sums"):
            while count is None or len(self._pieces) < count:
                if not (few := list(itertools.islice(self._further, PIECE_FRAMES))):
                    break
                self._pieces.append((_total(self._of_further(*each) for each in few), len(few)))
            pieces = self._pieces[:count]
            residuals = [*self._residuals_of_sampled(), *(residual for residual, _ in pieces)]
            return self._sum(len(pieces), residuals, len(self._sampled) + sum(n for _, n in pieces))

    def _sum(self, name: object, residuals: list[Tensor], frames: int) -> Sum:
        if name not in self._sums:
            self._sums[name] = Sum(residuals, frames)
        return self._sums[name]

    def _residuals_of_sampled(self) -> list[Tensor]:
        for frame in self._sampled[len(self._sampled_residuals) :]:
            self._sampled_residuals.append(self._of_sampled(frame))
        return self._sampled_residuals

    def _of_sampled(self, frame: Frame) -> Tensor:
        return resting_residual(frame.luma, self.shape, self._device)

    def _of_further(self, frame: Frame, before: Frame | None) -> Tensor:
        return self._of_sampled(frame)


class SumsWithoutScene(Sums):
    """A frame loses what it shares with the one before, where that is at hand, by optical flow.

    Summed as they are, predicted frames repeat the scene and their I-frame's noise many times over,
    and a clip can hold less than its I-frames alone.
    """

    def _of_sampled(self, frame: Frame) -> Tensor:
        return self._without_scene(frame, frame_before(frame, self._selection.gops_before))

    def _of_further(self, frame: Frame, before: Frame | None) -> Tensor:
        return self._without_scene(frame, before).mul_(PREDICTED_WEIGHT)

    def _without_scene(self, frame: Frame, before: Frame | None) -> Tensor:
        luma, scene = resized(frame.luma, self.shape).numpy(), None
        if before:
            scene = moved_onto(luma, resized(before.luma, self.shape).numpy())
        return resting_residual(luma, self.shape, self._device, scene)


class RestingSums:
    """`fine` has the detail that a photo holds, and a finely compressed video."""

    def __init__(self, selection: Selection, device: str) -> None:
        self.sampled = selection.summed_at_rest
        stored = shape_of(self.sampled[0].luma)
        self.coarse = Sums(selection, summed_shape(stored), device)
        self.fine = Sums(selection, shrunk(stored, fine_scale(stored)), device)
        self.fine_without_scene = SumsWithoutScene(selection, self.fine.shape, device)
        self._coarse_without_scene = self.fine_without_scene
        if self.coarse.shape != self.fine.shape:
            self._coarse_without_scene = SumsWithoutScene(selection, self.coarse.shape, device)
        self._averaged: Sum | None = None

    def averaged_clip(self) -> Sum:
        """The coarse clip with and without its scene. On real phones either may be the stronger."""
        if self._averaged is None:
            plain = self.coarse.with_pieces(None)
            without_scene = self._coarse_without_scene.with_pieces(None)
            with stage("clip sums"):
                self._averaged = plain.averaged_with(without_scene)
        return self._averaged


def _further_frames(selection: Selection) -> Iterator[tuple[Frame, Frame | None]]:
    """Those of the excerpt that were not sampled, each with the frame before, if it has that."""
    taken = {0, *range(selection.first_index), *(frame.index for frame in selection.summed_at_rest)}
    last = None
    for frame in selection.excerpt.frames() if selection.excerpt else ():
        if frame.index not in taken and not frame.is_blank:
            yield frame, last if last and last.index == frame.index - 1 else None
        last = frame


def _total(residuals: Iterable[Tensor]) -> Tensor:
    """One at a time: a stack of them would take a block of memory that nothing else can reuse."""
    return functools.reduce(torch.add, residuals)
