"""From proposed warps to candidates: each is refined on the whole frame, and then weighed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from prnu_core.evidence.warp_prior import prior_of_warp
from prnu_core.registration import modes
from prnu_core.registration.correlator import Correlator, log_likelihood_ratio
from prnu_core.registration.placements import Placement
from prnu_core.registration.proposals import Proposal, Round
from prnu_core.registration.refine import AlignedFrame, Fit, RefineSettings, refine
from prnu_core.runtime.lockstep import batched
from prnu_core.runtime.timing import stage
from prnu_core.search.findings import Candidate, Findings, Pair
from prnu_core.search.steps import PROMISING

# A proposal is often right in only a part of the frame, and takes a few passes to spread over all
# of it. Further passes start widely, and each costs about as much as the usual round of one frame.
CLOSE_PASS = RefineSettings()
WIDE_PASS = RefineSettings(
    reach_pixels=6, steps_per_pixel=2, starts=20, scatter_pixels=0.6, iterations=12
)
UNREFINED = RefineSettings(starts=1, iterations=0)  # for an ablation
# A rough log evidence. Below it, a thorough search of a faint video makes the first pass wide too.
BEYOND_DOUBT = 15.0
MOST_FURTHER_PASSES = 5
LEAST_GAIN, LEAST_MOVE_PIXELS = 1.05, 1.0  # in strength and warp, for a pass to lead to another
OVERWHELMING = 50.0  # a log Bayes factor that is not worth any polish
SETTLED_PIXELS = 2.0  # an overwhelming fit that moved less than this is right all over
WORTH_THE_CHECKS = 0.0  # the log evidence from which a p-value could be below 1


def with_proposals(found: Findings, round_: Round, proposals: Sequence[Proposal]) -> Findings:
    """Refine a round's proposals that stand out, best first, and keep the others as runners-up."""
    found, aside = replace(found, rounds=(*found.rounds, round_)), found.aside
    log_share = found.pair.prior.log_share_of_placement(round_.placement)
    for proposal in _best_first(proposals):
        if found.aside != aside:  # the round will be run again
            break
        found = replace(found, best_rough=max(found.best_rough, proposal.rough + log_share))
        if proposal.rough > round_.settings.refined_above:
            found = with_refined(found, proposal)
        else:
            found = replace(found, runners_up=(*found.runners_up, proposal))
    return found


def with_runners_up(found: Findings, count: int) -> Findings:
    """Refine the best few of the runners-up, and drop the others."""
    if "runners_up" in found.pair.effort.without:
        return found
    runners_up, found = found.runners_up, replace(found, runners_up=())
    for proposal in _best_first(runners_up)[:count]:
        found = with_refined(found, proposal)
    return found


def _best_first(proposals: Sequence[Proposal]) -> list[Proposal]:
    return sorted(proposals, key=lambda proposal: -proposal.rough)


def with_refined(found: Findings, proposal: Proposal) -> Findings:
    """Keep the refined proposal if it is its frame's best, and set aside any scene it shows."""
    if found.is_decided:
        return found
    with stage("dense check"):
        candidate = _candidate_of(proposal, found)
    if guarded := candidate.guarded:
        found = replace(found, guarded_warps=(*found.guarded_warps, guarded))
        if guarded.scenes:  # all that was proposed so far may be that scene's
            aside = found.scaled.without(guarded.scenes).aside
            found = replace(found, aside=aside, best_rough=-math.inf, runners_up=())
    key = candidate.placement, proposal.frame
    if key in found.singles and found.singles[key].log_evidence >= candidate.log_evidence:
        return found
    return replace(found, singles={**found.singles, key: candidate})


def _candidate_of(proposal: Proposal, found: Findings) -> Candidate:
    pair, scaled, frame = found.pair, found.scaled, proposal.frame
    placement, warp = at_nearest_scale(proposal, pair)
    correlator, residual = scaled.correlator(placement), pair.residuals.of(frame, placement.turns)
    is_doubtful = pair.effort.wide_refinement and pair.file.faint and proposal.rough < BEYOND_DOUBT
    first_pass = WIDE_PASS if is_doubtful else CLOSE_PASS
    further_passes = 0 if "further_passes" in pair.effort.without else MOST_FURTHER_PASSES
    if "refinement" in pair.effort.without:
        first_pass, further_passes = UNREFINED, 0
    fit, log_evidence = _best_fit(residual, correlator, warp, first_pass, further_passes)
    log_weight = pair.prior.log_share_alone(placement, frame)
    log_evidence += log_weight

    # What is not a sensor's pattern must not end the search.
    aligned, guarded = AlignedFrame(residual, fit, frame.index), None
    if log_evidence > (PROMISING if scaled.has_scenes else WORTH_THE_CHECKS):
        laid = correlator.lay(residual, fit.warp)
        guarded = pair.guards(placement).weigh(laid, pair.for_guards(placement, [frame], [aligned]))
        log_evidence = float(log_likelihood_ratio(guarded.strength) + fit.log_share) + log_weight
    return Candidate(placement, (frame,), (aligned,), log_weight, log_evidence, guarded)


def _best_fit(
    residual: Tensor,
    correlator: Correlator,
    warp: Tensor,
    first_pass: RefineSettings,
    further_passes: int,
) -> tuple[Fit, float]:
    """Refine for as long as that gains, and return the best fit with its log evidence."""
    prior = prior_of_warp(correlator.frame, warp.device)
    fit = refine(residual, correlator, warp, prior, first_pass)
    log_evidence, strength, moved = _progress(fit, warp).tolist()
    is_settled = log_evidence > OVERWHELMING and moved < SETTLED_PIXELS
    if is_settled or not log_evidence > PROMISING:
        return fit, log_evidence
    passes = [(fit, log_evidence)]
    for _ in range(further_passes):
        earlier_warp, earlier_strength = fit.warp, strength
        fit = refine(residual, correlator, earlier_warp, prior, WIDE_PASS)
        log_evidence, strength, moved = _progress(fit, earlier_warp).tolist()
        passes.append((fit, log_evidence))
        if strength < LEAST_GAIN * earlier_strength or moved < LEAST_MOVE_PIXELS:
            break
    return max(passes, key=lambda each: each[1])


@batched
def _progress(fit: Fit, start: Tensor) -> Tensor:
    """Return the fit's log evidence, its strength, and the pixels by which it left its `start`."""
    return torch.stack([fit.log_evidence, fit.strength, (fit.warp - start).abs().max()])


def at_nearest_scale(proposal: Proposal, pair: Pair) -> tuple[Placement, Tensor]:
    """Return the neighbour whose scale is nearest to the frame's own, and the warp for that."""
    placement, warp, scaled = proposal.placement, proposal.warp, pair.scaled
    if not proposal.neighbours:
        return placement, warp
    frame = pair.file.shape(placement.turns)
    scale = placement.geometry.scale / (1 + float(warp[modes.ZOOM]) / (max(frame) / 2))
    nearest = min(proposal.neighbours, key=lambda other: abs(other.geometry.scale - scale))
    shift = scaled.centre(placement) - scaled.centre(nearest)
    shift /= nearest.geometry.scale * pair.file.binning
    ratio = placement.geometry.scale / nearest.geometry.scale
    return nearest, modes.restated(warp, ratio, shift, frame)
