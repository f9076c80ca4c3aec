"""A fingerprint at video scale, and the strength with which a residual holds it."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable

import torch
from torch import Tensor

from prnu_core import modes
from prnu_core.cleaning import TINY, power
from prnu_core.filters import blocks_of, fast_shape
from prnu_core.warps import Shape, sample, shape_of

# Returns the tensor of that name, from the function unless it was kept from an earlier call.
Keep = Callable[[Hashable, Callable[[], Tensor]], Tensor]


class Reference:
    """`pattern` must have been through `standardize`. `frame` is the shape of the residuals."""

    def __init__(self, pattern: Tensor, frame: Shape, keep: Keep = lambda _, make: make()) -> None:
        self.pattern, self.frame, self.keep = pattern, frame, keep
        self.shape = shape_of(pattern)
        self.block = 8 * max(2, round(8 * math.sqrt(modes.unit(frame))))

    def lay(self, residual: Tensor, warp: Tensor) -> Tensor:
        """The residual on the fingerprint's pixels, under 12 modes."""
        return sample(residual, modes.grid(warp[None], self.shape, self.frame))[0]

    def strength(self, laid: Tensor) -> Tensor:
        """The correlation with the pattern, in deviations of what other shifts give.

        The variance is measured on this very residual. So frames that repeat one another add
        nothing when they are summed, and a periodic pattern, which matches at many shifts, raises
        the variance as much as the correlation.
        """
        padded = fast_shape(self.shape)
        spectrum = self.keep("power", lambda: self._power(padded))
        # By Parseval's theorem, the mean square of the correlation over all cyclic shifts.
        variance = (power(torch.fft.rfft2(laid, padded, norm="ortho")) * spectrum).sum()
        products = laid * self.pattern
        # That mean assumes an even pattern. Correct it for the part that this residual covers.
        evenness = products.square().sum() / (laid.square().sum() * spectrum.mean() / 2 + TINY)
        return products.sum() / (variance * evenness + TINY).sqrt()

    def block_spectra(self) -> Tensor:
        return self.keep(("blocks", self.block), lambda: self.transform_blocks(self.pattern))

    def transform_blocks(self, image: Tensor) -> Tensor:
        return torch.fft.rfft2(blocks_of(image, self.block, self.block), norm="ortho")

    def _power(self, padded: Shape) -> Tensor:
        """Doubled, because the half spectrum stands for both halves."""
        return 2 * power(torch.fft.rfft2(self.pattern, padded, norm="ortho"))
