"""Detecting a faint mark, such as a watermark, that lies all over pictures of different scenes.

The residual's filter flattens such a mark until it looks like noise, so this test takes the
pictures. A sensor's pattern goes through the same processing as the sensor's noise. However the
pictures were enlarged, sharpened or compressed, it is the same share of that noise at every scale,
and it is as often dark as light. A mark is stronger at coarse scales, and may have one sign.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from prnu_core.imaging.scenery import Picture

SIGMAS = (0.7, 1.2, 2.0, 3.5)  # pixels: the blurs between which four bands lie, finest first
WINDOWS = (15, 15, 21, 31)  # pixels, over which each band's texture is measured
BLOCK, TRIMMED = 32, 0.05  # so large a share of the blocks is left out at each end, for dust
# Noise rises from the second band to the third, and to the fourth, by at most these powers of its
# rise from the first to the second. Enlarging threefold comes closest.
RISES = (0.8, 1.2)
# A mark is so many times what a sensor explains, and this much more, as a variance of white noise
# in grey levels. Real sensors stay below a half of that.
EXCESS_FACTOR, LEAST_POWER = 1.7, 0.3
USUAL_RISE = 4.0  # beyond this a codec has thinned out the fine bands, and that factor grows
LEAST_SKEW = 0.04  # in the third band, where a simulated sensor's pattern has up to 0.02
# Thin letters show only in the second. There such a pattern reaches 0.05 and four deviations, and
# real phones share too little to be tested.
FINE_SKEW, FINE_BAR = 0.07, 5.0
SURE, LIKELY = 3.5, 2.3  # deviations
SCENE_FACTOR = 2.5  # times the noise. With less of a scene, the pictures are flats.


@dataclass(frozen=True)
class _Band:
    """One band of several pictures: their weighted mean, and its weight.

    `power` is a typical picture's own in its plain areas, and `overall` that in all of it.
    """

    mean: Picture
    weight: Picture
    power: float
    overall: float


def share_a_mark(
    first: Sequence[Picture],
    second: Sequence[Picture],
    area: Picture,
    *,
    suspected: bool = False,
    are_photos: bool = False,
) -> bool:
    """Return whether two sets of pictures share more, where `area` is 1, than a sensor explains.

    All have one size, and no scene may be in both sets. What is symmetric about the centre does not
    count, as a lens's shading is, and neither does anything between flats: a wall's grain looks
    just like a mark. Each of those has a guard of its own. If a mark is `suspected`, less
    evidence will do. If they `are_photos`, the sensor's share is that of the finest band, which a
    video's codec would have thinned out. The second band then shows a mark in just two pictures,
    where the scenes still hide it in the coarse ones.
    """
    if min(area.shape) < 2 * BLOCK or not (area[::4, ::4] > 0.5).any():
        return False
    pairs = list(zip(_bands_of(first, area), _bands_of(second, area), strict=True))
    shared = [_mean_of(a.mean * b.mean, a.weight * b.weight * area) for a, b in pairs]
    own = [(a.power * b.power) ** 0.5 for a, b in pairs]
    rise = max(1.0, own[1] / own[0])
    noise = [*own[:2], *(min(p, own[1] * rise**r) for p, r in zip(own[2:], RISES, strict=True))]
    if max(band.overall for band in pairs[3]) - shared[3][0] < SCENE_FACTOR * noise[3]:
        return False
    share = max(0.0, *(shared[n][0] / noise[n] for n in (0, 1)))
    factor = EXCESS_FACTOR * max(1.0, rise / USUAL_RISE)
    bar = LIKELY if suspected else SURE
    if are_photos:
        (power, error), explained = shared[1], max(0.0, shared[0][0]) / noise[0] * noise[1]
        if power > max(factor * explained + bar * error, explained + LEAST_POWER / 2):
            return True
    for number in (2, 3):
        (one, other), (power, error) = pairs[number], shared[number]
        turned = one.mean[::-1, ::-1] * other.mean, one.weight[::-1, ::-1] * other.weight * area
        symmetric, its_error = _mean_of(*turned)
        if symmetric > SURE * its_error:
            power -= symmetric
        explained = share * noise[number]
        if power > max(factor * explained, explained + max(LEAST_POWER, bar * error)):
            return True
    return any(
        (power := shared[number][0]) > LEAST_POWER
        and _is_skewed(*pairs[number], area, least_skew * power**1.5, deviations)
        for number, least_skew, deviations in ((2, LEAST_SKEW, bar), (1, FINE_SKEW, FINE_BAR))
    )


def _is_skewed(one: _Band, other: _Band, area: Picture, least_moment: float, bar: float) -> bool:
    """Return whether what both share is mostly lighter, or mostly darker, as text is."""
    weight = (one.weight * other.weight) ** 2 * area
    third = np.zeros_like(weight)
    for own, theirs in ((one.mean, other.mean), (other.mean, one.mean)):
        variance = cv2.blur(own**2 * weight, (63, 63)) / (cv2.blur(weight, (63, 63)) + 1e-20)
        third += theirs * (np.minimum(own**2, 16 * variance) - variance) / 2
    moment, error = _mean_of(third, weight)
    return bool(abs(moment) > max(least_moment, bar * error))


def _bands_of(pictures: Sequence[Picture], area: Picture) -> list[_Band]:
    bands = []
    for number, each in enumerate(zip(*map(_split, pictures), strict=True)):
        total, weights, powers = np.zeros_like(each[0]), np.zeros_like(each[0]), []
        for band in each:
            band = band / _white_gains()[number]
            texture = cv2.blur(band**2, (WINDOWS[number],) * 2)
            plain = float(np.quantile(texture[::4, ::4][area[::4, ::4] > 0.5], 0.3)) + 0.02
            weight = plain**0.5 / np.maximum(texture, 2 * plain) ** 1.5
            total, weights = total + band * weight, weights + weight
            powers.append([np.average(band**2, weights=w) + 1e-6 for w in (weight * area, area)])
        bands.append(_Band(total / weights, weights, *np.median(powers, axis=0).tolist()))
    return bands


def _split(picture: Picture) -> list[Picture]:
    """Return the picture's four bands."""
    image = picture.astype(np.float32)
    blurred = [image, *(cv2.GaussianBlur(image, (0, 0), sigma) for sigma in SIGMAS)]
    bands = (finer - coarser for finer, coarser in itertools.pairwise(blurred))
    # A second high-pass keeps the scene's broad shapes out.
    return [b - cv2.GaussianBlur(b, (0, 0), s) for b, s in zip(bands, SIGMAS, strict=True)]


