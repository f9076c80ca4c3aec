"""Frames that fall short alone: sums of I-frames, and a warp tracked into the frames after one."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from prnu_core.evidence import bayes
from prnu_core.evidence.bayes import AlignedFrame, Posterior
from prnu_core.imaging.warps import unit_of
from prnu_core.media.frame import Frame
from prnu_core.observation.residuals import PreparedVideo
from prnu_core.registration.placements import Placement
from prnu_core.registration.refine import RefineSettings, refine
from prnu_core.registration.scaled_fingerprint import ScaledFingerprint
from prnu_core.search.state import DECISIVE, Candidate

Sums = Mapping[tuple[Candidate, ...], Candidate]  # by the candidates that they add
FOLLOWER_WEIGHT = 0.7  # in a sum. On real phones it holds about half of an I-frame's PCE.
# A track ends when its log evidence has fallen this far below its best. More would cross longer
# stretches of poor frames, and follow more chance fits.
LOST = 7.0
# A forecast is rough, so the starts are the best of many draws from it.
STEP = RefineSettings(steps_per_pixel=2, starts=6, draws=600, iterations=8, faint=4.5)
# At 1080p, around the forecast. More follows jerkier warps, and time grows with its square.
FIRST_REACH_PIXELS, LATER_REACH_PIXELS = 9, 6


def sums_of(
    candidates: Sequence[Candidate], known: Sums, video: PreparedVideo, scaled: ScaledFingerprint
) -> Sums:
    """Add other frames to the first, each if it pays for its search. Gives the new sums."""
    found: dict[tuple[Candidate, ...], Candidate] = {}
    best = candidates[0]
    chosen: tuple[Candidate, ...] = (best,)
    for other in candidates[1:]:
        if other.placement != best.placement:
            continue
        trial = (*chosen, other)
        if (summed := known.get(trial)) is None:
            frames = [each.frames[0] for each in trial]
            aligned = [each.aligned_frames[0] for each in trial]
            log_weight = video.log_weight_summed(len(trial))
            summed = _candidate(best.placement, frames, aligned, log_weight, scaled)
            found[trial] = summed
        if summed.log_evidence > DECISIVE:
            break
        if summed.log_evidence > best.log_evidence:
            chosen, best = trial, summed
    return found


def track_from(
    start: Candidate, video: PreparedVideo, scaled: ScaledFingerprint
) -> tuple[Candidate, list[Frame]]:
    """Forecast each next frame's warp from those before, and search only around that.

    Gives the best beginning of the track, which may be `start` alone, and all that was searched.
    """
    placement = start.placement
    frames, aligned = list(start.frames), list(start.aligned_frames)
    correlator = scaled.correlator(placement)
    posterior = Posterior(aligned, correlator.frame)
    evidence = [_quick_log_evidence(aligned, posterior)]
    for frame in video.followers(frames[0]):
        prior = posterior.forecast(frame.index)
        pixels = FIRST_REACH_PIXELS if len(frames) == 1 else LATER_REACH_PIXELS
        settings = replace(STEP, reach_pixels=max(4, round(pixels * unit_of(correlator.frame))))
        residual = video.follower_residual(frame, frames[-1], placement.turns)
        fit = refine(residual, correlator, prior.log_weights.exp() @ prior.mean, prior, settings)
        frames.append(frame)
        aligned.append(AlignedFrame(residual, fit, frame.index, FOLLOWER_WEIGHT))
        posterior = Posterior(aligned, correlator.frame)
        evidence.append(_quick_log_evidence(aligned, posterior))
        is_holding, is_certain = evidence[-1] > max(evidence) - LOST, evidence[-1] >= 2 * DECISIVE
        if is_certain or not is_holding:
            break
    count = 1 + evidence.index(max(evidence))
    if count == 1:
        return start, frames
    log_weight = video.log_weight_tracked(frames[0])
    return _candidate(placement, frames[:count], aligned[:count], log_weight, scaled), frames


def _quick_log_evidence(aligned: list[AlignedFrame], posterior: Posterior) -> float:
    """What it is if no frame repeats another's noise."""
    total = sum(each.weight * float(each.fit.strength) for each in aligned)
    strength = posterior.means.new_full((), total / math.hypot(*(each.weight for each in aligned)))
    return float(bayes.log_likelihood_ratio(strength) + posterior.log_share)


def _candidate(
    placement: Placement,
    frames: list[Frame],
    aligned: list[AlignedFrame],
    log_weight: float,
    scaled: ScaledFingerprint,
) -> Candidate:
    log_weight += math.log(placement.weight)
    correlator = scaled.correlator(placement)
    factor = bayes.expected_log_bayes_factor(aligned, correlator, scaled.leave_one_out(placement))
    log_evidence = float(factor) + log_weight
    return Candidate(placement, tuple(frames), tuple(aligned), log_weight, log_evidence)
