"""Removing from a fingerprint what cameras of one model share."""

from __future__ import annotations

import torch
import torch.nn.functional as F
from torch import Tensor

from prnu_core.filters import fast_shape, least_local_mean, local_mean, pad_to

TINY = 1e-30
BLOCK = 16
PEAK = 2.5  # times the background, in the mean of 3×3 bins; noise gets there once in 2,500
EULER_FACTOR = 1.781  # the mean of a periodogram over its geometric mean


def remove_linear_pattern(pattern: Tensor) -> Tensor:
    """Zero the mean of every row and column, in each of the four colour-filter phases."""
    pattern = pattern.clone()
    for row, column in ((0, 0), (0, 1), (1, 0), (1, 1)):
        phase = pattern[..., row::2, column::2]
        phase -= phase.mean(-1, keepdim=True)
        phase -= phase.mean(-2, keepdim=True)
    return pattern


def remove_block_pattern(pattern: Tensor) -> Tensor:
    """Subtract the mean 16×16 block of a photo-sized pattern (H, W).

    That removes JPEG's and the colour filter's grids exactly, before resampling aliases each of
    their harmonics into many faint ones.
    """
    height, width = pattern.shape
    rows = pattern[: height - height % BLOCK].unflatten(0, (-1, BLOCK)).mean(0)
    block = rows[:, : width - width % BLOCK].unflatten(1, (-1, BLOCK)).mean(1)
    strip = block.tile(1, width // BLOCK + 1)[:, :width]
    return pattern - strip.tile(height // BLOCK + 1, 1)[:height]


def wiener_dft(pattern: Tensor) -> Tensor:
    """The classic Wiener filter of the DFT's magnitude, which flattens what stands out of it."""
    spectrum = torch.fft.fft2(pattern, norm="ortho")
    variance = pattern.var((-2, -1), keepdim=True) + TINY
    excess = (least_local_mean(power(spectrum)) / variance).clamp_(min=1)
    return torch.fft.ifft2(spectrum / excess, norm="ortho").real


def standardize(pattern: Tensor) -> Tensor:
    """Make `pattern` (H, W) as like a Gaussian field of unit variance as the p-value assumes.

    JPEG blocks, demosaicing and readout are periodic, so they are peaks in the spectrum: those are
    cut out. Unlike `wiener_dft`, this keeps the broad colour of the
    spectrum, which says where the estimate is reliable. Then dust and hot pixels are levelled.
    """
    return standardize_parts(pattern[None])[0]


def standardize_parts(parts: Tensor) -> Tensor:
    """`standardize` the sum of `parts` (P, H, W), and return each one's share of it."""
    height, width = parts.shape[1:]
    shape = fast_shape(parts.shape)
    # Hard borders would smear each peak along its row and column, beyond the filter's reach.
    parts = parts / (parts.sum(0).std() + TINY) * _taper(height, parts)[:, None]
    spectra = torch.fft.rfft2(pad_to(parts.mul_(_taper(width, parts)), shape), norm="ortho")
    energy = power(spectra.sum(0))
    background = broad_mean((energy + 1e-12).log_()).exp_() * EULER_FACTOR
    spectra *= (PEAK * background / (local_mean(energy, 3) + TINY)).clamp_(max=1).square_()
    parts = torch.fft.irfft2(spectra, shape, norm="ortho")[:, :height, :width]
    variance = broad_mean(parts.sum(0).square_())
    variance = torch.maximum(variance, variance.mean() / 2) + TINY  # leave dead areas quiet
    return (parts * variance.rsqrt_()).clamp_(-4, 4)


def cleaned(residual: Tensor) -> Tensor:
    """A residual (H, W) of one file, without what its codec and readout repeat, and levelled."""
    return standardize(remove_block_pattern(remove_linear_pattern(residual)))


def power(spectrum: Tensor) -> Tensor:
    """|spectrum|², without the square root that `abs` takes."""
    return torch.addcmul(spectrum.real.square(), spectrum.imag, spectrum.imag)


def _taper(length: int, like: Tensor) -> Tensor:
    place = torch.arange(length, device=like.device) + 0.5
    inwards = torch.minimum(place, length - place) / min(max(length // 16, 6), 16)
    return (inwards.clamp_(max=1) * (torch.pi / 2)).sin_().square_()


def broad_mean(image: Tensor) -> Tensor:
    """A mean over about 24×24 samples."""
    coarse = local_mean(F.avg_pool2d(image[None, None], 8, ceil_mode=True), 3)
    fine = F.interpolate(coarse, scale_factor=8, mode="bilinear")
    return fine[0, 0, : image.shape[0], : image.shape[1]]
