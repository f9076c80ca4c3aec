"""The hypothesis that a photo shows only a part of the sensor.

The places where it may lie form a fixed grid, and each has its share of the prior. A search points
to one of them, which is then tested as any photo at rest is.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from torch import Tensor

from prnu_core.cameras.geometry import Geometry
from prnu_core.cameras.parts import fine_scale
from prnu_core.cameras.placement import oriented, turned, turns_to_fit
from prnu_core.evidence.prior import CROPS, PHOTO_SUMS
from prnu_core.imaging.warps import Shape
from prnu_core.observation.residuals import Residuals
from prnu_core.registration.crops import Place, best_place, best_zoom, widest_span
from prnu_core.registration.placements import MOST_ZOOM, Placement
from prnu_core.registration.scaled_fingerprint import ScaledFingerprint
from prnu_core.search.at_rest import tests_of
from prnu_core.search.findings import Findings, Pair

SPARE_SPANS = 1  # pixels by which rounding may take a span beyond either end of its range
CENTRE_SLACK = 3.0  # sensor pixels, by which a zoom may miss the centre
FIRST_SIDE = 1024  # the fingerprint's longer side in the first look. Time grows with its cube.
SIZE_STEP = 1.5  # pixels of the photo's longer side, between two sizes that are tried
# The strengths from which a place is looked at in full detail. Chance seldom reaches them.
LEAST_ZOOM_STRENGTH, LEAST_CROP_STRENGTH, LEAST_RESIZED_STRENGTH = 4.0, 5.5, 6.0


def with_crops(found: Findings) -> Findings:
    """Test a photo at each place that a search points to.

    If a reference's scene drew the search away, it is made again without that reference.
    """
    pair, aside, found = found.pair, found.aside, replace(found, sought_crops=True)
    for placement in _placements(pair.residuals, found.scaled, resized=seeks_resized(pair)):
        for sum_name in map(str, PHOTO_SUMS.branches):
            tests = tests_of(sum_name, pair, placement)
            scaled = found.scaled.without([part for test in tests for part in test.guarded.scenes])
            found = replace(found, resting=(*found.resting, *tests), aside=scaled.aside)
            if found.is_decided:
                return found
        if found.aside != aside:
            return with_crops(found)
    return found


def seeks_resized(pair: Pair) -> bool:
    """Return whether crops are sought at every size. That takes seconds, so few photos get it."""
    return pair.effort.rare_edits and not pair.file.as_shot


def _placements(
    photo: Residuals, scaled: ScaledFingerprint, *, resized: bool
) -> Iterator[Placement]:
    """Yield the placements that are worth a test, the quickest to find first."""
    sensor, stored = scaled.fingerprint.shape, scaled.stored
    across = turns_to_fit(stored, sensor)
    ways = across, across + 2
    for turns in ways:
        place = best_zoom(_small_residual(photo, turns), scaled.overview(FIRST_SIDE), MOST_ZOOM)
        if place.strength > LEAST_ZOOM_STRENGTH:
            yield from _placement_near(place, turns, photo, scaled)
    if sorted(stored) == sorted(sensor):
        return
    for turns in range(4):
        if all(n <= most for n, most in zip(turned(stored, turns), sensor, strict=True)):
            place = _in_detail(turns, photo, scaled, [max(stored) / max(sensor)])
            if place.strength > LEAST_CROP_STRENGTH:
                yield from _placement_at(place, turns, stored, sensor)
    if not resized:
        return
    for turns in (0, 1, 3, 2):  # an upright photo may have been cut to any shape
        pattern = scaled.overview(FIRST_SIDE)
        widest = widest_span(turned(stored, turns), sensor)
        spans = np.arange(widest / MOST_ZOOM, widest, SIZE_STEP / max(pattern.shape))
        place = best_place(_small_residual(photo, turns), pattern, [*spans, widest])
        if place.strength > LEAST_RESIZED_STRENGTH:
            yield from _placement_near(place, turns, photo, scaled)


def _small_residual(photo: Residuals, turns: int) -> Tensor:
    """Return the photo's smaller residual if it has the first look's detail, or else the larger."""
    sums = photo.at_rest
    is_enough = max(sums.coarse.shape) > 0.7 * FIRST_SIDE
    summed = sums.coarse.first() if is_enough else sums.fine.with_pieces(0)
    return oriented(summed.bands["broad"], turns)


def _placement_near(
    rough: Place, turns: int, photo: Residuals, scaled: ScaledFingerprint
) -> Iterator[Placement]:
    sensor = scaled.fingerprint.shape
    reach, step = SIZE_STEP / min(FIRST_SIDE, max(sensor)), fine_scale(sensor) / max(sensor)
    steps = math.ceil(reach / step)
    spans = rough.span + step * np.arange(-steps, steps + 1)
    place = _in_detail(turns, photo, scaled, spans.tolist())
    return _placement_at(place, turns, scaled.stored, sensor)


def _in_detail(
    turns: int, photo: Residuals, scaled: ScaledFingerprint, spans: list[float]
) -> Place:
    sensor = scaled.fingerprint.shape
    fine = oriented(photo.at_rest.fine.with_pieces(0).bands["broad"], turns)
    return best_place(fine, scaled.overview(max(sensor) / fine_scale(sensor)), spans)


def _placement_at(place: Place, turns: int, stored: Shape, sensor: Shape) -> Iterator[Placement]:
    """Yield the placement on the grid that is nearest to a place, unless that is off the grid.

    The grid has whole spans, and half pixels of the photo. Its odds are its part of `CROPS`.
    """
    frame, span = turned(stored, turns), round(place.span * max(sensor))
    widest = widest_span(frame, sensor) * max(sensor)
    spans = range(int(widest / MOST_ZOOM) - SPARE_SPANS, math.ceil(widest) + SPARE_SPANS + 1)
    scale = span / max(frame)
    if not 0.1 <= scale <= 100:
        return
    room = np.maximum(np.floor(2 * (np.divide(sensor, scale) - frame)), 0)  # in half pixels
    corner = 2 * np.multiply(place.centre, max(sensor) / scale) - frame
    corner = np.clip(corner.round(), 0, room).astype(int)
    share = 0.0
    if scale == 1:
        share += CROPS.share("cropped") / np.prod(room + 1)
    if span in spans:
        share += CROPS.share("resized") / len(spans) / np.prod(room + 1)
        slack = math.ceil(2 * CENTRE_SLACK / scale)
        if np.abs(corner - room / 2).max() <= slack:
            share += CROPS.share("zoomed") / len(spans) / (2 * slack + 1) ** 2
    if share:  # a frame lies in the middle of its crop, so one spare pixel moves it by a half
        (top, left), (bottom, right) = (corner // 2).tolist(), ((corner + 1) // 2 + frame).tolist()
        geometry = Geometry(scale, left, top, right, bottom, frame_shape=frame)
        yield Placement(geometry, turns, float(share), True, edited=True)
