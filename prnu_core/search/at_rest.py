"""The hypothesis that nothing moved the frames: a photo, a Live Photo, a tripod, no stabilizer.

Nothing is searched, so each test's p-value is a normal tail, divided by its share of the prior.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import NormalDist

from scipy.special import log_ndtr

from prnu_core.cameras.placement import oriented, resting_in, turned
from prnu_core.evidence.leave_one_out import WORTH_A_CHECK
from prnu_core.imaging.chance import block_strength, block_sums
from prnu_core.imaging.warps import Shape, shape_of
from prnu_core.methods.base import FrameMatch
from prnu_core.observation.residuals import PreparedVideo
from prnu_core.observation.sums import Sum, Sums
from prnu_core.registration.correlator import Checked
from prnu_core.registration.placements import Placement, fills_crop
from prnu_core.registration.scaled_fingerprint import ScaledFingerprint
from prnu_core.runtime.timing import stage

GRID = 8  # pixels: the codecs' blocks
CAUTION = 1.05  # real files' strengths scatter this much more than they should
# Deviations for what cleaning leaves of a periodic pattern, in a file that shows one.
REPEATING_ALLOWANCE = 1.5
# Deviations for the marks that were too faint to mask, where the references had an overlay. In the
# benchmark's videos they add about 0.5.
OVERLAY_ALLOWANCE = 1.0
CLEAR = 25.0  # a score that no further work could turn into a miss

# The tests' shares of the prior. A test with a larger share needs less strength, and the others
# more. Each set adds up to 1. They were set on the real phones' files.
VIDEO_BANDS = {"low": 0.7, "broad": 0.3}
PHOTO_BANDS = {"low": 0.2, "broad": 0.8}
FIRST_SHARE, I_FRAMES_SHARE, FINE_I_FRAMES_SHARE = 0.08, 0.04, 0.06  # of a video, with the next row
PLAIN_CLIP_SHARE, CLIP_SHARE, FINE_CLIP_SHARE = 0.06, 0.66, 0.1
FINE_SHARE = 0.8  # of a photo

# Strengths below which a sum is given up. That can only raise a p-value, so a lower one finds
# fainter videos and makes more wrong cameras decode the whole clip.
WORTH_MORE_DETAIL = 2.6  # of the I-frames, unless the search is thorough
WORTH_THE_FLOW = 2.5  # of the plain clip. Taking its scene out costs about three times as much.
# Where a stabilizer has room to move the frame: for the I-frames with so many pieces of the clip.
GATES = ((0, 1.8), (1, 2.3), (3, 2.8))
FINE_GATES = ((0, 1.8), (1, 2.4), (3, 3.0))  # for the fine clip without its scene, the costliest
NORMAL_GATE = 2.3  # the least of any gate at normal effort


@dataclass(frozen=True)
class RestingTest:
    """`score` is −log of the p-value. `scenes` are the parts whose scene would have raised it."""

    placement: Placement
    strength: float
    score: float
    summed: Sum
    band: str
    scenes: list[int]
    checked: Checked | None


def tests_at_rest(
    video: PreparedVideo,
    scaled: ScaledFingerprint,
    placements: Sequence[Placement],
    *,
    thorough: bool,
) -> list[RestingTest]:
    """Every test that was made. The placements' weights are their shares of the whole prior."""
    found: list[RestingTest] = []
    for placement in placements:
        for resting in _tests(video, scaled, placement, thorough):
            found.append(resting)
            if resting.score > CLEAR:
                return found
    return found


def describe(
    resting: RestingTest, video: PreparedVideo, scaled: ScaledFingerprint
) -> Iterator[FrameMatch]:
    """The sampled frames, each with its own strength."""
    placement, sums = resting.placement, video.at_rest
    frame = turned(video.stored, placement.turns)
    matrix = resting_in(placement.geometry, video.stored, placement.turns)
    summed = resting.summed
    pieces = summed.pieces_in(resting.band) if summed.frames > 1 else [summed.bands[resting.band]]
    for sampled, piece in zip(sums.sampled, pieces, strict=False):
        laid = oriented(piece, placement.turns)
        pattern = scaled.parts_at_rest(placement, frame, shape_of(laid)).parts.sum(0)
        strength = float(block_strength(block_sums(laid * pattern)))
        yield FrameMatch(sampled.index, sampled.kind, strength * abs(strength), matrix)


