"""Frames of which none stands out alone: a course of warps through them is found and weighed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from torch import Tensor

from prnu_core.evidence.bayes import Posterior, quick_log_evidence
from prnu_core.evidence.warp_prior import prior_around
from prnu_core.media.frame import Frame
from prnu_core.registration.correlator import Correlator
from prnu_core.registration.placements import Placement
from prnu_core.registration.proposals import Round, course_for
from prnu_core.registration.refine import AlignedFrame, RefineSettings, refine
from prnu_core.runtime.timing import stage
from prnu_core.search.candidates import at_nearest_scale, with_refined
from prnu_core.search.combine import candidate_of_frames
from prnu_core.search.findings import Findings, Pair

FAINT_FRAME = RefineSettings(faint=4.5)


def with_course(found: Findings, round_: Round) -> Findings:
    """Search the round's frames together, and weigh their course if it stands out."""
    pair, found = found.pair, replace(found, rounds=(*found.rounds, round_))
    proposals = course_for((pair.residuals, found.scaled, round_))
    if proposals[0].rough <= round_.settings.refined_above:
        return found
    with stage("dense check"):
        placement, _ = at_nearest_scale(proposals[0], pair)
        at_one_scale = (replace(each, neighbours=(placement,)) for each in proposals)
        warps = [at_nearest_scale(each, pair)[1] for each in at_one_scale]
        correlator = found.scaled.correlator(placement)
        aligned = _refined(round_.frames, warps, pair, placement, correlator)
        chosen = _worth_their_search(aligned, pair, placement, correlator)
    frames = [frame for frame, own in zip(round_.frames, aligned, strict=True) if own in chosen]
    if len(frames) == 1 and frames[0] in pair.file.anchors:
        return with_refined(found, next(each for each in proposals if each.frame is frames[0]))
    log_weight = pair.prior.log_share_of_course(placement, len(frames))
    course = candidate_of_frames(placement, frames, chosen, log_weight, found)
    return replace(found, courses=(*found.courses, course))


def _refined(
    frames: Sequence[Frame],
    warps: Sequence[Tensor],
    pair: Pair,
    placement: Placement,
    correlator: Correlator,
) -> list[AlignedFrame]:
    """Refine each frame near its proposed warp, and then again under what the others forecast."""
    aligned = []
    for frame, warp in zip(frames, warps, strict=True):
        residual = pair.residuals.of(frame, placement.turns)
        fit = refine(residual, correlator, warp, prior_around(warp, correlator.frame), FAINT_FRAME)
        aligned.append(AlignedFrame(residual, fit, frame.index))
    helpful = _worth_their_search(aligned, pair, placement, correlator)
    for place, own in enumerate(aligned):
        if others := [each for each in helpful if each.time != own.time]:
            forecast = Posterior(others, correlator.frame).forecast(own.time)
            fit = refine(own.residual, correlator, own.fit.warp, forecast, FAINT_FRAME)
            aligned[place] = replace(own, fit=fit)
            helpful = [aligned[place] if each is own else each for each in helpful]
    return aligned


def _worth_their_search(
    aligned: Sequence[AlignedFrame], pair: Pair, placement: Placement, correlator: Correlator
) -> list[AlignedFrame]:
    """Return, in their order, as many of the strongest frames as give the most evidence."""
    strengths = [float(each.fit.strength) for each in aligned]

    def log_evidence(frames: list[AlignedFrame]) -> float:
        log_share = pair.prior.log_share_of_course(placement, len(frames))
        return quick_log_evidence(frames, Posterior(frames, correlator.frame)) + log_share

    each = list(zip(aligned, strengths, strict=True))
    sets = ([own for own, strength in each if strength >= least] for least in strengths)
    return max(sets, key=log_evidence)
