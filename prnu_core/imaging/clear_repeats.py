"""Finding and removing clear repeats of a pattern in a camera's references. Shifts are (y, x)."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from prnu_core.imaging.chance import whitened
from prnu_core.imaging.cleaning import BLOCK, TINY
from prnu_core.imaging.peaks import largest
from prnu_core.imaging.repeats import NEAR, PEAKS
from prnu_core.imaging.warps import Shape, shape_of

Shift = tuple[int, int]
PATCH_SIDE = 1280  # of the central patch that is looked at
CLEAR_MARGIN = 3.0  # deviations above what chance reaches at some shift
CLEAR_SHARE = 0.03  # of what the two estimates share


def repeated_shifts(first: Tensor, second: Tensor) -> list[Shift]:
    """Return the nonzero shifts at which two estimates of a pattern clearly agree, best first."""
    if min(first.shape) < 3 * NEAR:
        return []
    one = _patch(first)
    other = one if second is first else _patch(second)
    # A cyclic correlation is quicker, but it takes a padded one to tell a long shift from a short.
    if not _clear_peaks(one, other, shape_of(one)):
        return []
    return _clear_peaks(one, other, (2 * len(one), 2 * one.shape[1]))


def _clear_peaks(one: Tensor, other: Tensor, shape: Shape) -> list[Shift]:
    spectra = torch.fft.rfft2(one, shape), torch.fft.rfft2(other, shape)
    surface = torch.fft.irfft2(spectra[0] * spectra[1].conj(), shape)
    whole = float(surface[0, 0])
    deviation = float(surface[3:200:3, 3:200:3].abs().median()) / 0.6745
    # JPEG's blocks come and go with the light, so taking out their mean leaves some of them.
    on_grid = surface[:: BLOCK // 2, :: BLOCK // 2]
    on_grid -= on_grid[1:8, 1:8].median()
    y, x = (torch.fft.fftfreq(n, 1 / n, device=one.device).round().long() for n in shape)
    surface[(y[:, None].abs() < NEAR) & (x.abs() < NEAR)] = 0
    # Readout ties whole rows together, so a peak on an axis counts only if others are clear.
    highest = float(surface[y.abs() > 1][:, x.abs() > 1].max())
    by_chance = (math.sqrt(2 * math.log(one.numel())) + CLEAR_MARGIN) * deviation
    if not highest > max(by_chance, CLEAR_SHARE * whole):
        return []
    peaks, places = largest(surface.flatten(), PEAKS)
    kept = peaks > 0.7 * highest
    rows, columns = places[kept] // shape[1], places[kept] % shape[1]
    return list(zip(y[rows].tolist(), x[columns].tolist(), strict=True))


def without_repeats(images: Tensor, shifts: list[Shift]) -> Tensor:
    """Subtract from each image (..., H, W) the mean of its copies at plus and minus each shift."""
    height, width = shape_of(images)
    total, count = torch.zeros_like(images), images.new_zeros(height, width)
    for down, across in {*shifts, *((-y, -x) for y, x in shifts)}:
        rows, columns = (slice(max(n, 0), n if n < 0 else None) for n in (down, across))
        from_rows, from_columns = (slice(max(-n, 0), -n if n > 0 else None) for n in (down, across))
        total[..., rows, columns] += images[..., from_rows, from_columns]
        count[rows, columns] += 1
    return images - total / count.clamp(min=1)


def _patch(pattern: Tensor) -> Tensor:
    height, width = (min(PATCH_SIDE, n // BLOCK * BLOCK) for n in pattern.shape)
    top, left = (pattern.shape[0] - height) // 2, (pattern.shape[1] - width) // 2
    patch = whitened(pattern[top : top + height, left : left + width], "broad")
    return (patch / (patch.std() + TINY)).clamp_(-4, 4)
