"""Which searches a pair may get, in which order, and running them for a batch of pairs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.media.frame import Frame
from prnu_core.methods.base import Match
from prnu_core.methods.fast.frames.footage import Footage
from prnu_core.methods.fast.inquiry.case import Case
from prnu_core.methods.fast.inquiry.verdict import verdict_on
from prnu_core.methods.fast.tiles import layout
from prnu_core.methods.fast.tiles.layout import Breadth, Tiling
from prnu_core.methods.fast.tiles.propose import item_bytes, propose
from prnu_core.methods.fast.views import View, hypotheses
from prnu_core.runtime.compute import Compute

FRAMES_PER_ROUND = 3  # bounds the memory of their surfaces


@dataclass(frozen=True)
class Round:
    view: View
    breadth: Breadth
    frames: tuple[Frame, ...]


def rounds_of(footage: Footage, views: Sequence[View], *, thorough: bool) -> Iterator[Round]:
    """Cheap and likely searches first. A true match seldom needs more than its best frame."""
    for step in _rounds(footage, views, thorough):
        for first in range(0, len(step.frames), FRAMES_PER_ROUND):
            yield replace(step, frames=step.frames[first : first + FRAMES_PER_ROUND])


def _rounds(footage: Footage, views: Sequence[View], thorough: bool) -> Iterator[Round]:
    given = [view for view in views if view.given]
    for view in given:
        yield Round(view, layout.DEEP, footage.anchors[:1])
    if others := footage.anchors[1:]:
        for view in given:
            likely = view.weight == given[0].weight
            yield Round(view, layout.DEEP if thorough and likely else layout.LIGHT, others)
    if footage.runs:
        for view in given:
            yield Round(view, layout.LIGHT, footage.runs)
    if given and (thorough or footage.shaky):
        for view in given:
            if view.weight == given[0].weight:
                yield Round(view, layout.WIDE, footage.anchors)
    for view in views:
        if not view.given:
            yield Round(view, layout.SCAN, footage.anchors[: None if thorough else 2])


def inquire(
    footage: Footage,
    fingerprints: Sequence[Fingerprint],
    compute: Compute,
    *,
    thorough: bool,
    key: int,
) -> list[Match]:
    """Score each fingerprint. Pairs that are due the same search share a batch."""
    size = compute.batch_size(8 * max((f.pattern.numel() for f in fingerprints), default=1))
    if len(fingerprints) > size:  # an open case holds on to its pattern
        parts = (fingerprints[n : n + size] for n in range(0, len(fingerprints), size))
        return [m for p in parts for m in inquire(footage, p, compute, thorough=thorough, key=key)]
    cases = [Case(footage, fingerprint, compute, key) for fingerprint in fingerprints]
    agendas = {case: _agenda(case, thorough) for case in cases}
    while due := [
        (case, step)
        for case, agenda in agendas.items()
        if not case.decided and (step := next(agenda, None))
    ]:
        run_rounds(due, compute)
    return [verdict_on(case) for case in cases]


def _agenda(case: Case, thorough: bool) -> Iterator[Round]:
    """The case's rounds. The frames at rest are tried on the way, while it is still open."""
    footage = case.footage
    searched, resting = hypotheses(
        case.fingerprint, footage.stored, thorough=thorough, photo=footage.is_photo
    )
    rounds = rounds_of(footage, searched, thorough=thorough)
    if searched and searched[0].given:  # it also finds a strong pattern at rest, and more exactly
        yield from until_unswayed(case, next(rounds))
    case.try_at_rest(resting)
    for step in rounds:
        if case.decided:
            return
        # A run may show the scenes of several references, and only one is allowed for.
        if not (case.patterns.has_scenes and step.frames == footage.runs):
            yield from until_unswayed(case, step)


def until_unswayed(case: Case, step: Round) -> Iterator[Round]:
    """The round, and again each time that it aligned a reference's scene and set that aside."""
    before = None
    while before != case.patterns.aside and not case.decided:
        before = case.patterns.aside
        yield step


def run_rounds(due: Sequence[tuple[Case, Round]], compute: Compute) -> None:
    """Run one round for each case, all of one video, and tell each case what was proposed."""
    footage, key = due[0][0].footage, due[0][0].key
    alike = defaultdict(list)
    for case, step in due:
        turns = step.view.turns
        tiling = Tiling.of(footage.shape(turns), case.patterns.crop_shape(step.view))
        alike[step.frames, turns, tiling, step.breadth].append((case, step.view))
    for (frames, turns, tiling, breadth), members in alike.items():
        tiled = [footage.tiled(frame, turns, tiling, breadth) for frame in frames]
        size = compute.batch_size(len(frames) * item_bytes(tiling, breadth))
        for start in range(0, len(members), size):
            batch = members[start : start + size]
            windows = [case.patterns.windows(view, tiling, breadth) for case, view in batch]
            evidence, warps = propose(tiled, windows, tiling, breadth, compute, key)
            for (case, view), rough, proposed in zip(batch, evidence.tolist(), warps, strict=True):
                case.consider(view, breadth, list(zip(frames, rough, proposed, strict=True)))
