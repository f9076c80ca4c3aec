"""Which steps a pair gets, in which order. Cheap and likely ones come first.

The search stops at the first step that makes the answer clear, so the true camera seldom gets far,
and a wrong camera gets every row whose condition holds. The order and the conditions trade time for
finds. They cannot make a p-value wrong, because what is not searched counts as no evidence.
"""

from __future__ import annotations

from prnu_core.cameras.placement import MIRRORED
from prnu_core.registration.placements import Placement, hypotheses
from prnu_core.search.state import NEAR_A_MATCH, PROMISING, PairSearch
from prnu_core.search.steps import (
    CheckAtRest,
    CheckCrops,
    Combine,
    RefineRunnersUp,
    ScanScales,
    SearchTiles,
    Step,
)

Table = list[tuple[bool, Step]]  # when, and what
ALWAYS = True


def schedule(pair: PairSearch, *, thorough: bool) -> list[Step]:
    """It depends on the file and on the fingerprint's geometry, and never on the pattern."""
    video = pair.video
    searched, resting = hypotheses(
        pair.fingerprint,
        video.stored,
        thorough=thorough,
        photo=video.is_photo,
        either_way_up=video.either_way_up,
    )
    # Those that the camera's geometry gives, and the scales that are tried for want of one.
    known = [each for each in searched if each.given and not each.off_centre]
    scales = [each for each in searched if not (each.given or each.edited)]
    table = [
        *_at_the_known_scale(pair, known, resting, thorough),
        (video.is_photo, CheckCrops(thorough)),
        *_at_other_scales(pair, scales, thorough),
        *_in_edited_copies(pair, searched, thorough),
    ]
    return [step for applies, step in table if applies]


def _at_the_known_scale(
    pair: PairSearch, known: list[Placement], resting: list[Placement], thorough: bool
) -> Table:
    video, rounds, normal = pair.video, pair.rounds, not thorough
    anchors = video.anchors  # the I-frames, best first
    likely = _likeliest(known)
    # Such as upside down. Mirrored ones are rarer still, and get the best frame alone.
    less_likely = [each for each in known[len(likely) :] if each.turns < MIRRORED]
    may_have_shaken = video.moving or (video.faint and len(anchors) == 1)
    # Rough evidences of different rounds do not compare well, so each gives its own runner-up.
    runner_up = normal and video.very_faint, RefineRunnersUp(1)
    return [
        # The best frame. This also finds a strong pattern at rest, and more exactly.
        (ALWAYS, SearchTiles(known[:1], rounds.usual, anchors[:1])),
        (ALWAYS, CheckAtRest(resting, thorough)),
        (ALWAYS, SearchTiles(known[1:], rounds.usual, anchors[:1])),
        runner_up,
        # It failed. In a faint video, another frame may hold more of the pattern.
        (thorough or video.faint, SearchTiles(likely, rounds.usual, anchors[1:])),
        runner_up,
        # Or the frames lie beyond the usual room. A video that is not faint shows its pattern even
        # coarsely, so this is also the cheapest way to try its other frames.
        (thorough, SearchTiles(likely, rounds.coarse, anchors[:3])),
        (normal and not video.faint, SearchTiles(likely, rounds.coarse, anchors[1:] or anchors)),
        (ALWAYS, SearchTiles(less_likely, rounds.coarse, anchors[1:3])),
        (ALWAYS, _combine(pair, thorough)),
        # A run of frames may show the scenes of several references, and only one is allowed for.
        (not pair.scaled.has_scenes, SearchTiles(likely, rounds.usual, video.runs)),
        # Or the phone shook. This round covers all the room, so it also serves a faint video that
        # has no second I-frame to tell whether it moved.
        (thorough or may_have_shaken, SearchTiles(likely, rounds.quick_turn, anchors[:3])),
        # Rare warps, whose round costs five to ten times the usual one.
        (thorough or video.shaky, SearchTiles(likely, rounds.large_warp, anchors[:3])),
        # A pattern that is too faint for any round above. At any effort, `Combine` also searches
        # in full detail once a frame comes near a match.
        (thorough, SearchTiles(likely, rounds.fine, anchors[:6])),
        (thorough, SearchTiles(likely, rounds.wobble, anchors[:3])),
        (thorough, RefineRunnersUp(2)),
        runner_up,
        (ALWAYS, _combine(pair, thorough)),
    ]


def _at_other_scales(pair: PairSearch, scales: list[Placement], thorough: bool) -> Table:
    if not scales:
        return []
    video, rounds, anchors = pair.video, pair.rounds, pair.video.anchors
    likely = _likeliest(scales)
    # A quick look will do where the camera's own field of view is known and has been searched, and
    # for a picture, which is seldom a frame that was saved from a video.
    if pair.fingerprint.geometries or video.is_photo:
        return [
            (ALWAYS, ScanScales(likely, rounds.scan, anchors[:1])),
            (ALWAYS, _combine(pair, thorough)),
        ]
    has_more_detail = max(video.shape(0)) > rounds.scan.side
    return [
        (ALWAYS, ScanScales(scales, rounds.scan, anchors[:1])),
        (thorough or video.faint, ScanScales(likely, rounds.scan, anchors[1:3])),
        (thorough or video.shaky, ScanScales(likely, rounds.large_warp_scan, anchors[:2])),
        (thorough and has_more_detail, ScanScales(likely, rounds.fine_scan, anchors[:2])),
        (ALWAYS, _combine(pair, thorough)),
    ]


def _in_edited_copies(pair: PairSearch, searched: list[Placement], thorough: bool) -> Table:
    """`hypotheses` gives such placements only to a thorough search."""
    off_centre = [each for each in searched if each.off_centre]
    zoomed = [each for each in searched if each.edited]
    best = pair.video.anchors[:1]
    return [
        (bool(off_centre), SearchTiles(off_centre, pair.rounds.coarse, best)),
        (bool(off_centre), _combine(pair, thorough)),
        (bool(zoomed), ScanScales(zoomed, pair.rounds.zoom_scan, best)),
        (bool(zoomed), _combine(pair, thorough)),
    ]


def _combine(pair: PairSearch, thorough: bool) -> Combine:
    """A track costs a dozen residuals, so at normal effort only the best near miss gets one."""
    if thorough:
        return Combine(tracks=3, least=PROMISING, then_searched=pair.rounds.finest)
    return Combine(tracks=1, least=NEAR_A_MATCH, then_searched=pair.rounds.fine)


def _likeliest(placements: list[Placement]) -> list[Placement]:
    return [each for each in placements if each.weight == placements[0].weight]
