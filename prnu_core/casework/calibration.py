"""A camera's scale and crop, from a video that is known to be its own."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.geometry import Geometry
from prnu_core.cameras.placement import geometry_around, scale_ladder, turned, turns_to_fit
from prnu_core.imaging.warps import (
    Matrix,
    Shape,
    angle_and_scale,
    centre_of,
    enlarging,
    project,
    translation,
)
from prnu_core.media.frame import Frame
from prnu_core.media.video import Video
from prnu_core.methods.base import FrameMatch, Match
from prnu_core.methods.fast import Fast, Search
from prnu_core.observation.residuals import PreparedVideo
from prnu_core.observation.selection import Selection
from prnu_core.registration.placements import Placement, hypotheses
from prnu_core.registration.tiles.rounds import NO_LENS
from prnu_core.runtime.compute import Compute, finishing_on_cpu
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.files import sha256
from prnu_core.search.loop import run_steps
from prnu_core.search.score import score_of
from prnu_core.search.state import PairSearch
from prnu_core.search.steps import CheckAtRest, ScanScales, SearchTiles, Step

# A wrong geometry would spoil every later test, so the bar is far above that of a match.
CERTAIN = -math.log(1e-6)
FRAMES_AVERAGED = 8
OFF_CENTRE_ROOM = 4.4  # times the usual room around the frame
# A keystone of this share of the frame's half-width is no editor's, and a phone's lens makes it
# these shares of the shift.
CLEAR_KEYSTONE, KEYSTONES_OF_A_TURN = 0.005, (0.1, 0.5)


@dataclass(frozen=True)
class Located:
    """A video's geometry, and frames of it with their homographies to the photo's pixels."""

    geometry: Geometry
    turns: int
    frames: tuple[tuple[Frame, Matrix], ...]


def calibrate(
    fingerprint: Fingerprint, video: str | os.PathLike[str], *, device: str = "cpu"
) -> Fingerprint:
    """A copy of `fingerprint` with the geometry of this video's resolution.

    Raises `InputError`, and guesses nothing, unless the video clearly holds the fingerprint.
    """
    source = Video(video)
    located = finishing_on_cpu(partial(locate, fingerprint, source), device)
    if located is None:
        raise InputError(
            f"{source.path.name}: does not show the references' sensor pattern at any scale, so no "
            "geometry was set; it is from another camera, or too faint. A bright video of a plain "
            "wall or sky, straight from the camera, works best"
        )
    return with_located(fingerprint, located, source.path)


def with_located(fingerprint: Fingerprint, located: Located, video: Path) -> Fingerprint:
    return replace(
        fingerprint.with_geometry(located.geometry),
        either_way_up=fingerprint.either_way_up or located.turns == 2,
        known_videos=(*fingerprint.known_videos, sha256(video)),
    )


def locate(fingerprint: Fingerprint, source: Video, compute: Compute) -> Located | None:
    """None unless the video clearly holds the fingerprint."""
    selection = Fast(max_i_frames=FRAMES_AVERAGED, effort="thorough").select(source)
    anchors, bare = selection.anchors, replace(fingerprint, geometries=())
    # The geometry is that of the picture inside any bars, so its warps start from there too.
    video = PreparedVideo(
        replace(selection, anchors=anchors[:3], run=(), framing=None), compute.device
    )
    first, rests = _first_match(video, bare, compute)
    if first.score < CERTAIN or first.geometry is None:
        return None
    angle, _ = angle_and_scale(first.frames[0].frame_to_fingerprint, video.stored)
    turns = round(-angle / 90) % 4
    frame = turned(video.stored, turns)

    def average(poses: list[Matrix]) -> Geometry:
        mean = np.mean(poses, axis=0)
        centre = _centre_at_rest(mean, frame, fingerprint.shape)
        return geometry_around(centre, mean[2], frame, fingerprint.shape)

    # The stabilizer moves each frame about the crop's centre, so take the mean over several.
    seen = {f.index: (f, first.geometry) for f in first.frames}
    rough = average([_pose(*each, video.stored) for each in seen.values()])
    for anchor in () if rests else anchors:
        pair = PairSearch(
            PreparedVideo(Selection((anchor,)), compute.device), bare, Search(), compute, seed=0
        )
        placement = Placement(rough, turns, 1.0, True)
        run_steps({pair: [SearchTiles([placement], pair.rounds.usual, [anchor])]}, compute)
        if (found := score_of(pair)).score > CERTAIN:
            seen[anchor.index] = found.frames[0], rough
    geometry = average([_pose(*each, video.stored) for each in seen.values()])
    if rests:  # which is exact
        geometry = replace(first.geometry, frame_shape=frame)
    aligned = ((key, _to_photo(*seen[key.index])) for key in selection.sampled if key.index in seen)
    return Located(geometry, turns, tuple(aligned))


def _to_photo(found: FrameMatch, geometry: Geometry) -> Matrix:
    return enlarging(geometry.scale) @ translation(*geometry.box[:2]) @ found.frame_to_fingerprint


def _first_match(
    video: PreparedVideo, fingerprint: Fingerprint, compute: Compute
) -> tuple[Match, bool]:
    """Try the frames at rest, every scale with a centred crop, and then crops off centre.

    Also says whether it was the first that held.
    """
    # A known video comes from the camera itself, so it is not mirrored, cut or zoomed.
    everything = hypotheses(fingerprint, video.stored, thorough=True)
    usual = turns_to_fit(video.stored, fingerprint.shape)
    centred, resting = (
        [v for v in placements if v.turns in (usual, usual + 2) and not v.edited]
        for placements in everything
    )
    if not centred:
        return Match(score=0.0), False
    off_centre = sum(placement.weight for placement in centred) / 2
    centred = [replace(placement, weight=placement.weight / 2) for placement in centred]
    photo, frame = fingerprint.shape, turned(video.stored, centred[0].turns)
    scales = scale_ladder(photo, frame)
    crops = (
        geometry_around(centre_of(photo), s, frame, photo, room=OFF_CENTRE_ROOM)
        for s in scales[scales >= 0.1]
    )
    roomy = [Placement(crop, centred[0].turns, off_centre / len(scales), False) for crop in crops]
    pair = PairSearch(video, fingerprint, Search(), compute, seed=0)
    run_steps({pair: [CheckAtRest(resting, thorough=True)]}, compute)
    if rests := any(tried.score > CERTAIN for tried in pair.resting):
        return score_of(pair), rests
    ladder, anchors = [placement for placement in centred if not placement.given], video.anchors
    given, rounds = [placement for placement in centred if placement.given], pair.rounds
    # A crop that is off centre shifts the frame without a keystone, and in any direction.
    anywhere = replace(rounds.fine_scan, focal_widths=NO_LENS, room_pixels=256, all_room=True)
    steps: list[Step] = [
        SearchTiles(given, rounds.usual, anchors),
        ScanScales(ladder, rounds.scan, anchors),
        ScanScales(roomy, anywhere, anchors[:1]),
    ]
    if max(video.shape(0)) > rounds.scan.side:
        steps.append(ScanScales(ladder, rounds.fine_scan, anchors))
    run_steps({pair: steps}, compute)
    return score_of(pair), rests


def _pose(found: FrameMatch, geometry: Geometry, stored: Shape) -> Matrix:
    """The frame's centre (x, y) in the photo, the photo pixels to one of its own, and its keystone.

    The keystone (x, y) is the share by which the frame's scale grows over half its width.
    """
    matrix = found.frame_to_fingerprint
    centre = project(matrix, centre_of(stored))
    _, zoom = angle_and_scale(matrix, stored)
    back = np.linalg.inv(matrix)[2]
    keystone = back[:2] / (back @ np.append(centre, 1)) * max(stored) / 2
    on_photo = (centre + geometry.box[:2] + 0.5) * geometry.scale - 0.5
    return np.array([*on_photo, zoom * geometry.scale, *keystone])


def _centre_at_rest(pose: Matrix, frame: Shape, photo: Shape) -> Matrix:
    """A pan holds every frame to one side. Its keystone then shows that they rest in the middle."""
    centre, middle = pose[:2].copy(), centre_of(photo)
    shift = (centre - middle) / pose[2] / (max(frame) / 2)
    least, most = KEYSTONES_OF_A_TURN
    for axis, keystone in enumerate(pose[3:]):
        if abs(keystone) > CLEAR_KEYSTONE and 1 / most < shift[axis] / keystone < 1 / least:
            centre[axis] = middle[axis]
    return centre
