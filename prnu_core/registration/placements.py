"""The ways in which a video's frames may lie on a fingerprint, each with its prior weight."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.geometry import Geometry
from prnu_core.cameras.placement import (
    MIRRORED,
    SAME_ASPECT,
    SCALE_STEP,
    VIDEO_MODES,
    aspect_gap,
    centre_on_photo,
    crops_of,
    geometry_around,
    native_frame,
    scale_ladder,
    turned,
    turns_to_fit,
    whole_field,
    widest_geometry,
)
from prnu_core.imaging.warps import Shape, centre_of, unit_of

Box = tuple[int, int, int, int]  # left, top, right, bottom
NEIGHBOURS = 5  # scales that one round spans. More take fewer rounds, each with more cells.
USUAL_COVER = 0.87  # of the sensor's width. VISION's phones use 78 to 91%.
LARGEST_SIDE = 2560  # larger frames are binned, so tiles and priors grow with them
MOST_ZOOM = 3.0  # each further 10% costs a thorough search of a wrong camera one more round
ROOM_AT_UNKNOWN_SCALE = 96  # pixels at 1080p around the frame, since each scale costs a search

# The prior's weights. They are judgements of how often each case occurs. Halving one costs that
# case's score 0.7, and no choice can make a p-value wrong.
LIKELY_WEIGHT = 24.0  # against 1 for each of about 35 scales
# Against 1 for the likeliest placement. The crops that are off centre share theirs.
UPSIDE_DOWN_WEIGHT, MIRROR_WEIGHT, OTHER_WAY_WEIGHT, OFF_CENTRE_WEIGHT = 0.1, 0.04, 0.25, 0.3
TURNED_PHOTO_WEIGHT = 0.3
# The share for frames at rest: where they span the sensor, and where a stabilizer has room.
RESTING_SHARE, RESTING_SHARE_WITH_ROOM = 0.7, 0.1
EDITED_SHARE = 0.03  # for a video's zoom or a photo's crop


@dataclass(frozen=True)
class Placement:
    """A geometry, and the `turns` by which stored frames are `oriented` to it.

    `given` is false for one of the scales that are tried when the geometry is unknown. `off_centre`
    marks one of many places from which a copy may have been cut, and `edited` a digital zoom or a
    photo's crop.
    """

    geometry: Geometry
    turns: int
    weight: float
    given: bool
    off_centre: bool = False
    edited: bool = False


def hypotheses(
    fingerprint: Fingerprint,
    frame: Shape,
    *,
    thorough: bool,
    photo: bool = False,
    either_way_up: bool = False,
) -> tuple[list[Placement], list[Placement]]:
    """The placements to search, and those in whose middle the frame may rest. They share one prior.

    `either_way_up` says of the video that a half turn may be baked into its pixels. A photo leaves
    `EDITED_SHARE` of the prior to its crops.
    """
    placements = placements_of(fingerprint, frame, thorough=thorough, either_way_up=either_way_up)
    zoomed = (
        _zoomed(fingerprint, placements, frame) if thorough and placements and not photo else []
    )
    if photo:
        placements = _of_saved_frame(fingerprint, placements, frame, thorough)
        resting = _of_whole_photo(fingerprint, frame, thorough)
    else:
        resting = [
            placement for placement in placements if placement.given and not placement.off_centre
        ]
        # An unstabilized video often uses the sensor's full width.
        resting = resting or [v for v in placements if fills_crop(v, turned(frame, v.turns))]
    filling = any(fills_crop(placement, turned(frame, placement.turns)) for placement in resting)
    share = 0.0
    if filling:
        share = RESTING_SHARE
    elif resting:
        share = RESTING_SHARE_WITH_ROOM
    unedited = 1 - EDITED_SHARE if photo or zoomed else 1.0
    searched = _sharing(placements, unedited * (1 - share)) + _sharing(zoomed, EDITED_SHARE)
    return searched, _sharing(resting, unedited * (share if placements else 1.0))


def _zoomed(fingerprint: Fingerprint, placements: list[Placement], frame: Shape) -> list[Placement]:
    """The likeliest placements, at each smaller scale that none of the `placements` has."""
    likeliest, found = placements[0].geometry, []
    ladder = [placement.geometry.scale for placement in placements if not placement.given]
    steps = np.arange(1, math.log(MOST_ZOOM) / SCALE_STEP + 1)
    scales = likeliest.scale * np.exp(-SCALE_STEP * steps)
    scales = scales[(scales >= 0.1) & (scales < 0.99 * min(ladder, default=math.inf))]
    for placement in placements:
        if placement.weight == placements[0].weight and placement.geometry.scale == likeliest.scale:
            centre, shape = centre_on_photo(placement.geometry), turned(frame, placement.turns)
            crops = (geometry_around(centre, s, shape, fingerprint.shape) for s in scales)
            found += [Placement(crop, placement.turns, 1.0, False, edited=True) for crop in crops]
    return found


def _of_saved_frame(
    fingerprint: Fingerprint, placements: list[Placement], frame: Shape, thorough: bool
) -> list[Placement]:
    """Of a video's `placements`, those for a picture that was saved from one, at whatever size."""
    if max(frame) > LARGEST_SIDE:  # a phone's wide photo, unless its videos have this very size
        return [
            v for v in placements if v.geometry == fingerprint.geometry_for(turned(frame, v.turns))
        ]
    if fingerprint.geometries:
        return [
            placement
            for placement in placements
            if placement.given
            and not placement.off_centre
            and any(_shows_all_of(known, placement, frame) for known in fingerprint.geometries)
        ]
    own, photos = ((min(shape), max(shape)) for shape in (frame, fingerprint.shape))
    is_wide, as_photos = (
        aspect_gap(own, other) < SAME_ASPECT for other in (VIDEO_MODES[0], photos)
    )
    return placements if thorough and is_wide and not as_photos else []


