"""Equation 2 of the paper, which estimates a sensor's pattern from flat photos."""

from __future__ import annotations

from pathlib import Path

import cv2
import numpy as np
import torch
from torch import Tensor

from prnu_core.imaging import scenery
from prnu_core.imaging.cleaning import remove_block_pattern, remove_linear_pattern
from prnu_core.imaging.scenery import Picture
from prnu_core.imaging.warps import Shape, resized, shape_of
from prnu_core.observation.filtering import NoiseFilter


class Accumulator:
    """The running sums Σ I·W and Σ I² of equation 2.

    With them, any number of photos needs only the memory of a few.
    """

    def __init__(self, noise_filter: NoiseFilter) -> None:
        self._noise_filter = noise_filter
        self.sums: Tensor | None = None

    def add(self, image: Tensor, count: int = 1) -> Tensor:
        """Add an image (H, W) that is the mean of so many photos, and return its residual."""
        residual = self._noise_filter.of_flat(image)
        if self.sums is None:
            self.sums = image.new_zeros(2, *image.shape)
        self.sums[0].addcmul_(image, residual, value=count)
        self.sums[1].addcmul_(image, image, value=count)
        return residual

    def absorb(self, other: Accumulator) -> None:
        """Add all of the other's images."""
        assert other.sums is not None
        self.sums = other.sums.clone() if self.sums is None else self.sums.add_(other.sums)

    def pattern(self) -> Tensor:
        assert self.sums is not None
        return remove_linear_pattern(self.sums[0] / (self.sums[1] + 1))


class Flats:
    """Some flat photos, which are averaged and then filtered once.

    Where a photo has no texture the filter is nearly linear, so that is as good as filtering each.
    A photo that is removed leaves no trace if its luma is whole numbers, as a JPEG's is.
    """

    def __init__(self) -> None:
        self.files: list[Path] = []
        self._sum: Picture | None = None
        self._weight = 0

    def add(self, path: Path, picture: Picture) -> None:
        """Add a photo to the average. `picture` must have been through `without_texture`."""
        if self._sum is None:
            self._sum = np.zeros(picture.shape, np.float32)
        weight = _weight_of(picture)
        cv2.accumulateProduct(picture, np.full_like(picture, weight), self._sum)
        self._weight += weight
        self.files.append(path)

    def remove(self, path: Path, picture: Picture) -> None:
        """Undo `add`."""
        assert self._sum is not None
        weight = _weight_of(picture)
        self._sum -= np.float32(weight) * picture
        self._weight -= weight
        self.files.remove(path)

    def absorb(self, other: Flats) -> None:
        """Add all of the other's photos."""
        assert other._sum is not None
        self._sum = other._sum.copy() if self._sum is None else self._sum + other._sum
        self._weight += other._weight
        self.files += other.files

    @property
    def mean(self) -> Picture:
        assert self._sum is not None
        return self._sum / np.float32(self._weight)

    def filtered(self, noise_filter: NoiseFilter) -> Accumulator:
        total = Accumulator(noise_filter)
        total.add(torch.from_numpy(self.mean).to(noise_filter.device), len(self.files))
        return total

    def residuals(
        self, pattern: Tensor, shapes: list[Shape], noise_filter: NoiseFilter
    ) -> list[Tensor]:
        """Return the photos' residual at each of the fingerprint's `shapes`.

        `pattern` must be that of these photos.
        """
        device = str(pattern.device)
        fine = resized(remove_block_pattern(pattern).cpu().numpy(), shapes[0], device)
        # Shrunk first, the photos give the low frequencies that the wavelet residual leaves out.
        small = resized(self.mean, shapes[min(1, len(shapes) - 1)]).numpy()
        return [fine, *(noise_filter.at_rest(small, shape) for shape in shapes[1:])]


def without_texture(luma: Picture, plain: scenery.Blocks) -> Picture:
    """Return the photo, with its few blocks that are not `plain` blurred."""
    if plain.all():
        return luma
    image = luma.copy()
    with_margin = cv2.dilate((~plain).astype(np.uint8), np.ones((3, 3)))
    block_height, block_width = np.divide(luma.shape, plain.shape)
    for left, top, width, height, _ in cv2.connectedComponentsWithStats(with_margin)[2][1:]:
        rows = slice(round(top * block_height), round((top + height) * block_height))
        columns = slice(round(left * block_width), round((left + width) * block_width))
        area = image[rows, columns].astype(np.float32)
        means = cv2.resize(area, (width, height), interpolation=cv2.INTER_AREA)
        blurred = cv2.resize(means, area.shape[::-1], interpolation=cv2.INTER_CUBIC)
        textured = ~plain[top : top + height, left : left + width]
        area += scenery.mask_of(textured, shape_of(area)) * (blurred - area)
        image[rows, columns] = area.round().clip(0, 255)
    return image


def _weight_of(picture: Picture) -> int:
    """Return a photo's weight, which grows with its brightness as in equation 2.

    It is a whole number from 1 to 32, so that float32 sums 2,000 photos exactly.
    """
    return 1 + int(picture[::16, ::16].mean(dtype=np.float64)) // 8
