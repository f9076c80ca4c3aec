"""Frames that fall short alone: sums of I-frames, and a warp tracked into the frames after one."""

from __future__ import annotations

from dataclasses import replace

from prnu_core.evidence.bayes import Posterior, expected_log_bayes_factor, quick_log_evidence
from prnu_core.imaging.warps import unit_of
from prnu_core.media.frame import Frame
from prnu_core.registration.placements import Placement
from prnu_core.registration.refine import AlignedFrame, RefineSettings, refine
from prnu_core.runtime.timing import stage
from prnu_core.search.findings import Candidate, Findings
from prnu_core.search.steps import DECISIVE

FOLLOWER_WEIGHT = 0.7  # in a sum. On real phones it holds about half of an I-frame's PCE.
# A track ends when its log evidence has fallen this far below its best. More would cross longer
# stretches of poor frames, and follow more chance fits.
LOST = 7.0
# A forecast is rough, so the starts are the best of many draws from it.
STEP = RefineSettings(steps_per_pixel=2, starts=6, draws=600, iterations=8, faint=4.5)
# At 1080p, around the forecast. More follows jerkier warps, and time grows with its square.
FIRST_REACH_PIXELS, LATER_REACH_PIXELS = 9, 6


def with_sums_and_tracks(found: Findings) -> Findings:
    """Add the sums of the promising frames, and the tracks from the best of them."""
    effort = found.pair.effort
    if found.is_decided or not found.promising:
        return found
    with stage("tracks and sums"):
        if "sums" not in effort.without:
            found = replace(found, sums=_sums(found))
        for start in [] if "tracks" in effort.without else found.promising[: effort.tracks]:
            is_new = start not in found.tracks
            if is_new and start.log_evidence > effort.tracked_above and not found.is_decided:
                track, frames = _track_from(start, found)
                followed = found.followed.union(frame.index for frame in frames)
                found = replace(found, tracks={**found.tracks, start: track}, followed=followed)
    return found


def _sums(found: Findings) -> dict[tuple[Candidate, ...], Candidate]:
    """Add other frames to the best one, each if it pays for its search. Returns all sums so far."""
    sums, (best, *others) = dict(found.sums), found.promising
    chosen: tuple[Candidate, ...] = (best,)
    for other in others:
        if other.placement != best.placement:
            continue
        trial = (*chosen, other)
        if trial not in sums:
            frames = [each.frames[0] for each in trial]
            aligned = [each.aligned_frames[0] for each in trial]
            log_weight = found.pair.prior.log_share_summed(best.placement, len(trial))
            sums[trial] = candidate_of_frames(best.placement, frames, aligned, log_weight, found)
        if sums[trial].log_evidence > DECISIVE:
            break
        if sums[trial].log_evidence > best.log_evidence:
            chosen, best = trial, sums[trial]
    return sums


def _track_from(start: Candidate, found: Findings) -> tuple[Candidate, list[Frame]]:
    """Forecast each next frame's warp from those before, and search only around that.

    Returns the best beginning of the track, which may be `start` alone, and all frames searched.
    """
    placement, pair = start.placement, found.pair
    frames, aligned = list(start.frames), list(start.aligned_frames)
    correlator = found.scaled.correlator(placement)
    posterior = Posterior(aligned, correlator.frame)
    evidence = [quick_log_evidence(aligned, posterior)]
    for frame in pair.file.followers(frames[0]):
        prior = posterior.forecast(frame.index)
        pixels = FIRST_REACH_PIXELS if len(frames) == 1 else LATER_REACH_PIXELS
        settings = replace(STEP, reach_pixels=max(4, round(pixels * unit_of(correlator.frame))))
        residual = pair.residuals.of_follower(frame, frames[-1], placement.turns)
        fit = refine(residual, correlator, prior.log_weights.exp() @ prior.mean, prior, settings)
        frames.append(frame)
        aligned.append(AlignedFrame(residual, fit, frame.index, FOLLOWER_WEIGHT))
        posterior = Posterior(aligned, correlator.frame)
        evidence.append(quick_log_evidence(aligned, posterior))
        is_holding, is_certain = evidence[-1] > max(evidence) - LOST, evidence[-1] >= 2 * DECISIVE
        if is_certain or not is_holding:
            break
    count = 1 + evidence.index(max(evidence))
    if count == 1:
        return start, frames
    log_weight = pair.prior.log_share_tracked(placement, frames[0])
    return candidate_of_frames(
        placement, frames[:count], aligned[:count], log_weight, found
    ), frames


def candidate_of_frames(
    placement: Placement,
    frames: list[Frame],
    aligned: list[AlignedFrame],
    log_weight: float,
    found: Findings,
) -> Candidate:
    """Return the candidate that is the sum of these frames, weighed under the guards."""
    correlator = found.scaled.correlator(placement)
    against = found.pair.for_guards(placement, frames, aligned)
    factor = expected_log_bayes_factor(aligned, correlator, against, found.pair.guards(placement))
    log_evidence = float(factor) + log_weight
    return Candidate(placement, tuple(frames), tuple(aligned), log_weight, log_evidence)
