"""From all that was found for a pair to its score, its frames and its notes."""

from __future__ import annotations

import math
import sys
import zlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from prnu_core.cameras.placement import stored_to_turned, turned
from prnu_core.evidence import bayes
from prnu_core.evidence.bayes import Fit
from prnu_core.imaging.warps import centre_of, enlarging, translation
from prnu_core.media.frame import Frame
from prnu_core.methods.base import FrameMatch, Match
from prnu_core.observation.residuals import Run, members_of
from prnu_core.registration import modes
from prnu_core.registration.correlator import Correlator
from prnu_core.registration.placements import fills_crop
from prnu_core.runtime.timing import stage
from prnu_core.search import at_rest, below_threshold
from prnu_core.search.notes import notes_on
from prnu_core.search.state import Candidate, PairSearch

WORTH_A_DRAW = -2.0  # below this log evidence, a draw would hardly give a p-value under 1


def score_of(pair: PairSearch) -> Match:
    """The better of the search and the frames at rest. Each has paid for its share of the prior."""
    match = Match(score=below_threshold.NOTHING)
    if not pair.is_void:
        match = _searched(pair)
        match = _at_rest(pair, match.score) or match
    if framing := pair.video.framing:
        frames = (
            replace(f, frame_to_fingerprint=f.frame_to_fingerprint @ framing.matrix)
            for f in match.frames
        )
        match = replace(match, frames=tuple(frames))
    summed = max((resting.summed.frames for resting in pair.resting), default=0)
    return replace(
        match,
        p_value=max(math.exp(-max(match.score, 0.0)), sys.float_info.min),
        frames_analysed=max(len(pair.frames_searched), summed),
        note="; ".join(notes_on(pair, match)),
    )


def _at_rest(pair: PairSearch, score_to_beat: float) -> Match | None:
    if (best := pair.best_resting) is None or best.score <= score_to_beat:
        return None
    # Where frames seldom rest, a test that says nothing must not outrank a search that nearly did.
    frame = turned(pair.video.stored, best.placement.turns)
    if best.score <= 0 and pair.frames_searched and not fills_crop(best.placement, frame):
        return None
    with stage("rest"):
        frames = tuple(at_rest.describe(best, pair.video, pair.scaled)) if best.score > 0 else ()
    return Match(score=best.score, frames=frames, geometry=best.placement.geometry)


def _searched(pair: PairSearch) -> Match:
    """Choose one set of frames, and only then draw its Bayes factor, once."""
    if (best := pair.best) is None:
        return Match(score=below_threshold.score_below_zero(pair))
    with stage("dense check"):
        correlator = pair.scaled.correlator(best.placement)
        score = below_threshold.NOTHING
        if best.log_evidence > WORTH_A_DRAW:
            leave_one_out = pair.scaled.leave_one_out(best.placement)
            at_most = None
            if best.guarded and best.log_evidence > bayes.OVERWHELMING:
                at_most = best.guarded.strength
            score = float(
                bayes.log_bayes_factor(
                    best.aligned_frames,
                    correlator,
                    _seed_of_draw(pair),
                    leave_one_out,
                    at_most=at_most,
                )
            )
            score += best.log_weight
        each = zip(best.frames[::-1], best.aligned_frames[::-1], strict=True)
        frames = {m.index: m for f, w in each for m in _describe(pair, best, f, w.fit, correlator)}
    return Match(
        score=max(score, below_threshold.score_below_zero(pair)),
        frames=tuple(frames[index] for index in sorted(frames)),
        geometry=best.placement.geometry,
    )


def _seed_of_draw(pair: PairSearch) -> int:
    """A seed of this video's own, so that one unlucky draw does not tilt every p-value."""
    return zlib.crc32(pair.video.anchors[0].luma.tobytes() + str(pair.seed).encode())


def _describe(
    pair: PairSearch, candidate: Candidate, found: Frame, fit: Fit, correlator: Correlator
) -> Iterator[FrameMatch]:
    video, placement = pair.video, candidate.placement
    frame, (left, top, _, _) = video.shape(placement.turns), pair.scaled.box(placement)
    centred = np.linalg.inv(modes.nearest_homography(fit.warp, frame))
    matrix = (
        translation(-placement.geometry.left, -placement.geometry.top)
        @ enlarging(video.binning)
        @ translation(*np.add(centre_of(correlator.shape), (left, top)))
        @ centred
        @ translation(*-centre_of(frame))
        @ np.linalg.inv(enlarging(video.binning))
        @ stored_to_turned(video.stored, placement.turns)
    )
    # A run's own frames are worth listing only if it holds the pattern.
    listed = isinstance(found, Run) and candidate.log_evidence > 0
    for member in members_of(found) if listed else members_of(found)[:1]:
        strength = fit.strength
        if listed:
            laid = correlator.lay(video.extract(member, placement.turns), fit.warp)
            strength = correlator.strength(laid)
        pce = float(strength * strength.abs())
        yield FrameMatch(member.index, member.kind, pce, matrix / matrix[2, 2])
