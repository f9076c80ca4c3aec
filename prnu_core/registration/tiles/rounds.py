"""The rounds of the tile search: how far each one looks, and how much effort it spends."""

from __future__ import annotations

from dataclasses import dataclass, replace

from prnu_core.registration import stabilizers
from prnu_core.registration.placements import LARGEST_SIDE, ROOM_AT_UNKNOWN_SCALE
from prnu_core.registration.stabilizers import Family
from prnu_core.search.settings import Search

NO_LENS = 1000.0  # a focal length in frame widths at which the sphere is flat
# One family that spans phones and mild editors. A phone's keystone is left over from the error of
# the sphere's lens, and an editor's from shifts that have none. The evidence tells them apart.
PHONE_OR_EDITOR = Family(
    shift=(50, 30),
    roll=13,
    zoom=3.5,
    keystone=(4.5, 4),
    rate=(7, 7),
    twist=1.8,
    rate_keystone=0.5,
    bend=1.3,
    wave=1.2,
)
# A phone alone, so its zoom and keystones are narrow. That pays for the wide rates of a runner.
RUNNING_HAND = Family(
    shift=(50, 30),
    roll=12,
    zoom=1.5,
    keystone=(2.5, 2.5),
    rate=(17, 19),
    twist=5,
    rate_keystone=1.5,
    bend=3.5,
    wave=1.5,
)
# An editor that bends the rows much, and turns and zooms more than the usual round allows.
WOBBLING_EDITOR = replace(stabilizers.LARGE_WARP_EDITOR, roll=28, zoom=10)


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


@dataclass(frozen=True)
class Rounds:
    usual: RoundSettings
    coarse: RoundSettings  # a quick look over all the room, for a pattern that is strong
    quick_turn: RoundSettings  # for a phone that turned quickly while its rows were read
    fine: RoundSettings  # in full detail, for a pattern that is faint
    large_warp: RoundSettings  # for an editor that turns and zooms much
    wobble: RoundSettings  # in full detail, for an editor that bends the rows much
    scan: RoundSettings  # over several scales, when the geometry is unknown

    @classmethod
    def of(cls, search: Search) -> Rounds:
        usual = RoundSettings(
            family=PHONE_OR_EDITOR,
            focal_widths=search.focal_widths,
            side=search.side_pixels,
            room_pixels=search.room_pixels,
            angle_deg=search.angle_deg,
            tile_share=search.tile_share,
            regions=search.regions,
            patterns=search.patterns,
            particles=search.particles,
            refined_above=-2.0,
            proposals=search.proposals,
        )
        coarse = replace(
            usual,
            side=search.side_pixels * 2 // 3,
            all_room=True,
            tile_share=0.8 * search.tile_share,
            regions=(search.regions + 1) // 2,
            refined_above=0.5,
            proposals=1,
            grids=1,
        )
        quick_turn = replace(
            usual,
            family=RUNNING_HAND,
            all_room=True,
            angle_deg=min(search.angle_deg, 1.3),
            cell_pixels=5.0,  # so it has few cells: the rates smear a tile more than a roll does
            regions=2 * search.regions,
            region_shape=(2, 4),  # rates and bends go by row, so a low region has less of them
            patterns=2 * search.patterns,
            particles=2 * search.particles,
        )
        fine = replace(
            usual,
            side=LARGEST_SIDE,
            cell_pixels=2.8,
            tile_share=1.0,
            regions=2 * search.regions,
            patterns=2 * search.patterns,
            particles=4 * search.particles,
            refined_above=-7.0,
            proposals=2 * search.proposals,
        )
        large_warp = replace(
            usual,
            family=stabilizers.LARGE_WARP_EDITOR,
            focal_widths=NO_LENS,
            room_pixels=0,
            angle_deg=max(search.angle_deg, 5.2),
            zoom=0.051,
            cell_pixels=2.7,
            patterns=2 * search.patterns,
            particles=4 * search.particles,
            refined_above=-3.0,
        )
        wobble = replace(
            fine,
            family=WOBBLING_EDITOR,
            focal_widths=NO_LENS,
            room_pixels=0,
            angle_deg=max(search.angle_deg, 3.5),
            proposals=search.proposals,
        )
        scan = replace(
            usual,
            side=search.side_pixels * 3 // 4,
            room_pixels=min(search.room_pixels, ROOM_AT_UNKNOWN_SCALE),
            zoom=0.052,
            any_zoom=True,
            tile_share=0.8 * search.tile_share,
            regions=(2 * search.regions + 2) // 3,
            particles=4 * search.particles,
            refined_above=2.0,
            proposals=1,
        )
        return cls(usual, coarse, quick_turn, fine, large_warp, wobble, scan)

    @property
    def finest(self) -> RoundSettings:
        """Three times the cost of the fine round, for the few pairs that come near a match."""
        fine = self.fine
        regions, particles = 2 * fine.regions, 2 * fine.particles
        return replace(fine, cell_pixels=1.6, regions=regions, particles=particles)

    @property
    def fine_scan(self) -> RoundSettings:
        return replace(self.scan, side=self.fine.side, cell_pixels=2.7, tile_share=0.5)

    @property
    def zoom_scan(self) -> RoundSettings:
        """An enlarged frame has less detail, so a smaller picture holds it."""
        return replace(self.scan, side=self.scan.side * 3 // 4)

    @property
    def large_warp_scan(self) -> RoundSettings:
        return replace(
            self.large_warp, side=self.scan.side, any_zoom=True, refined_above=2.0, proposals=1
        )
