"""A fingerprint at video scale, and the strength with which a residual holds it."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable

import numpy as np
import torch
from torch import Tensor

from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.filters import blocks_of, fast_shape
from prnu_core.imaging.warps import Area, Matrix, Shape, centre_of, sample, shape_of, unit_of
from prnu_core.methods.fast import modes
from prnu_core.runtime.compute import on_cpu
from prnu_core.runtime.memo import constant

# Returns the tensor of that name, from the function unless it was kept from an earlier call.
Keep = Callable[[Hashable, Callable[[], Tensor]], Tensor]
OWN_PEAK = 5  # pixels around the true shift


class Reference:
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

    def unique_strength(self, laid: Tensor) -> Tensor:
        """`strength`, lowered by as much as other shifts stand out of the noise, and half again.

        A sensor's pattern matches at one shift. What is left of a periodic one, which cameras of a
        model may share, matches at many.
        """
        return self.among_shifts(laid)[0]

    def among_shifts(self, laid: Tensor, *, grid: int = 0) -> tuple[Tensor, Tensor, Tensor]:
        """`unique_strength`, by how much the best other shift stands out, and that shift (y, x).

        Two files that share a codec's `grid` agree more at its multiples, so chance is then
        measured on those too.
        """
        strength, cross, deviation = self._correlate(laid)
        surface = torch.fft.irfft2(cross, fast_shape(self.shape), norm="forward").abs_()
        surface = surface.roll((OWN_PEAK, OWN_PEAK), (0, 1))
        surface[: 2 * OWN_PEAK + 1, : 2 * OWN_PEAK + 1] = 0
        if grid:
            on_grid = surface[OWN_PEAK::grid, OWN_PEAK::grid].square().flatten()[1:].mean().sqrt()
            widened = torch.maximum(deviation, on_grid)
            strength, deviation = strength * deviation / widened, widened
        by_chance = math.sqrt(2 * math.log(surface.numel())) - 0.2
        peak, place = surface.flatten().max(0)
        excess = (peak / deviation - by_chance).clamp(min=0)
        shift = torch.stack([place // surface.shape[1], place % surface.shape[1]]) - OWN_PEAK
        return strength - 1.5 * excess, excess, shift

    def _correlate(self, laid: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        padded = fast_shape(self.shape)
        spectrum = self.keep(
            "spectrum", lambda: torch.fft.rfft2(self.pattern, padded, norm="ortho")
        )
        cross = torch.fft.rfft2(laid, padded, norm="ortho").conj_physical_().mul_(spectrum)
        # By Parseval's theorem, the mean square of the correlation over all cyclic shifts.
        variance = 2 * torch.view_as_real(cross).square().sum()
        # That mean assumes an even pattern. Correct it for the part that this residual covers.
        products = laid * self.pattern
        even = laid.square().sum() * self.pattern.square().sum() / (padded[0] * padded[1])
        deviation = (variance * products.square().sum() / (even + TINY) + TINY).sqrt()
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
