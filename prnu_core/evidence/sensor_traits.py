"""Three traits of a sensor's pattern, each as the deviations that a correlation loses without it.

Each is a check that passes or fails, so a true match that is faint pays nothing for it. The bars
were set on simulated cameras and on real phones, and docs/p-value.md says what they catch.
"""

from __future__ import annotations

import math

import torch
from torch import Tensor

from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.filters import cell_means, dot, fast_shape, local_mean
from prnu_core.imaging.peaks import quantile_of_numbers
from prnu_core.imaging.warps import Shape
from prnu_core.runtime.lockstep import batched
from prnu_core.runtime.tables import table

SURE = 2.5  # deviations, which a true match exceeds in under one check of a hundred
MIRROR_FACTOR = 1.5  # the mirror images show only a part of what is symmetric
CENTRE_REACH = 0.15  # of each side: how far from the middle the centre of symmetry is sought

CELL = 16  # pixels
PASTED, LEAST_PASTED = 0.65, 0.03  # a cell's correlation, and the share of such cells
LEAST_AGREEING = 0.1  # of the cells, in which a match must then hold too
# Shares of the whole strength in those cells: what a pasted area may leak into them, and what
# costs nothing. A pattern that is even all over has 0.3.
LEAK, FULL_SHARE = 0.05, 0.2

DETAIL_SIDE = 1000  # pixels. A camera's denoiser leaves a photo of this size nearly white noise.
COARSE, FINE = (0.08, 0.2), (0.3, 0.45)  # cycles per pixel at that size
# The fine band must have this share of the coarse band's correlation, and real photos have about 1.
# A messenger's copy of one may have less, but its coarse correlation stays below the second number.
LEAST_FINE_SHARE, LEAST_COARSE = 0.4, 0.04


def loss_for_symmetry(laid: Tensor, pattern: Tensor, shift: Tensor, deviation: Tensor) -> Tensor:
    """A sensor's pattern does not match its own mirror images, but a lens's rings do.

    `shift` is the pattern's `shift_of_half_turn`.
    """
    rows, columns = (
        (length - 1 - torch.arange(length, device=laid.device) + own) % length
        for length, own in zip(pattern.shape, shift, strict=True)
    )
    # Mirroring either side gives the same correlation, so one flip of each serves all three.
    upside_down, mirrored = pattern.index_select(0, rows), laid.gather(1, columns.expand_as(laid))
    pairs = (laid, upside_down), (mirrored, pattern), (mirrored, upside_down)
    strengths = torch.stack([dot(*pair) for pair in pairs]) / deviation
    # About a centre that is off the middle, a mirror image covers only a part of the picture.
    down, across = (
        1 - own.abs() / length for length, own in zip(pattern.shape, shift, strict=True)
    )
    overlaps = torch.stack([down, across, down * across])
    of_all = strengths.sum() / overlaps.sum() * (strengths.mean() > SURE / 3**0.5)
    of_one = (strengths / overlaps * (strengths > SURE + 1)).max()
    return MIRROR_FACTOR * torch.maximum(of_all, of_one)


def loss_for_pasting(laid: Tensor, pattern: Tensor, kept: Tensor, strength: Tensor) -> Tensor:
    """A sensor's pattern comes with noise that changes, so no area agrees almost perfectly.

    Where one does, the `strength` of the pixels that were `kept` counts only as far as it holds in
    the cells that agree least. That keeps the match of two clean sums of flats, which agree so well
    everywhere.
    """
    products = laid * pattern
    kept_products = products * kept
    sums, kept_sums = cell_means(products, CELL), cell_means(kept_products, CELL)
    own, theirs, scatter = (
        cell_means(each * each, CELL) for each in (laid, pattern, kept_products)
    )
    covered = (own > 0.02 * own.mean()) & (theirs > 0.02 * theirs.mean())
    correlations = covered * sums / ((own * theirs).sqrt() + TINY)
    is_pasted = (correlations > PASTED).sum() > LEAST_PASTED * covered.sum()
    # A cell is judged by its neighbours, since its own chance would bias its strength.
    around = 9 * local_mean(correlations, 3) - correlations
    around /= (9 * local_mean(covered.float(), 3) - 1).clamp(min=1)
    bar = quantile_of_numbers(around.masked_fill(~covered, math.nan), LEAST_AGREEING)
    least = covered & (around <= bar)
    share = (kept_sums * least).sum() / ((scatter * least).sum().sqrt() + TINY)
    share /= kept_sums.sum().abs() / (scatter.sum().sqrt() + TINY) + TINY
    lost = ((FULL_SHARE - share) / (FULL_SHARE - LEAK)).clamp(0, 1)
    return is_pasted * strength.clamp(min=0) * lost


def loss_for_coarseness(cross: Tensor, shape: Shape, raw: Tensor) -> Tensor:
    """In photos, a sensor's pattern reaches the fine detail, unlike what was drawn on them.

    `cross` is the cross spectrum of two images of this `shape`. A real phone's videos fail this.
    """
    bands = _bands(shape, cross.device)
    sums, sizes = (bands @ each.flatten() for each in (cross.real, cross.abs()))
    coarse, fine = sums / (sizes + TINY)
    variances = 1 / bands.sum(1).clamp(min=1)
    error = (LEAST_FINE_SHARE**2 * variances[0] + variances[1]).sqrt()
    lacks_detail = LEAST_FINE_SHARE * coarse - fine > SURE * error
    return raw.clamp(min=0) * (lacks_detail & (coarse > LEAST_COARSE))


@table
def _bands(shape: Shape, device: torch.device) -> Tensor:
    """Return masks (2, bins) of the `COARSE` and the `FINE` band in a padded `rfft2`."""
    height, width = fast_shape(shape)
    frequency = torch.hypot(torch.fft.fftfreq(height)[:, None], torch.fft.rfftfreq(width))
    frequency = frequency.flatten() * max(1.0, max(shape) / DETAIL_SIDE)
    masks = [(frequency > low) & (frequency <= high) for low, high in (COARSE, FINE)]
    return torch.stack(masks).float().to(device)


@batched
def shift_of_half_turn(spectrum: Tensor, shape: Shape) -> Tensor:
    """Return the shift (y, x) at which the pattern's half turn matches it, or 0 if none does.

    That is twice the offset of its centre of symmetry from its middle. `spectrum` is the padded
    `rfft2` of the pattern, which has this `shape`.
    """
    surface = torch.fft.irfft2(spectrum.square(), fast_shape(shape))
    reach = [max(1, round(2 * CENTRE_REACH * n)) for n in shape]
    surface = surface.roll([r + 1 - n for r, n in zip(reach, shape, strict=True)], (0, 1))
    near = surface[: 2 * reach[0] + 1, : 2 * reach[1] + 1]
    peak, place = near.flatten().max(0)
    stands_out = peak > (math.sqrt(2 * math.log(near.numel())) + 0.3) * near.std()
    down, across = place // near.shape[1] - reach[0], place % near.shape[1] - reach[1]
    return torch.stack([down, across]) * stands_out
