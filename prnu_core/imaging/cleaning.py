"""Removing from a fingerprint what cameras of one model share."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from prnu_core.imaging.filters import (
    cell_means,
    enlarged,
    fast_shape,
    least_local_mean,
    local_mean,
    pad_to,
)
from prnu_core.runtime.compute import on_cpu
from prnu_core.runtime.lockstep import batched
from prnu_core.runtime.tables import constant

TINY = 1e-30
BLOCK = 16
PEAK = 2.5  # times the background, in the mean of 3×3 bins; noise gets there once in 2,500
CLEAR_PEAK, SKIRT = 4.0, 5  # around a peak this high, a square this many bins wide is cut too
PERIOD_PATCH, LEAST_REPETITION = 512, 0.04
LEAST_PERIOD, LONGEST_PERIOD = 9, 64  # a shorter period is found by one of its multiples
LOUD_AREA, LOUD_FREQUENCY = 1.6, 2.0  # times the usual energy
EULER_FACTOR = 1.781  # the mean of a periodogram over its geometric mean


def remove_linear_pattern(pattern: Tensor) -> Tensor:
    """Zero the mean of every row and column, in each of the four colour-filter phases."""
    even_and_odd = np.arange(pattern.shape[-1]) % 2 == [[0], [1]]
    phases = constant(even_and_odd, pattern.device).to(pattern.dtype)  # (2, W)
    row_means = pattern @ phases.T / phases.sum(1).clamp(min=1)
    pattern = (-row_means @ phases).add_(pattern)
    for rows in (pattern[..., 0::2, :], pattern[..., 1::2, :]):
        rows -= rows.mean(-2, keepdim=True)
    return pattern


def remove_block_pattern(pattern: Tensor, period: tuple[int, int] = (BLOCK, BLOCK)) -> Tensor:
    """Subtract the mean block of a pattern (H, W).

    At 16×16 that removes JPEG's and the colour filter's grids exactly, before resampling aliases
    each of their harmonics into many faint ones.
    """
    (height, width), (down, across) = pattern.shape, period
    rows = pattern[: height - height % down].unflatten(0, (-1, down)).mean(0)
    block = rows[:, : width - width % across].unflatten(1, (-1, across)).mean(1)
    strip = block.tile(1, width // across + 1)[:, :width]
    return pattern - strip.tile(height // down + 1, 1)[:height]


def period_of(pattern: Tensor) -> tuple[int, int] | None:
    """Return the period (down, across) at which part of a pattern repeats, or None.

    The codec's own blocks do not count. A camera that scales its sensor's grid to a video leaves
    such a period, with too many faint harmonics for `without_peaks`.
    """
    if min(pattern.shape) < 3 * LEAST_PERIOD:
        return None
    patch, period = _middle_patch(pattern), []
    for lines in (patch.T, patch):
        repetition, lag = _best_repetition(lines)
        if not float(repetition) > LEAST_REPETITION:
            return None
        period.append(int(lag) + LEAST_PERIOD)
    return period[0], period[1]


@batched
def _middle_patch(pattern: Tensor) -> Tensor:
    top, left = (max(0, n - PERIOD_PATCH) // 2 for n in pattern.shape)
    patch = pattern[top : top + PERIOD_PATCH, left : left + PERIOD_PATCH]
    return remove_linear_pattern(remove_block_pattern(patch))


@batched
def _best_repetition(lines: Tensor) -> tuple[Tensor, Tensor]:
    """Return the rows' highest likeness to themselves, and its lag, less `LEAST_PERIOD`."""
    length = lines.shape[1]
    sums = torch.fft.irfft(power(torch.fft.rfft(lines, 2 * length)).sum(0))
    lags = torch.arange(length, device=lines.device)
    likeness = sums[:length] / (sums[0] + TINY) * length / (length - lags)
    # The codec's blocks come and go with the scene, so some are left at each multiple of 8.
    usual = likeness[8 : min(length // 8, 10) * 8].view(-1, 8).median(0).values
    likeness -= usual.clamp(min=0)[lags % 8]
    # A period must show at twice the lag too, which a scene's streaks seldom do.
    lags = lags[LEAST_PERIOD : min(LONGEST_PERIOD, length // 3) + 1]
    best, lag = torch.minimum(likeness[lags], likeness[2 * lags]).max(0)
    return best, lag


def wiener_dft(pattern: Tensor) -> Tensor:
    """Apply the classic Wiener filter to the DFT's magnitude, which flattens its peaks."""
    spectrum = torch.fft.fft2(pattern, norm="ortho")
    variance = pattern.var((-2, -1), keepdim=True) + TINY
    excess = (least_local_mean(power(spectrum)) / variance).clamp_(min=1)
    return torch.fft.ifft2(spectrum / excess, norm="ortho").real


def tidied(pattern: Tensor) -> Tensor:
    """Return a pattern (H, W) with its high-energy areas and its spectral peaks attenuated.

    They come from the scenes and the camera's processing. Unlike `standardize`, this is gentle, and
    leaves all the rest as it is.
    """
    variance = broad_mean(pattern.square()) + TINY
    pattern = pattern * (LOUD_AREA * variance[::8, ::8].median() / variance).clamp_max_(1)
    spectrum = torch.fft.rfft2(pattern, fast_shape(pattern.shape), norm="ortho")
    energy = local_mean(power(spectrum), 5) + TINY
    background = local_mean(energy.log(), 101).exp_()
    apply_gains(spectrum, _symmetric(background.mul_(LOUD_FREQUENCY).div_(energy).clamp_max_(1)))
    whole: Tensor = torch.fft.irfft2(spectrum, fast_shape(pattern.shape), norm="ortho")
    return whole[: pattern.shape[0], : pattern.shape[1]].contiguous()


def standardize(pattern: Tensor) -> Tensor:
    """Make `pattern` (H, W) as like a Gaussian field of unit variance as the p-value assumes.

    JPEG blocks, demosaicing and readout are periodic, so they are peaks in the spectrum: those are
    cut out. Unlike `wiener_dft`, this keeps the broad colour of the spectrum, which says where the
    estimate is reliable. Then dust and hot pixels are levelled.
    """
    return standardize_parts(pattern[None])[0]


def standardize_parts(parts: Tensor) -> Tensor:
    """`standardize` the sum of `parts` (P, H, W), and return each one's share of it."""
    parts = without_peaks(parts)
    variance = broad_mean(_sum_of(parts).square())
    variance = torch.maximum(variance, variance.mean() / 2) + TINY  # leave dead areas quiet
    return (parts * variance.rsqrt_()).clamp(-4, 4)


def without_peaks(parts: Tensor) -> Tensor:
    """Return `parts` (P, H, W) without the frequencies that stand out of their sum's spectrum."""
    height, width = parts.shape[1:]
    shape = fast_shape(parts.shape)
    # Hard borders would smear each peak along its row and column, beyond the filter's reach.
    taper = torch.outer(_taper(height, parts), _taper(width, parts))
    tapered = pad_to(parts * (taper / (_sum_of(parts[:, ::3]).std() + TINY)), shape)
    spectra = torch.fft.rfft2(tapered, norm="ortho")
    energy = power(_sum_of(spectra))
    background = broad_mean((energy + 1e-12).log_()).exp_() * EULER_FACTOR
    heights = local_mean(energy, 3).div_(background.add_(TINY)).add_(TINY)
    # Light and texture make a periodic pattern come and go, which gives each peak skirts.
    skirts = local_mean((heights > CLEAR_PEAK).float(), SKIRT) > 0
    gains = (PEAK / heights).clamp_max_(1).pow_(2).masked_fill_(skirts, 0)
    apply_gains(spectra, _symmetric(gains))
    return torch.fft.irfft2(spectra, shape, norm="ortho")[:, :height, :width]


def cleaned(residual: Tensor) -> Tensor:
    """Remove the codec's and the readout's periodic patterns from a residual, and level it.

    The residual (H, W) is that of one file.
    """
    return cleaned_of(residual, period_of(residual))


def cleaned_of(residual: Tensor, period: tuple[int, int] | None) -> Tensor:
    """Return the same as `cleaned`, for a residual whose `period_of` is already known."""
    if period:
        residual = remove_block_pattern(residual, period)
    return standardize(remove_block_pattern(remove_linear_pattern(residual)))


def power(spectrum: Tensor) -> Tensor:
    """Return |spectrum|², without the square root that `abs` takes."""
    return torch.addcmul(spectrum.real.square(), spectrum.imag, spectrum.imag)


def conjugated(spectrum: Tensor) -> Tensor:
    """Conjugate `spectrum` in place, as `conj_physical_` does, which `torch.vmap` cannot batch."""
    if on_cpu(spectrum.device):
        return spectrum.conj_physical_()
    spectrum.imag.neg_()
    return spectrum


def apply_gains(spectrum: Tensor, gains: Tensor) -> None:
    """Multiply `spectrum` in place by real `gains`, as pairs of floats, which is quicker."""
    torch.view_as_real(spectrum).mul_(torch.view_as_real(torch.complex(gains, gains)))


def _symmetric(gains: Tensor) -> Tensor:
    """Return gains for an `rfft2` in which opposite frequencies have their mean.

    Both lie in the first column, or both in the last. With unequal gains the spectrum would not be
    that of a real image, and what `irfft2` makes of it would depend on the device.
    """
    outer = gains[:, :: gains.shape[1] - 1]
    outer.copy_((outer + outer.flip(0).roll(1, 0)) / 2)
    return gains


def _sum_of(parts: Tensor) -> Tensor:
    """Return the sum over the first axis. A single part is returned without a copy."""
    return parts[0] if len(parts) == 1 else parts.sum(0)


def _taper(length: int, like: Tensor) -> Tensor:
    place = np.arange(length, dtype=np.float32) + 0.5
    inwards = np.minimum(place, length - place) / min(max(length // 16, 6), 16)
    return constant(np.sin(inwards.clip(max=1) * (np.pi / 2)) ** 2, like.device)


def broad_mean(image: Tensor) -> Tensor:
    """Return the local mean of `image` (H, W) over about 24×24 samples."""
    coarse = local_mean(cell_means(image, 8), 3)
    return enlarged(coarse, 8)[: image.shape[0], : image.shape[1]]
