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
from prnu_core.imaging.cleaning import cleaned_of, period_of
from prnu_core.imaging.matched_filter import resting_residual
from prnu_core.imaging.warps import Shape, shape_of
from prnu_core.media.excerpt import Excerpt
from prnu_core.media.frame import Frame
from prnu_core.runtime.timing import stage

PIECE_FRAMES = 8  # fewer would show a brief shared scene better, and take more memory


class Sum:
    """Of so many `frames`. `pieces` are the sums of a few frames each that make it up."""

    def __init__(self, pieces: Sequence[Tensor], frames: int) -> None:
        self.pieces, self.frames = tuple(pieces), frames
        residual = _total(self.pieces)
        period = period_of(residual)
        self.repeats, residual = period is not None, cleaned_of(residual, period)
        self._colour = radial_power(residual)
        self.bands = {band: whitened(residual, band, self._colour) for band in BANDS}

    def pieces_in(self, band: str) -> Iterator[Tensor]:
        """Nothing, if there is only one."""
        several = self.pieces if len(self.pieces) > 1 else ()
        return (whitened(piece, band, self._colour) for piece in several)


class Sums:
    """Ever longer sums at one size. Each is made once, when it is first asked for by any thread."""

    def __init__(
        self,
        sampled: Sequence[Frame],
        excerpt: Excerpt | None,
        first: int,
        shape: Shape,
        device: str,
    ) -> None:
        self.shape, self._sampled, self._device = shape, sampled, device
        taken = {0, *range(first), *(frame.index for frame in sampled)}
        frames = excerpt.frames() if excerpt else ()
        further = (frame for frame in frames if frame.index not in taken and not frame.is_blank)
        self._further = _pieces(further, shape, device)
        self._sampled_residuals: list[Tensor] = []
        self._pieces: list[tuple[Tensor, int]] = []
        self._sums: dict[object, Sum] = {}
        self._lock = threading.Lock()

    def first(self) -> Sum:
        with self._lock, stage("clip sums"):
            return self._sum("first", self._residuals_of_sampled()[:1], 1)

    def with_pieces(self, count: int | None) -> Sum:
        """The sampled frames, and the first so many pieces of the excerpt, or all of it."""
        with self._lock, stage("clip sums"):
            lacking = None if count is None else max(0, count - len(self._pieces))
            self._pieces += itertools.islice(self._further, lacking)
            pieces = self._pieces[:count]
            residuals = [*self._residuals_of_sampled(), *(residual for residual, _ in pieces)]
            return self._sum(len(pieces), residuals, len(self._sampled) + sum(n for _, n in pieces))

    def _residuals_of_sampled(self) -> list[Tensor]:
        for frame in self._sampled[len(self._sampled_residuals) :]:
            self._sampled_residuals.append(resting_residual(frame.luma, self.shape, self._device))
        return self._sampled_residuals

    def _sum(self, name: object, residuals: list[Tensor], frames: int) -> Sum:
        if name not in self._sums:
            self._sums[name] = Sum(residuals, frames)
        return self._sums[name]


class RestingSums:
    """`fine` has the detail that a photo holds, and a finely compressed video."""

    def __init__(
        self, sampled: Sequence[Frame], excerpt: Excerpt | None, first: int, device: str
    ) -> None:
        """`sampled` are decoded already, and the `excerpt` has further frames, from `first` on."""
        self.sampled, stored = sampled, shape_of(sampled[0].luma)
        self.coarse = Sums(sampled, excerpt, first, summed_shape(stored), device)
        self.fine = Sums(sampled, excerpt, first, shrunk(stored, fine_scale(stored)), device)


def _pieces(frames: Iterator[Frame], shape: Shape, device: str) -> Iterator[tuple[Tensor, int]]:
    """The sum of every few frames' residuals, and their number."""
    while few := list(itertools.islice(frames, PIECE_FRAMES)):
        yield _total(resting_residual(frame.luma, shape, device) for frame in few), len(few)


def _total(residuals: Iterable[Tensor]) -> Tensor:
    """One at a time: a stack of them would take a block of memory that nothing else can reuse."""
    return functools.reduce(torch.add, residuals)
