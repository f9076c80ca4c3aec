"""A camera's scale and crop, from a video that is known to be its own."""

from __future__ import annotations

import math
import os
from dataclasses import replace

import numpy as np

from prnu_core.compute import Compute
from prnu_core.errors import InputError
from prnu_core.files import sha256
from prnu_core.fingerprint import Fingerprint
from prnu_core.geometry import Geometry
from prnu_core.inquiry.case import Case
from prnu_core.inquiry.footage import Footage, Selection
from prnu_core.inquiry.rounds import Round, run_rounds
from prnu_core.media.video import Video
from prnu_core.methods.base import FrameMatch, Match
from prnu_core.methods.fast import Fast
from prnu_core.search.tiles import layout
from prnu_core.views import View, geometry_around, scale_ladder, turned, views_of
from prnu_core.warps import Matrix, Shape, angle_and_scale, centre_of, project

# A wrong geometry would spoil every later test, so the bar is far above that of a match.
CERTAIN = -math.log(1e-6)
FRAMES_AVERAGED = 8
OFF_CENTRE_ROOM = 4.4  # times the usual room around the frame


def calibrate(
    fingerprint: Fingerprint, video: str | os.PathLike[str], *, device: str = "cpu"
) -> Fingerprint:
    """A copy of `fingerprint` with the geometry of this video's resolution.

    Raises `InputError`, and guesses nothing, unless the video clearly holds the fingerprint.
    """
    source, compute = Video(video), Compute(device=str(device))
    method = Fast(max_i_frames=FRAMES_AVERAGED, effort="thorough")
    anchors = method.select(source).anchors
    bare = Fingerprint(fingerprint.pattern, either_way_up=fingerprint.either_way_up)
    first = _locate(Footage(Selection(anchors[:3]), compute.device), bare, compute)
    if first.score < CERTAIN or first.geometry is None:
        raise InputError(
            f"{source.path.name}: does not show the photos' sensor pattern at any scale, so no "
            "geometry was set; it is from another camera, or too faint. A bright video of a plain "
            "wall or sky, straight from the camera, works best"
        )
    angle, _ = angle_and_scale(first.frames[0].frame_to_fingerprint, source.shape)
    turns = round(-angle / 90) % 4
    frame = turned(source.shape, turns)

    def average(poses: list[Matrix]) -> Geometry:
        mean = np.mean(poses, axis=0)
        return geometry_around(mean[:2], mean[2], frame, fingerprint.shape)

    # The stabilizer moves each frame about the crop's centre, so take the mean over several.
    poses = {f.index: _pose(f, first.geometry, source.shape) for f in first.frames}
    rough = average(list(poses.values()))
    for anchor in anchors:
        case = Case(Footage(Selection((anchor,)), compute.device), bare, compute, key=0)
        run_rounds([(case, Round(View(rough, turns, 1.0, True), layout.DEEP, (anchor,)))], compute)
        if (found := case.verdict()).score > CERTAIN:
            poses[anchor.index] = _pose(found.frames[0], rough, source.shape)
    calibrated = fingerprint.with_geometry(average(list(poses.values())))
    return replace(
        calibrated,
        either_way_up=fingerprint.either_way_up or turns == 2,
        known_videos=(*fingerprint.known_videos, sha256(source.path)),
    )


def _locate(footage: Footage, fingerprint: Fingerprint, compute: Compute) -> Match:
    """Try every scale with a centred crop, and then with the crop anywhere near the centre."""
    centred = views_of(fingerprint, footage.stored, thorough=True)
    rounds = [Round(replace(v, weight=v.weight / 2), layout.SCAN, footage.anchors) for v in centred]
    rounds.sort(key=lambda step: -step.view.weight)
    photo, frame = fingerprint.shape, turned(footage.stored, centred[0].turns)
    scales = scale_ladder(photo, frame)
    for scale in scales[scales >= 0.1]:
        roomy = geometry_around(centre_of(photo), scale, frame, photo, room=OFF_CENTRE_ROOM)
        view = View(roomy, centred[0].turns, 0.5 / len(scales), False)
        rounds.append(Round(view, layout.SCAN, footage.anchors[:1]))
    case = Case(footage, fingerprint, compute, key=0)
    for step in rounds:
        if not case.decided:
            run_rounds([(case, step)], compute)
    return case.verdict()


def _pose(found: FrameMatch, geometry: Geometry, stored: Shape) -> Matrix:
    """The frame's centre (x, y) in the photo, and the photo pixels to one of its own."""
    centre = project(found.frame_to_fingerprint, centre_of(stored)) + geometry.box[:2]
    _, zoom = angle_and_scale(found.frame_to_fingerprint, stored)
    return np.append((centre + 0.5) * geometry.scale - 0.5, zoom * geometry.scale)
