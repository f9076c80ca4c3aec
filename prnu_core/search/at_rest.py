"""Testing whether nothing moved the frames, as in a photo or a video from a tripod."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import NormalDist

from prnu_core.cameras.placement import oriented, resting_in, turned
from prnu_core.evidence.at_rest import CODEC_GRID, score_at_rest
from prnu_core.evidence.match import FrameMatch
from prnu_core.evidence.shared_scene import WORTH_A_CHECK
from prnu_core.imaging.chance import BANDS, block_strength, block_sums
from prnu_core.imaging.warps import shape_of
from prnu_core.observation.sums import CleanedSum
from prnu_core.registration.placements import Placement, fills_crop
from prnu_core.runtime.timing import stage
from prnu_core.search.findings import Findings, Pair, RestingTest
from prnu_core.search.steps import CheckAtRest

TRIAL_PIECES = (1, 3)  # of a clip, which must each pass their bar before all of it is decoded
LEAST_NORMAL_BAR = 2.3  # deviations. A strength that could pass a bar goes through all guards.


def with_tests_at_rest(found: Findings, step: CheckAtRest) -> Findings:
    """Test the step's sum in each resting placement in which it is worth making."""
    pair = found.pair
    if step.sum not in pair.prior.sums.branches or step.sum in pair.effort.without:
        return found
    for placement in pair.placements.resting:
        if not found.is_decided and _passes_bars(step, found, placement):
            tests = tests_of(step.sum, pair, placement)
            found = replace(found, resting=(*found.resting, *tests))
    return found


def tests_of(
    sum_name: str, pair: Pair, placement: Placement, pieces: int | None = None
) -> list[RestingTest]:
    """Return the test of one sum in each band. Of a clip, only the first `pieces` may be taken."""
    summed, turns, tests = _sum(sum_name, pair, pieces), placement.turns, []
    parts = pair.scaled.parts_at_rest(placement, turned(shape_of(summed.pieces[0]), turns))
    matrix = resting_in(placement.geometry, pair.file.stored, turns)
    parts = pair.cleared(parts, placement, ((picture, matrix) for picture in summed.pictures))
    origin = pair.fingerprint.origin
    guards = replace(
        pair.guards(placement),
        grid=CODEC_GRID,
        had_overlay=bool(origin and origin.masks),
        had_period=bool(summed.period),
    )
    with stage("rest"):
        for band in BANDS:
            laid = oriented(summed.bands[band], turns).contiguous()
            its_pieces = (oriented(piece, turns) for piece in summed.pieces_in(band))
            share = pair.prior.share_at_rest(placement, sum_name, band)
            guarded = guards.weigh(laid, parts, its_pieces, checked_from=_checked_from(share))
            strength = float(guarded.strength)
            score = float(score_at_rest(strength, share))
            tests.append(RestingTest(placement, sum_name, summed, band, guarded, strength, score))
    return tests


def frames_of(test: RestingTest, pair: Pair) -> Iterator[FrameMatch]:
    """Yield the sampled frames that went into a test, each with its own strength."""
    placement, summed = test.placement, test.summed
    matrix = resting_in(placement.geometry, pair.file.stored, placement.turns)
    pieces = summed.pieces_in(test.band) if summed.frames > 1 else [summed.bands[test.band]]
    for sampled, piece in zip(pair.file.summed_at_rest, pieces, strict=False):
        laid = oriented(piece, placement.turns)
        pattern = pair.scaled.parts_at_rest(placement, shape_of(laid)).patterns.sum(0)
        strength = float(block_strength(block_sums(laid * pattern)))
        yield FrameMatch(sampled.index, sampled.kind, strength * abs(strength), matrix)


def _sum(name: str, pair: Pair, pieces: int | None) -> CleanedSum:
    sums = pair.residuals.at_rest
    match name:
        case "first_frame":
            return sums.coarse.first()
        case "i_frames":
            return sums.coarse.with_pieces(0)
        case "photo" | "fine_i_frames":
            return sums.fine.with_pieces(0)
        case "clip":
            return sums.coarse.with_pieces(pieces)
        case "averaged_clip":
            return sums.averaged_clip
        case "fine_clip":
            return sums.fine_without_scene.with_pieces(pieces)
    raise ValueError(f"there is no sum called {name}")


def _passes_bars(step: CheckAtRest, found: Findings, placement: Placement) -> bool:
    """Return whether the cheaper sums are strong enough. Giving up can only raise a p-value."""
    has_no_room = fills_crop(placement, found.pair.file.stored)
    if not step.bars or (step.always_without_room and has_no_room):
        return True
    earlier = [t for t in found.resting if t.placement == placement and t.sum_name in step.after]
    if not _exceeds(earlier, step.bars[0]):
        return False
    return all(
        _exceeds(tests_of(step.sum, found.pair, placement, pieces), bar)
        for pieces, bar in zip(TRIAL_PIECES, step.bars[1:], strict=False)
    )


def _exceeds(tests: Sequence[RestingTest], bar: float) -> bool:
    return any(test.strength > bar for test in tests)


def _checked_from(share: float) -> float:
    """Return the strength below which no p-value is small, even without the costly guards."""
    gives_p_of_one = -NormalDist().inv_cdf(min(share, 0.5))
    return min(max(gives_p_of_one, WORTH_A_CHECK), LEAST_NORMAL_BAR)
