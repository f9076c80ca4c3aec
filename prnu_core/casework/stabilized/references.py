"""A fingerprint from a camera's stabilized videos, with no photo to align them with."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import mode

import cv2

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.parts import MOST_PARTS, layer_shapes
from prnu_core.cameras.placement import geometry_around
from prnu_core.casework.stabilized.alignment import Alignment
from prnu_core.casework.stabilized.filtered import FilteredFrame
from prnu_core.casework.stabilized.growth import alignments_of
from prnu_core.imaging import scenery
from prnu_core.imaging.scenery import Picture, Scenery, Texture
from prnu_core.imaging.warps import Shape, centre_of, resized
from prnu_core.observation.filtering import NoiseFilter
from prnu_core.observation.observation import Observation, binning
from prnu_core.observation.residuals import Residuals
from prnu_core.pooling.photos import Photos
from prnu_core.pooling.pooling import Pool, pool
from prnu_core.pooling.sample import Sample
from prnu_core.pooling.videos import ReferenceVideo
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.progress import counted
from prnu_core.runtime.words import names_of

# I-frames in all, and of one video. Each takes 3 MB and half a second, and adds ever less.
MOST_FRAMES, LEAST_PER_VIDEO, MOST_PER_VIDEO = 96, 4, 24
OTHER_SIZE = (
    "{}: its size is {}×{}, but the stabilized videos that were aligned are {}×{}; enroll it "
    "separately, or add photos"
)
TIE = (
    "the videos are from two or more cameras or video modes, and none has more of them than the "
    "others; keep those of one. These belong together: {}"
)
NOT_ALIGNED = (
    "{}: does not share the other videos' sensor pattern under any warp; it is from another "
    "camera, or too textured or faint to align"
)


def usual_size(videos: Sequence[ReferenceVideo]) -> Shape:
    """Return the size of most videos, in landscape. Of two that are as common, take the larger."""
    return mode(sorted((_in_landscape(video.shape) for video in videos), reverse=True))


def alignment_of(
    videos: Sequence[ReferenceVideo], noise_filter: NoiseFilter, compute: Compute
) -> Alignment | None:
    """Return the alignment that holds most videos of the usual size.

    Return None unless they are stabilized and some align. Raises `InputError` if the two largest
    alignments hold equally many videos.
    """
    size = usual_size(videos)
    usual = [video for video in videos if _in_landscape(video.shape) == size]
    count = min(max(MOST_FRAMES // len(usual), LEAST_PER_VIDEO), MOST_PER_VIDEO)
    filtered = (_i_frames(video, count, noise_filter) for video in counted(usual, "video"))
    found = alignments_of([frames for frames in filtered if frames], compute)
    if len(found) > 1 and len(found[0].videos) == len(found[1].videos):
        names = names_of(video.path for video in videos)
        raise InputError(TIE.format(", ".join(names[path] for path in found[0].videos)))
    return found[0] if found else None


def fingerprint_on_canvas(alignment: Alignment, stored: Shape) -> tuple[Fingerprint, Pool]:
    """Pool an alignment's frames into a fingerprint, and return it with its `Pool`.

    The fingerprint records the geometry of frames of the `stored` shape, which rest in its middle.
    """
    canvas = alignment.canvas
    samples = [sample for video in alignment.videos for sample in _samples(alignment, video)]
    pooled = pool(samples, canvas, Photos(), alignment.device, to_keep=True)
    frame = _in_landscape(stored)
    geometry = geometry_around(centre_of(canvas), 1 / binning(frame), frame, canvas)
    fingerprint = Fingerprint(
        pooled.pattern, (geometry,), either_way_up=alignment.either_way_up, parts=pooled.parts
    )
    return fingerprint, pooled


def why_not_aligned(video: ReferenceVideo, aligned: Shape) -> str:
    if _in_landscape(video.shape) == _in_landscape(aligned):
        return NOT_ALIGNED.format(video.path.name)
    return OTHER_SIZE.format(video.path.name, *video.shape[::-1], *aligned[::-1])


def _samples(alignment: Alignment, video: Path) -> Iterator[Sample]:
    """Yield the samples of one aligned video.

    A video of a scene gives one. A video of a wall or the sky is split into several, as flats are:
    its grain lies elsewhere on the canvas in each frame, so a match can then do without it.
    """
    frames = [frame for frame in alignment.warps if frame.video == video]
    layers = layer_shapes(alignment.canvas, 1.0)
    is_flat = all(scenery.is_soft(Texture.of(frame.picture)) for frame in frames)
    count = min(len(frames), math.ceil(MOST_PARTS / len(alignment.videos))) if is_flat else 1
    for some in (frames[first::count] for first in range(count)):
        total = alignment.sum_of(some).cpu().numpy()
        pictures: list[Picture] = []
        for frame in some:
            warp = alignment.warps[frame]
            pictures.extend(
                alignment.laid_maps([frame.picture], warp, layers[-1], cv2.BORDER_REPLICATE)
            )
        residuals = (resized(total, shape) for shape in layers)
        yield Sample.of([video], residuals, replace(Scenery.of(pictures), flats=is_flat))


def _i_frames(video: ReferenceVideo, count: int, noise_filter: NoiseFilter) -> list[FilteredFrame]:
    """Return up to `count` usable I-frames of the video, filtered, the best first."""
    frames, framing = video.source.i_frames(limit=count, deblock=False), video.additions.framing
    usable = tuple(video.additions.usable_among(map(framing.apply, frames) if framing else frames))
    if not usable:
        return []
    prepared = Residuals(Observation(usable), noise_filter)
    filtered = (FilteredFrame.of(video.path, frame, prepared) for frame in usable)
    return sorted(filtered, key=lambda frame: -frame.noise_level)


def _in_landscape(shape: Shape) -> Shape:
    return min(shape), max(shape)
