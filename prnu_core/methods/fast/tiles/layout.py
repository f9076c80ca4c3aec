"""How a frame is cut into tiles, and how broadly it is searched."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from prnu_core.imaging.filters import fast_length
from prnu_core.imaging.warps import Matrix, Shape, centre_of, unit_of
from prnu_core.methods.fast import modes


@dataclass(frozen=True, kw_only=True)
class Swarm:
    """One family of warps, and the effort spent on it."""

    rigid: bool = False  # only shift, rotation and zoom, which lets a region be much larger
    region: Shape  # in tiles
    members: int  # the strongest tiles of a region, which seed it
    regions: int
    patterns: int
    particles: int  # per region
    noise_pixels: float = 0.4  # by which a tile's shift may miss the model, rounding included


@dataclass(frozen=True, kw_only=True)
class Breadth:
    """One search's range and effort. Its swarms share the surfaces."""

    angle_deg: float  # the range on either side
    zoom: float = 0.0
    any_zoom: bool = False  # no zoom in the range is likelier than another
    cell_pixels: float  # neighbouring cells differ by this much across a tile
    violent: bool = False  # which prior of `modes` applies
    tile_share: float  # tiles are dropped from the weakest up, until this share of them is left
    swarms: tuple[Swarm, ...]
    promising: float  # the rough log Bayes factor above which a proposal is worth a dense check
    proposals: int = 1  # for each frame
    side: int | None = None  # frames are shrunk to about so many pixels, and keep their low band
    grids: int = 4  # of the residual

    def coarseness(self, frame: Shape) -> float:
        return max(1.0, round(2 * max(frame) / self.side) / 2) if self.side else 1.0


FAINT_STRENGTH = 8.5  # the whole-frame correlation, in deviations, that the search is tuned to

_BENT = Swarm(region=(3, 4), members=12, regions=4, patterns=96, particles=2000)
_RIGID = Swarm(rigid=True, region=(6, 8), members=32, regions=2, patterns=64, particles=500)
_LARGE = Swarm(region=(4, 5), members=20, regions=3, patterns=256, particles=3000)
_VIOLENT = replace(_BENT, regions=6, patterns=160, particles=4000, noise_pixels=0.45)

DEEP = Breadth(
    angle_deg=2.2,
    cell_pixels=2.0,
    tile_share=0.6,
    promising=-2.5,
    proposals=2,
    swarms=(_BENT, _RIGID),
)
DEEPEST = replace(
    DEEP,
    tile_share=0.9,
    promising=-4.5,
    proposals=3,
    swarms=(
        replace(_BENT, regions=8, particles=3000),
        _LARGE,
        replace(_RIGID, regions=3, particles=1500),
    ),
)
UTMOST = replace(
    DEEPEST,
    tile_share=1.0,
    cell_pixels=1.5,
    promising=-7.0,
    proposals=6,
    swarms=(
        replace(_BENT, regions=12, patterns=160, particles=8000),
        replace(_LARGE, regions=6, patterns=512, particles=8000),
        replace(_RIGID, regions=3, particles=3000),
    ),
)
GLANCE = replace(
    DEEP,
    side=960,
    grids=1,
    promising=0.5,
    proposals=1,
    swarms=(replace(_BENT, regions=3, particles=1200),),
)
WIDE = Breadth(
    angle_deg=5.2,
    zoom=0.051,
    cell_pixels=2.7,
    violent=True,
    side=1280,
    tile_share=0.7,
    promising=-3.0,
    proposals=2,
    swarms=(_VIOLENT,),
)
# Each of these three spans several of the scales that are tried when the geometry is unknown.
SCAN = Breadth(
    angle_deg=1.7,
    zoom=0.052,
    any_zoom=True,
    cell_pixels=2.0,
    side=960,
    tile_share=0.6,
    promising=2.0,
    swarms=(replace(_BENT, particles=4000),),
)
FINE_SCAN = replace(SCAN, side=None, cell_pixels=2.7, tile_share=0.5)
WIDE_SCAN = replace(WIDE, any_zoom=True, side=960, promising=2.0, proposals=1)


@dataclass(frozen=True)
class Tiling:
    """All shapes are (height, width). Shifts run from −reach to reach − 1."""

    frame: Shape
    counts: Shape
    tile: Shape
    reach: Shape
    window: Shape

    @classmethod
    def of(cls, frame: Shape, crop: Shape) -> Tiling:
        unit = unit_of(frame)
        # A warp's slopes do not depend on the resolution, so tiles shrink slower than frames.
        side = 128 * math.sqrt(unit)
        counts, tile, reach, window = [], [], [], []
        for length, room, usual in zip(frame, crop, (40, 64), strict=True):
            counts.append(max(1, math.ceil(length / side - 0.2)))
            tile.append(length // counts[-1])
            wanted = min(max(usual * unit, (room - length) / 2 + 6), 4 * usual * max(unit, 0.25))
            reach.append(max(16, 8 * math.ceil(wanted / 8)))
            # Beyond half the reach a tile wraps around its window, and loses up to a quarter.
            window.append(fast_length(max(tile[-1] + reach[-1], 2 * reach[-1])))
        return cls(frame, *((y, x) for y, x in (counts, tile, reach, window)))

    @property
    def origin(self) -> Shape:
        """The first tile's corner, which centres the tiles in the frame."""
        y, x = (
            (f - n * t) // 2 for f, n, t in zip(self.frame, self.counts, self.tile, strict=True)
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
        """Each tile's centre (x, y) from the frame's, row by row."""
        y, x = (
            start + size * np.arange(count) + (size - 1) / 2
            for start, size, count in zip(self.origin, self.tile, self.counts, strict=True)
        )
        return np.stack(np.meshgrid(x, y), -1).reshape(-1, 2) - centre_of(self.frame)

    def cells(self, breadth: Breadth) -> Matrix:
        """The (angle in radians, log of the scale) at which the fingerprint is tried."""
        step = self.cell_step(breadth)
        angles, zooms = (
            step * np.arange(-(n := math.ceil(reach / step - 0.5)), n + 1)
            for reach in (math.radians(breadth.angle_deg), breadth.zoom)
        )
        return np.stack(np.meshgrid(angles, zooms), -1).reshape(-1, 2)

    def cell_step(self, breadth: Breadth) -> float:
        return breadth.cell_pixels / max(self.tile)

    def deviations(self, breadth: Breadth, swarm: Swarm) -> Matrix:
        """The prior of the 12 modes within one cell, in pixels."""
        deviations = (modes.VIOLENT if breadth.violent else modes.TYPICAL) * unit_of(self.frame)
        within_cell = self.cell_step(breadth) * max(self.frame) / 2 / math.sqrt(12)
        deviations[2 : 4 if breadth.zoom else 3] = 1.1 * within_cell
        if swarm.rigid:
            deviations[4:] = 0.1
        return deviations
