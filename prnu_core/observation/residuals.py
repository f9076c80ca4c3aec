"""What belongs to a video, computed once however many fingerprints it meets."""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

from torch import Tensor

from prnu_core.cameras.placement import oriented, turned
from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.warps import Shape, shape_of, shrink
from prnu_core.media.frame import Frame
from prnu_core.observation.scene import frame_before
from prnu_core.observation.selection import SCANT_NOISE_LEVEL, Selection
from prnu_core.observation.sums import RestingSums
from prnu_core.observation.weighting import weighted_residual
from prnu_core.registration.placements import binning
from prnu_core.registration.tiles.layout import Tiling
from prnu_core.registration.tiles.rounds import RoundSettings
from prnu_core.registration.tiles.surfaces import TiledFrame, on_sphere, tile_frame
from prnu_core.runtime.memo import Memo
from prnu_core.runtime.timing import stage

# What is kept for the next fingerprint. More would take memory to save a thorough search some time.
KEPT_TILINGS = 20
KEPT_RESIDUAL_BYTES, KEPT_PICTURE_BYTES = 2**27, 2**25
FOLLOWER_GRIDS = 2  # of its residual: half the time of all four, for a little of the strength
# The prior's shares for one frame, for sums of several I-frames, and for an I-frame and its track.
ALONE, SUMMED, TRACKED = 0.65, 0.15, 0.2


@dataclass(frozen=True, eq=False)
class Run(Frame):
    """Consecutive frames whose residuals are summed, and then searched as one frame."""

    members: tuple[Frame, ...] = ()


def members_of(frame: Frame) -> tuple[Frame, ...]:
    return frame.members if isinstance(frame, Run) else (frame,)


