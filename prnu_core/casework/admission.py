"""Which reference videos go into a fingerprint: at rest, aligned by a search, or not at all."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.casework.calibration import Located, locate
from prnu_core.imaging.warps import Matrix
from prnu_core.observation.filtering import NoiseFilter
from prnu_core.observation.sums import ClipSum
from prnu_core.pooling.consistency import RestingVideos, Sensor
from prnu_core.pooling.sample import Rejected, Sample
from prnu_core.pooling.videos import ReferenceVideo, SummedFrames, sample_of
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.progress import counted

CLEAR = 10.0  # where the others typically agree by so many deviations, one that does not is foreign
MOVED = (
    "{}: its sensor pattern does not stay in place, and could not be aligned with other "
    "references; it is stabilized, and too textured or faint. Film a plain wall, or add photos"
)
STRANGER = (
    "{}: does not share the other references' sensor pattern, at rest or under any warp; it is "
    "from another camera, or stabilized and too faint to align"
)


@dataclass(frozen=True)
class AdmittedVideos:
    """The samples that the reference videos give, and what became of each doubtful video."""

    samples: list[Sample] = field(default_factory=list)
    aligned: dict[Path, Located] = field(default_factory=dict)
    unconfirmed: list[Path] = field(default_factory=list)  # too faint to tell whose they are
    rejected: Rejected = field(default_factory=dict)
    turned_over: bool = False  # whether any of them was given a half turn


def admit(
    videos: Sequence[ReferenceVideo],
    resting: RestingVideos,
    photos: list[Sample],
    sensor: Sensor,
    fingerprint_of: Callable[[list[Sample]], Fingerprint],
    noise_filter: NoiseFilter,
) -> AdmittedVideos:
    """Decide which reference videos to use, and return their samples.

    A video that agrees with the other references without alignment is taken at rest. For any other,
    a search tries to align it.
    """
    compute, placed, found = Compute(device=noise_filter.device), resting.placed, resting.membership
    samples = [
        sample.half_turned() if half_turned else sample
        for number, half_turned in sorted(found.members.items())
        for sample in placed[number]
    ]
    doubtful = [number for number in range(len(videos)) if number not in found.members]
    base = fingerprint_of(photos + samples) if (photos or samples) and doubtful else None
    # Flat photos would show any video of their own camera that is worth having.
    has_flats = any(not sample.scenery or sample.scenery.flats for sample in photos)
    is_clear = has_flats or found.typical_strength > CLEAR

    aligned, unconfirmed, rejected = {}, [], Rejected()
    for number in counted(doubtful, "alignment"):
        video, path = videos[number], videos[number].path
        try:
            located = locate(base, video.source, noise_filter, compute) if base else None
        except InputError as error:
            rejected[path] = error
            continue
        if located and (kept := _aligned_frames(located, video, noise_filter)):
            samples.append(sample_of(path, kept, sensor.shape, sensor.layers))
            aligned[path] = located
        elif video.moves or is_clear or found.strengths[number] > CLEAR or not placed[number]:
            rejected[path] = (MOVED if video.moves else STRANGER).format(path.name)
        else:
            samples += placed[number]
            if photos or len(videos) > 1:
                unconfirmed.append(path)
    return AdmittedVideos(samples, aligned, unconfirmed, rejected, any(found.members.values()))


def _aligned_frames(
    located: Located, video: ReferenceVideo, noise_filter: NoiseFilter
) -> list[tuple[SummedFrames, Matrix]]:
    """Return each located frame that is usable, filtered, with its homography to the photo."""
    clips = (
        (ClipSum.of(video.additions.usable_among([frame]), noise_filter), matrix)
        for frame, matrix in located.frames
    )
    return [(SummedFrames.of(clip, video.shape), matrix) for clip, matrix in clips if clip]
