"""The range and effort of each round of the tile search. `effort.py` says when each one runs."""

from __future__ import annotations

from dataclasses import replace

from prnu_core.observation.observation import LARGEST_SIDE
from prnu_core.registration import stabilizers
from prnu_core.registration.placements import ROOM_AT_UNKNOWN_SCALE
from prnu_core.registration.stabilizers import Family
from prnu_core.registration.tiles.settings import NO_LENS, RoundSettings
from prnu_core.search.settings import Search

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

# The grid of a course. Its zoom spans the step between two scales, and its keystones those of a
# centre that is 20 pixels off.
HELD_PHONE = replace(stabilizers.STEADY_HAND, roll=3.5, zoom=5.5, keystone=(4, 4), rate=(4, 3))


def rounds_of(search: Search, useful_side: int = LARGEST_SIDE) -> dict[str, RoundSettings]:
    """Return each round by its name. All follow from the user's settings of the usual one.

    No round of single frames looks at a picture that is larger than `useful_side`.
    """
    side, small_side = (min(useful_side, search.side_pixels * n // 4) for n in (4, 3))
    usual = RoundSettings(
        family=PHONE_OR_EDITOR,
        focal_widths=search.focal_widths,
        side=side,
        room_pixels=search.room_pixels,
        angle_deg=search.angle_deg,
        tile_share=search.tile_share,
        regions=search.regions,
        patterns=search.patterns,
        particles=search.particles,
        refined_above=-2.0,
        proposals=search.proposals,
    )
    # A quick look over all the room, for a pattern that is strong.
    coarse = replace(
        usual,
        side=side * 2 // 3,
        all_room=True,
        tile_share=0.8 * search.tile_share,
        regions=(search.regions + 1) // 2,
        refined_above=0.5,
        proposals=1,
        grids=1,
    )
    # For a phone that turned quickly while its rows were read.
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
    # In full detail, for a pattern that is faint.
    fine = replace(
        usual,
        side=useful_side,
        cell_pixels=2.8,
        tile_share=1.0,
        regions=2 * search.regions,
        patterns=2 * search.patterns,
        particles=4 * search.particles,
        refined_above=-7.0,
        proposals=2 * search.proposals,
    )
    # For an editor that turns and zooms much.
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
    # In full detail, for an editor that bends the rows much.
    wobble = replace(
        fine,
        family=WOBBLING_EDITOR,
        focal_widths=NO_LENS,
        room_pixels=0,
        angle_deg=max(search.angle_deg, 3.5),
        proposals=search.proposals,
    )
    # Over several scales, when the geometry is unknown.
    scan = replace(
        usual,
        side=side * 3 // 4,
        room_pixels=min(search.room_pixels, ROOM_AT_UNKNOWN_SCALE),
        zoom=0.052,
        any_zoom=True,
        tile_share=0.8 * search.tile_share,
        regions=(2 * search.regions + 2) // 3,
        particles=4 * search.particles,
        refined_above=2.0,
        proposals=1,
    )
    fine_scan = replace(scan, side=fine.side, cell_pixels=2.7, tile_share=0.5)
    # A phone's stabilizer seldom rolls the frame, and one angle takes a third of the time.
    level_scan = replace(scan, angle_deg=0)
    # Several frames together. It grows no particles, so it has the least of all that they need.
    course = replace(
        usual,
        family=HELD_PHONE,
        side=search.side_pixels,  # even in a soft video, since its shifts are whole pixels
        room_pixels=min(search.room_pixels, ROOM_AT_UNKNOWN_SCALE),
        angle_deg=0,
        tile_share=1.0,
        regions=1,
        patterns=1,
        refined_above=1.5,
    )
    return {
        "course": course,
        "course_scan": replace(course, any_zoom=True),
        "usual": usual,
        "coarse": coarse,
        "quick_turn": quick_turn,
        "small_quick_turn": replace(quick_turn, side=small_side, grids=2),
        "large_warp": large_warp,
        "fine": fine,
        "wobble": wobble,
        "scan": scan,
        "level_scan": level_scan,
        "fine_scan": fine_scan,
        "large_warp_scan": replace(
            large_warp, side=scan.side, any_zoom=True, refined_above=2.0, proposals=1
        ),
        # An enlarged frame has less detail, so a smaller picture holds it.
        "zoom_scan": replace(level_scan, side=scan.side * 3 // 4),
        # A crop that is off centre shifts the frame without a keystone, and in any direction.
        "anywhere_scan": replace(fine_scan, focal_widths=NO_LENS, room_pixels=256, all_room=True),
    }
