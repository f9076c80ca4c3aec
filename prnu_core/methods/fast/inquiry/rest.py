"""The hypothesis that nothing moved the frames: a photo, a Live Photo, a tripod, no stabilizer.

Nothing is searched, so each test's p-value is a normal tail, divided by its share of the prior.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import NormalDist

from prnu_core.cameras.placement import oriented, resting_in, turned
from prnu_core.imaging.chance import block_strength, block_sums
from prnu_core.imaging.warps import shape_of
from prnu_core.methods.base import FrameMatch
from prnu_core.methods.fast.evidence.panel import WORTH_A_CHECK
from prnu_core.methods.fast.evidence.reference import Checked
from prnu_core.methods.fast.frames.clip import Sum, Sums
from prnu_core.methods.fast.frames.footage import Footage
from prnu_core.methods.fast.inquiry.patterns import Patterns
from prnu_core.methods.fast.views import View, fills_crop
from prnu_core.runtime.timing import stage

GRID = 8
CAUTION = 1.05  # real files' strengths scatter this much more than they should
# Deviations for what cleaning leaves of a periodic pattern, in a file that shows one.
REPEATING_ALLOWANCE = 1.5
# Deviations for the marks that were too faint to mask, where the references had an overlay. In the
# benchmark's videos they add about 0.5.
OVERLAY_ALLOWANCE = 1.0
CLEAR = 25.0  # a score that no further work could turn into a miss
VIDEO_BANDS = {"low": 0.7, "broad": 0.3}
PHOTO_BANDS = {"low": 0.2, "broad": 0.8}
FIRST_SHARE, KEYS_SHARE, CLIP_SHARE = 0.08, 0.04, 0.72  # of a video, as are the next two
FINE_KEYS_SHARE, FINE_CLIP_SHARE = 0.08, 0.08
FINE_SHARE = 0.8  # of a photo
WORTH_MORE_DETAIL = 2.6  # the keys' strength, unless the search is thorough
# Where a stabilizer has room to move the frame, the whole clip is summed only if the keys, and
# then so many of its pieces, show this strength. Giving up early can only raise a p-value.
GATES = ((0, 1.8), (1, 2.3), (3, 2.8))
FINE_GATES = ((0, 2.0), (1, 2.4), (3, 3.0))  # for the clip in full detail, which costs more
HASTY_GATE = 2.3  # the least of any, unless the search is thorough


@dataclass(frozen=True)
class Resting:
    """`score` is −log of the p-value. `scenes` are the parts whose scene would have raised it."""

    view: View
    score: float
    summed: Sum
    band: str
    scenes: list[int]
    checked: Checked | None


def weigh_at_rest(
    footage: Footage, patterns: Patterns, views: Sequence[View], *, thorough: bool
) -> list[Resting]:
    """Every test that was made. The views' weights are their shares of the whole prior."""
    found: list[Resting] = []
    for view in views:
        for resting in _tests(footage, patterns, view, thorough):
            found.append(resting)
            if resting.score > CLEAR:
                return found
    return found


def describe(resting: Resting, footage: Footage, patterns: Patterns) -> Iterator[FrameMatch]:
    """The keys, each with its own strength."""
    view, clip = resting.view, footage.clip
    frame = turned(footage.stored, view.turns)
    matrix = resting_in(view.geometry, footage.stored, view.turns)
    summed = resting.summed
    pieces = summed.pieces_in(resting.band) if summed.frames > 1 else [summed.bands[resting.band]]
    for key, piece in zip(clip.keys, pieces, strict=False):
        laid = oriented(piece, view.turns)
        pattern = patterns.panel_at_rest(view, frame, shape_of(laid)).parts.sum(0)
        strength = float(block_strength(block_sums(laid * pattern)))
        yield FrameMatch(key.index, key.kind, strength * abs(strength), matrix)


def _log_tail(deviations: float) -> float:
    """The log of the chance that a standard normal exceeds this."""
    if deviations < 30:
        return math.log(math.erfc(deviations / math.sqrt(2)) / 2)
    # The chance itself would soon be too small for a float. This is at most 0.2% above it.
    return -(deviations**2) / 2 - math.log(deviations * math.sqrt(2 * math.pi))


def _checked_from(weight: float) -> float:
    """Checks only lower a strength, so they are needless where it gives p = 1 and opens no gate."""
    gives_p_of_one = -NormalDist().inv_cdf(min(weight, 0.5))
    return min(max(gives_p_of_one, WORTH_A_CHECK), HASTY_GATE)


def _tests(footage: Footage, patterns: Patterns, view: View, thorough: bool) -> Iterator[Resting]:
    clip, frame = footage.clip, turned(footage.stored, view.turns)
    strongest, origin = -math.inf, patterns.fingerprint.origin
    for_overlay = OVERLAY_ALLOWANCE if origin and origin.masks else 0.0

    def test(summed: Sum, share: float, bands: dict[str, float]) -> list[Resting]:
        nonlocal strongest
        strongest, found = -math.inf, []
        panel = patterns.panel_at_rest(view, frame, turned(shape_of(summed.pieces[0]), view.turns))
        with stage("rest"):
            for band, chance in bands.items():
                laid = oriented(summed.bands[band], view.turns).contiguous()
                pieces = (oriented(piece, view.turns) for piece in summed.pieces_in(band))
                weight = view.weight * share * chance
                weighed = panel.weigh(laid, pieces, grid=GRID, checked_from=_checked_from(weight))
                allowance = for_overlay + REPEATING_ALLOWANCE * summed.repeats
                strength = float(weighed.strength) - allowance
                strongest = max(strongest, strength)
                score = math.log(weight) - _log_tail(strength / CAUTION)
                found.append(Resting(view, score, summed, band, weighed.scenes, weighed.checked))
        return found

    def whole(
        sums: Sums, gates: Sequence[tuple[int, float]], share: float, bands: dict[str, float]
    ) -> Iterator[Resting]:
        """The test of the whole clip, if it passes the gates. Its keys were the last test."""
        for count, least in gates:
            if count:
                test(sums.with_pieces(count), share, bands)
            if strongest < (least if thorough else max(least, HASTY_GATE)):
                return
        yield from test(sums.with_pieces(None), share, bands)

    if footage.is_photo:
        yield from test(clip.fine.with_pieces(0), FINE_SHARE, PHOTO_BANDS)
        yield from test(clip.coarse.first(), 1 - FINE_SHARE, VIDEO_BANDS)
        return
    if clip.keys[0].index == 0:  # many phones do not stabilize it
        yield from test(clip.coarse.first(), FIRST_SHARE, VIDEO_BANDS)
    yield from test(clip.coarse.with_pieces(0), KEYS_SHARE, VIDEO_BANDS)
    if clip.fine.shape != clip.coarse.shape and (thorough or strongest > WORTH_MORE_DETAIL):
        of_keys = strongest
        yield from test(clip.fine.with_pieces(0), FINE_KEYS_SHARE, PHOTO_BANDS)
        of_keys = max(strongest, of_keys)
        if thorough:
            yield from whole(clip.fine, FINE_GATES, FINE_CLIP_SHARE, PHOTO_BANDS)
        strongest = of_keys
    yield from whole(clip.coarse, () if fills_crop(view, frame) else GATES, CLIP_SHARE, VIDEO_BANDS)
