"""Which reference videos hold the sensor's pattern, and where on the sensor each one lies."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

import torch
from torch import Tensor

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.geometry import Geometry
from prnu_core.cameras.placement import (
    resting_in,
    turned,
    turns_to_fit,
    whole_field,
    widest_geometry,
)
from prnu_core.casework.calibration import Located, locate
from prnu_core.imaging import scenery
from prnu_core.imaging.chance import likeness, whitened
from prnu_core.imaging.warps import Matrix, Shape, enlarging, shape_of, translation
from prnu_core.media.video import Video
from prnu_core.pooling.sample import Rejected, Sample
from prnu_core.pooling.videos import (
    SummedFrames,
    SummedVideo,
    sample_of,
    summed_frames_of,
)
from prnu_core.registration.correlator import Correlator
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.progress import counted

AGREES = 3.0  # deviations of likeness with the other references
TURNED_OVER = 5.0
CLEAR = 10.0  # where the others typically agree this well, one that does not is no poor video
MOVED = (
    "{}: its sensor pattern does not stay in place, and could not be aligned with other "
    "references; it is stabilized, and too textured or faint. Film a plain wall, or add photos"
)
STRANGER = (
    "{}: does not share the other references' sensor pattern, at rest or under any warp; it is "
    "from another camera, or stabilized and too faint to align"
)


@dataclass
class AdmittedVideos:
    samples: list[Sample] = field(default_factory=list)
    aligned: dict[Path, Located] = field(default_factory=dict)
    unconfirmed: list[Path] = field(default_factory=list)  # too faint to tell whose they are
    turned_over: bool = False


@dataclass(frozen=True)
class Sensor:
    """The size of the fingerprint and of its layers, and its geometry if that was given."""

    shape: Shape
    layers: Sequence[Shape]
    geometry: Geometry | None

    def at_rest(self, video: SummedVideo) -> list[Sample]:
        turns = turns_to_fit(video.shape, self.shape)
        frame, geometry = turned(video.shape, turns), self.geometry
        if not (geometry and geometry.holds(frame)) or whole_field(self.shape, frame, geometry):
            geometry = widest_geometry(self.shape, frame)
        if geometry is None:
            return []
        to_photo = enlarging(geometry.scale) @ translation(*geometry.box[:2])
        to_photo = to_photo @ resting_in(geometry, video.shape, turns)
        return video.samples(to_photo, self.shape, self.layers)


def admit(
    videos: Sequence[SummedVideo],
    photos: list[Sample],
    sensor: Sensor,
    fingerprint_of: Callable[[list[Sample]], Fingerprint],
    rejected: Rejected,
    device: str,
) -> AdmittedVideos:
    """Take each video at rest if it agrees with the others so, and otherwise try to align it."""
    placed = {video.path: sensor.at_rest(video) for video in videos}
    consistency, admitted = _Consistency(placed, photos, device), AdmittedVideos()
    members, everyone = consistency.members()
    admitted.samples = [sample for path in placed if path in members for sample in placed[path]]
    admitted.turned_over = consistency.turned_over
    doubtful, sure = (
        [video for video in videos if video.path not in members],
        photos + admitted.samples,
    )
    base = fingerprint_of(sure) if sure and doubtful else None
    # Flat photos would show any video of their own camera that is worth having.
    clear = any(not sample.scenery or sample.scenery.flats for sample in photos)
    clear |= bool(members) and median(everyone[path] for path in members) > CLEAR
    for video in counted(doubtful, "alignment"):
        try:
            located = locate(base, Video(video.path), Compute(device=device)) if base else None
        except InputError as error:
            rejected[video.path] = error
            continue
        if located and (kept := _aligned_frames(located, video, device)):
            admitted.samples.append(sample_of(video.path, kept, sensor.shape, sensor.layers))
            admitted.aligned[video.path] = located
        elif video.moves or clear or everyone[video.path] > CLEAR or not placed[video.path]:
            rejected[video.path] = (MOVED if video.moves else STRANGER).format(video.path.name)
        else:
            admitted.samples += placed[video.path]
            if photos or len(videos) > 1:
                admitted.unconfirmed.append(video.path)
    return admitted


def agreeing_at_rest(videos: Sequence[SummedVideo], sensor: Sensor, device: str) -> list[Path]:
    """The most of these videos that share one pattern as they lie."""
    placed = {video.path: sensor.at_rest(video) for video in videos}
    return _Consistency(placed, [], device).members()[0]


def _aligned_frames(
    located: Located, video: SummedVideo, device: str
) -> list[tuple[SummedFrames, Matrix]]:
    sums = (
        (summed_frames_of(video.additions.usable_among([frame]), device, []), matrix)
        for frame, matrix in located.frames
    )
    return [(summed, matrix) for summed, matrix in sums if summed]


def _sensor_likeness(first: Tensor, second: Tensor) -> float:
    """The `likeness` of two residuals, less what lies in hot spots or repeats."""
    if (strength := likeness(first, second)) <= AGREES:
        return strength
    checked = Correlator(whitened(second), shape_of(second)).checked(whitened(first, "broad"))
    foreign = (checked.in_hot_spots + checked.repeating) / checked.raw.clamp(min=1)
    return strength * (1 - float(foreign))


class _Consistency:
    """Compares videos at rest with references of other scenes."""

    def __init__(self, placed: dict[Path, list[Sample]], photos: list[Sample], device: str) -> None:
        self.placed, self.photos, self.device = placed, photos, device
        self.turned_over = False
        samples = [*photos, *(sample for own in placed.values() for sample in own)]
        scene_labels = scenery.scene_labels_of([sample.scenery for sample in samples])
        self._scene_labels = dict(zip(samples, scene_labels, strict=True))

    def members(self) -> tuple[list[Path], dict[Path, float]]:
        """The videos of the one camera, and each video's likeness with all other references."""
        strengths = {path: self.likeness([path], self.placed) for path in self.placed}
        agreeing = [path for path in self.placed if strengths[path] > AGREES]
        return self._one_camera(agreeing, strengths), strengths

    def _one_camera(self, agreeing: list[Path], strengths: dict[Path, float]) -> list[Path]:
        """Those that are tied to the photos, or else the largest group that are tied together."""
        groups: list[list[Path]] = []
        left = sorted(agreeing, key=lambda path: -strengths[path])
        while left and not (self.photos and groups):
            group = [] if self.photos else [left.pop(0)]
            # One by one, or else all together, which a faint fingerprint shows sooner.
            while joining := [path for path in left if self.likeness([path], group) > AGREES] or (
                left if left and self.likeness(left, group) > AGREES else []
            ):
                group, left = group + joining, [path for path in left if path not in joining]
            groups.append(group)
        return max(groups, key=len, default=[])

    def likeness(self, paths: list[Path], videos: Iterable[Path]) -> float:
        """With the photos and these `videos`. A single video that is upside down is turned over."""
        own = [sample for path in paths for sample in self.placed[path]]
        taken = {self._scene_labels[sample] for sample in own}
        others = [*self.photos, *(sample for path in videos for sample in self.placed[path])]
        others = [sample for sample in others if self._scene_labels[sample] not in taken]
        if not (own and others):
            return 0.0
        mine, theirs = self._summed(own), self._summed(others)
        upright = _sensor_likeness(mine, theirs)
        if len(paths) > 1 or upright > TURNED_OVER:
            return upright
        if (over := _sensor_likeness(mine.rot90(2), theirs)) <= TURNED_OVER:
            return upright
        self.placed[paths[0]], self.turned_over = [sample.half_turned() for sample in own], True
        self._scene_labels |= zip(
            self.placed[paths[0]], [self._scene_labels[s] for s in own], strict=True
        )
        return over

    def _summed(self, samples: list[Sample]) -> Tensor:
        total = torch.zeros(samples[0].layers[-1].shape, device=self.device)
        for sample in samples:
            total.add_(sample.residual(-1, self.device), alpha=len(sample.files) ** 0.5)
        return total
