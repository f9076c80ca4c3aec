"""Local means, padding and FFT sizes, over the last two axes of a tensor."""

from __future__ import annotations

import itertools
import math

import cv2
import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor

from prnu_core.runtime.compute import on_cpu
from prnu_core.runtime.tables import constant, table

LOBES = 5  # of the low-pass filter's sinc, on either side
LONGEST_KERNEL = 31  # a longer window is quicker by `window_sums`


def fast_length(least: int) -> int:
    """Return the first even length from `least` on that has no prime factor above 5."""
    return next(n for n in itertools.count(least + least % 2, 2) if 30**12 % n == 0)


def fast_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    return fast_length(shape[-2]), fast_length(shape[-1])


def pad_to(image: Tensor, shape: tuple[int, int]) -> Tensor:
    """Add zeros below and to the right, or cut there, to reach `shape`."""
    return F.pad(image, (0, shape[1] - image.shape[-1], 0, shape[0] - image.shape[-2]))


def mirror(image: Tensor, dim: int, before: int, after: int) -> Tensor:
    """Extend one axis by reflection, repeating the edge sample, however short the axis is."""
    size = image.shape[dim]
    index = constant(np.pad(np.arange(size), (before, after), mode="symmetric"), image.device)
    if not on_cpu(image.device):  # one kernel launch; a CPU is quicker at copying whole rows
        return image.index_select(dim, index)
    head, tail = index[:before], index[before + size :]
    return torch.cat([image.index_select(dim, head), image, image.index_select(dim, tail)], dim)


def mirrored(image: Tensor, before: int, after: int) -> Tensor:
    """Extend the last two axes by reflection, as `mirror` does for one."""
    if _suits_opencv(image):
        sides = before, after, before, after
        return torch.from_numpy(cv2.copyMakeBorder(image.numpy(), *sides, cv2.BORDER_REFLECT))
    return mirror(mirror(image, -2, before, after), -1, before, after)


def _suits_opencv(image: Tensor) -> bool:
    """Return whether OpenCV can take the image. It needs one pass where torch needs several.

    Both give the same values.
    """
    return on_cpu(image.device) and image.ndim == 2 and image.dtype == torch.float32


def window_sums(image: Tensor, dim: int, size: int, spacing: int = 1) -> Tensor:
    """Return the sums of `size` samples, `spacing` apart along `dim`, wherever they all exist.

    On a CPU, this takes log₂(size) passes.
    """
    if size == 1:
        return image
    if not on_cpu(image.device):  # one kernel launch, however long the window
        return image.unfold(dim, (size - 1) * spacing + 1, 1)[..., ::spacing].sum(-1)
    half = size // 2
    partial = window_sums(image, dim, half, spacing)
    length = image.shape[dim] - (size - 1) * spacing
    total = partial.narrow(dim, 0, length) + partial.narrow(dim, half * spacing, length)
    if size % 2:
        total += image.narrow(dim, (size - 1) * spacing, length)
    return total


def cell_sums(image: Tensor, side: int) -> Tensor:
    """Return the sums of `image` (..., H, W) over squares, which the far edges may cut short."""
    height, cell = image.shape[-2], (side, side)
    if on_cpu(image.device):  # adding whole rows first is several times as quick
        whole = height - height % side
        rows = [image[..., :whole, :].unflatten(-2, (whole // side, side)).sum(-2)]
        rows += [image[..., whole:, :].sum(-2, keepdim=True)] if whole < height else []
        image, cell = torch.cat(rows, -2), (1, side)
    sums = F.avg_pool2d(
        image.reshape(-1, *image.shape[-2:]), cell, ceil_mode=True, divisor_override=1
    )
    return sums.reshape(*image.shape[:-2], *sums.shape[-2:])


def cell_means(image: Tensor, side: int) -> Tensor:
    """Return the means over the squares of `cell_sums`."""
    return cell_sums(image, side) / _cell_sizes(image.shape[-2:], side, image.device)


@table
def _cell_sizes(shape: tuple[int, ...], side: int, device: torch.device) -> Tensor:
    down, across = ((n - torch.arange(0, n, side)).clamp(max=side) for n in shape)
    return torch.outer(down, across).float().to(device)


def dot(first: Tensor, second: Tensor) -> Tensor:
    """Return the sum of two images' products, without making an image of them."""
    return torch.dot(first.flatten(), second.flatten())


def local_mean(image: Tensor, size: int) -> Tensor:
    """Return the mean over an odd `size`×`size` window, with mirrored borders."""
    if _suits_opencv(image) and size <= LONGEST_KERNEL:
        return _filtered(image, np.full(size, 1 / size, np.float32))
    for dim in (-2, -1):
        image = window_sums(mirror(image, dim, size // 2, size // 2), dim, size)
    return image / size**2


def enlarged(image: Tensor, factor: int) -> Tensor:
    """Enlarge `image` (H, W) by `factor`, with bilinear interpolation."""
    if _suits_opencv(image):
        return torch.from_numpy(cv2.resize(image.numpy(), None, fx=factor, fy=factor))
    return F.interpolate(image[None, None], scale_factor=factor, mode="bilinear")[0, 0]


def least_local_mean(energy: Tensor, spacing: int = 1) -> Tensor:
    """Return the least mean over windows of 3, 5, 7 and 9 samples a side, with zeros outside.

    This is Mihcak's estimate of local variance. `spacing` steps over interleaved subbands.
    """
    height, width = energy.shape[-2:]
    margin = 4 * spacing
    padded = F.pad(energy, (margin,) * 4)
    rows = padded[..., margin : margin + height, :].clone()
    least = None
    for reach in range(spacing, margin + 1, spacing):
        rows += padded[..., margin - reach : margin - reach + height, :]
        rows += padded[..., margin + reach : margin + reach + height, :]
        size = 2 * reach // spacing + 1
        span = rows[..., margin - reach : margin + reach + width]
        mean = window_sums(span, -1, size, spacing).div_(size**2)
        least = mean if least is None else torch.minimum(least, mean, out=least)
    assert least is not None
    return least


def blocks_of(image: Tensor, height: int, width: int) -> Tensor:
    """Cut `image` (..., H, W) into blocks (..., blocks, height, width), row by row.

    A remainder at the right or the bottom is left out.
    """
    return image.unfold(-2, height, height).unfold(-2, width, width).flatten(-4, -3)


def low_passed(image: Tensor, factor: float) -> Tensor:
    """Return `image` (H, W) without the detail that would alias if it were shrunk by `factor`."""
    if factor <= 1:
        return image
    reach = math.ceil(LOBES * factor)
    taps = np.sinc(np.arange(-reach, reach + 1) / factor) * np.hanning(2 * reach + 3)[1:-1]
    taps = (taps / taps.sum()).astype(np.float32)
    if on_cpu(image.device):
        return _filtered(image, taps)
    # By default, a GPU computes `conv2d` with a ten-bit mantissa, but a matrix product in full.
    kernel, image = constant(taps, image.device), mirrored(image, reach, reach)
    for dim in (0, 1):
        image = image.unfold(dim, len(taps), 1) @ kernel
    return image


def _filtered(image: Tensor, taps: NDArray[np.float32]) -> Tensor:
    """Filter both axes with `taps` in OpenCV, with mirrored borders."""
    pixels = cv2.sepFilter2D(image.numpy(), -1, taps, taps, borderType=cv2.BORDER_REFLECT)
    return torch.from_numpy(pixels)
