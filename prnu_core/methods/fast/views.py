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
LIKELY_WEIGHT = 24.0  # against 1 for each of about 35 scales
NEIGHBOURS = 5
USUAL_COVER = 0.87  # of the sensor's width. VISION's phones use 78 to 91%.
LARGEST_SIDE = 2560  # larger frames are binned, so tiles and priors grow with them
# Against 1 for the likeliest view. The crops that are off centre share theirs.
UPSIDE_DOWN_WEIGHT, MIRROR_WEIGHT, OTHER_WAY_WEIGHT, OFF_CENTRE_WEIGHT = 0.1, 0.04, 0.25, 0.3
# The prior's share for frames at rest: where they span the sensor, and where a stabilizer has room.
RESTING_SHARE, RESTING_SHARE_WITH_ROOM = 0.7, 0.1
TURNED_PHOTO_WEIGHT = 0.3
EDITED_SHARE = 0.03  # of the prior, for a video's zoom or a photo's crop. Others' scores pay 0.03.
MOST_ZOOM = 3.0
ROOM_AT_UNKNOWN_SCALE = 96  # pixels at 1080p around the frame, since each scale costs a search


@dataclass(frozen=True)
class View:
    """A geometry, and the `turns` by which stored frames are `oriented` to it.

    `given` is false for one of the scales that are tried when the geometry is unknown. A
    `long_shot` is one of many places from which a copy may have been cut. An `edited` view is
    that of a digital zoom, or of a photo's crop.
    """

    geometry: Geometry
    turns: int
    weight: float
    given: bool
    long_shot: bool = False
    edited: bool = False


def hypotheses(
    fingerprint: Fingerprint,
    frame: Shape,
    *,
    thorough: bool,
    photo: bool = False,
    either_way_up: bool = False,
) -> tuple[list[View], list[View]]:
    """The views to search, and those in whose middle the frame may rest. They share one prior.

    `either_way_up` says of the video that a half turn may be baked into its pixels. A photo leaves
    `EDITED_SHARE` of the prior to its crops.
    """
    views = views_of(fingerprint, frame, thorough=thorough, either_way_up=either_way_up)
    zoomed = _zoomed(fingerprint, views, frame) if thorough and views and not photo else []
    if photo:
        views = _saved_frame_views(fingerprint, views, frame, thorough)
        resting = _whole_photo_views(fingerprint, frame, thorough)
    else:
        resting = [view for view in views if view.given and not view.long_shot]
        # An unstabilized video often uses the sensor's full width.
        resting = resting or [v for v in views if fills_crop(v, turned(frame, v.turns))]
    filling = any(fills_crop(view, turned(frame, view.turns)) for view in resting)
    share = RESTING_SHARE if filling else RESTING_SHARE_WITH_ROOM * bool(resting)
    unedited = 1 - EDITED_SHARE if photo or zoomed else 1.0
    searched = _sharing(views, unedited * (1 - share)) + _sharing(zoomed, EDITED_SHARE)
    return searched, _sharing(resting, unedited * (share if views else 1.0))


def _zoomed(fingerprint: Fingerprint, views: list[View], frame: Shape) -> list[View]:
    """The likeliest views, at each smaller scale that none of the `views` has."""
    likeliest, found = views[0].geometry, []
    ladder = [view.geometry.scale for view in views if not view.given]
    steps = np.arange(1, math.log(MOST_ZOOM) / SCALE_STEP + 1)
    scales = likeliest.scale * np.exp(-SCALE_STEP * steps)
    scales = scales[(scales >= 0.1) & (scales < 0.99 * min(ladder, default=math.inf))]
    for view in views:
        if view.weight == views[0].weight and view.geometry.scale == likeliest.scale:
            centre, shape = centre_on_photo(view.geometry), turned(frame, view.turns)
            crops = (geometry_around(centre, s, shape, fingerprint.shape) for s in scales)
            found += [View(crop, view.turns, 1.0, False, edited=True) for crop in crops]
    return found


def _saved_frame_views(
    fingerprint: Fingerprint, views: list[View], frame: Shape, thorough: bool
) -> list[View]:
    """Of a video's `views`, those for a picture that was saved from one, at whatever size."""
    if max(frame) > LARGEST_SIDE:  # a phone's wide photo, unless its videos have this very size
        return [v for v in views if v.geometry == fingerprint.geometry_for(turned(frame, v.turns))]
    if fingerprint.geometries:
        return [
            view
            for view in views
            if view.given
            and not view.long_shot
            and any(_shows_all_of(known, view, frame) for known in fingerprint.geometries)
        ]
    own, photos = ((min(shape), max(shape)) for shape in (frame, fingerprint.shape))
    is_wide, as_photos = (
        aspect_gap(own, other) < SAME_ASPECT for other in (VIDEO_MODES[0], photos)
    )
    return views if thorough and is_wide and not as_photos else []


def _shows_all_of(known: Geometry, view: View, frame: Shape) -> bool:
    """Whether the view is that of the camera's videos, at their own size or another."""
    frame = turned(frame, view.turns)
    if view.geometry == known:
        return known.holds(frame)
    return _is_whole(known, frame) and not fills_crop(view, frame)


