"""Equation 2 of the paper, which estimates a sensor's pattern from flat photos."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from prnu_core.imaging import scenery
from prnu_core.imaging.cleaning import remove_block_pattern, remove_linear_pattern
from prnu_core.imaging.matched_filter import resting_residual
from prnu_core.imaging.warps import Shape, resized, shape_of
from prnu_core.imaging.wavelet import wavelet_residual


class Accumulator:
    """Σ I·W and Σ I², so that any number of photos needs the memory of a few."""

    def __init__(self) -> None:
        self.sums: Tensor | None = None

    def add(self, image: Tensor, count: int = 1) -> Tensor:
        """Add an image (H, W) that is the mean of so many photos, and return its residual."""
        residual = wavelet_residual(image)
        if self.sums is None:
            self.sums = image.new_zeros(2, *image.shape)
        self.sums[0].addcmul_(image, residual, value=count)
        self.sums[1].addcmul_(image, image, value=count)
        return residual

    def absorb(self, other: Accumulator) -> None:
        """Add all of the other's images."""
        assert other.sums is not None
        self.sums = other.sums if self.sums is None else self.sums.add_(other.sums)

    def pattern(self) -> Tensor:
        assert self.sums is not None
        return remove_linear_pattern(self.sums[0] / (self.sums[1] + 1))


class Flats:
    """Some flat photos, which are averaged and then filtered once.

    Where a photo has no texture the filter is nearly linear, so that is as good as filtering each.
    """

    def __init__(self, shapes: list[Shape], device: str) -> None:
        self.shapes, self.device = shapes, device
        self.files: list[Path] = []
        self._weighted_sum: Tensor | None = None
        self._weight = 0.0

    def add(self, path: Path, luma: NDArray[Any], plain: scenery.Blocks) -> None:
        """The photo's few blocks that are not `plain` are blurred. Add all before you ask more."""
        image = torch.from_numpy(luma).float()
        if not plain.all():
            blurred = cv2.resize(luma, plain.shape[::-1], interpolation=cv2.INTER_AREA)
            kept = torch.from_numpy(scenery.mask_of(plain, shape_of(luma)))
            image = resized(blurred, shape_of(luma)).lerp_(image, kept)
        brightness = 1 + float(luma[::8, ::8].mean(dtype=np.float64))  # its weight in equation 2
        if self._weighted_sum is None:
            self._weighted_sum = torch.zeros_like(image)
        self._weighted_sum.add_(image, alpha=brightness)
        self._weight += brightness
        self.files.append(path)

    @cached_property
    def total(self) -> Accumulator:
        total = Accumulator()
        total.add(self._mean().to(self.device), len(self.files))
        return total

    def residuals(self, pattern: Tensor) -> list[Tensor]:
        """The sum at each of the fingerprint's sizes. `pattern` is that of these photos."""
        fine = resized(remove_block_pattern(pattern).cpu().numpy(), self.shapes[0], self.device)
        # Shrunk first, the photos give the low frequencies that the wavelet residual leaves out.
        small = resized(self._mean().numpy(), self.shapes[min(1, len(self.shapes) - 1)]).numpy()
        return [fine, *(resting_residual(small, shape, self.device) for shape in self.shapes[1:])]

    def _mean(self) -> Tensor:
        assert self._weighted_sum is not None
        return self._weighted_sum / self._weight