def _checked_from(weight: float) -> float:
    """Checks only lower a strength, so they are needless where it gives p = 1 and opens no gate."""
    gives_p_of_one = -NormalDist().inv_cdf(min(weight, 0.5))
    return min(max(gives_p_of_one, WORTH_A_CHECK), NORMAL_GATE)


def _tests(
    video: PreparedVideo, scaled: ScaledFingerprint, placement: Placement, thorough: bool
) -> Iterator[RestingTest]:
    """One placement's tests, the quickest first. Further frames are decoded only if worth it."""
    coarse, fine = video.at_rest.coarse, video.at_rest.fine
    tester = _Tester(scaled, placement, turned(video.stored, placement.turns), thorough)
    if video.is_photo:
        yield from tester.of_sum(fine.with_pieces(0), FINE_SHARE, PHOTO_BANDS)
        yield from tester.of_sum(coarse.first(), 1 - FINE_SHARE, VIDEO_BANDS)
        return
    if video.at_rest.sampled[0].index == 0:  # many phones do not stabilize it
        yield from tester.of_sum(coarse.first(), FIRST_SHARE, VIDEO_BANDS)
    tests = tester.of_sum(coarse.with_pieces(0), I_FRAMES_SHARE, VIDEO_BANDS)
    yield from tests
    if fine.shape != coarse.shape and (thorough or _strongest(tests) > WORTH_MORE_DETAIL):
        in_detail = tester.of_sum(fine.with_pieces(0), FINE_I_FRAMES_SHARE, PHOTO_BANDS)
        yield from in_detail
        tests = tests + in_detail
    cannot_move = fills_crop(placement, tester.frame)
    if cannot_move or tester.passes(GATES, coarse, tests, CLIP_SHARE, VIDEO_BANDS):
        plain = tester.of_sum(coarse.with_pieces(None), PLAIN_CLIP_SHARE, VIDEO_BANDS)
        yield from plain
        if _strongest(plain) > WORTH_THE_FLOW:
            yield from tester.of_sum(video.at_rest.averaged_clip(), CLIP_SHARE, VIDEO_BANDS)
    without_scene = video.at_rest.fine_without_scene
    if thorough and tester.passes(FINE_GATES, without_scene, tests, FINE_CLIP_SHARE, PHOTO_BANDS):
        yield from tester.of_sum(without_scene.with_pieces(None), FINE_CLIP_SHARE, PHOTO_BANDS)


def _strongest(tests: Sequence[RestingTest]) -> float:
    return max(test.strength for test in tests)


@dataclass(frozen=True)
class _Tester:
    """For frames of this shape, in the middle of one placement. `bands` split a test's `share`."""

    scaled: ScaledFingerprint
    placement: Placement
    frame: Shape
    thorough: bool

    def of_sum(self, summed: Sum, share: float, bands: dict[str, float]) -> list[RestingTest]:
        """A test in each band."""
        placement, turns, tests = self.placement, self.placement.turns, []
        shape = turned(shape_of(summed.pieces[0]), turns)
        parts = self.scaled.parts_at_rest(placement, self.frame, shape)
        with stage("rest"):
            for band, of_band in bands.items():
                laid = oriented(summed.bands[band], turns).contiguous()
                pieces = (oriented(piece, turns) for piece in summed.pieces_in(band))
                weight = placement.weight * share * of_band
                guarded = parts.weigh(laid, pieces, grid=GRID, checked_from=_checked_from(weight))
                strength = float(guarded.strength) - self._allowance(summed)
                score = math.log(weight) - float(log_ndtr(-strength / CAUTION))
                scenes, checked = guarded.scenes, guarded.checked
                tests.append(RestingTest(placement, strength, score, summed, band, scenes, checked))
        return tests

    def passes(
        self,
        gates: Sequence[tuple[int, float]],
        sums: Sums,
        of_i_frames: list[RestingTest],
        share: float,
        bands: dict[str, float],
    ) -> bool:
        """Whether ever longer sums are strong enough to make the whole clip worth decoding."""
        for pieces, least in gates:
            tests = self.of_sum(sums.with_pieces(pieces), share, bands) if pieces else of_i_frames
            if _strongest(tests) < (least if self.thorough else max(least, NORMAL_GATE)):
                return False
        return True

    def _allowance(self, summed: Sum) -> float:
        origin, deviations = self.scaled.fingerprint.origin, 0.0
        if origin and origin.masks:
            deviations += OVERLAY_ALLOWANCE
        if summed.period:
            deviations += REPEATING_ALLOWANCE
        return deviations
