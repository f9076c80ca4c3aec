"""The ways in which a video's frames may lie on a fingerprint, and the odds of each."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.geometry import Geometry
from prnu_core.cameras.models import ModelScale, suggestion_for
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
from prnu_core.observation.observation import LARGEST_SIDE, Observation

Box = tuple[int, int, int, int]  # left, top, right, bottom
NEIGHBOURS = 5  # scales that one round spans. More take fewer rounds, each with more cells.
USUAL_COVERS = (0.77, 0.93)  # of the sensor's width. VISION's phones use 78 to 91%.
MOST_ZOOM = 3.0  # each further 10% costs a thorough search of a wrong camera one more round
ROOM_AT_UNKNOWN_SCALE = 96  # pixels at 1080p around the frame, since each scale costs a search

# Odds, which `evidence/prior.py` turns into shares. They are judgements of how often each case
# occurs. Halving one costs that case's score 0.7, and no choice can make a p-value wrong.
LIKELY_ODDS = 24.0  # against 1 for each of about 35 scales
# Against 1 for the likeliest placement. The crops that are off centre share theirs.
UPSIDE_DOWN_ODDS, MIRROR_ODDS, OTHER_WAY_ODDS, OFF_CENTRE_ODDS = 0.1, 0.04, 0.25, 0.3
TURNED_PHOTO_ODDS = 0.3


@dataclass(frozen=True)
class Placement:
    """One way in which frames may lie on a fingerprint: a geometry, and their quarter `turns`.

    `odds` say how likely it is beside the pair's other placements. `given` is false for one of the
    scales that are tried when the geometry is unknown. `off_centre` marks one of many places from
    which a copy may have been cut, and `edited` a digital zoom or a photo's crop. `source` says
    where a scale comes from if another phone of the model suggested it. `usual` marks the tried
    scales that are near such a one, or that most phones have.
    """

    geometry: Geometry
    turns: int
    odds: float
    given: bool
    off_centre: bool = False
    edited: bool = False
    source: str = ""
    usual: bool = False


@dataclass(frozen=True)
class Placements:
    """All placements of one pair, likeliest first.

    A stabilizer may have `moved` the frame about any of the first kind, also in a video that was
    `zoomed`. Or the frame may be `resting` in a placement's middle. The properties are the groups
    that the rows of `search/effort.py` name.
    """

    moved: Sequence[Placement] = ()
    zoomed: Sequence[Placement] = ()
    resting: Sequence[Placement] = ()
    anywhere: Sequence[Placement] = ()  # with room for a crop far off the sensor's centre

    @property
    def known(self) -> list[Placement]:
        """The placements that the camera's geometry gives, or that are likely without one."""
        return [each for each in self.moved if each.given and not each.off_centre]

    @property
    def first(self) -> list[Placement]:
        return self.known[:1]

    @property
    def after_first(self) -> list[Placement]:
        return self.known[1:]

    @property
    def likely(self) -> list[Placement]:
        return _likeliest(self.known)

    @property
    def less_likely(self) -> list[Placement]:
        """The other known placements, such as upside down, but not the rarer mirrored ones."""
        return [each for each in self.known[len(self.likely) :] if each.turns < MIRRORED]

    @property
    def scales(self) -> list[Placement]:
        """The ladder of scales that is tried for want of a geometry."""
        return [each for each in self.moved if not each.given]

    @property
    def likely_scales(self) -> list[Placement]:
        return _likeliest(self.scales)

    @property
    def usual_scales(self) -> list[Placement]:
        return [each for each in self.likely_scales if each.usual]

    @property
    def less_likely_scales(self) -> list[Placement]:
        """The same ladder for a frame that is upside down, mirrored, or cut from a wider one."""
        return self.scales[len(self.likely_scales) :]

    @property
    def off_centre(self) -> list[Placement]:
        return [each for each in self.moved if each.off_centre]

    def has_no_room(self, stored: Shape) -> bool:
        """Return whether a frame of this stored shape spans the sensor where it may rest."""
        return any(fills_crop(each, stored) for each in self.resting)


def placements_for(file: Observation, fingerprint: Fingerprint, *, rare: bool) -> Placements:
    """Return the placements of a pair. The `rare` ones are upside down, mirrored, cut or zoomed."""
    frame = file.stored
    moved = placements_of(fingerprint, frame, rare=rare, either_way_up=file.either_way_up)
    if file.is_photo:
        resting = _of_whole_photo(fingerprint, frame, rare)
        return Placements(_of_saved_frame(fingerprint, moved, frame, rare), resting=resting)
    # An unstabilized video often uses the sensor's full width.
    resting = Placements(moved).known
    if all(each.source for each in resting):
        resting += [each for each in moved if fills_crop(each, frame) and each not in resting]
    return Placements(moved, _zoomed(fingerprint, moved, frame) if rare and moved else (), resting)