def field_of(view: View, frame: Shape, photo: Shape, room_pixels: int) -> Box:
    """The view's crop, widened about its centre to the room that the sensor leaves the frame.

    A crop tells where frames rest, not where a stabilizer stops. `room_pixels` is for 1080p.
    """
    geometry = view.geometry
    if view.long_shot:  # its neighbours cover the rest
        return geometry.box
    if not view.given:
        room_pixels = min(room_pixels, ROOM_AT_UNKNOWN_SCALE)
    height, width = (int(n / geometry.scale) for n in photo)
    left, top, right, bottom = geometry.box
    to_edges = max(top, height - bottom), max(left, width - right)
    wanted = room_pixels * unit_of(frame) - np.subtract(geometry.shape, frame) / 2
    down, across = np.clip(wanted, 0, to_edges).astype(int).tolist()
    return left - across, top - down, right + across, bottom + down


def fills_crop(view: View, frame: Shape) -> bool:
    """Whether the frame spans its crop, so that no stabilizer can have moved it."""
    return view.geometry.room_around(frame) < 1.003


def _sharing(views: list[View], share: float) -> list[View]:
    total = sum(view.weight for view in views)
    return [replace(view, weight=view.weight * share / total) for view in views]


def _whole_photo_views(fingerprint: Fingerprint, frame: Shape, thorough: bool) -> list[View]:
    """A photo spans the sensor at any size, and a phone or an app may have turned its pixels."""
    turns = turns_to_fit(frame, fingerprint.shape)
    ways = [turns, turns + 2] + ([1, 3] if frame[0] == frame[1] else [])
    found = []
    for way in ways:
        if geometry := widest_geometry(fingerprint.shape, turned(frame, way)):
            doubtful = way and not (turns or fingerprint.either_way_up)
            found.append(View(geometry, way, TURNED_PHOTO_WEIGHT if doubtful else 1.0, True))
    return (
        found
        + [replace(v, turns=v.turns + MIRRORED, weight=MIRROR_WEIGHT) for v in found] * thorough
    )


def views_of(
    fingerprint: Fingerprint, frame: Shape, *, thorough: bool, either_way_up: bool = False
) -> list[View]:
    """The views to try, likeliest first. Their weights add up to 1."""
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
    views = [
        View(geometry, way, weight * chance, given)
        for geometry, weight, given in options
        for way, chance in ways.items()
    ]
    # Even at the camera's own size, an upright picture may be a landscape one, cut and enlarged.
    if turns or not (known and _is_whole(known, frame)):
        views += _cropped(fingerprint, frame, turns, thorough)

    def placed(view: View) -> View:
        """A crop that the user gave is the sensor's, and it may be the pattern that is turned."""
        if fingerprint.either_way_up and view.turns % 4 >= 2 and not view.geometry.frame_shape:
            return replace(view, geometry=view.geometry.mirrored(fingerprint.shape))
        return view

    return _sharing(sorted(map(placed, views), key=lambda view: -view.weight), 1.0)


def _ways(fingerprint: Fingerprint, turns: int) -> dict[int, float]:
    """A quarter turn may have gone either way."""
    return dict.fromkeys([turns, turns + 2] if turns or fingerprint.either_way_up else [turns], 1.0)


def _is_whole(known: Geometry, frame: Shape) -> bool:
    """Whether the frame has the proportions of the camera's own videos."""
    height, width = native_frame(known)
    return aspect_gap((height, width), frame) < SAME_ASPECT


def _cropped(fingerprint: Fingerprint, frame: Shape, usual: int, thorough: bool) -> Iterator[View]:
    """The views of a copy that shows a part of a video, which was shot either way up."""
    if not fingerprint.geometries:
        if thorough and frame[1] < 1.3 * frame[0]:
            for geometry, weight, given in _scales_to_try(fingerprint, turned(frame, 1 - usual)):
                for way in _ways(fingerprint, 1 - usual):
                    yield View(geometry, way, weight * OTHER_WAY_WEIGHT, given)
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
            yield from (View(geometry, way, weight, True) for geometry in middle)
            for geometry in sides * (thorough and not (whole and turns)):
                yield View(geometry, way, weight * OFF_CENTRE_WEIGHT / len(sides), True, True)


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


def neighbourhoods(views: Sequence[View]) -> list[tuple[View, ...]]:
    """The views in groups of neighbouring scales, which one search spans. Likeliest first."""
    groups = []
    for turns in dict.fromkeys(view.turns for view in views):
        ladder = sorted((v for v in views if v.turns == turns), key=lambda v: -v.geometry.scale)
        groups += [tuple(ladder[n : n + NEIGHBOURS]) for n in range(0, len(ladder), NEIGHBOURS)]
    return sorted(groups, key=lambda group: min(map(views.index, group)))


def binning(shape: Shape) -> int:
    return math.ceil(max(shape) / LARGEST_SIDE)
