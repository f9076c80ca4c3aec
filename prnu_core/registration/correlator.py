"""A fingerprint at video scale, and the strength with which a residual holds it."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from prnu_core.imaging.cleaning import TINY, conjugated
from prnu_core.imaging.filters import blocks_of, fast_shape
from prnu_core.imaging.warps import Area, Matrix, Shape, centre_of, shape_of, unit_of
from prnu_core.registration import modes
from prnu_core.runtime.compute import on_cpu
from prnu_core.runtime.lockstep import batched
from prnu_core.runtime.memo import T
from prnu_core.runtime.tables import constant

# Of the half-normal prior on a true match's correlation, in deviations. Doubling it would cost a
# faint match's score about 0.6.
STRENGTH_SPREAD = 15.0
LEAST_STRENGTH = -30.0  # a lower one counts as this, since Φ soon leaves the range of a float64


class Keep(Protocol):
    def __call__(self, name: Hashable, make: Callable[[], T], /) -> T:
        """Return the value of that name, from `make` unless it was kept from an earlier call."""


class Correlator:
    """Correlates residuals of the shape `frame` with a `pattern` that went through `standardize`.

    What is derived from the pattern is handed to `keep`, which may hold it for later correlators.
    """

    def __init__(self, pattern: Tensor, frame: Shape, keep: Keep = lambda _, make: make()) -> None:
        self.pattern, self.frame, self.keep = pattern, frame, keep
        self.shape = shape_of(pattern)
        self._whole = slice(0, self.shape[0]), slice(0, self.shape[1])
        self.block = 8 * max(2, round(8 * math.sqrt(unit_of(frame))))

    def lay(self, residual: Tensor, warp: Tensor) -> Tensor:
        """Return the residual on the fingerprint's pixels, under a warp."""
        area = self.area_under(warp)
        if area == self._whole:
            return self.lay_on(area, residual, warp)
        laid = residual.new_zeros(self.shape)
        laid[area] = self.lay_on(area, residual, warp)
        return laid

    def lay_on(self, area: Area, residual: Tensor, warp: Tensor) -> Tensor:
        return modes.lay(residual, warp, self.shape, area)

    def area_under(self, warp: Tensor) -> Area:
        """Return the blocks that the frame covers, to first order in the warp, and at least one.

        A GPU takes them all, which is quicker than waiting for the warp to be read back.
        """
        if not on_cpu(warp.device):
            return self._whole
        corners = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]]) * centre_of(self.frame)
        moves = modes.basis(corners, self.frame) @ np.nan_to_num(warp.numpy())
        x, y = (corners - moves + centre_of(self.shape)).T
        return self._blocks_spanning(y, self.shape[0]), self._blocks_spanning(x, self.shape[1])

    def _blocks_spanning(self, pixels: Matrix, length: int) -> slice:
        first = int(np.clip(pixels.min() // self.block, 0, max(0, length // self.block - 1)))
        last = int(np.clip(pixels.max() // self.block, first, length // self.block))
        return slice(first * self.block, min((last + 1) * self.block, length))

    def strength(self, laid: Tensor) -> Tensor:
        """Return the correlation with the pattern, in deviations of what other shifts give.

        The variance is measured on this very residual. So frames that repeat one another add
        nothing when they are summed.
        """
        return correlate(laid, self.pattern, self.spectrum())[0]

    def spectrum(self) -> Tensor:
        """Return the pattern's `rfft2`, padded to a size that is quick to transform."""
        padded = fast_shape(self.shape)
        return self.keep("spectrum", lambda: torch.fft.rfft2(self.pattern, padded, norm="ortho"))

    def block_spectra(self, area: Area) -> Tensor:
        """Return the spectra (rows, columns, ky, kx) of the pattern's whole blocks in an area."""
        spectra = self.keep(
            ("blocks", self.block), lambda: spectra_of_blocks(self.pattern, self.block)
        )
        return spectra[self._numbers(area)]

    def block_centres(self, area: Area, device: torch.device) -> Tensor:
        """Return the offsets (rows, columns, 2) of an area's blocks from the pattern's centre."""
        y, x = (self.block * np.arange(n // self.block) + (self.block - 1) / 2 for n in self.shape)
        centres = np.stack(np.meshgrid(x, y), -1) - centre_of(self.shape)
        return constant(centres, device)[self._numbers(area)]

    def _numbers(self, area: Area) -> Area:
        rows, columns = (slice(each.start // self.block, each.stop // self.block) for each in area)
        return rows, columns


@batched
def correlate(laid: Tensor, pattern: Tensor, spectrum: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return the strength, the cross spectrum, and the deviation of a chance correlation.

    `pattern` and `spectrum` are those of a `Correlator`.
    """
    padded = fast_shape(pattern.shape)
    cross = conjugated(torch.fft.rfft2(laid, padded, norm="ortho")).mul_(spectrum)
    # By Parseval's theorem, the mean square of the correlation over all cyclic shifts.
    variance = 2 * energy_of(torch.view_as_real(cross))
    # That mean assumes an even pattern. Correct it for the part that this residual covers.
    products = laid * pattern
    even = energy_of(laid) * energy_of(pattern) / (padded[0] * padded[1])
    deviation = (variance * energy_of(products) / (even + TINY) + TINY).sqrt()
    return products.sum() / deviation, cross, deviation


def spectra_of_blocks(image: Tensor, side: int) -> Tensor:
    """Return the spectra (rows, columns, ky, kx) of the image's whole blocks."""
    spectra = torch.fft.rfft2(blocks_of(image, side, side), norm="ortho")
    by_row: Tensor = spectra.unflatten(0, (len(image) // side, -1))
    return by_row


@batched
def log_likelihood_ratio(strength: Tensor) -> Tensor:
    """Return the log likelihood ratio of a strength z, for this camera against another.

    The ratio is the mean of exp(A·z − A²/2) over half-normal A. For z ~ N(0, 1), its mean is 1.
    """
    spread = 1 + STRENGTH_SPREAD**2
    scaled = strength.double().clamp(min=LEAST_STRENGTH) * (STRENGTH_SPREAD / math.sqrt(spread))
    # This is x²/2 + log 2Φ(x). `log_ndtr` and `erfcx` take a GPU 17 s to compile at first use.
    log_ratio = scaled**2 / 2 + torch.erfc(-scaled / math.sqrt(2)).log() - math.log(spread) / 2
    return log_ratio.to(strength.dtype)


def energy_of(values: Tensor) -> Tensor:
    """Return the sum of squares. Taken row by row, it needs no copy and loses no precision."""
    return torch.linalg.vector_norm(values.flatten(1), dim=1).pow_(2).sum()
