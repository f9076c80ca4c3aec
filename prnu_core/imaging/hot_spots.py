"""Small areas in which two residuals agree far better than elsewhere.

A sensor's pattern is spread over the frame. Text, a logo or a stamp that two cameras share is not.
"""

from __future__ import annotations

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.filters import cell_sums, window_sums
from prnu_core.imaging.peaks import quantile_of_numbers

CELL = 8  # pixels
# In cells: a letter, a logo in two sizes, and a line of text either way up.
WINDOWS = ((2, 2), (4, 4), (8, 8), (2, 12), (12, 2))
EVERYWHERE = 0.2  # agreement that holds in this share of the frame is put down to the sensor
UNEVENNESS = 2.5  # light and texture make the sensor's agreement up to this many times stronger
MARGIN = 0.9  # deviations above what chance reaches in some window
NORMAL_QUANTILE = 0.84  # the value that a share `EVERYWHERE` of a standard normal exceeds


def hot_spots(products: Tensor) -> Tensor:
    """Return a mask (H, W) that is 1 in the hot spots and 0 elsewhere.

    `products` (H, W) holds the products of the two residuals' pixels.
    """
    sums, energies = (cell_sums(each, CELL)[None] for each in (products, products.square()))
    energies = energies * _dependence(sums, energies)
    hot = torch.zeros_like(sums)
    for window in WINDOWS:
        height, width = (min(n, size) for n, size in zip(window, sums.shape[1:], strict=True))
        total, energy = (_box_sums(each, height, width) for each in (sums, energies))
        strengths = total / (energy + TINY).sqrt()
        covered = _where_covered(strengths, energy)
        usual = quantile_of_numbers(covered, 1 - EVERYWHERE) - NORMAL_QUANTILE
        by_chance = math.sqrt(2 * math.log(4 * sums.numel() / (height * width))) + MARGIN
        above = (strengths > by_chance + UNEVENNESS * usual.clamp(min=0)).float()
        # Each such window is marked whole, with one more cell around it.
        padded = F.pad(above, (width, width, height, height))
        hot += _box_sums(padded, height + 2, width + 2)
    rows, columns = hot.shape[1:]
    pixels = hot.clamp_max_(1).view(rows, 1, columns, 1).expand(-1, CELL, -1, CELL)
    return pixels.reshape(rows * CELL, -1)[: products.shape[0], : products.shape[1]]


def _dependence(sums: Tensor, energies: Tensor) -> Tensor:
    """Return the ratio, at least 1, of a cell sum's variance to that for independent pixels."""
    strengths = _where_covered(sums / (energies + TINY).sqrt(), energies)
    deviation = (strengths - strengths.nanmedian()).abs().nanmedian() / 0.6745
    return deviation.square().nan_to_num().clamp(min=1)


def _where_covered(values: Tensor, energies: Tensor) -> Tensor:
    """Return a subsample of the values, with NaN where the frame is empty or does not reach."""
    step = 1 + values.shape[1] // 64
    empty = energies[:, ::step, ::step] <= 0.02 * energies.mean()
    return values[:, ::step, ::step].masked_fill(empty, math.nan)


def _box_sums(cells: Tensor, height: int, width: int) -> Tensor:
    return window_sums(window_sums(cells, -2, height), -1, width)
