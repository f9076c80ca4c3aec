"""Running each pair's steps until its answer is clear, and recording what the stages return."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.observation.residuals import PreparedVideo, members_of
from prnu_core.registration.placements import neighbourhoods
from prnu_core.runtime.compute import Compute, on_cpu
from prnu_core.runtime.timing import stage
from prnu_core.search.at_rest import tests_at_rest
from prnu_core.search.candidates import candidate_of
from prnu_core.search.combine import sums_of, track_from
from prnu_core.search.cropped import cropped_placements
from prnu_core.search.proposals import proposals_for
from prnu_core.search.schedule import schedule
from prnu_core.search.settings import Search
from prnu_core.search.state import NEAR_A_MATCH, PairSearch, Proposal
from prnu_core.search.steps import (
    CheckAtRest,
    CheckCrops,
    Combine,
    RefineRunnersUp,
    Round,
    ScanScales,
    SearchBestScale,
    SearchFinely,
    SearchTiles,
    Step,
)

FRAMES_PER_ROUND = 3  # more would take fewer launches, and more memory for their surfaces
RUNNERS_UP_OF_A_SCAN = 2  # a scan's bar is high, and the true scale may be just below it


def search_pairs(
    pairs: Sequence[tuple[PreparedVideo, Fingerprint]],
    compute: Compute,
    *,
    search: Search,
    thorough: bool,
    seed: int,
    check: Callable[[], None] = lambda: None,
) -> Iterator[PairSearch]:
    """Each pair's finished search, ready to be scored. `check` may raise, between two rounds."""
    if thorough and on_cpu(compute.device):
        # Its many frames take the room of most kept spectra, which save it little time.
        compute = replace(compute, memory_bytes=compute.memory_bytes // 4)
    # A search holds on to its pattern until it is scored.
    size = compute.batch_size(8 * max((f.pattern.numel() for _, f in pairs), default=1))
    for first in range(0, len(pairs), size):
        batch = [
            PairSearch(video.facing(fingerprint.shape), fingerprint, search, compute, seed)
            for video, fingerprint in pairs[first : first + size]
        ]
        run_steps({pair: schedule(pair, thorough=thorough) for pair in batch}, compute, check)
        yield from batch


def run_steps(
    steps: Mapping[PairSearch, Sequence[Step]],
    compute: Compute,
    check: Callable[[], None] = lambda: None,
) -> None:
    """Take each pair to its next round, run those rounds as one batch, and repeat."""
    queues = {pair: deque(own) for pair, own in steps.items()}
    while rounds := {p: step for p, queue in queues.items() if (step := _next_round(p, queue))}:
        check()
        for pair, proposals in proposals_for(rounds, compute):
            set_aside = pair.scaled.aside
            take_proposals(pair, rounds[pair], proposals)
            if pair.scaled.aside != set_aside:  # a reference's scene drew it away, so try without
                queues[pair].appendleft(rounds[pair])


def _next_round(pair: PairSearch, queue: deque[Step]) -> Round | None:
    """Carry out the steps before it. None if there is no other, or the answer is clear."""
    while queue and not pair.is_decided:
        step = queue.popleft()
        if isinstance(step, Round):
            return step
        queue.extendleft(reversed(_carry_out(step, pair)))
    return None


def _carry_out(step: Step, pair: PairSearch) -> Sequence[Step]:
    """Gives the steps that follow from it, which go before all others."""
    match step:
        case SearchTiles():
            return _new_rounds(step, pair)
        case ScanScales():
            return _rounds_of_scan(step, pair)
        case CheckAtRest(placements, thorough):
            pair.resting += tests_at_rest(pair.video, pair.scaled, placements, thorough=thorough)
        case CheckCrops():
            return _check_crops(step, pair)
        case RefineRunnersUp(count):
            runners_up, pair.runners_up = pair.runners_up, []
            for proposal in _best_first(runners_up)[:count]:
                _refine(pair, proposal)
        case Combine():
            return _combine(step, pair)
        case SearchBestScale(earlier):
            new = [best.placement for best in pair.promising[:1] if best not in earlier]
            return [SearchTiles(new, pair.rounds.usual, pair.video.anchors[:FRAMES_PER_ROUND])]
        case SearchFinely(placement, settings, frame, then):
            found = pair.candidates.get((placement, frame))
            if not found or found.log_evidence < NEAR_A_MATCH:
                return [SearchTiles([placement], settings, [frame]), then]
    return []


def _new_rounds(step: SearchTiles, pair: PairSearch) -> list[Round]:
    """Leaves out the frames that have had this very search."""
    rounds, settings = [], step.settings
    for placement in step.placements:
        new = tuple(f for f in step.frames if (placement, settings, f) not in pair.finished_rounds)
        pair.finished_rounds.update((placement, settings, frame) for frame in new)
        for first in range(0, len(new), FRAMES_PER_ROUND):
            rounds.append(Round(placement, settings, new[first : first + FRAMES_PER_ROUND]))
    return rounds


def _rounds_of_scan(step: ScanScales, pair: PairSearch) -> list[Step]:
    rounds = []
    if step.frames:
        for group in neighbourhoods(step.placements):
            rounds.append(Round(group[len(group) // 2], step.settings, tuple(step.frames), group))
    earlier = frozenset(pair.promising)
    return [*rounds, RefineRunnersUp(RUNNERS_UP_OF_A_SCAN), SearchBestScale(earlier)]


def _check_crops(step: CheckCrops, pair: PairSearch) -> list[Step]:
    """If a reference's scene drew it away, the step follows again, without that reference."""
    video, scaled, set_aside = pair.video, pair.scaled, pair.scaled.aside
    pair.sought_crops = True
    # That takes seconds, so it is spared a photo that is as its camera stored it.
    pair.sought_resized = step.thorough and not video.as_shot
    for placement in cropped_placements(video, scaled, resized=pair.sought_resized):
        tests = tests_at_rest(video, scaled, [placement], thorough=step.thorough)
        pair.resting += tests
        if pair.is_decided:
            return []
        scaled.set_aside([part for test in tests for part in test.scenes])
    return [step] if scaled.aside != set_aside else []


def _combine(step: Combine, pair: PairSearch) -> list[Step]:
    with stage("tracks and sums"):
        if pair.promising:
            pair.sums |= sums_of(pair.promising, pair.sums, pair.video, pair.scaled)
        for start in pair.promising[: step.tracks]:
            if start.log_evidence > step.least and start not in pair.tracks and not pair.is_decided:
                pair.tracks[start], frames = track_from(start, pair.video, pair.scaled)
                pair.frames_searched.update(frame.index for frame in frames)
    best, settings = pair.best, step.then_searched
    if not (settings and best and best.log_evidence > NEAR_A_MATCH):
        return []
    again = replace(step, then_searched=None)
    return [SearchFinely(best.placement, settings, frame, again) for frame in pair.video.anchors]


def take_proposals(pair: PairSearch, step: Round, proposals: Sequence[Proposal]) -> None:
    """Refine those of a round's proposals that stand out, best first, and keep the others."""
    placement, set_aside = step.placement, pair.scaled.aside
    pair.frames_searched.update(
        member.index for frame in step.frames for member in members_of(frame)
    )
    pair.ranges_searched.update((each, step.settings) for each in step.neighbours or (placement,))
    if not (placement.given or placement.edited):
        pair.sought_scale = True
    for proposal in _best_first(proposals):
        if pair.scaled.aside != set_aside:  # the round will be run again
            return
        pair.best_rough = max(pair.best_rough, proposal.rough + math.log(placement.weight))
        if proposal.rough > step.settings.refined_above:
            _refine(pair, proposal)
        else:
            pair.runners_up.append(proposal)


def _refine(pair: PairSearch, proposal: Proposal) -> None:
    if pair.is_decided:
        return
    with stage("dense check"):
        candidate = candidate_of(proposal, pair.video, pair.scaled)
    if guarded := candidate.guarded:
        if guarded.checked:
            pair.checks_of_warps.append(guarded.checked)
        if guarded.scenes:  # all that was proposed so far may be that scene's
            pair.aligned_a_scene, pair.best_rough, pair.runners_up = True, -math.inf, []
            pair.scaled.set_aside(guarded.scenes)
    earlier = pair.candidates.get((candidate.placement, proposal.frame))
    if earlier is None or candidate.log_evidence > earlier.log_evidence:
        pair.candidates[candidate.placement, proposal.frame] = candidate


def _best_first(proposals: Sequence[Proposal]) -> list[Proposal]:
    return sorted(proposals, key=lambda proposal: -proposal.rough)
