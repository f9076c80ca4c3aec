"""From all that was found for a pair to its score, its frames and its notes."""

from __future__ import annotations

import math
import sys
import zlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from prnu_core.evidence.bayes import log_bayes_factor
from prnu_core.evidence.match import NOTHING, FrameMatch, Match
from prnu_core.imaging.noise_hash import Hashes, noise_hashes
from prnu_core.media.frame import Frame
from prnu_core.observation.observation import Run, members_of
from prnu_core.registration.correlator import Correlator
from prnu_core.registration.placements import fills_crop
from prnu_core.registration.refine import Fit
from prnu_core.runtime.timing import stage
from prnu_core.search import at_rest
from prnu_core.search.below_threshold import score_below_zero
from prnu_core.search.candidates import OVERWHELMING
from prnu_core.search.effort import GUARDS
from prnu_core.search.findings import Candidate, Findings, Pair
from prnu_core.search.log import searched_in_words
from prnu_core.search.notes import notes_on
from prnu_core.search.outlook import outlook

WORTH_A_DRAW = -2.0  # below this log evidence, a draw would hardly give a p-value under 1


def score_of(found: Findings) -> Match:
    """Return the better of the moved and the resting frames. Each has paid its share of the prior.

    A search without one of its guards has a score, but no p-value.
    """
    match = Match(score=NOTHING)
    if not (found.is_void or found.shares_a_mark):
        match = _moved(found)
        match = _at_rest(found, match.score) or match
    original = _original_of(found.pair) if match.score > 0 or found.shares_a_scene else None
    # A reference's own noise is in the fingerprint, unless it was set aside as a scene.
    if original and not found.shares_a_scene:
        match = Match(score=NOTHING)
    if framing := found.pair.file.framing:
        frames = (
            replace(f, frame_to_fingerprint=f.frame_to_fingerprint @ framing.matrix)
            for f in match.frames
        )
        match = replace(match, frames=tuple(frames))
    p_value = max(math.exp(-max(match.score, 0.0)), sys.float_info.min)
    summed = max((test.summed.frames for test in found.resting), default=0)
    file, fingerprint = found.pair.file, found.pair.fingerprint
    return replace(
        match,
        p_value=p_value if found.pair.effort.without.isdisjoint(GUARDS) else None,
        frames_analysed=max(len(found.frames_searched), summed),
        note="; ".join(notes_on(found, match, original)),
        noise_level=None if file.is_photo else file.noise_level,
        fingerprint_quality=fingerprint.origin.quality if fingerprint.origin else None,
        outlook=outlook(file, fingerprint),
        searched="; ".join(searched_in_words(found)) or "nothing",
    )


def _original_of(pair: Pair) -> str | None:
    """Return the name of the reference of which the file is a copy, or None."""
    if (references := pair.fingerprint.reference_hashes) is None:
        return None

    def hashes() -> Hashes:
        return np.concatenate([noise_hashes(frame.luma) for frame in pair.file.summed_at_rest])

    return references.original_of(pair.residuals.derived("noise hashes", hashes))


def _at_rest(found: Findings, score_to_beat: float) -> Match | None:
    if (best := found.best_resting) is None or best.score <= score_to_beat:
        return None
    # Where frames seldom rest, a test that says nothing must not outrank a search that nearly did.
    has_room = not fills_crop(best.placement, found.pair.file.stored)
    if best.score <= 0 and found.frames_searched and has_room:
        return None
    with stage("rest"):
        frames = tuple(at_rest.frames_of(best, found.pair)) if best.score > 0 else ()
    return Match(score=best.score, frames=frames, geometry=best.placement.geometry)


def _moved(found: Findings) -> Match:
    """Choose one set of frames, and only then draw its Bayes factor, once."""
    pair, best, score = found.pair, found.best, score_below_zero(found)
    if best is None:
        return Match(score=score)
    with stage("dense check"):
        correlator = found.scaled.correlator(best.placement)
        if best.log_evidence > WORTH_A_DRAW:
            against = pair.for_guards(best.placement, best.frames, best.aligned_frames)
            at_most = None
            if best.guarded and best.log_evidence > OVERWHELMING:
                at_most = best.guarded.strength
            seed, guards = _seed_of_draw(pair), pair.guards(best.placement)
            factor = log_bayes_factor(
                best.aligned_frames, correlator, against, guards, seed, at_most=at_most
            )
            score = max(score, float(factor) + best.log_weight)
        each = zip(best.frames[::-1], best.aligned_frames[::-1], strict=True)
        frames = {m.index: m for f, w in each for m in _describe(pair, best, f, w.fit, correlator)}
    in_order = tuple(frames[index] for index in sorted(frames))
    return Match(score=score, frames=in_order, geometry=best.placement.geometry)


def _seed_of_draw(pair: Pair) -> int:
    """Return a seed of this video's own, so that one unlucky draw does not tilt every p-value."""
    return zlib.crc32(pair.file.anchors[0].luma.tobytes() + str(pair.effort.seed).encode())


def _describe(
    pair: Pair, candidate: Candidate, found: Frame, fit: Fit, correlator: Correlator
) -> Iterator[FrameMatch]:
    """Yield a frame that was found, or a run's frames, with the homography nearest to the warp."""
    placement = candidate.placement
    matrix = pair.frame_to_crop(placement, fit.warp)
    # A run's own frames are worth listing only if it holds the pattern.
    listed = isinstance(found, Run) and candidate.log_evidence > 0
    for member in members_of(found) if listed else members_of(found)[:1]:
        strength = fit.strength
        if listed:
            laid = correlator.lay(pair.residuals.extract(member, placement.turns), fit.warp)
            strength = correlator.strength(laid)
        pce = float(strength * strength.abs())
        yield FrameMatch(member.index, member.kind, pce, matrix)
