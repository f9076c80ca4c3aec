"""Correlations in standard deviations of chance, measured so that real files do not fool them."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from prnu_core.imaging.cleaning import TINY, apply_gains, power
from prnu_core.imaging.filters import cell_sums, fast_shape
from prnu_core.imaging.warps import Shape, shape_of
from prnu_core.runtime.compute import on_cpu
from prnu_core.runtime.lockstep import batched
from prnu_core.runtime.tables import table

RINGS = 96
# Cycles per pixel. Below this, lens shading and scenes' broad shapes agree between cameras, and
# the strengths of unrelated real clips scatter twice as widely as they should.
LOWEST_FREQUENCY = 0.045
# Each band's upper frequency. A phone's denoiser and codec spare the low band.
BANDS = {"low": 0.18, "broad": 0.55}


def block_side(shape: Shape) -> int:
    """Return the block side, in pixels, that gives about 700 blocks, or more in a large picture."""
    return 8 * min(4, max(2, round(math.sqrt(shape[0] * shape[1] / 700) / 8)))


def block_sums(products: Tensor) -> Tensor:
    """Sum `products` (..., H, W) over blocks on the codec's grid, and return (..., blocks).

    The sums are nearly independent of each other.
    """
    return cell_sums(products, block_side(shape_of(products))).flatten(-2)


@batched
def block_strength(sums: Tensor) -> Tensor:
    """Return the total of `block_sums`, in standard deviations estimated from their scatter.

    That estimate allows for whatever the two images share locally, such as a codec's grid. And no
    small area, such as a logo or a speck of dust, can give more than a few deviations.
    """
    scatter = (sums - sums.mean(-1, keepdim=True)).square().sum(-1)
    return sums.sum(-1) / (scatter + TINY).sqrt()


def likeness(first: Tensor, second: Tensor) -> float:
    """Return the `block_strength` of two residuals without alignment, in the better of `BANDS`."""
    second = whitened(second)
    return max(float(block_strength(block_sums(whitened(first, b) * second))) for b in BANDS)


def radial_power(image: Tensor) -> Tensor:
    """Return the image's mean power (RINGS,) in each ring of spatial frequencies."""
    return _colour(torch.fft.rfft2(image, fast_shape(image.shape)), fast_shape(image.shape))


def whitened(
    image: Tensor, band: str | None = None, colour: Tensor | None = None, *, shrunk: bool = False
) -> Tensor:
    """Return `image` (H, W) with its spectrum divided by the root of its `radial_power`.

    If `colour` is given, it replaces that power. If a `band` is named, only that band is kept.
    In a photo that was `shrunk`, the broad band has no upper end: what the codec dropped is gone
    already, and a recent phone's pattern is strongest in the finest detail that is left.
    """
    padded = fast_shape(image.shape)
    spectrum = torch.fft.rfft2(image, padded)
    colour = _colour(spectrum, padded) if colour is None else colour
    gain = (colour.clamp(min=colour.median() / 100) / (colour.median() + TINY) + TINY).rsqrt()
    if band:
        frequency = (torch.arange(RINGS, device=image.device) + 0.5) * (0.75 / RINGS)
        gain *= -torch.expm1(-((frequency / LOWEST_FREQUENCY) ** 4))
        if not (shrunk and band == "broad"):
            gain /= 1 + (frequency / BANDS[band]) ** 4
    rings = _rings(padded, image.device)
    apply_gains(spectrum, gain.index_select(0, rings.flatten()).view(rings.shape))
    return torch.fft.irfft2(spectrum, padded)[: image.shape[0], : image.shape[1]]


def _colour(spectrum: Tensor, shape: Shape) -> Tensor:
    """Return the mean power (RINGS,) in each ring of the `rfft2` of an image of this shape."""
    step = 1 + shape[0] // 400  # in a large image, a sample of the rows is enough
    rings, energy = _rings(shape, spectrum.device)[::step].flatten(), power(spectrum[::step])
    if on_cpu(energy.device):
        sums = torch.bincount(rings, energy.flatten(), RINGS)
    else:  # on CUDA, `bincount` adds in another order each time
        sums = energy.new_zeros(RINGS).index_put_((rings,), energy.flatten(), accumulate=True)
    return sums / (_ring_sizes(shape, step, spectrum.device) * math.prod(shape))


@table
def _ring_sizes(shape: Shape, step: int, device: torch.device) -> Tensor:
    rings = _rings(shape, torch.device("cpu"))[::step].flatten()
    return torch.bincount(rings, minlength=RINGS).clamp(min=1).to(device)


@table
def _rings(shape: Shape, device: torch.device) -> Tensor:
    fy, fx = torch.fft.fftfreq(shape[0], device=device), torch.fft.rfftfreq(shape[1], device=device)
    return (torch.hypot(fy[:, None], fx) * (RINGS / 0.75)).long()  # as torch 2.6's vmap needs
