"""Which searches a pair may get, in which order. Cheap and likely ones come first."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from prnu_core.cameras.placement import MIRRORED
from prnu_core.media.frame import Frame
from prnu_core.methods.fast.inquiry import teams
from prnu_core.methods.fast.inquiry.case import WORTH_A_SECOND_LOOK, Case
from prnu_core.methods.fast.tiles.breadths import Breadth
from prnu_core.methods.fast.views import View, hypotheses, neighbourhoods

FRAMES_PER_ROUND = 3  # bounds the memory of their surfaces
FINE_FRAMES, JOLTED_FRAMES = 6, 2
WORTH_THE_FINE_SEARCH = -3.0  # log evidence, which few wrong cameras reach
SHELVED_LOOKS = 2  # proposals that are refined although none stood out


@dataclass(frozen=True)
class Round:
    view: View
    breadth: Breadth
    frames: tuple[Frame, ...]
    neighbours: tuple[View, ...] = ()  # the scales that it spans, its own among them


def agenda(case: Case, *, thorough: bool) -> Iterator[Round]:
    """Each round must be run before the next is asked for, which depends on what it found."""
    footage = case.footage
    searched, resting = hypotheses(
        case.fingerprint,
        footage.stored,
        thorough=thorough,
        photo=footage.is_photo,
        either_way_up=footage.either_way_up,
    )
    given = [view for view in searched if view.given and not view.long_shot]
    # This also finds a strong pattern at rest, and more exactly.
    yield from rounds(case, given[:1], case.breadths.usual, footage.anchors[:1])
    if not case.decided:
        case.try_at_rest(resting, thorough=thorough)
    yield from _in_given_views(case, given, thorough)
    if footage.is_photo:
        case.try_cropped(thorough=thorough)
    ladder = [view for view in searched if not (view.given or view.edited)]
    yield from _at_any_scale(
        case, ladder, thorough, fully=not (case.fingerprint.geometries or footage.is_photo)
    )
    if long_shots := [view for view in searched if view.long_shot]:
        yield from rounds(case, long_shots, case.breadths.coarse, footage.anchors[:1])
        yield from _pursue(case, thorough)
    if zoomed := [view for view in searched if view.edited]:
        yield from scan(case, zoomed, case.breadths.zoom_scan, footage.anchors[:1])
        yield from _pursue(case, thorough)


def rounds(
    case: Case, views: Iterable[View], breadth: Breadth, frames: tuple[Frame, ...]
) -> Iterator[Round]:
    """Those of these searches that the pair has not had yet."""
    for view in views:
        new = tuple(frame for frame in frames if (view, breadth, frame) not in case.done)
        case.done.update((view, breadth, frame) for frame in new)
        for first in range(0, len(new), FRAMES_PER_ROUND):
            step = Round(view, breadth, new[first : first + FRAMES_PER_ROUND])
            yield from _until_unswayed(case, step)


def scan(
    case: Case, ladder: Sequence[View], breadth: Breadth, frames: tuple[Frame, ...]
) -> Iterator[Round]:
    """Search every scale, and then more frames at the scale of the best lead."""
    before = set(case.leads)
    for group in neighbourhoods(ladder) if frames else ():
        yield from _until_unswayed(case, Round(group[len(group) // 2], breadth, frames, group))
    case.reconsider(SHELVED_LOOKS)
    lead = [lead.view for lead in case.leads[:1] if lead not in before]
    yield from rounds(case, lead, case.breadths.usual, case.footage.anchors[:FRAMES_PER_ROUND])


def _in_given_views(case: Case, views: list[View], thorough: bool) -> Iterator[Round]:
    footage, anchors, breadths = case.footage, case.footage.anchors, case.breadths
    likely = [view for view in views if view.weight == views[0].weight]
    yield from rounds(case, views[1:], breadths.usual, anchors[:1])
    for breadth, frames in _further_frames(case, thorough):
        yield from rounds(case, likely, breadth, frames)
    others = [view for view in views[len(likely) :] if view.turns < MIRRORED]
    yield from rounds(case, others, breadths.coarse, anchors[1:FRAMES_PER_ROUND])
    yield from _pursue(case, thorough)
    # A run may show the scenes of several references, and only one is allowed for.
    yield from rounds(
        case, likely, breadths.usual, () if case.patterns.has_scenes else footage.runs
    )
    if thorough or footage.moving:
        yield from rounds(case, likely, breadths.jolted, anchors[:JOLTED_FRAMES])
    if thorough or footage.shaky:
        yield from rounds(case, likely, breadths.violent, anchors[:FRAMES_PER_ROUND])
    if thorough:
        yield from rounds(case, likely, breadths.fine, anchors[:FINE_FRAMES])
    if thorough or footage.scant:
        case.reconsider(SHELVED_LOOKS if thorough else 1)
    yield from _pursue(case, thorough)


def _further_frames(case: Case, thorough: bool) -> list[tuple[Breadth, tuple[Frame, ...]]]:
    """What follows the usual search of the best frame. Only a moving phone needs all the room."""
    footage, anchors, breadths = case.footage, case.footage.anchors, case.breadths
    if thorough:
        return [(breadths.usual, anchors[1:]), (breadths.coarse, anchors[:FRAMES_PER_ROUND])]
    if footage.faint:
        far = anchors[:1] if footage.moving or len(anchors) == 1 else ()
        return [(breadths.usual, anchors[1:]), (breadths.coarse, far)]
    # The best frame should have shown the pattern, so only an odd warp can have hidden it.
    return [(breadths.coarse, anchors[1:] or anchors)]


def _at_any_scale(
    case: Case, ladder: list[View], thorough: bool, *, fully: bool
) -> Iterator[Round]:
    """Not `fully` where the camera's own field of view is known, and has been searched so.

    Nor for a picture, which is seldom a frame that was saved from a video.
    """
    footage, anchors = case.footage, case.footage.anchors[:FRAMES_PER_ROUND]
    if not ladder:
        return
    likely = [view for view in ladder if view.weight == ladder[0].weight]
    yield from scan(case, ladder if fully else likely, case.breadths.scan, anchors[:1])
    if (thorough or footage.faint) and fully:
        yield from scan(case, likely, case.breadths.scan, anchors[1:])
    if (thorough or footage.shaky) and fully:
        yield from scan(case, likely, case.breadths.violent_scan, anchors[:2])
    if thorough and fully and max(footage.shape(0)) > case.breadths.scan.side:
        yield from scan(case, likely, case.breadths.fine_scan, anchors[:2])
    yield from _pursue(case, thorough)


def _pursue(case: Case, thorough: bool) -> Iterator[Round]:
    """Add up the leads. If one is good, search its view's other frames in full detail."""
    tracks, least = (3, WORTH_A_SECOND_LOOK) if thorough else (1, WORTH_THE_FINE_SEARCH)
    teams.pursue(case, tracks=tracks, least=least)
    best = case.best
    if best and best.log_evidence > WORTH_THE_FINE_SEARCH:
        for frame in case.footage.anchors:
            found = case.findings.get((best.view, frame))
            if not found or found.log_evidence < WORTH_THE_FINE_SEARCH:
                yield from rounds(case, [best.view], case.breadths.fine, (frame,))
                teams.pursue(case, tracks=tracks, least=least)


def _until_unswayed(case: Case, step: Round) -> Iterator[Round]:
    """The round, and again each time that it aligned a reference's scene and set that aside."""
    before = None
    while before != case.patterns.aside and not case.decided:
        before = case.patterns.aside
        yield step
