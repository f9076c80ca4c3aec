"""The settings of the tile search that a user may sweep."""

from __future__ import annotations

from dataclasses import dataclass

from prnu_core.runtime.errors import require_number


@dataclass(frozen=True, kw_only=True)
class Search:
    """The range and effort of the usual round, from which the other rounds follow.

    They trade time for finds, and the p-value is a bound with any. docs/methods.md explains each.
    """

    side_pixels: int = 1280
    room_pixels: int = 300
    angle_deg: float = 1.8
    focal_widths: float = 1.05
    tile_share: float = 0.8
    regions: int = 6
    patterns: int = 96
    particles: int = 1000
    proposals: int = 2

    def __post_init__(self) -> None:
        require_number("side_pixels", self.side_pixels, least=320, most=2560, whole=True)
        require_number("room_pixels", self.room_pixels, least=0, most=400, whole=True)
        require_number("angle_deg", self.angle_deg, least=0, most=10)
        require_number("focal_widths", self.focal_widths, least=0.6, most=1000)
        require_number("tile_share", self.tile_share, above=0, most=1)
        require_number("regions", self.regions, least=1, most=32, whole=True)
        require_number("patterns", self.patterns, least=1, most=384, whole=True)
        require_number("particles", self.particles, least=64, most=20000, whole=True)
        require_number("proposals", self.proposals, least=1, most=16, whole=True)