def _shows_all_of(known: Geometry, placement: Placement, frame: Shape) -> bool:
    """Whether the placement is that of the camera's videos, at their own size or another."""
    frame = turned(frame, placement.turns)
    if placement.geometry == known:
        return known.holds(frame)
    return _is_whole(known, frame) and not fills_crop(placement, frame)


def field_of(placement: Placement, frame: Shape, photo: Shape, room_pixels: int) -> Box:
    """The placement's crop, widened about its centre to the room that the sensor leaves the frame.

    A crop tells where frames rest, not where a stabilizer stops. `room_pixels` is for 1080p.
    """
    geometry = placement.geometry
    if placement.off_centre:  # its neighbours cover the rest
        return geometry.box
    if not placement.given:
        room_pixels = min(room_pixels, ROOM_AT_UNKNOWN_SCALE)
    height, width = (int(n / geometry.scale) for n in photo)
    left, top, right, bottom = geometry.box
    to_edges = max(top, height - bottom), max(left, width - right)
    wanted = room_pixels * unit_of(frame) - np.subtract(geometry.shape, frame) / 2
    down, across = np.clip(wanted, 0, to_edges).astype(int).tolist()
    return left - across, top - down, right + across, bottom + down


def fills_crop(placement: Placement, frame: Shape) -> bool:
    """Whether the frame spans its crop, so that no stabilizer can have moved it."""
    return placement.geometry.room_around(frame) < 1.003


def _sharing(placements: list[Placement], share: float) -> list[Placement]:
    total = sum(placement.weight for placement in placements)
    return [replace(placement, weight=placement.weight * share / total) for placement in placements]


def _of_whole_photo(fingerprint: Fingerprint, frame: Shape, thorough: bool) -> list[Placement]:
    """A photo spans the sensor at any size, and a phone or an app may have turned its pixels."""
    turns = turns_to_fit(frame, fingerprint.shape)
    ways = [turns, turns + 2] + ([1, 3] if frame[0] == frame[1] else [])
    found = []
    for way in ways:
        if geometry := widest_geometry(fingerprint.shape, turned(frame, way)):
            doubtful = way and not (turns or fingerprint.either_way_up)
            found.append(Placement(geometry, way, TURNED_PHOTO_WEIGHT if doubtful else 1.0, True))
    if thorough:
        found += [replace(p, turns=p.turns + MIRRORED, weight=MIRROR_WEIGHT) for p in found]
    return found


def placements_of(
    fingerprint: Fingerprint, frame: Shape, *, thorough: bool, either_way_up: bool = False
) -> list[Placement]:
    """The placements to try, likeliest first. Their weights add up to 1."""
    for turns in (0, 1):
        if known := fingerprint.geometry_for(turned(frame, turns)):
            live = whole_field(fingerprint.shape, turned(frame, turns), known)
            options = [(each, LIKELY_WEIGHT, True) for each in (live, known) if each]
            break
    else:
        turns = turns_to_fit(frame, fingerprint.shape)
        options = _scales_to_try(fingerprint, turned(frame, turns))
    ways = _ways(fingerprint, turns)
    if either_way_up:
        ways[turns + 2] = 1.0
    if thorough:
        ways.setdefault(turns + 2, UPSIDE_DOWN_WEIGHT)
        ways |= {way + MIRRORED: MIRROR_WEIGHT for way in ways}
    placements = [
        Placement(geometry, way, weight * chance, given)
        for geometry, weight, given in options
        for way, chance in ways.items()
    ]
    # Even at the camera's own size, an upright picture may be a landscape one, cut and enlarged.
    if turns or not (known and _is_whole(known, frame)):
        placements += _cropped(fingerprint, frame, turns, thorough)

    def placed(placement: Placement) -> Placement:
        """A crop that the user gave is the sensor's, and it may be the pattern that is turned."""
        if (
            fingerprint.either_way_up
            and placement.turns % 4 >= 2
            and not placement.geometry.frame_shape
        ):
            return replace(placement, geometry=placement.geometry.mirrored(fingerprint.shape))
        return placement

    return _sharing(sorted(map(placed, placements), key=lambda placement: -placement.weight), 1.0)


