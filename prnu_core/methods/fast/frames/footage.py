"""What belongs to a video, computed once however many fingerprints it meets."""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass

from torch import Tensor

from prnu_core.cameras.placement import turned
from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.matched_filter import matched_residual
from prnu_core.imaging.warps import Shape, shape_of, shrink
from prnu_core.media.excerpt import Excerpt
from prnu_core.media.frame import Frame
from prnu_core.methods.fast.frames.clip import Clip
from prnu_core.methods.fast.tiles.layout import Breadth, Tiling
from prnu_core.methods.fast.tiles.surfaces import TiledFrame, tile_frame
from prnu_core.methods.fast.views import View, binning
from prnu_core.runtime.timing import stage

KEPT_TILINGS = 32
SINGLE_FRAME_WEIGHT = 0.75  # of the prior; the rest goes to sums of frames


@dataclass(frozen=True)
class Selection:
    anchors: tuple[Frame, ...]  # the I-frames to search, best first
    shaky: bool = False  # the scene itself shows violent shake
    run: tuple[Frame, ...] = ()  # consecutive frames of any type, where the scene is steady
    keys: tuple[Frame, ...] = ()  # all that were sampled, in order; by default the anchors
    excerpt: Excerpt | None = None  # further frames, for the sum at rest
    is_photo: bool = False


@dataclass(frozen=True, eq=False)
class Run(Frame):
    """Consecutive frames whose residuals are summed, and then searched as one frame."""

    members: tuple[Frame, ...] = ()


def members_of(frame: Frame) -> tuple[Frame, ...]:
    return frame.members if isinstance(frame, Run) else (frame,)


class Footage:
    def __init__(self, selection: Selection, device: str) -> None:
        self.anchors, self.shaky, self.device = selection.anchors, selection.shaky, device
        first = selection.run[0] if len(selection.run) > 1 else None
        self.runs = (Run(first.index, first.kind, first.luma, selection.run),) if first else ()
        self.stored = shape_of(self.anchors[0].luma)
        self.binning = binning(self.stored)
        self.is_photo = selection.is_photo
        self.clip = Clip(selection.keys or self.anchors, selection.excerpt, device)
        self._lock = threading.RLock()  # threads may share it, one for each fingerprint
        self._residuals: dict[tuple[Frame, int], Tensor] = {}
        self._tiled: dict[tuple[Frame, int, Tiling, Breadth], TiledFrame] = {}

    def log_weight(self, view: View, frames: int) -> float:
        """The prior weight of one set of so many frames, among all that could have been chosen."""
        count = len(self.anchors) + len(self.runs)
        share = SINGLE_FRAME_WEIGHT if frames == 1 else (1 - SINGLE_FRAME_WEIGHT) / (count - 1)
        return math.log(view.weight * share) - math.log(math.comb(count, frames))

    def shape(self, turns: int) -> Shape:
        height, width = turned(self.stored, turns)
        return height // self.binning, width // self.binning

    def residual(self, frame: Frame, turns: int) -> Tensor:
        """Turned, binned, and of unit energy."""
        with self._lock, stage("residuals"):
            if (frame, turns) not in self._residuals:
                self._residuals[frame, turns] = self.extract(frame, turns)
            return self._residuals[frame, turns]

    def extract(self, frame: Frame, turns: int) -> Tensor:
        """`residual`, without keeping it."""
        if isinstance(frame, Run):
            residual = matched_residual(frame.members[0].tensor(self.device), grids=1)
            for member in frame.members[1:]:
                residual += matched_residual(member.tensor(self.device), grids=1)
        else:
            residual = matched_residual(frame.tensor(self.device))
        residual = residual.rot90(turns)
        if self.binning > 1:
            residual = shrink(residual, self.binning, (0, 0, *self.shape(turns)[::-1]))
        return (residual / (residual.square().mean() + TINY).sqrt()).contiguous()

    def tiled(self, frame: Frame, turns: int, tiling: Tiling, breadth: Breadth) -> TiledFrame:
        key = frame, turns, tiling, breadth
        with self._lock, stage("tile spectra"):
            if key not in self._tiled:
                if len(self._tiled) >= KEPT_TILINGS:
                    self._tiled.clear()
                self._tiled[key] = tile_frame(self.residual(frame, turns), tiling, breadth)
            return self._tiled[key]