class PreparedVideo:
    def __init__(self, selection: Selection, device: str, *, thorough: bool = False) -> None:
        self.anchors, self.thorough = selection.anchors, thorough
        if thorough:
            self.anchors += selection.further_anchors
        self.shaky, self.faint, self.device = selection.shaky, selection.faint, device
        self.moving, self.very_faint = (
            selection.moving,
            0 < selection.noise_level < SCANT_NOISE_LEVEL,
        )
        first = selection.run[0] if len(selection.run) > 1 else None
        self.runs = (Run(first.index, first.kind, first.luma, selection.run),) if first else ()
        self.stored = shape_of(self.anchors[0].luma)
        self.binning = binning(self.stored)
        self.is_photo, self.framing = selection.is_photo, selection.framing
        self.either_way_up, self.as_shot = selection.either_way_up, selection.as_shot
        self.at_rest = RestingSums(selection, device)
        self._frames_after, self._gops_before = selection.frames_after, selection.gops_before
        self._lock = threading.RLock()  # threads may share it, one for each fingerprint
        self._residuals, self._pictures = Memo(), Memo()
        self._tiled: dict[tuple[Frame, int, Tiling, RoundSettings], TiledFrame] = {}
        other = selection.unstretched
        self._unstretched = other and PreparedVideo(other, device, thorough=thorough)

    def facing(self, fingerprint: Shape) -> PreparedVideo:
        """A fingerprint of the stored size is made of videos, whose pixels are as these are."""
        sizes = (self.framing.stored, self.framing.kept) if self.framing else ()
        alike = sorted(fingerprint) in map(sorted, sizes)
        return self._unstretched if alike and self._unstretched else self

    def log_weight_alone(self, frame: Frame) -> float:
        """This and the next two are prior weights, among all sets that could have been chosen."""
        return math.log(ALONE * self._by_rank(frame))

    def log_weight_summed(self, frames: int) -> float:
        sets = math.comb(len(self.anchors) + len(self.runs), frames)
        return math.log(SUMMED / 2 ** (frames - 1) / sets)

    def log_weight_tracked(self, anchor: Frame) -> float:
        """Of the anchor with any one number of its followers."""
        lengths = sum(map(len, self._frames_after[anchor.index].runs))
        return math.log(TRACKED * self._by_rank(anchor) / lengths)

    def followers(self, anchor: Frame) -> Iterator[Frame]:
        """The frames after an I-frame, decoded as they are asked for."""
        after = self._frames_after.get(anchor.index) if anchor in self.anchors else None
        later = (f for f in after.frames() if f.index > anchor.index) if after else iter(())
        return itertools.takewhile(lambda frame: not frame.is_blank, later)

    def shape(self, turns: int) -> Shape:
        height, width = turned(self.stored, turns)
        return height // self.binning, width // self.binning

    def residual(self, frame: Frame, turns: int, grids: int = 4) -> Tensor:
        """Turned, binned, and of unit energy. Fewer `grids` are quicker and a little worse."""
        if frame in self.anchors and frame.index in self._gops_before:  # too costly to decode twice
            grids = 4
        return self._keep((frame, turns, grids), lambda: self.extract(frame, turns, grids))

    def follower_residual(self, frame: Frame, before: Frame, turns: int) -> Tensor:
        """Without what it shares with the frame `before`: the scene, and noise that was copied."""

        def make() -> Tensor:
            residual = weighted_residual(frame, self.device, FOLLOWER_GRIDS, before)
            return self._as_searched(residual, turns)

        # An anchor is decoded without the loop filter, unlike the same frame in a track.
        return self._keep((frame.index, before.index, before in self.anchors, turns), make)

    def extract(self, frame: Frame, turns: int, grids: int = 4) -> Tensor:
        """`residual`, without keeping it."""
        if turns and self.binning == 1:
            upright = self.residual if frame in self.anchors + self.runs else self.extract
            return oriented(upright(frame, 0, grids), turns).contiguous()
        first, *others = members_of(frame)
        before = frame_before(frame, self._gops_before) if frame in self.anchors else None
        residual = weighted_residual(first, self.device, 1 if others else grids, before)
        for member in others:
            residual += weighted_residual(member, self.device, 1)
        return self._as_searched(residual, turns)

    def tiled(
        self, frame: Frame, turns: int, tiling: Tiling, settings: RoundSettings
    ) -> TiledFrame:
        key = frame, turns, tiling, settings
        with self._lock, stage("tile spectra"):
            if key not in self._tiled:
                if len(self._tiled) >= KEPT_TILINGS:
                    self._tiled.popitem()  # each fingerprint meets them in one order, so the newest
                picture = self._on_sphere(frame, turns, settings.grids, tiling)
                self._tiled[key] = tile_frame(picture, tiling, settings)
            return self._tiled[key]

    def _on_sphere(self, frame: Frame, turns: int, grids: int, tiling: Tiling) -> Tensor:
        """Kept, because cameras that leave the frame another room have tilings of their own."""
        return self._pictures.get(
            (frame, turns, grids, tiling.sphere, tiling.counts),
            lambda: on_sphere(self.residual(frame, turns, grids), tiling),
            KEPT_PICTURE_BYTES,
        )

    def _keep(self, key: Hashable, make: Callable[[], Tensor]) -> Tensor:
        with self._lock, stage("residuals"):
            return self._residuals.get(key, make, KEPT_RESIDUAL_BYTES)

    def _as_searched(self, residual: Tensor, turns: int) -> Tensor:
        residual = oriented(residual, turns)
        if self.binning > 1:
            residual = shrink(residual, self.binning, (0, 0, *self.shape(turns)[::-1]))
        return (residual / (residual.square().mean() + TINY).sqrt()).contiguous()

    def _by_rank(self, frame: Frame) -> float:
        """Falls as 1/rank. A run counts as the second frame."""
        ranked = (self.anchors[0], *self.runs, *self.anchors[1:])
        return 1 / (1 + ranked.index(frame)) / sum(1 / (1 + n) for n in range(len(ranked)))
