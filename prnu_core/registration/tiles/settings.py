"""How far one round of the tile search looks, and how much effort it spends."""

from __future__ import annotations

from dataclasses import dataclass

from prnu_core.registration.stabilizers import Family

NO_LENS = 1000.0  # a focal length in frame widths at which the sphere is flat


@dataclass(frozen=True, kw_only=True)
class RoundSettings:
    """One round's range and effort. Lengths in pixels are for 1080p, and scale with the frame."""

    family: Family  # its keystones are those that the sphere's lens does not explain
    focal_widths: float  # of the sphere's lens
    side: int  # larger frames are shrunk to so many pixels, and keep their low band
    room_pixels: int  # the largest shift, where the sensor leaves so much room
    all_room: bool = False  # otherwise the margins have the frame's proportions, as phones' do
    angle_deg: float  # the range on either side
    zoom: float = 0.0
    any_zoom: bool = False  # no zoom in the range is likelier than another
    cell_pixels: float = 2.2  # neighbouring cells differ by this much across a tile
    tile_share: float  # tiles are dropped from the weakest up, until this share of them is left
    regions: int
    # In tiles, down and across. A larger region holds more pattern, but needs many more patterns.
    region_shape: tuple[int, int] = (3, 4)
    patterns: int
    particles: int  # per region
    refined_above: float  # a rough log evidence. Lower finds more, and refines more wrong cameras.
    proposals: int = 1  # for each frame
    grids: int = 4  # of the residual
