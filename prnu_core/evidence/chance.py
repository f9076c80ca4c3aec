"""A correlation in deviations of chance, measured so that real files do not fool it."""

from __future__ import annotations

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from prnu_core.cleaning import TINY, power
from prnu_core.filters import fast_shape
from prnu_core.warps import Shape

RINGS = 96
# Cycles per pixel. Below this, lens shading and scenes' broad shapes agree between cameras.
LOWEST_FREQUENCY = 0.045
LOW_BAND_TOP = 0.18  # what a phone's denoiser and codec spare
BANDS = ("low", "broad")


def block_sums(products: Tensor) -> Tensor:
    """(..., H, W) to the sums (..., blocks) of blocks that are nearly independent."""
    side = min(32, max(12, round(math.sqrt(products.shape[-2] * products.shape[-1] / 700))))
    flat = products.reshape(-1, *products.shape[-2:])
    sums = F.avg_pool2d(flat, side, ceil_mode=True, divisor_override=1)
    return sums.reshape(*products.shape[:-2], -1)


def block_strength(sums: Tensor) -> Tensor:
    """The total of `block_sums`, in deviations that are measured from their own scatter.

    That follows whatever the two images share locally, such as a codec's grid. And no small area,
    such as a logo or a speck of dust, can give more than a few deviations.
    """
    scatter = (sums - sums.mean(-1, keepdim=True)).square().sum(-1)
    return sums.sum(-1) / (scatter + TINY).sqrt()


def likeness(first: Tensor, second: Tensor) -> float:
    """The `block_strength` of two residuals as they lie, in whichever band it is greater."""
    colour = radial_power(first) * radial_power(second)
    return max(float(block_strength(block_sums(in_band(first, b, colour) * second))) for b in BANDS)


def radial_power(image: Tensor) -> Tensor:
    """The mean power (RINGS,) in each ring of frequencies."""
    padded = fast_shape(image.shape)
    rings = _rings(padded, image.device).flatten()
    energy = power(torch.fft.rfft2(image, padded, norm="ortho")).flatten()
    sums = energy.new_zeros(RINGS).index_add_(0, rings, energy)
    return sums / energy.new_zeros(RINGS).index_add_(0, rings, torch.ones_like(energy)).clamp(min=1)


def in_band(image: Tensor, band: str, colour: Tensor) -> Tensor:
    """`image` (..., H, W) divided by the root of the radial power `colour`, within the band."""
    padded = fast_shape(image.shape)
    frequency = (torch.arange(RINGS, device=image.device) + 0.5) * (0.75 / RINGS)
    gain = -torch.expm1(-((frequency / LOWEST_FREQUENCY) ** 4))
    if band == "low":
        gain /= 1 + (frequency / LOW_BAND_TOP) ** 4
    gain /= (colour.clamp(min=colour.median() / 100) + TINY).sqrt()
    spectrum = torch.fft.rfft2(image, padded) * gain[_rings(padded, image.device)]
    return torch.fft.irfft2(spectrum, padded)[..., : image.shape[-2], : image.shape[-1]]


def _rings(shape: Shape, device: torch.device) -> Tensor:
    fy, fx = torch.fft.fftfreq(shape[0], device=device), torch.fft.rfftfreq(shape[1], device=device)
    return (torch.hypot(fy[:, None], fx) * (RINGS / 0.75)).long()
