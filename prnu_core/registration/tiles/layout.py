"""How a frame is cut into tiles, and the cells in which the fingerprint meets them."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch

from prnu_core.imaging.warps import Matrix, Shape, centre_of, unit_of
from prnu_core.registration import modes
from prnu_core.registration.tiles.settings import RoundSettings
from prnu_core.registration.tiles.sphere import Sphere

FAINT_STRENGTH = 8.5  # the whole-frame correlation, in deviations, that the search is tuned to
TILE_PIXELS = 128  # at 1080p. A larger tile holds more pattern, but a warp's slopes smear it more.
LEAST_REACH = (40, 64)  # pixels at 1080p, down and across, however little room there seems to be
WRAP_FREE = 0.62  # of the reach. A tile that is shifted further wraps around its window a little.


class Cell(NamedTuple):
    """A warp's roll and zoom. They smear a tile's peak, so the fingerprint is tried at several."""

    angle: float  # in radians
    log_scale: float

    def matrix(self) -> Matrix:
        """Return the matrix (2, 2) that takes a frame's offsets to the fingerprint's."""
        cos, sin = (math.exp(self.log_scale) * f(self.angle) for f in (math.cos, math.sin))
        return np.array([[cos, -sin], [sin, cos]])


@dataclass(frozen=True)
class Tiling:
    """How a frame is cut into tiles, and how far each tile is shifted on the fingerprint.

    All shapes are (height, width), and all but `frame` are in the sphere's pixels. Shifts run from
    −reach to reach − 1.
    """

    frame: Shape
    sphere: Sphere
    counts: Shape
    tile: Shape
    reach: Shape
    window: Shape

    @classmethod
    def of(cls, frame: Shape, field: Shape, settings: RoundSettings) -> Tiling:
        """Return the tiling of a frame that may lie anywhere in a `field` of the fingerprint."""
        coarseness = max(1.0, max(frame) / settings.side)
        sphere = Sphere(settings.focal_widths * max(frame), coarseness)
        room = np.minimum(np.subtract(field, frame) / 2, settings.room_pixels * unit_of(frame))
        if not settings.all_room:
            room = np.minimum(room, np.multiply(frame, (room / frame).min()))
        wanted = np.maximum(room, np.multiply(LEAST_REACH, unit_of(frame))) / coarseness
        # A warp's slopes do not depend on the resolution, so tiles shrink slower than frames.
        side = TILE_PIXELS * math.sqrt(unit_of(frame) / coarseness)
        counts, tile, reach, window = [], [], [], []
        for length, pixels in zip(sphere.shape_for(frame), wanted, strict=True):
            counts.append(max(1, math.ceil(length / side - 0.3)))
            tile.append(length // counts[-1])
            reach.append(max(16, 4 * math.ceil(pixels / 4)))
            window.append(_quick_length(max(tile[-1] + 2 * WRAP_FREE * reach[-1], 2 * reach[-1])))
        return cls(frame, sphere, *((y, x) for y, x in (counts, tile, reach, window)))

    @property
    def picture(self) -> Shape:
        """The shape of the frame on the sphere."""
        return self.sphere.shape_for(self.frame)

    @property
    def origin(self) -> Shape:
        """The first tile's corner, which centres the tiles in the picture."""
        y, x = (
            (f - n * t) // 2 for f, n, t in zip(self.picture, self.counts, self.tile, strict=True)
        )
        return y, x

    @property
    def margin(self) -> Shape:
        """How far a tile's window of the fingerprint starts before the tile."""
        return (self.window[0] - self.tile[0]) // 2, (self.window[1] - self.tile[1]) // 2

    @property
    def surface(self) -> Shape:
        return 2 * self.reach[0], 2 * self.reach[1]

    def offsets(self) -> Matrix:
        """Return each tile's centre (x, y) as an offset from the picture's centre, row by row."""
        y, x = (
            start + size * np.arange(count) + (size - 1) / 2
            for start, size, count in zip(self.origin, self.tile, self.counts, strict=True)
        )
        return np.stack(np.meshgrid(x, y), -1).reshape(-1, 2) - centre_of(self.picture)

    def centres_in_frame(self) -> Matrix:
        return self.sphere.to_sensor(torch.from_numpy(self.offsets())).numpy()

    def basis(self) -> Matrix:
        """Return how far (tiles, 2, modes) each mode moves each tile.

        A shift comes with its keystone.
        """
        return _basis(self)

    def cells(self, settings: RoundSettings) -> list[Cell]:
        step = self.cell_step(settings)
        axes = []
        for reach in (math.radians(settings.angle_deg), settings.zoom):
            count = math.ceil(reach / step - 0.5)
            axes.append([step * n for n in range(-count, count + 1)])
        return [Cell(*slopes) for slopes in itertools.product(*axes)]

    def cell_step(self, settings: RoundSettings) -> float:
        return settings.cell_pixels / max(self.tile)

    def deviations(self, settings: RoundSettings) -> Matrix:
        """Return the prior deviations of the modes within one cell, in the frame's pixels."""
        deviations = settings.family.deviations(self.frame)
        within_cell = 1.1 * self.cell_step(settings) * max(self.frame) / 2 / math.sqrt(12)
        if settings.angle_deg:  # otherwise the one cell stands for all of the family's rolls
            deviations[modes.ROLL] = min(deviations[modes.ROLL], within_cell)
        if settings.zoom:
            deviations[modes.ZOOM] = within_cell
        return deviations


def _quick_length(least: float) -> int:
    """Return the shortest length of at least `least` that is quick to transform.

    An FFT is quickest on lengths that are nearly powers of two.
    """
    lengths = (odd * 2**power for odd in (1, 3, 5, 9) for power in range(3, 12))
    return min(length for length in lengths if length >= least)


@lru_cache(maxsize=32)
def _basis(tiling: Tiling) -> Matrix:
    turning = modes.turning(tiling.sphere.focal_pixels / max(tiling.frame))
    on_sensor = modes.basis(tiling.centres_in_frame(), tiling.frame) @ turning
    return tiling.sphere.slopes(tiling.offsets()) @ on_sensor
