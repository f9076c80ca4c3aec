"""One file's residuals on the device, each made once however many fingerprints it meets."""

from __future__ import annotations

from collections.abc import Callable, Hashable

import numpy as np
from torch import Tensor

from prnu_core.cameras.placement import oriented
from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.matched_filter import GRIDS
from prnu_core.imaging.scenery import SKETCH_SIDE, Picture, reduced
from prnu_core.imaging.warps import Shape, shrink
from prnu_core.media.frame import Frame
from prnu_core.observation.filtering import NoiseFilter
from prnu_core.observation.observation import Observation, members_of
from prnu_core.observation.scene import moved_onto
from prnu_core.observation.sums import RestingSums
from prnu_core.runtime.lockstep import Lock, batched
from prnu_core.runtime.memo import Memo, T
from prnu_core.runtime.timing import stage

# What is kept for the next fingerprint. More would take memory to save a thorough search some time.
KEPT_RESIDUAL_BYTES, KEPT_TILE_BYTES = 2**27, 2**28
FOLLOWER_GRIDS = 2  # of its residual: half the time of all four, for a little of the strength


class Residuals:
    """Filters an observation's frames when they are first asked for. Threads may share it.

    Each residual has had its quarter turns, is binned, and has unit energy.
    """

    def __init__(self, observation: Observation, noise_filter: NoiseFilter) -> None:
        self.observation, self.noise_filter = observation, noise_filter
        self.at_rest = RestingSums(observation, noise_filter)
        self._lock = Lock()
        self._residuals, self._tiles = Memo(), Memo(keeps_earliest=True)
        other = observation.unstretched
        self._unstretched = other and Residuals(other, noise_filter)

    def facing(self, fingerprint: Shape) -> Residuals:
        """Return the residuals to test against a fingerprint of this shape.

        A fingerprint of the file's stored size was made from such videos, so for it the pixels are
        not made square.
        """
        framing = self.observation.framing
        sizes = (framing.stored, framing.kept) if framing else ()
        alike = sorted(fingerprint) in map(sorted, sizes)
        return self._unstretched if alike and self._unstretched else self

    def of(self, frame: Frame, turns: int, grids: int = GRIDS) -> Tensor:
        """Return the residual of an anchor or a run, and keep it."""
        observation = self.observation
        has_gop = frame in observation.anchors and frame.index in observation.gops_before
        # A GOP is too costly to decode twice, and the best frame needs all grids anyway.
        if has_gop or frame is observation.anchors[0]:
            grids = GRIDS
        return self._keep((frame, turns, grids), lambda: self.extract(frame, turns, grids))

    def of_follower(self, frame: Frame, before: Frame, turns: int) -> Tensor:
        """Return a predicted frame's residual, less the scene and noise of the frame `before`."""

        def make() -> Tensor:
            scene = moved_onto(frame.luma, before.luma)
            residual = self.noise_filter.of_frame(frame, FOLLOWER_GRIDS, scene)
            return self._as_searched(residual, turns)

        # An anchor is decoded without the loop filter, unlike the same frame in a track.
        follows_anchor = before in self.observation.anchors
        return self._keep((frame.index, before.index, follows_anchor, turns), make)

    def extract(self, frame: Frame, turns: int, grids: int = GRIDS) -> Tensor:
        """Return any frame's residual, without keeping it."""
        observation = self.observation
        if turns and observation.binning == 1:
            upright = self.of if frame in observation.anchors + observation.runs else self.extract
            return oriented(upright(frame, 0, grids), turns).contiguous()
        first, *others = members_of(frame)
        scene = observation.scene_of(frame) if frame in observation.anchors else None
        residual = self.noise_filter.of_frame(first, 1 if others else grids, scene)
        for member in others:
            residual += self.noise_filter.of_frame(member, 1)
        return self._as_searched(residual, turns)

    def picture_of(self, frame: Frame) -> Picture:
        """Return a small copy of a frame as it is stored, or the mean of a run's."""
        return self.derived(
            ("picture", frame),
            lambda: np.mean([reduced(each.luma, SKETCH_SIDE) for each in members_of(frame)], 0),
        )

    def derived(self, key: Hashable, make: Callable[[], T]) -> T:
        """Keep what a later stage derives from these residuals alone, such as their tiles."""
        with self._lock.held():
            return self._tiles.get(key, make, KEPT_TILE_BYTES)

    def _keep(self, key: Hashable, make: Callable[[], Tensor]) -> Tensor:
        with self._lock.held(), stage("residuals"):
            return self._residuals.get(key, make, KEPT_RESIDUAL_BYTES)

    def _as_searched(self, residual: Tensor, turns: int) -> Tensor:
        residual, binning = oriented(residual, turns), self.observation.binning
        if binning > 1:
            residual = shrink(residual, binning, (0, 0, *self.observation.shape(turns)[::-1]))
        return of_unit_energy(residual)


@batched
def of_unit_energy(residual: Tensor) -> Tensor:
    return (residual / (residual.square().mean() + TINY).sqrt()).contiguous()