@functools.cache
def _white_gains() -> list[float]:
    """Return the deviation that white noise of one grey level has in each band."""
    impulse = np.zeros((65, 65), np.float32)
    impulse[32, 32] = 1
    return [float(np.linalg.norm(band)) for band in _split(impulse)]


def _mean_of(values: Picture, weights: Picture) -> tuple[float, float]:
    """Return a weighted mean over the blocks, without the extreme ones, and its standard error."""
    size = weights.shape[1] // BLOCK, len(weights) // BLOCK
    sums, totals = (
        cv2.resize(each, size, interpolation=cv2.INTER_AREA).ravel().astype(float)
        for each in (values * weights, weights)
    )
    deviations = sums - totals * sums.sum() / (totals.sum() + 1e-30)
    lowest, highest = np.quantile(deviations, [TRIMMED, 1 - TRIMMED])
    kept = (deviations >= lowest) & (deviations <= highest)
    total = totals[kept].sum() + 1e-30
    error = np.linalg.norm(deviations.clip(lowest, highest)) / total
    # From few blocks the error itself is uncertain. This is Student's correction at the bar `SURE`.
    blocks = total**2 / (np.square(totals[kept]).sum() + 1e-60)
    return sums[kept].sum() / total, error * (1 + (SURE**2 + 1) / (4 * blocks))
