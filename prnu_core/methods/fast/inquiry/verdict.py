"""From all that was found for a pair to its score, its frames and its notes."""

from __future__ import annotations

import math
import sys
import zlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from prnu_core.cameras.placement import stored_to_turned, turned
from prnu_core.imaging.warps import centre_of, enlarging, translation
from prnu_core.media.frame import Frame
from prnu_core.methods.base import FrameMatch, Match
from prnu_core.methods.fast import modes
from prnu_core.methods.fast.evidence import bayes
from prnu_core.methods.fast.evidence.bayes import Fit
from prnu_core.methods.fast.evidence.reference import Reference
from prnu_core.methods.fast.frames.footage import Run, members_of
from prnu_core.methods.fast.inquiry import order, rest
from prnu_core.methods.fast.inquiry.case import Case, Finding
from prnu_core.methods.fast.inquiry.notes import notes_on
from prnu_core.methods.fast.views import fills_crop
from prnu_core.runtime.timing import stage

WORTH_A_DRAW = -2.0  # below this log evidence, a draw would hardly give a p-value under 1


def verdict_on(case: Case) -> Match:
    """The better of the search and the frames at rest. Each has paid for its share of the prior."""
    match = Match(score=order.NOTHING)
    if not case.void:
        match = _searched(case)
        match = _at_rest(case, match.score) or match
    if framing := case.footage.framing:
        frames = (
            replace(f, frame_to_fingerprint=f.frame_to_fingerprint @ framing.matrix)
            for f in match.frames
        )
        match = replace(match, frames=tuple(frames))
    summed = max((resting.summed.frames for resting in case.resting), default=0)
    return replace(
        match,
        p_value=max(math.exp(-max(match.score, 0.0)), sys.float_info.min),
        frames_analysed=max(len(case.searched), summed),
        note="; ".join(notes_on(case, match)),
    )


def _at_rest(case: Case, score_to_beat: float) -> Match | None:
    if (best := case.best_resting) is None or best.score <= score_to_beat:
        return None
    # Where frames seldom rest, a test that says nothing must not outrank a search that nearly did.
    frame = turned(case.footage.stored, best.view.turns)
    if best.score <= 0 and case.searched and not fills_crop(best.view, frame):
        return None
    with stage("rest"):
        frames = tuple(rest.describe(best, case.footage, case.patterns)) if best.score > 0 else ()
    return Match(score=best.score, frames=frames, geometry=best.view.geometry)


def _searched(case: Case) -> Match:
    """Choose one set of frames, and only then draw its Bayes factor, once."""
    if (best := case.best) is None:
        return Match(score=order.score_below_zero(case))
    with stage("dense check"):
        reference = case.reference(best.view)
        score = order.NOTHING
        if best.log_evidence > WORTH_A_DRAW:
            panel = case.patterns.panel(best.view)
            at_most = best.checked_strength if best.log_evidence > bayes.OVERWHELMING else None
            score = float(
                bayes.log_bayes_factor(
                    best.witnesses, reference, _draw(case), panel, at_most=at_most
                )
            )
            score += best.log_weight
        each = zip(best.frames[::-1], best.witnesses[::-1], strict=True)
        frames = {m.index: m for f, w in each for m in _describe(case, best, f, w.fit, reference)}
    return Match(
        score=max(score, order.score_below_zero(case)),
        frames=tuple(frames[index] for index in sorted(frames)),
        geometry=best.view.geometry,
    )


def _draw(case: Case) -> int:
    """A seed of this video's own, so that one unlucky draw does not tilt every p-value."""
    return zlib.crc32(case.footage.anchors[0].luma.tobytes() + str(case.key).encode())


def _describe(
    case: Case, finding: Finding, found: Frame, fit: Fit, reference: Reference
) -> Iterator[FrameMatch]:
    footage, view = case.footage, finding.view
    frame, (left, top, _, _) = footage.shape(view.turns), case.patterns.box(view)
    centred = np.linalg.inv(modes.nearest_homography(fit.warp, frame))
    matrix = (
        translation(-view.geometry.left, -view.geometry.top)
        @ enlarging(footage.binning)
        @ translation(*np.add(centre_of(reference.shape), (left, top)))
        @ centred
        @ translation(*-centre_of(frame))
        @ np.linalg.inv(enlarging(footage.binning))
        @ stored_to_turned(footage.stored, view.turns)
    )
    # A run's own frames are worth listing only if it holds the pattern.
    listed = isinstance(found, Run) and finding.log_evidence > 0
    for member in members_of(found)[: None if listed else 1]:
        strength = fit.strength
        if listed:
            laid = reference.lay(footage.extract(member, view.turns), fit.warp)
            strength = reference.strength(laid)
        pce = float(strength * strength.abs())
        yield FrameMatch(member.index, member.kind, pce, matrix / matrix[2, 2])
