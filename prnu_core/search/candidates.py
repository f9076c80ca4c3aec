"""From a proposed warp to a candidate: the warp is refined on the whole frame, and weighed."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from prnu_core.evidence import bayes
from prnu_core.evidence.bayes import AlignedFrame, Fit
from prnu_core.evidence.leave_one_out import guarded_strength
from prnu_core.evidence.warp_prior import Prior
from prnu_core.observation.residuals import PreparedVideo
from prnu_core.registration import modes
from prnu_core.registration.correlator import Correlator
from prnu_core.registration.placements import Placement
from prnu_core.registration.refine import RefineSettings, refine
from prnu_core.registration.scaled_fingerprint import ScaledFingerprint
from prnu_core.search.state import PROMISING, Candidate, Proposal

# A proposal is often right in only a part of the frame, and takes a few passes to spread over all
# of it. Further passes start widely, and each costs about as much as the usual round of one frame.
CLOSE_PASS = RefineSettings()
WIDE_PASS = RefineSettings(
    reach_pixels=6, steps_per_pixel=2, starts=20, scatter_pixels=0.6, iterations=12
)
# A rough log evidence. Below it, a thorough search of a faint video makes the first pass wide too.
BEYOND_DOUBT = 15.0
MOST_FURTHER_PASSES = 5
LEAST_GAIN, LEAST_MOVE_PIXELS = 1.05, 1.0  # in strength and warp, for a pass to lead to another
SETTLED_PIXELS = 2.0  # an overwhelming fit that moved less than this is right all over
WORTH_THE_CHECKS = 0.0  # the log evidence from which a p-value could be below 1


def candidate_of(proposal: Proposal, video: PreparedVideo, scaled: ScaledFingerprint) -> Candidate:
    frame, (placement, warp) = proposal.frame, _at_nearest_scale(proposal, video, scaled)
    correlator = scaled.correlator(placement)
    residual = video.residual(frame, placement.turns)
    is_doubtful = video.thorough and video.faint and proposal.rough < BEYOND_DOUBT
    first_pass = WIDE_PASS if is_doubtful else CLOSE_PASS
    fit, log_evidence = _best_fit(residual, correlator, warp, first_pass)
    log_weight = math.log(placement.weight) + video.log_weight_alone(frame)
    log_evidence += log_weight

    # What is not a sensor's pattern must not end the search.
    guarded = None
    leave_one_out = scaled.leave_one_out(placement) if log_evidence > PROMISING else None
    if leave_one_out or log_evidence > WORTH_THE_CHECKS:
        guarded = guarded_strength(correlator.lay(residual, fit.warp), correlator, leave_one_out)
        log_evidence = float(bayes.log_likelihood_ratio(guarded.strength) + fit.log_share)
        log_evidence += log_weight
    aligned = AlignedFrame(residual, fit, frame.index)
    return Candidate(placement, (frame,), (aligned,), log_weight, log_evidence, guarded)


def _best_fit(
    residual: Tensor, correlator: Correlator, warp: Tensor, first_pass: RefineSettings
) -> tuple[Fit, float]:
    """The best of all passes, and its log evidence."""
    prior = Prior.of_anchor(correlator.frame, warp.device)
    fit = refine(residual, correlator, warp, prior, first_pass)
    log_evidence, moved = torch.stack([fit.log_evidence, (fit.warp - warp).abs().max()]).tolist()
    is_settled = log_evidence > bayes.OVERWHELMING and moved < SETTLED_PIXELS
    if is_settled or not log_evidence > PROMISING:
        return fit, log_evidence
    passes = [(fit, log_evidence)]
    for _ in range(MOST_FURTHER_PASSES):
        before, fit = fit, refine(residual, correlator, fit.warp, prior, WIDE_PASS)
        gained_little = fit.strength < LEAST_GAIN * before.strength
        moved_little = (fit.warp - before.warp).abs().max() < LEAST_MOVE_PIXELS
        log_evidence, is_done = torch.stack(
            [fit.log_evidence, gained_little | moved_little]
        ).tolist()
        passes.append((fit, log_evidence))
        if is_done:
            break
    return max(passes, key=lambda each: each[1])


def _at_nearest_scale(
    proposal: Proposal, video: PreparedVideo, scaled: ScaledFingerprint
) -> tuple[Placement, Tensor]:
    """The neighbour whose scale is nearest to the frame's own, and the warp for that."""
    placement, warp = proposal.placement, proposal.warp
    if not proposal.neighbours:
        return placement, warp
    frame = video.shape(placement.turns)
    scale = placement.geometry.scale / (1 + float(warp[modes.ZOOM]) / (max(frame) / 2))
    nearest = min(proposal.neighbours, key=lambda other: abs(other.geometry.scale - scale))
    shift = scaled.centre(placement) - scaled.centre(nearest)
    shift /= nearest.geometry.scale * video.binning
    ratio = placement.geometry.scale / nearest.geometry.scale
    return nearest, modes.restated(warp, ratio, shift, frame)
