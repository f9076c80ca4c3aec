"""Frames that fall short alone: sums of I-frames, and a warp tracked into the frames after one."""

from __future__ import annotations

import math
from dataclasses import replace

from prnu_core.imaging.warps import unit_of
from prnu_core.media.frame import Frame
from prnu_core.methods.fast.evidence import bayes
from prnu_core.methods.fast.evidence.bayes import Posterior, Witness
from prnu_core.methods.fast.evidence.refine import Climb, refine
from prnu_core.methods.fast.inquiry.case import DECISIVE, Case, Finding
from prnu_core.methods.fast.views import View
from prnu_core.runtime.timing import stage

FOLLOWER_WEIGHT = 0.7  # in a sum. On real phones it holds about half of an I-frame's PCE.
FOLLOWER_GRIDS = 2
LOST = 7.0  # a track ends when its log evidence has fallen this far below its best
STEP = Climb(steps_per_pixel=2, starts=6, draws=600, iterations=8, faint=4.5)
REACH_PIXELS = (9, 6)  # at 1080p: for the first step, and once the warp's speed is known


def pursue(case: Case, *, tracks: int, least: float) -> None:
    """Sum the leads, and track so many of the best whose log evidence is above `least`."""
    with stage("tracks and sums"):
        _add_up(case)
        for lead in case.leads[:tracks]:
            if (
                lead.log_evidence > least
                and ("track", (lead,)) not in case.teams
                and not case.decided
            ):
                case.teams["track", (lead,)] = _track(case, lead)


def _add_up(case: Case) -> None:
    """Add the view's other frames to the best one, for as long as each pays for its search."""
    if not (leads := case.leads):
        return
    best = leads[0]
    chosen: tuple[Finding, ...] = (best,)
    for other in (lead for lead in leads[1:] if lead.view == best.view):
        if case.decided:
            return
        trial = (*chosen, other)
        if ("sum", trial) not in case.teams:
            frames, witnesses = [f.frames[0] for f in trial], [f.witnesses[0] for f in trial]
            log_weight = case.footage.log_weight_summed(len(trial))
            case.teams["sum", trial] = _weigh(case, best.view, frames, witnesses, log_weight)
        if (summed := case.teams["sum", trial]).log_evidence > best.log_evidence:
            chosen, best = trial, summed


def _track(case: Case, lead: Finding) -> Finding:
    """Forecast each next frame's warp from those before, and search only around that."""
    footage, view = case.footage, lead.view
    frames, witnesses = list(lead.frames), list(lead.witnesses)
    reference = case.reference(view)
    posterior = Posterior(witnesses, reference.frame)
    hopes = [_hope(witnesses, posterior)]
    for frame in footage.followers(frames[0]):
        prior = posterior.forecast(frame.index)
        reach = max(4, round(REACH_PIXELS[len(frames) > 1] * unit_of(reference.frame)))
        residual = footage.residual(frame, view.turns, FOLLOWER_GRIDS)
        start = prior.log_weights.exp() @ prior.mean
        fit = refine(residual, reference, start, prior, replace(STEP, reach_pixels=reach))
        frames.append(frame)
        witnesses.append(Witness(residual, fit, frame.index, FOLLOWER_WEIGHT))
        case.searched.add(frame.index)
        posterior = Posterior(witnesses, reference.frame)
        hopes.append(_hope(witnesses, posterior))
        if not max(hopes) - LOST < hopes[-1] < 2 * DECISIVE:
            break
    if (count := 1 + hopes.index(max(hopes))) == 1:
        return lead
    log_weight = footage.log_weight_tracked(frames[0])
    return _weigh(case, view, frames[:count], witnesses[:count], log_weight)


def _hope(witnesses: list[Witness], posterior: Posterior) -> float:
    """The log evidence if no frame repeats another's noise, which is quick to tell."""
    total = sum(witness.weight * float(witness.fit.strength) for witness in witnesses)
    strength = posterior.means.new_full((), total / math.hypot(*(w.weight for w in witnesses)))
    return float(bayes.log_likelihood_ratio(strength) + posterior.log_share)


def _weigh(
    case: Case, view: View, frames: list[Frame], witnesses: list[Witness], log_weight: float
) -> Finding:
    log_weight += math.log(view.weight)
    reference, panel = case.reference(view), case.patterns.panel(view)
    evidence = float(bayes.expected_log_bayes_factor(witnesses, reference, panel)) + log_weight
    return Finding(view, tuple(frames), tuple(witnesses), log_weight, evidence)
