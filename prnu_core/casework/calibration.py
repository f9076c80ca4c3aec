"""A camera's scale and crop, from a video that is known to be its own."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.geometry import Geometry
from prnu_core.cameras.placement import (
    crop_to_photo,
    geometry_around,
    scale_ladder,
    turned,
    turns_to_fit,
)
from prnu_core.evidence.match import FrameMatch, Match
from prnu_core.imaging.warps import (
    Matrix,
    Shape,
    angle_and_scale,
    centre_of,
    project,
)
from prnu_core.media.frame import Frame
from prnu_core.media.video import Video
from prnu_core.observation.denoisers import MATCHED, Denoiser
from prnu_core.observation.filtering import NoiseFilter
from prnu_core.observation.observation import Observation
from prnu_core.observation.residuals import Residuals
from prnu_core.observation.selection import Quota, observe
from prnu_core.registration.placements import Placement, Placements, placements_for
from prnu_core.runtime.compute import Compute, finishing_on_cpu
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.files import sha256
from prnu_core.search.driver import search
from prnu_core.search.effort import ALL, BEST, THOROUGH, Effort, effort_of
from prnu_core.search.score import score_of
from prnu_core.search.steps import CheckAtRest, ScanScales, SearchTiles

# A wrong geometry would spoil every later test, so the bar is far above that of a match.
CERTAIN = -math.log(1e-6)
FRAMES_AVERAGED = 8
OFF_CENTRE_ROOM = 4.4  # times the usual room around the frame
# No editor makes a keystone of `CLEAR_KEYSTONE` of the frame's half-width. When a phone turns, its
# lens makes a keystone that lies between these two shares of the shift.
CLEAR_KEYSTONE, KEYSTONES_OF_A_TURN = 0.005, (0.1, 0.5)

AT_REST = Effort(rows=tuple(row for row in THOROUGH.rows if isinstance(row[0], CheckAtRest)))
AT_ANY_SCALE = Effort(
    rows=(
        (SearchTiles("usual", "known", ALL), "always"),
        (ScanScales("scan", "scales", ALL), "always"),
        (ScanScales("anywhere_scan", "anywhere", BEST), "always"),
        (ScanScales("fine_scan", "scales", ALL), "large"),
    )
)
AT_ONE_SCALE = effort_of(SearchTiles("usual", "known", BEST))


@dataclass(frozen=True)
class Located:
    """A video's geometry, and frames of it with their homographies to the photo's pixels."""

    geometry: Geometry
    turns: int
    frames: tuple[tuple[Frame, Matrix], ...]


def calibrate(
    fingerprint: Fingerprint,
    video: str | os.PathLike[str],
    *,
    device: str = "cpu",
    denoiser: Denoiser = MATCHED,
) -> Fingerprint:
    """Return a copy of `fingerprint` with the geometry of this video's resolution.

    Raises `InputError`, and guesses nothing, unless the video clearly holds the fingerprint.
    """
    source = Video(video)

    def on(compute: Compute) -> Located | None:
        return locate(fingerprint, source, NoiseFilter(compute.device, denoiser), compute)

    located = finishing_on_cpu(on, Compute(device=str(device)))
    if located is None:
        raise InputError(
            f"{source.path.name}: does not show the references' sensor pattern at any scale, so no "
            "geometry was set; it is from another camera, or too faint. A bright video of a plain "
            "wall or sky, straight from the camera, works best"
        )
    return with_located(fingerprint, located, source.path)


def with_located(fingerprint: Fingerprint, located: Located, video: Path) -> Fingerprint:
    """Return a copy of `fingerprint` with the located geometry, and `video` recorded as known."""
    return replace(
        fingerprint.with_geometry(located.geometry),
        either_way_up=fingerprint.either_way_up or located.turns == 2,
        known_videos=(*fingerprint.known_videos, sha256(video)),
    )


def locate(
    fingerprint: Fingerprint, source: Video, noise_filter: NoiseFilter, compute: Compute
) -> Located | None:
    """Find where a video lies on the fingerprint.

    Return None unless it clearly holds the pattern.
    """
    observation = observe(source, Quota(anchors=FRAMES_AVERAGED, run=0))
    anchors = observation.anchors
    # A geometry is the camera's, so any denoiser may find it.
    bare = replace(fingerprint, geometries=(), denoiser=noise_filter.record)

    def match_of(file: Residuals, effort: Effort, placements: Placements) -> Match:
        return score_of(next(search([(file, bare)], effort, compute, placements=placements)))

    # The geometry is that of the picture inside any bars, so its warps start from there too.
    video = replace(observation, anchors=anchors[:3], framing=None)
    residuals, placements = Residuals(video, noise_filter), _placements(video, bare)
    first = match_of(residuals, AT_REST, placements)
    if not (rests := first.score > CERTAIN):
        first = match_of(residuals, AT_ANY_SCALE, placements)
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
    roughly = Placements([Placement(rough, turns, 1.0, True)])
    for anchor in () if rests else anchors:
        found = match_of(Residuals(Observation((anchor,)), noise_filter), AT_ONE_SCALE, roughly)
        if found.score > CERTAIN:
            seen[anchor.index] = found.frames[0], rough
    geometry = average([_pose(*each, video.stored) for each in seen.values()])
    if rests:  # a match at rest gives the exact geometry
        geometry = replace(first.geometry, frame_shape=frame)
    aligned = (
        (key, _to_photo(*seen[key.index])) for key in observation.sampled if key.index in seen
    )
    return Located(geometry, turns, tuple(aligned))


def _to_photo(found: FrameMatch, geometry: Geometry) -> Matrix:
    return crop_to_photo(geometry) @ found.frame_to_fingerprint


def _placements(video: Observation, fingerprint: Fingerprint) -> Placements:
    """Return placements at every scale, with the crop centred or anywhere near the centre.

    The two kinds are equally likely.
    """
    # A known video comes from the camera itself, so it is not mirrored, cut or zoomed.
    everything, photo = placements_for(video, fingerprint, rare=True), fingerprint.shape
    usual = turns_to_fit(video.stored, photo)
    centred, resting = (
        [each for each in placements if each.turns in (usual, usual + 2)]
        for placements in (everything.moved, everything.resting)
    )
    frame = turned(video.stored, usual)
    scales = [scale for scale in scale_ladder(photo, frame) if scale >= 0.1 and centred]
    crops = (
        geometry_around(centre_of(photo), s, frame, photo, room=OFF_CENTRE_ROOM) for s in scales
    )
    odds = sum(each.odds for each in centred)
    anywhere = [Placement(crop, usual, odds / len(scales), False) for crop in crops]
    return Placements(centred, resting=resting, anywhere=anywhere)


def _pose(found: FrameMatch, geometry: Geometry, stored: Shape) -> Matrix:
    """Return a frame's pose on the photo, as five numbers.

    They are its centre (x, y) in the photo, the photo pixels to one of its own, and its keystone
    (x, y), which is the share by which the frame's scale grows over half its width.
    """
    matrix = found.frame_to_fingerprint
    centre = project(matrix, centre_of(stored))
    _, zoom = angle_and_scale(matrix, stored)
    back = np.linalg.inv(matrix)[2]
    keystone = back[:2] / (back @ np.append(centre, 1)) * max(stored) / 2
    on_photo = (centre + geometry.box[:2] + 0.5) * geometry.scale - 0.5
    return np.array([*on_photo, zoom * geometry.scale, *keystone])


def _centre_at_rest(pose: Matrix, frame: Shape, photo: Shape) -> Matrix:
    """Return the centre (x, y) on the photo at which frames of this mean pose rest.

    A pan holds every frame to one side. The keystone then shows that they rest in the middle.
    """
    centre, middle = pose[:2].copy(), centre_of(photo)
    shift = (centre - middle) / pose[2] / (max(frame) / 2)
    least, most = KEYSTONES_OF_A_TURN
    for axis, keystone in enumerate(pose[3:]):
        if abs(keystone) > CLEAR_KEYSTONE and 1 / most < shift[axis] / keystone < 1 / least:
            centre[axis] = middle[axis]
    return centre
