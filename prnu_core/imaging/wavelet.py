"""Mihcak's wavelet noise residual, W(I) = I − F(I) in section 2.2 of the paper."""

from __future__ import annotations

import pywt
import torch
import torch.nn.functional as F
from torch import Tensor

from prnu_core.imaging.filters import least_local_mean, mirror
from prnu_core.imaging.inputs import Images, as_images, is_colour
from prnu_core.runtime.compute import on_cpu
from prnu_core.runtime.tables import table

BLOCK = 32  # samples per matrix product: on a CPU that is several times faster than a convolution
OVERLAP = 6  # db4 has 8 taps, and moves 2 samples a step
STRIP_SAMPLES = 2**18  # what a CPU's cache holds of the many passes of the variance estimate


def wavelet_residual(images: Images, *, sigma: float = 3.0, levels: int = 4) -> Tensor:
    """Return the noise in `images` (..., H, W), as float32 of the same shape.

    The images are on a scale of 0 to 255.

    Each db4 detail coefficient c becomes c·σ²/max(v, σ²), where v is the least mean of c² over
    windows of 3 to 9 coefficients a side. The coarsest approximation is dropped. Borders are
    PyWavelets' `symmetric` mode. A colour image (H, W, 3) is filtered channel by channel, and `ncc`
    and `pce` take its luma.

    >>> wavelet_residual(torch.full((2, 40, 56), 128.0)).abs().max() < 1e-3
    tensor(True)
    """
    images = as_images(images, "images").float()
    if is_colour(images):
        return _residual(images.movedim(-1, -3), sigma, levels).movedim(-3, -1)
    return _residual(images, sigma, levels)


def _residual(images: Tensor, sigma: float, levels: int) -> Tensor:
    height, width = images.shape[-2:]
    analysis, synthesis = _matrices(images.device)
    bands = images
    for dim in (-2, -1):  # the four subbands stay interleaved, approximation at even places
        size = bands.shape[dim]
        count = (size + OVERLAP + 1) // 2 * 2
        padded = mirror(bands, dim, OVERLAP, count + -count % BLOCK - size)
        bands = _apply(analysis, padded, dim).narrow(dim, 0, count)
    noise = _shrink(bands, sigma**2)
    if levels > 1:
        coarse = bands[..., ::2, ::2].contiguous()
        noise[..., ::2, ::2] = _residual(coarse, sigma, levels - 1)
    else:
        noise[..., ::2, ::2] = 0
    extra_rows, extra_columns = ((OVERLAP - n) % BLOCK for n in noise.shape[-2:])
    noise = F.pad(noise, (0, extra_columns, 0, extra_rows))
    return _apply(synthesis, _apply(synthesis, noise, -2), -1)[..., :height, :width]


def _apply(matrix: Tensor, image: Tensor, dim: int) -> Tensor:
    windows = image.unfold(dim, BLOCK + OVERLAP, BLOCK)
    if dim == -2:
        return (matrix.expand(*windows.shape[:-2], -1, -1) @ windows.mT).flatten(-3, -2)
    return (windows.contiguous() @ matrix.T).flatten(-2)


def _shrink(bands: Tensor, variance: float) -> Tensor:
    height, width = bands.shape[-2:]
    step = max(64, STRIP_SAMPLES // width) if on_cpu(bands.device) else height
    noise = torch.empty_like(bands)
    for top in range(0, height, step):
        start = max(0, top - 8)
        local = least_local_mean(bands[..., start : top + step + 8, :].square(), spacing=2)
        excess = local[..., top - start : top - start + step, :].div_(variance).clamp_(min=1)
        torch.div(bands[..., top : top + step, :], excess, out=noise[..., top : top + step, :])
    return noise


@table
def _matrices(device: torch.device) -> tuple[Tensor, Tensor]:
    """Return one block of the transform and of its inverse, both (BLOCK, BLOCK + OVERLAP)."""
    wavelet = pywt.Wavelet("db4")
    span = BLOCK + OVERLAP
    transform = torch.zeros(span, span + OVERLAP)
    for row in range(0, span, 2):
        transform[row : row + 2, row : row + 8] = torch.tensor([wavelet.rec_lo, wavelet.rec_hi])
    analysis, synthesis = transform[:BLOCK, :span], transform[:, OVERLAP:span].T
    return analysis.contiguous().to(device), synthesis.contiguous().to(device)
