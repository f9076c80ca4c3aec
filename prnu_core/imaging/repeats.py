"""Patterns that repeat, at any distance. A sensor's own does not, so they have other causes.

A long period is left in the fingerprint on purpose, and is subtracted from each correlation. What
remained of it after a removal would no longer show at other shifts, and could not be measured.

Shifts are (y, x). A surface holds a cyclic correlation for each shift, with no shift at [0, 0].
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from prnu_core.imaging.cleaning import TINY, power
from prnu_core.imaging.filters import fast_shape
from prnu_core.imaging.peaks import largest_in_image
from prnu_core.imaging.warps import Matrix, Shape
from prnu_core.runtime.lockstep import batched
from prnu_core.runtime.tables import constant, table

NEAR = 32  # pixels: demosaicing, filters and texture tie neighbours together
PEAKS = 32
LEAST_PERIOD, PERIOD_STEP, MULTIPLES = 32, 1 / 8, 3  # a shorter period is found by a multiple
# A set of shifts counts if a pattern stands out there against itself and against the other by so
# many deviations together. Chance gives either about 4 at some period.
TOGETHER = 6.8
LATTICE_ALONE, PEAKS_CONFIRMED = 5.7, 2.5  # deviations for the correlation's own lattice; for peaks
# Light and texture make a pattern come and go, so a repeat's peak is lower than that at no shift,
# and is counted so many times. One between pixels, or far away, may be much lower. That is allowed
# for beyond `FAINT` deviations, where an error would make a match.
ALLOWANCE, WORST_ALLOWANCE, FAINT = 1.5, 3.0, 2.0
FIT_MARGIN = 0.7  # times the variance of the fit, whose error would otherwise widen chance
LEAST_OVERLAP = 0.45  # a cyclic shift with less may hold two repeats at once


@dataclass(frozen=True)
class Shifts:
    """A set of shifts at which a pattern may repeat."""

    places: Tensor  # indices into a flattened surface
    shares: Tensor  # the height of a repeat's peak there, as a share of that at no shift
    bar: Tensor | float  # the deviations that a correlation must have there for the set to count

    def height_at_no_shift(self, scaled: Tensor) -> Tensor:
        """Estimate the repeating part's correlation at no shift, from its peaks at these shifts.

        This is a least-squares fit to `scaled`, a surface in standard deviations. It is 0 if the
        peaks together do not exceed `bar`.
        """
        norm = self.shares.square().sum() + TINY
        total = (scaled.flatten()[self.places] * self.shares).sum()
        return torch.where(total / norm.sqrt() > self.bar, (total + FIT_MARGIN) / norm, 0)


@dataclass(frozen=True)
class Repeats:
    """The shifts at which a pattern resembles itself: a lattice, and its highest peaks.

    `exact` is true if the highest peak is at a short shift, and on a pixel rather than between two.
    """

    lattice: Shifts
    peaks: Shifts
    exact: Tensor

    @property
    def nbytes(self) -> int:
        return 2 * (self.lattice.places.nbytes + self.peaks.places.nbytes)


@batched
def repeats_of(spectrum: Tensor, shape: Shape) -> Repeats:
    """Return the `Repeats` of a pattern of this shape, given its padded `rfft2`."""
    surface, _ = _in_deviations(torch.fft.irfft2(power(spectrum), fast_shape(shape)))
    on_lattice, lattice_shares, strength = _best_lattice(surface, shape)
    heights, places = largest_in_image(surface, PEAKS)
    heights = heights * (heights > math.sqrt(2 * math.log(surface.numel())) + 0.4)
    overlaps = _overlaps(places, shape)
    at_no_shift = (heights / overlaps.clamp(min=LEAST_OVERLAP)).max()
    exact = _is_exact(surface, places[:1]) & (overlaps[:1] > 0.6) & (heights[:1] > 0)
    lattice_bar = TOGETHER - strength / math.sqrt(2)  # opposite shifts hold the same value
    peaks = Shifts(places, heights / (at_no_shift + TINY), PEAKS_CONFIRMED)
    return Repeats(Shifts(on_lattice, lattice_shares, lattice_bar), peaks, exact[0])


def repeating_part(surface: Tensor, repeats: Repeats, shape: Shape) -> Tensor:
    """Return how much of two patterns' correlation at no shift they also have at repeated shifts.

    `repeats` are those of one of the patterns. The lattice that the `surface` itself shows is tried
    too.
    """
    scaled, deviation = _in_deviations(surface)
    own = Shifts(*_best_lattice(scaled, shape)[:2], LATTICE_ALONE)
    heights = [each.height_at_no_shift(scaled) for each in (repeats.lattice, repeats.peaks, own)]
    best = torch.stack(heights).max().clamp(min=0)
    worst = ALLOWANCE * best + (WORST_ALLOWANCE - ALLOWANCE) * (best - FAINT).clamp(min=0)
    return torch.where(repeats.exact, ALLOWANCE * best, worst) * deviation


def _in_deviations(surface: Tensor) -> tuple[Tensor, Tensor]:
    """Return the surface in units of its standard deviation, and that deviation.

    The peak at no shift is zeroed. The deviation comes from a median, so peaks do not affect it.
    """
    step = 3 + surface.shape[0] // 200 * 2
    deviation = surface[1::step, 1::step].abs().median() / 0.6745 + TINY
    scaled = surface / deviation
    for axis in (scaled[0], scaled[:, 0]):  # readout ties every other pixel of a row together
        axis -= torch.stack([axis.roll(step) for step in (-6, -4, 4, 6, 8)]).median(0).values
    for rows in (slice(NEAR), slice(1 - NEAR, None)):
        for columns in (slice(NEAR), slice(1 - NEAR, None)):
            scaled[rows, columns] = 0
    return scaled, deviation


def _best_lattice(scaled: Tensor, shape: Shape) -> tuple[Tensor, Tensor, Tensor]:
    """Return the places, shares and strength of the square lattice that stands out most."""
    places, shares = _lattices(shape, scaled.device)
    heights = scaled.flatten()[places].clamp_max_(LATTICE_ALONE)  # one peak makes no lattice
    strength, best = ((heights * shares).sum(1) / (shares.norm(dim=1) + TINY)).max(0)
    return places[best[None]][0], shares[best[None]][0], strength


def _is_exact(surface: Tensor, place: Tensor) -> Tensor:
    """Return whether the peak at `place` in the flat surface lies on a pixel, not between two."""
    flat, width = surface.flatten(), surface.shape[1]
    before, after = (
        flat[(place + side * constant([1, width], flat.device)) % len(flat)] for side in (-1, 1)
    )
    return (after - before).abs().max() < 0.2 * flat[place]


@table
def _lattices(shape: Shape, device: torch.device) -> tuple[Tensor, Tensor]:
    """Return, for each period, the places of its first multiples and the images' overlap there."""
    periods = np.arange(LEAST_PERIOD, max(LEAST_PERIOD + 1, 0.7 * max(shape)), PERIOD_STEP)
    shifts = np.rint(np.outer(periods, np.arange(-MULTIPLES, MULTIPLES + 1))).astype(np.int64)
    height, width = fast_shape(shape)
    down, across = (
        _overlaps_along(shifts, shape[0], height),
        _overlaps_along(shifts, shape[1], width),
    )
    overlaps = down[:, :, None] * across[:, None]
    overlaps[:, MULTIPLES, MULTIPLES] = 0  # no shift
    places = (shifts % height * width)[:, :, None] + (shifts % width)[:, None]
    flat = torch.from_numpy(places).flatten(1), torch.from_numpy(overlaps).flatten(1).float()
    return flat[0].to(device), flat[1].to(device)


def _overlaps_along(shifts: NDArray[np.int64], size: int, padded: int) -> Matrix:
    """Return the share of one axis that overlaps itself under each of each period's shifts.

    Two shifts that fall on one place of a cyclic surface count once.
    """
    overlaps = (1 - np.abs(shifts) / size).clip(0)
    meet = shifts[:, :, None] - shifts[:, None] == padded  # the second is the negative one
    merged: Matrix = (overlaps + (meet * overlaps[:, None]).sum(2)) * ~meet.any(1)
    return merged


def _overlaps(places: Tensor, shape: Shape) -> Tensor:
    """Return the share of an image that overlaps itself under the shift of each place."""
    height, width = fast_shape(shape)
    y, x = places // width, places % width
    down, across = torch.minimum(y, height - y), torch.minimum(x, width - x)
    return (1 - down / shape[0]) * (1 - across / shape[1])