def _likeliest(placements: list[Placement]) -> list[Placement]:
    return [each for each in placements if each.odds == placements[0].odds]


def _zoomed(fingerprint: Fingerprint, placements: list[Placement], frame: Shape) -> list[Placement]:
    """Return the likeliest placements at each smaller scale that none of the `placements` has."""
    likeliest, found = placements[0].geometry, []
    ladder = [placement.geometry.scale for placement in placements if not placement.given]
    steps = np.arange(1, math.log(MOST_ZOOM) / SCALE_STEP + 1)
    scales = likeliest.scale * np.exp(-SCALE_STEP * steps)
    scales = scales[(scales >= 0.1) & (scales < 0.99 * min(ladder, default=math.inf))]
    for placement in placements:
        if placement.odds == placements[0].odds and placement.geometry.scale == likeliest.scale:
            centre, shape = centre_on_photo(placement.geometry), turned(frame, placement.turns)
            crops = (geometry_around(centre, s, shape, fingerprint.shape) for s in scales)
            found += [Placement(crop, placement.turns, 1.0, False, edited=True) for crop in crops]
    return found


def _of_saved_frame(
    fingerprint: Fingerprint, placements: list[Placement], frame: Shape, rare: bool
) -> list[Placement]:
    """Return those of a video's `placements` that suit a picture saved from one, at any size."""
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
    return placements if rare and is_wide and not as_photos else []


def _shows_all_of(known: Geometry, placement: Placement, frame: Shape) -> bool:
    """Return whether the placement is that of the camera's videos, at their size or another."""
    upright = turned(frame, placement.turns)
    if placement.geometry == known:
        return known.holds(upright)
    return _is_whole(known, upright) and not fills_crop(placement, frame)


def field_of(placement: Placement, frame: Shape, photo: Shape, room_pixels: int) -> Box:
    """Return the placement's crop, widened about its centre to the room that the sensor leaves.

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


def fills_crop(placement: Placement, stored: Shape) -> bool:
    """Return whether a frame of this stored shape spans its crop, so that nothing can move it."""
    return placement.geometry.room_around(turned(stored, placement.turns)) < 1.003


def _of_whole_photo(fingerprint: Fingerprint, frame: Shape, rare: bool) -> list[Placement]:
    """Return the placements of a photo that spans the sensor, at any size.

    A phone or an app may have turned its pixels.
    """
    turns = turns_to_fit(frame, fingerprint.shape)
    ways = [turns, turns + 2] + ([1, 3] if frame[0] == frame[1] else [])
    found = []
    for way in ways:
        if geometry := widest_geometry(fingerprint.shape, turned(frame, way)):
            doubtful = way and not (turns or fingerprint.either_way_up)
            found.append(Placement(geometry, way, TURNED_PHOTO_ODDS if doubtful else 1.0, True))
    if rare:
        found += [replace(p, turns=p.turns + MIRRORED, odds=MIRROR_ODDS) for p in found]
    return found


def placements_of(
    fingerprint: Fingerprint, frame: Shape, *, rare: bool, either_way_up: bool = False
) -> list[Placement]:
    """Return the placements about which a stabilizer may move the frame, likeliest first."""
    for turns in (0, 1):
        if known := fingerprint.geometry_for(turned(frame, turns)):
            live = whole_field(fingerprint.shape, turned(frame, turns), known)
            options = [Placement(each, 0, LIKELY_ODDS, True) for each in (live, known) if each]
            break
    else:
        turns = turns_to_fit(frame, fingerprint.shape)
        options = _scales_to_try(fingerprint, turned(frame, turns))
    ways = _ways(fingerprint, turns)
    if either_way_up:
        ways[turns + 2] = 1.0
    if rare:
        ways.setdefault(turns + 2, UPSIDE_DOWN_ODDS)
        ways |= {way + MIRRORED: MIRROR_ODDS for way in ways}
    placements = [
        replace(option, turns=way, odds=option.odds * chance)
        for option in options
        for way, chance in ways.items()
    ]
    # Even at the camera's own size, an upright picture may be a landscape one, cut and enlarged.
    if turns or not (known and _is_whole(known, frame)):
        placements += _cropped(fingerprint, frame, turns, rare)

    def placed(placement: Placement) -> Placement:
        """Return the placement with its crop moved as by a half turn, if that is needed.

        A crop that the user gave is the sensor's, and it may be the pattern that is turned.
        """
        if (
            fingerprint.either_way_up
            and placement.turns % 4 >= 2
            and not placement.geometry.frame_shape
        ):
            return replace(placement, geometry=placement.geometry.mirrored(fingerprint.shape))
        return placement

    return sorted(map(placed, placements), key=lambda placement: -placement.odds)


def _ways(fingerprint: Fingerprint, turns: int) -> dict[int, float]:
    """Return the quarter turns to try, with their odds. A quarter turn may have gone either way."""
    return dict.fromkeys([turns, turns + 2] if turns or fingerprint.either_way_up else [turns], 1.0)


def _is_whole(known: Geometry, frame: Shape) -> bool:
    """Return whether the frame has the proportions of the camera's own videos."""
    height, width = native_frame(known)
    return aspect_gap((height, width), frame) < SAME_ASPECT


