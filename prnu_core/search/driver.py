"""Taking pairs down the table in `effort.py`, until the answer of each is clear.

All pairs of a batch take each row together, so that they share a GPU's launches. The tile search
takes a whole batch, and the other steps are written for one pair and run `in_lockstep`. Only
optical flow, the tile search's plans and any late decoding stay on the CPU.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.media.frame import Frame
from prnu_core.observation.residuals import Residuals
from prnu_core.registration.placements import Placement, Placements, neighbourhoods
from prnu_core.registration.proposals import Round, proposals_for
from prnu_core.runtime.compute import Compute, on_cpu
from prnu_core.runtime.lockstep import in_lockstep
from prnu_core.search.at_rest import with_tests_at_rest
from prnu_core.search.candidates import with_proposals, with_runners_up
from prnu_core.search.combine import with_sums_and_tracks
from prnu_core.search.course import with_course
from prnu_core.search.cropped import with_crops
from prnu_core.search.effort import Effort
from prnu_core.search.findings import Findings, Pair
from prnu_core.search.steps import (
    NEAR_A_MATCH,
    CheckAtRest,
    CheckCrops,
    Combine,
    RefineRunnersUp,
    ScanScales,
    SearchCourse,
    SearchRun,
    SearchTiles,
    Step,
)

FRAMES_PER_ROUND = 3  # more would take fewer launches, and more memory for their surfaces
RUNNERS_UP_OF_A_SCAN = 2  # a scan's bar is high, and the true scale may be just below it
Batch = dict[Pair, Findings]


def search(
    pairs: Sequence[tuple[Residuals, Fingerprint]],
    effort: Effort,
    compute: Compute,
    *,
    placements: Placements | None = None,
    check: Callable[[], None] = lambda: None,
) -> Iterator[Findings]:
    """Yield each pair's findings in order, ready for `score_of`. No pair affects another.

    `placements` replace those that the pairs' geometry gives. `check` is called between rounds, and
    may raise to stop the search.
    """
    return chain.from_iterable(search_in_batches(pairs, effort, compute, placements, check))


def search_in_batches(
    pairs: Sequence[tuple[Residuals, Fingerprint]],
    effort: Effort,
    compute: Compute,
    placements: Placements | None = None,
    check: Callable[[], None] = lambda: None,
) -> Iterator[list[Findings]]:
    """Yield what `search` does, with the pairs that were searched together in one list."""
    if effort.rare_edits and on_cpu(compute.device):
        # Its many frames take the room of most kept spectra, which save it little time.
        compute = replace(compute, memory_bytes=compute.memory_bytes // 4)
    driver = _Driver(effort, compute, check)
    # A search holds on to its pattern until it is scored.
    size = compute.batch_size(8 * max((f.pattern.numel() for _, f in pairs), default=1))
    for first in range(0, len(pairs), size):
        some = (Pair.of(*each, effort, compute, placements) for each in pairs[first : first + size])
        batch = {pair: Findings(pair) for pair in some}
        for step, gate in effort.rows:
            due = {p: found for p, found in _undecided(batch).items() if p.passes(gate)}
            batch |= driver.carry_out(step, due)
        yield list(batch.values())


@dataclass(frozen=True)
class _Driver:
    """Carries out steps. Each method takes a batch, and returns its pairs with their findings."""

    effort: Effort
    compute: Compute
    check: Callable[[], None]

    def carry_out(self, step: Step, batch: Batch) -> Batch:
        match step:
            case SearchTiles() | SearchRun():
                return self.run_rounds(batch, lambda found: _rounds_of(step, found))
            case ScanScales():
                return self.scan(step, batch)
            case SearchCourse():
                return self.for_each(batch, lambda found: self.with_courses(step, found))
            case Combine():
                return self.combine(batch)
            case CheckAtRest():
                return self.for_each(batch, lambda found: with_tests_at_rest(found, step))
            case CheckCrops():
                return self.for_each(batch, with_crops)
            case RefineRunnersUp(count):
                return self.for_each(batch, lambda found: with_runners_up(found, count))

    def for_each(self, batch: Batch, step: Callable[[Findings], Findings]) -> Batch:
        return dict(zip(batch, in_lockstep(step, batch.values(), self.compute), strict=True))

    def run_rounds(self, batch: Batch, rounds_of: Callable[[Findings], list[Round]]) -> Batch:
        """Register each pair's first round, weigh its proposals, and go on to the next."""
        batch, waiting = dict(batch), {p: deque(rounds_of(found)) for p, found in batch.items()}
        while due := [pair for pair in _undecided(batch) if waiting[pair]]:
            self.check()
            requests = [(pair.residuals, batch[pair].scaled, waiting[pair][0]) for pair in due]
            proposed = proposals_for(requests, self.compute, self.effort.seed)
            work = [(batch[p], waiting[p][0], own) for p, own in zip(due, proposed, strict=True)]
            for found in in_lockstep(lambda each: with_proposals(*each), work, self.compute):
                # If a reference's scene drew the round away, it runs again without that reference.
                if found.aside == batch[found.pair].aside:
                    waiting[found.pair].popleft()
                batch[found.pair] = found
        return batch

    def scan(self, step: ScanScales, batch: Batch) -> Batch:
        """Scan the scales. If that gives a new best candidate, search more frames at its scale."""
        if step.round in self.effort.without:
            return batch
        before = {p: found for p, found in batch.items() if getattr(p.placements, step.placements)}

        def at_best_scale(found: Findings) -> list[Round]:
            earlier = before[found.pair].promising
            new = [best.placement for best in found.promising[:1] if best not in earlier]
            return _new_rounds(found, "usual", new, found.pair.file.anchors[:FRAMES_PER_ROUND])

        scanned = self.run_rounds(before, lambda found: _rounds_of_scan(step, found.pair))
        scanned = self.carry_out(RefineRunnersUp(RUNNERS_UP_OF_A_SCAN), scanned)
        return batch | self.run_rounds(scanned, at_best_scale)

    def with_courses(self, step: SearchCourse, found: Findings) -> Findings:
        """Search for a course in each placement, or in each group of neighbouring scales."""
        pair = found.pair
        if step.round in self.effort.without or not pair.file.course:
            return found
        placements, settings = getattr(pair.placements, step.placements), pair.rounds[step.round]
        groups = neighbourhoods(placements) if settings.any_zoom else [(p,) for p in placements]
        for group in groups:
            if not found.is_decided:
                self.check()
                round_ = Round(group[len(group) // 2], settings, pair.file.course, group)
                found = with_course(found, round_)
        return found

    def combine(self, batch: Batch) -> Batch:
        """Sum and track. Near a match, search each weaker frame finely, and combine again."""
        batch = self.for_each(batch, with_sums_and_tracks)
        near = {
            pair: best.placement
            for pair, found in batch.items()
            if (best := found.best) and best.log_evidence > NEAR_A_MATCH
        }
        for place in range(max((len(pair.file.anchors) for pair in near), default=0)):

            def closer(found: Findings, place: int = place) -> list[Round]:
                placement, frames = near[found.pair], found.pair.file.anchors[place : place + 1]
                earlier = (found.singles.get((placement, frame)) for frame in frames)
                if any(each and each.log_evidence >= NEAR_A_MATCH for each in earlier):
                    return []
                return _new_rounds(found, "fine", [placement], frames)

            searched = self.run_rounds({pair: batch[pair] for pair in near}, closer)
            batch |= self.for_each(searched, with_sums_and_tracks)
        return batch


def _undecided(batch: Batch) -> Batch:
    return {pair: found for pair, found in batch.items() if not found.is_decided}


def _rounds_of(step: SearchTiles | SearchRun, found: Findings) -> list[Round]:
    pair = found.pair
    if isinstance(step, SearchTiles):
        frames = _anchors(pair, step.frames)
    else:
        frames = () if "run" in pair.effort.without else pair.file.runs
    return _new_rounds(found, step.round, getattr(pair.placements, step.placements), frames)


def _new_rounds(
    found: Findings, name: str, placements: Sequence[Placement], frames: Sequence[Frame]
) -> list[Round]:
    """Return the rounds that search these frames, apart from any that have had this very search."""
    if name in found.pair.effort.without:
        return []
    settings, rounds = found.pair.rounds[name], []
    for placement in placements:
        same = (r for r in found.rounds if (r.placement, r.settings) == (placement, settings))
        done = {frame for round_ in same for frame in round_.frames}
        new = tuple(frame for frame in frames if frame not in done)
        for first in range(0, len(new), FRAMES_PER_ROUND):
            rounds.append(Round(placement, settings, new[first : first + FRAMES_PER_ROUND]))
    return rounds


def _rounds_of_scan(step: ScanScales, pair: Pair) -> list[Round]:
    frames, settings = _anchors(pair, step.frames), pair.rounds[step.round]
    groups = neighbourhoods(getattr(pair.placements, step.placements)) if frames else []
    return [Round(group[len(group) // 2], settings, frames, group) for group in groups]


def _anchors(pair: Pair, places: range) -> tuple[Frame, ...]:
    return pair.file.anchors[places.start : places.stop]
