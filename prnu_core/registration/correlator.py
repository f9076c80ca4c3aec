"""A fingerprint at video scale, and the strength with which a residual holds it."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.filters import blocks_of, fast_shape
from prnu_core.imaging.hot_spots import hot_spots
from prnu_core.imaging.repeats import repeating_part, repeats_of
from prnu_core.imaging.warps import Area, Matrix, Shape, centre_of, sample, shape_of, unit_of
from prnu_core.registration import modes
from prnu_core.runtime.compute import on_cpu
from prnu_core.runtime.memo import T, constant

OWN_PEAK = 5  # pixels around the true shift


class Keep(Protocol):
    def __call__(self, name: Hashable, make: Callable[[], T], /) -> T:
        """The value of that name, from `make` unless it was kept from an earlier call."""


@dataclass(frozen=True)
class Checked:
    """A correlation, and the parts of it that are not a sensor's. All are in deviations."""

    raw: Tensor
    in_hot_spots: Tensor
    repeating: Tensor
    excess: Tensor  # by how much the best other shift stands above chance
    shift: Tensor  # that shift (y, x)

    @property
    def strength(self) -> Tensor:
        """What is left. A single other peak may be all that shows of a pattern that repeats."""
        return self.raw - self.in_hot_spots - torch.maximum(self.repeating, 1.5 * self.excess)


class Correlator:
    """`pattern` must have been through `standardize`. `frame` is the shape of the residuals."""

    def __init__(self, pattern: Tensor, frame: Shape, keep: Keep = lambda _, make: make()) -> None:
        self.pattern, self.frame, self.keep = pattern, frame, keep
        self.shape = shape_of(pattern)
        self.block = 8 * max(2, round(8 * math.sqrt(unit_of(frame))))

    def lay(self, residual: Tensor, warp: Tensor) -> Tensor:
        """The residual on the fingerprint's pixels, under a warp."""
        area, laid = self.area_under(warp), residual.new_zeros(self.shape)
        laid[area] = self.lay_on(area, residual, warp)
        return laid

    def lay_on(self, area: Area, residual: Tensor, warp: Tensor) -> Tensor:
        return sample(residual, modes.grid(warp[None], self.shape, self.frame, area))[0]

    def area_under(self, warp: Tensor) -> Area:
        """The blocks that the frame covers, to first order in the warp. There is at least one.

        A GPU takes them all, which is quicker than waiting for the warp to be read back.
        """
        if not on_cpu(warp.device):
            return slice(0, self.shape[0]), slice(0, self.shape[1])
        corners = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]]) * centre_of(self.frame)
        moves = modes.basis(corners, self.frame) @ np.nan_to_num(warp.numpy())
        x, y = (corners - moves + centre_of(self.shape)).T
        return self._blocks_spanning(y, self.shape[0]), self._blocks_spanning(x, self.shape[1])

    def _blocks_spanning(self, pixels: Matrix, length: int) -> slice:
        first = int(np.clip(pixels.min() // self.block, 0, max(0, length // self.block - 1)))
        last = int(np.clip(pixels.max() // self.block, first, length // self.block))
        return slice(first * self.block, min((last + 1) * self.block, length))

    def strength(self, laid: Tensor) -> Tensor:
        """The correlation with the pattern, in deviations of what other shifts give.

        The variance is measured on this very residual. So frames that repeat one another add
        nothing when they are summed.
        """
        return self._correlate(laid)[0]

    def checked(self, laid: Tensor, *, grid: int = 0) -> Checked:
        """`strength`, and how much of it lacks what a sensor's pattern has.

        That pattern is everywhere, and matches at one shift. Two files that share a codec's `grid`
        agree more at its multiples, so chance is then measured on those too.
        """
        products = laid * self.pattern
        kept = 1 - hot_spots(products)
        strength, cross, deviation = self._correlate(laid * kept)
        widening = ((_energy(products) + TINY) / (_energy(products * kept) + TINY)).sqrt()
        raw = products.sum() / (deviation * widening)
        surface = torch.fft.irfft2(cross, fast_shape(self.shape), norm="forward")
        repeats = self.keep("repeats", lambda: repeats_of(self._spectrum(), self.shape))
        repeating = repeating_part(surface, repeats, self.shape)
        surface = surface.abs_().roll((OWN_PEAK, OWN_PEAK), (0, 1))
        surface[: 2 * OWN_PEAK + 1, : 2 * OWN_PEAK + 1] = 0
        if grid:
            on_grid = surface[OWN_PEAK::grid, OWN_PEAK::grid].square().flatten()[1:].mean().sqrt()
            narrowing = (deviation / on_grid).clamp(max=1)
            raw, strength, deviation = raw * narrowing, strength * narrowing, deviation / narrowing
        by_chance = math.sqrt(2 * math.log(surface.numel())) - 0.2
        peak, place = surface.flatten().max(0)
        excess = (peak / deviation - by_chance).clamp(min=0)
        shift = torch.stack([place // surface.shape[1], place % surface.shape[1]]) - OWN_PEAK
        return Checked(raw, (raw - strength).clamp(min=0), repeating / deviation, excess, shift)

    def _spectrum(self) -> Tensor:
        padded = fast_shape(self.shape)
        return self.keep("spectrum", lambda: torch.fft.rfft2(self.pattern, padded, norm="ortho"))

    def _correlate(self, laid: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        padded = fast_shape(self.shape)
        cross = torch.fft.rfft2(laid, padded, norm="ortho").conj_physical_().mul_(self._spectrum())
        # By Parseval's theorem, the mean square of the correlation over all cyclic shifts.
        variance = 2 * _energy(torch.view_as_real(cross))
        # That mean assumes an even pattern. Correct it for the part that this residual covers.
        products = laid * self.pattern
        even = _energy(laid) * _energy(self.pattern) / (padded[0] * padded[1])
        deviation = (variance * _energy(products) / (even + TINY) + TINY).sqrt()
        return products.sum() / deviation, cross, deviation

    def block_spectra(self, area: Area) -> Tensor:
        """Those (rows, columns, ky, kx) of the pattern's whole blocks in an area."""
        spectra = self.keep(("blocks", self.block), lambda: self.transform_blocks(self.pattern))
        return spectra[self._numbers(area)]

    def block_centres(self, area: Area, device: torch.device) -> Tensor:
        """Their offsets (rows, columns, 2) from the pattern's centre."""
        y, x = (self.block * np.arange(n // self.block) + (self.block - 1) / 2 for n in self.shape)
        centres = np.stack(np.meshgrid(x, y), -1) - centre_of(self.shape)
        return constant(centres, device)[self._numbers(area)]

    def _numbers(self, area: Area) -> Area:
        rows, columns = (slice(each.start // self.block, each.stop // self.block) for each in area)
        return rows, columns

    def transform_blocks(self, image: Tensor) -> Tensor:
        spectra = torch.fft.rfft2(blocks_of(image, self.block, self.block), norm="ortho")
        by_row: Tensor = spectra.unflatten(0, (len(image) // self.block, -1))
        return by_row


def _energy(values: Tensor) -> Tensor:
    """The sum of squares. Row by row, it needs no copy and loses no precision."""
    return torch.linalg.vector_norm(values.flatten(1), dim=1).square_().sum()
