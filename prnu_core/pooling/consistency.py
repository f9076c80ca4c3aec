"""Which reference videos share the other references' pattern without any alignment."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import torch
from torch import Tensor

from prnu_core.cameras.geometry import Geometry
from prnu_core.cameras.placement import (
    crop_to_photo,
    resting_in,
    turned,
    turns_to_fit,
    whole_field,
    widest_geometry,
)
from prnu_core.evidence.guards import Guards
from prnu_core.imaging import scenery
from prnu_core.imaging.chance import BANDS, whitened
from prnu_core.imaging.warps import Shape
from prnu_core.pooling.membership import AGREES, Files, Membership, membership_of
from prnu_core.pooling.sample import Sample
from prnu_core.pooling.videos import ReferenceVideo
from prnu_core.registration.scaled_fingerprint import ScaledParts


@dataclass(frozen=True)
class Sensor:
    """The size of the fingerprint and of its layers, and its geometry if that was given."""

    shape: Shape
    layers: Sequence[Shape]
    geometry: Geometry | None

    def at_rest(self, video: ReferenceVideo) -> list[Sample]:
        """Return the video's samples in the middle of the sensor, or none if it does not fit."""
        turns = turns_to_fit(video.shape, self.shape)
        frame, geometry = turned(video.shape, turns), self.geometry
        if not (geometry and geometry.holds(frame)) or whole_field(self.shape, frame, geometry):
            geometry = widest_geometry(self.shape, frame)
        if geometry is None:
            return []
        to_photo = crop_to_photo(geometry)
        to_photo = to_photo @ resting_in(geometry, video.shape, turns)
        return video.samples(to_photo, self.shape, self.layers)


@dataclass(frozen=True)
class RestingVideos:
    """Each video's samples in the middle of the sensor, and which of them belong together so."""

    placed: list[list[Sample]]
    membership: Membership

    @classmethod
    def of(
        cls, videos: Sequence[ReferenceVideo], photos: list[Sample], sensor: Sensor, device: str
    ) -> RestingVideos:
        placed = list(map(sensor.at_rest, videos))
        return cls(placed, _membership(placed, photos, device))


def _membership(videos: Sequence[list[Sample]], photos: list[Sample], device: str) -> Membership:
    """Find the videos that are tied to the photos, or else the largest group of them.

    Each video is given as its samples, and is compared only with references of other scenes.
    """
    samples = [*photos, *(sample for own in videos for sample in own)]
    labels = scenery.scene_labels_of([sample.scenery for sample in samples])
    scene_of = dict(zip(samples, labels, strict=True))

    def samples_of(files: Files) -> list[tuple[Sample, bool]]:
        return [(sample, half_turned) for n, half_turned in files.items() for sample in videos[n]]

    @lru_cache(maxsize=1)  # a video meets the same others upright and half turned
    def parts_of(others: tuple[tuple[Sample, bool], ...]) -> ScaledParts:
        return ScaledParts(whitened(_summed(others, device))[None])

    def agreement(own: Files, others: Files) -> float:
        mine, theirs = samples_of(own), [*((photo, False) for photo in photos), *samples_of(others)]
        taken = {scene_of[sample] for sample, _ in mine}
        theirs = [each for each in theirs if scene_of[each[0]] not in taken]
        if not (mine and theirs):
            return 0.0
        total, parts = _summed(mine, device), parts_of(tuple(theirs))
        each = (Guards().weigh(whitened(total, band), parts, checked_from=AGREES) for band in BANDS)
        return max(float(guarded.strength) for guarded in each)

    return membership_of(range(len(videos)), agreement, anchored=bool(photos))


def _summed(samples: Sequence[tuple[Sample, bool]], device: str) -> Tensor:
    """Return the sum of the samples' coarsest layers, each with or without a half turn."""
    total = torch.zeros(samples[0][0].layers[-1].shape, device=device)
    for sample, half_turned in samples:
        residual = sample.residual(-1, device)
        total.add_(residual.rot90(2) if half_turned else residual, alpha=len(sample.files) ** 0.5)
    return total