def _ways(fingerprint: Fingerprint, turns: int) -> dict[int, float]:
    """A quarter turn may have gone either way."""
    return dict.fromkeys([turns, turns + 2] if turns or fingerprint.either_way_up else [turns], 1.0)


def _is_whole(known: Geometry, frame: Shape) -> bool:
    """Whether the frame has the proportions of the camera's own videos."""
    height, width = native_frame(known)
    return aspect_gap((height, width), frame) < SAME_ASPECT


def _cropped(
    fingerprint: Fingerprint, frame: Shape, usual: int, thorough: bool
) -> Iterator[Placement]:
    """The placements of a copy that shows a part of a video, which was shot either way up."""
    if not fingerprint.geometries:
        if thorough and frame[1] < 1.3 * frame[0]:
            for geometry, weight, given in _scales_to_try(fingerprint, turned(frame, 1 - usual)):
                for way in _ways(fingerprint, 1 - usual):
                    yield Placement(geometry, way, weight * OTHER_WAY_WEIGHT, given)
        return
    known = min(fingerprint.geometries, key=lambda g: aspect_gap(g.shape, turned(frame, usual)))
    whole = _is_whole(known, turned(frame, usual))
    whole |= whole_field(fingerprint.shape, turned(frame, usual)) is not None
    weight = LIKELY_WEIGHT * (OTHER_WAY_WEIGHT if whole else 1.0)
    for turns in (0, 1):
        if _is_whole(known, turned(frame, turns)) or (whole and turns and not thorough):
            continue
        middle, sides = crops_of(known, turned(frame, turns), fingerprint.shape)
        for way in _ways(fingerprint, turns):
            yield from (Placement(geometry, way, weight, True) for geometry in middle)
            if thorough and not (whole and turns):
                for geometry in sides:
                    yield Placement(
                        geometry, way, weight * OFF_CENTRE_WEIGHT / len(sides), True, True
                    )


def _scales_to_try(fingerprint: Fingerprint, frame: Shape) -> list[tuple[Geometry, float, bool]]:
    """Geometries with their weights: the few that are likely, then a ladder of scales."""
    photo = fingerprint.shape
    likely = [g for g in fingerprint.geometries if not g.frame_shape and g.room_around(frame) >= 1]
    identity = Geometry.whole(photo)  # a fingerprint made at video size
    likely += [identity] if identity.holds(frame) else []
    if not any(aspect_gap(geometry.shape, frame) < SAME_ASPECT for geometry in likely):
        likely += filter(None, [whole_field(photo, frame)])
    scales, centre = scale_ladder(photo, frame), centre_of(photo)
    widest, narrowest, likeliest = scales[0], scales[-1], scales[0] * USUAL_COVER
    if fingerprint.geometries:  # a rescaled video shows what the camera's own videos show
        other = min(fingerprint.geometries, key=lambda g: aspect_gap(g.shape, frame))
        centre = centre_on_photo(other)
        ratios = np.divide(native_frame(other), frame)
        # A copy's height is often rounded to whole blocks, so its width tells the scale best.
        alike = aspect_gap(other.shape, frame) < SAME_ASPECT
        likeliest = other.scale * (ratios[np.argmax(frame)] if alike else min(ratios))
        scales = likeliest * np.exp(SCALE_STEP * np.arange(-60, 60))
        scales = scales[(scales < 1.01 * widest) & (scales > min(likeliest / 1.2, narrowest))]
        if alike and 0.1 <= likeliest <= 1.01 * widest:
            likely.insert(0, geometry_around(centre, likeliest, frame, photo))
    ordered = sorted(scales[scales >= 0.1], key=lambda scale: abs(math.log(scale / likeliest)))
    ladder = (geometry_around(centre, scale, frame, photo) for scale in ordered)
    likely = list(dict.fromkeys(likely))
    others = [(geometry, 1.0, False) for geometry in ladder if geometry not in likely]
    return [(geometry, LIKELY_WEIGHT, True) for geometry in likely] + others


def neighbourhoods(placements: Sequence[Placement]) -> list[tuple[Placement, ...]]:
    """The placements in groups of neighbouring scales, which one search spans. Likeliest first."""
    groups = []
    for turns in dict.fromkeys(placement.turns for placement in placements):
        ladder = sorted(
            (v for v in placements if v.turns == turns), key=lambda v: -v.geometry.scale
        )
        groups += [tuple(ladder[n : n + NEIGHBOURS]) for n in range(0, len(ladder), NEIGHBOURS)]
    return sorted(groups, key=lambda group: min(map(placements.index, group)))


def binning(shape: Shape) -> int:
    return math.ceil(max(shape) / LARGEST_SIDE)
