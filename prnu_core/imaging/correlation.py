"""Normalized cross-correlation and peak-to-correlation energy: equations 1 and 3 of the paper."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.filters import fast_shape, pad_to
from prnu_core.imaging.inputs import Images, as_luma
from prnu_core.imaging.warps import shape_of
from prnu_core.runtime.errors import InputError

EXCLUDED_SIDE = 11


def ncc(first: Images, second: Images) -> Tensor:
    """Return the normalized cross-correlation (equation 1) over the last two axes.

    The smaller input is padded with zeros.

    >>> ncc(torch.eye(3), -torch.eye(3)).round()
    tensor(-1.)
    """
    first, second = as_luma(first, "first"), as_luma(second, "second")
    shape = max(first.shape[-2], second.shape[-2]), max(first.shape[-1], second.shape[-1])
    a, b = (_centred(pad_to(image.float(), shape)).flatten(-2) for image in (first, second))
    return (a * b).sum(-1) / (a.norm(dim=-1) * b.norm(dim=-1) + TINY)


def pce(residuals: Images, fingerprint: Images) -> tuple[Tensor, Tensor]:
    """Return the signed PCE (...) and the shift of `residuals` (..., h, w) in `fingerprint` (H, W).

    The shift (..., 2) is the (x, y) of the residual's first pixel in the fingerprint. It is sought
    only where the residual lies inside. The noise floor is the mean square over all other shifts,
    outside a cyclic 11×11 block around the peak.

    >>> pattern = torch.randn(64, 96, generator=torch.Generator().manual_seed(0))
    >>> pce(pattern[3:50, 7:80], pattern)[1]
    tensor([7, 3])
    """
    return Correlator(as_luma(fingerprint, "fingerprint")).pce(as_luma(residuals, "residuals"))


class Correlator:
    """A fingerprint's spectrum, kept for scoring many residuals."""

    def __init__(self, fingerprint: Tensor) -> None:
        self.shape = shape_of(fingerprint)
        self.padded = fast_shape(self.shape)
        pattern = _centred(fingerprint.float())
        self.spectrum = torch.fft.rfft2(pad_to(pattern / (pattern.std() + TINY), self.padded))

    def pce(self, residuals: Tensor) -> tuple[Tensor, Tensor]:
        """Return each residual's signed PCE and shift, as the function `pce` does."""
        height, width = shape_of(residuals)
        rows, columns = self.shape[0] - height + 1, self.shape[1] - width + 1
        if min(rows, columns) < 1:
            raise InputError(
                f"a {width}×{height} frame does not fit in a "
                f"{self.shape[1]}×{self.shape[0]} fingerprint"
            )
        flat = _centred(residuals.float()).reshape(-1, height, width)
        cross = torch.fft.rfft2(flat, self.padded).conj_physical_().mul_(self.spectrum)
        # Only the rows that can hold the peak or its block go through the second transform.
        half = EXCLUDED_SIDE // 2
        kept = torch.arange(-half, rows + half, device=flat.device) % self.padded[0]
        surfaces = torch.fft.irfft(torch.fft.ifft(cross, dim=-2)[:, kept], self.padded[1])
        peak, place = surfaces[:, half:-half, :columns].flatten(1).max(1)
        y, x = place // columns, place % columns
        near = torch.arange(EXCLUDED_SIDE, device=flat.device)
        block = surfaces[
            torch.arange(len(flat), device=flat.device)[:, None, None],
            (y[:, None] + near)[:, :, None],
            ((x[:, None] + near - half) % self.padded[1])[:, None, :],
        ]
        # Parseval's theorem. All but the outer columns also stand for their mirror images.
        squares = torch.view_as_real(cross).square_()
        total = 2 * squares.sum((1, 2, 3)) - squares[:, :, :: cross.shape[-1] - 1].sum((1, 2, 3))
        energy = total / math.prod(self.padded) - block.square().sum((1, 2))
        # Padding spreads the same energy over more shifts, so count the unpadded ones.
        floor = energy / (self.shape[0] * self.shape[1] - EXCLUDED_SIDE**2)
        values = peak * peak.abs() / (floor + TINY)
        batch = residuals.shape[:-2]
        return values.reshape(batch), torch.stack([x, y], -1).reshape(*batch, 2)


def _centred(image: Tensor) -> Tensor:
    return image - image.mean((-2, -1), keepdim=True)