def _cropped(fingerprint: Fingerprint, frame: Shape, usual: int, rare: bool) -> Iterator[Placement]:
    """Yield the placements of a copy that shows a part of a video, shot either way up."""
    if not fingerprint.geometries:
        if rare and frame[1] < 1.3 * frame[0]:
            for option in _scales_to_try(fingerprint, turned(frame, 1 - usual)):
                for way in _ways(fingerprint, 1 - usual):
                    yield replace(option, turns=way, odds=option.odds * OTHER_WAY_ODDS)
        return
    known = min(fingerprint.geometries, key=lambda g: aspect_gap(g.shape, turned(frame, usual)))
    whole = _is_whole(known, turned(frame, usual))
    whole |= whole_field(fingerprint.shape, turned(frame, usual)) is not None
    odds = LIKELY_ODDS * (OTHER_WAY_ODDS if whole else 1.0)
    for turns in (0, 1):
        if _is_whole(known, turned(frame, turns)) or (whole and turns and not rare):
            continue
        middle, sides = crops_of(known, turned(frame, turns), fingerprint.shape)
        for way in _ways(fingerprint, turns):
            yield from (Placement(geometry, way, odds, True) for geometry in middle)
            if rare and not (whole and turns):
                for geometry in sides:
                    yield Placement(geometry, way, odds * OFF_CENTRE_ODDS / len(sides), True, True)


def _scales_to_try(fingerprint: Fingerprint, frame: Shape) -> list[Placement]:
    """Return the placements to try, without turns: a few likely ones, then a ladder of scales."""
    photo = fingerprint.shape
    likely = [g for g in fingerprint.geometries if not g.frame_shape and g.room_around(frame) >= 1]
    identity = Geometry.whole(photo)  # a fingerprint made at video size
    likely += [identity] if identity.holds(frame) else []
    if not any(aspect_gap(geometry.shape, frame) < SAME_ASPECT for geometry in likely):
        likely += filter(None, [whole_field(photo, frame)])
    scales, centre = scale_ladder(photo, frame), centre_of(photo)
    widest, narrowest, likeliest = scales[0], scales[-1], scales[0] * fmean(USUAL_COVERS)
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
    placements = [Placement(geometry, 0, LIKELY_ODDS, True) for geometry in dict.fromkeys(likely)]
    usual = (scales > USUAL_COVERS[0] * widest) & (scales < USUAL_COVERS[1] * widest)
    if by_model := _by_model(fingerprint, frame):
        scale = by_model.scale * by_model.frame[1] / max(frame)
        if 0.1 <= scale <= 1.01 * widest:
            likeliest, crop = scale, geometry_around(centre, scale, frame, photo)
            placements.append(Placement(crop, 0, LIKELY_ODDS, True, source=by_model.source))
            usual |= np.abs(np.log(scales / scale)) < 1.5 * SCALE_STEP
    for rung in np.argsort(np.abs(np.log(scales / likeliest)), kind="stable"):
        if scales[rung] >= 0.1:
            crop = geometry_around(centre, scales[rung], frame, photo)
            if crop not in likely:
                placements.append(Placement(crop, 0, 1.0, False, usual=bool(usual[rung])))
    return placements


def _by_model(fingerprint: Fingerprint, frame: Shape) -> ModelScale | None:
    """Return what the camera's model suggests, unless the camera has a geometry of its own."""
    if fingerprint.geometries or not (fingerprint.origin and fingerprint.origin.model):
        return None
    model, photo = fingerprint.origin.model, fingerprint.shape
    return suggestion_for(model, photo, frame, fingerprint.model_scales)


def neighbourhoods(placements: Sequence[Placement]) -> list[tuple[Placement, ...]]:
    """Group the placements by neighbouring scales, which one search spans, likeliest first."""
    groups = []
    for turns in dict.fromkeys(placement.turns for placement in placements):
        ladder = sorted(
            (v for v in placements if v.turns == turns), key=lambda v: -v.geometry.scale
        )
        groups += [tuple(ladder[n : n + NEIGHBOURS]) for n in range(0, len(ladder), NEIGHBOURS)]
    return sorted(groups, key=lambda group: min(map(placements.index, group)))
