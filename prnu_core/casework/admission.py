"""Which reference videos hold the sensor's pattern, and where on the sensor each one lies."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

import numpy as np
import torch

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.geometry import Geometry
from prnu_core.cameras.placement import resting_in, turned, widest_geometry
from prnu_core.cameras.references.reels import Reel, sample_of, take_of
from prnu_core.cameras.references.sample import Rejected, Sample
from prnu_core.casework.calibration import Located, locate
from prnu_core.imaging import scenery
from prnu_core.imaging.chance import likeness
from prnu_core.imaging.warps import Shape, enlarging, translation
from prnu_core.media.video import Video
from prnu_core.runtime.compute import Compute

AGREES = 3.0  # deviations of likeness with the other references
TURNED_OVER = 5.0
CLEAR = 10.0  # where the others typically agree this well, one that does not is no poor video
MOVED = (
    "{}: its sensor pattern does not stay in place, and could not be aligned with other "
    "references; it is stabilized, or too faint. Use videos without stabilization, or add photos"
)
STRANGER = (
    "{}: does not share the other references' sensor pattern, at rest or under any warp; it is "
    "from another camera, or stabilized and too faint to align"
)


@dataclass
class Videos:
    samples: list[Sample] = field(default_factory=list)
    aligned: dict[Path, Located] = field(default_factory=dict)


@dataclass(frozen=True)
class Sensor:
    """The size of the fingerprint and of its layers, and its geometry if that was given."""

    shape: Shape
    layers: Sequence[Shape]
    geometry: Geometry | None

    def at_rest(self, reel: Reel) -> list[Sample]:
        turns = int((reel.shape[0] > reel.shape[1]) != (self.shape[0] > self.shape[1]))
        frame, geometry = turned(reel.shape, turns), self.geometry
        if not (geometry and geometry.holds(frame)):
            geometry = widest_geometry(self.shape, frame)
        if geometry is None:
            return []
        to_photo = enlarging(geometry.scale) @ translation(*geometry.box[:2])
        to_photo = to_photo @ resting_in(geometry, reel.shape, turns)
        return reel.samples(to_photo, self.shape, self.layers)


def admit(
    reels: Sequence[Reel],
    photos: list[Sample],
    sensor: Sensor,
    fingerprint_of: Callable[[list[Sample]], Fingerprint],
    rejected: Rejected,
    device: str,
) -> Videos:
    """Take each video at rest if it agrees with the others so, and otherwise try to align it."""
    placed = {reel.path: sensor.at_rest(reel) for reel in reels}
    agreement = _agreement(placed, photos, device)
    videos, doubtful = Videos(), []
    for reel in reels:
        if agreement.get(reel.path, 0.0) > AGREES:
            videos.samples += placed[reel.path]
        else:
            doubtful.append(reel)
    agreeing = [strength for strength in agreement.values() if strength > AGREES]
    sure = photos + videos.samples
    base = fingerprint_of(sure) if sure and doubtful else None
    # Flat photos would show any video of their own camera that is worth having.
    clear = any(not s.scenery for s in photos) or (agreeing and median(agreeing) > CLEAR)
    for reel in doubtful:
        if base and (located := locate(base, Video(reel.path), Compute(device=device))):
            takes = [(take_of([frame], device, []), matrix) for frame, matrix in located.frames]
            kept = [(take, matrix) for take, matrix in takes if take]
            videos.samples.append(sample_of(reel.path, kept, sensor.shape, sensor.layers))
            videos.aligned[reel.path] = located
        elif reel.moves or clear or not placed[reel.path]:
            rejected[reel.path] = (MOVED if reel.moves else STRANGER).format(reel.path.name)
        else:
            videos.samples += placed[reel.path]
    return videos


def _agreement(
    placed: dict[Path, list[Sample]], photos: list[Sample], device: str
) -> dict[Path, float]:
    """Each video's likeness to the references of other views. One upside down is turned over."""
    samples = [*photos, *(sample for own in placed.values() for sample in own)]
    views = np.array(scenery.views_among([sample.scenery for sample in samples]))
    found = {}
    for path, own in placed.items():
        apart = ~np.isin(views, views[[sample.files == (path,) for sample in samples]])
        if own and apart.any():
            mine = torch.stack([sample.residual(-1, device) for sample in own]).sum(0)
            others = torch.zeros_like(mine)
            for number in np.flatnonzero(apart):
                sample = samples[number]
                others.add_(sample.residual(-1, device), alpha=len(sample.files) ** 0.5)
            upright, over = likeness(mine, others), likeness(mine.rot90(2), others)
            found[path] = upright
            if over > max(upright, TURNED_OVER):
                found[path], placed[path] = over, [sample.half_turned() for sample in own]
                swapped = dict(zip(own, placed[path], strict=True))
                samples = [swapped.get(sample, sample) for sample in samples]
    return found
