"""The guard against a scene that the file and one of the references both show.

A sensor's pattern is in every part of a fingerprint, and a scene in one. So a correlation counts
only as far as it holds without the part that helps it most. That also guards against another
camera's photo among the references. A part that is `cleared` of both doubts is spared.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from prnu_core.imaging.chance import block_strength, block_sums
from prnu_core.imaging.cleaning import TINY
from prnu_core.registration.scaled_fingerprint import ScaledParts
from prnu_core.runtime.lockstep import batched

# Lower bars catch fainter shared scenes, and set more parts of the true camera aside.
# A part stands out when it exceeds the others' median by this factor and this many deviations.
OUTLIER_FACTOR, OUTLIER_MARGIN = 2.5, 3.5
WORTH_A_CHECK = 1.5  # deviations: below this, no p-value is small
# A part that stands out is called a shared scene from so many deviations, and so many times the
# strength of all the rest. On a real phone, a reference of a plain wall reaches 2.5 times.
SURE, SURE_FACTOR = 6.0, 3.0
# A cleared part stands out only if it has this many times what the rest and its weight predict.
CLEARED_FACTOR = 4.0
# Deviations that must be left without the best part, even if that is cleared. A texture that is too
# fine for the hashes then helps one wrong camera in 700.
LEAST_SUPPORT = 3.0


@dataclass(frozen=True)
class WithoutScenes:
    """The `block_strength` against the parts that were `kept`, and the `scenes` that were seen."""

    strength: Tensor
    kept: list[int]
    scenes: list[int]


def without_scenes(laid: Tensor, parts: ScaledParts, pieces: Iterable[Tensor]) -> WithoutScenes:
    """Correlate a residual with the parts, leaving out the one that helps most.

    `laid` may be a sum of frames that show several scenes. Each further part that stands out in it,
    or in one of its `pieces`, is left out too. The pieces are not asked about a cleared part, whose
    hashes have met each of them already.
    """
    sums, shown = standing_out(laid, parts)
    least, kept = _without_the_best(sums, shown, parts)
    may_be_shown = set(range(len(sums) - parts.scenes, len(sums))) - parts.cleared
    if parts.scenes > 1 and may_be_shown and least > WORTH_A_CHECK:
        for piece in pieces:
            for number, strength in standing_out(piece, parts)[1].items():
                if number in may_be_shown:
                    shown[number] = max(shown.get(number, 0.0), strength)
        least, kept = _without_the_best(sums, shown, parts)
    return WithoutScenes(least, kept, _named_as_scenes(sums, shown, parts))


def _named_as_scenes(sums: Tensor, shown: dict[int, float], parts: ScaledParts) -> list[int]:
    """Return the parts that stand out too far to be merely the true camera's best references."""
    strong = [number for number, strength in shown.items() if strength > SURE]
    if parts.lone or not strong:
        return strong
    rest = block_strength(sums.sum(0) - torch.stack([sums[n] for n in strong]).sum(0))
    bar = SURE_FACTOR * float(rest)
    return [number for number in strong if shown[number] > bar]


def standing_out(laid: Tensor, parts: ScaledParts) -> tuple[Tensor, dict[int, float]]:
    """Return each part's `block_sums`, and the strengths of those that stand out of the rest."""
    count = len(parts.patterns)
    sums, energies = _sums_and_energies(laid, parts.patterns)
    if not parts.scenes or count == 1:
        return sums, {}
    # A scene in a few blocks would widen its own part's scatter, so take that of the others.
    scatter = (sums - sums.mean(1, keepdim=True)).square().sum(1)
    inflation = (scatter / (energies + TINY)).median().clamp(min=1)
    variances = energies * inflation + TINY
    strengths, weights = torch.stack([sums.sum(1) / variances.sqrt(), variances.sqrt()]).tolist()

    def bar(number: int) -> float:
        if number in parts.cleared:
            return _bar_of_cleared(strengths, weights, number)
        return _bar(strengths, number, parts)

    scenes = range(count - parts.scenes, count)
    return sums, {n: strengths[n] for n in scenes if strengths[n] > bar(n)}


@batched
def _sums_and_energies(laid: Tensor, patterns: Tensor) -> tuple[Tensor, Tensor]:
    products = (pattern * laid for pattern in patterns)
    each = [(block_sums(product), product.square().sum()) for product in products]
    sums, energies = (torch.stack(column) for column in zip(*each, strict=True))
    return sums, energies


def _without_the_best(
    sums: Tensor, shown: dict[int, float], parts: ScaledParts
) -> tuple[Tensor, list[int]]:
    """Return the least strength that leaving out one scene gives, and the parts that give it."""
    count = len(parts.patterns)
    if (parts.lone and shown) or parts.scenes == count == 1:
        return sums.new_zeros(()), []
    # Of the parts that stand out, the strongest is the best, and the further ones go at once.
    further = sorted(shown, key=lambda number: shown[number])[:-1]
    kept = [number for number in range(count) if number not in further]
    scenes = [number for number in kept if number >= count - parts.scenes]
    least, left = _least_without_one(sums, kept, scenes)
    doubtful = [number for number in scenes if number in shown or number not in parts.cleared]
    if doubtful != scenes and least > LEAST_SUPPORT:
        return _least_without_one(sums, kept, doubtful)
    return least, left


def _least_without_one(
    sums: Tensor, kept: list[int], doubtful: list[int]
) -> tuple[Tensor, list[int]]:
    total = torch.stack([sums[n] for n in kept]).sum(0)
    if not doubtful:
        return block_strength(total), kept
    least, place = block_strength(total - torch.stack([sums[n] for n in doubtful])).min(0)
    best = doubtful[int(place)]
    return least, [number for number in kept if number != best]


def _bar_of_cleared(strengths: list[float], weights: list[float], number: int) -> float:
    """Return the strength from which the other parts contradict a cleared one.

    This is a second guard, in case the part was cleared wrongly. Where there are enough others, the
    strongest of them is not asked, as it may be a second photo of another camera.
    """
    others = sorted(set(range(len(strengths))) - {number}, key=lambda n: strengths[n])
    others = others[:-1] if len(others) > 3 else others
    per_weight = sum(strengths[n] * weights[n] for n in others) / sum(
        weights[n] ** 2 for n in others
    )
    return CLEARED_FACTOR * max(per_weight, 0.0) * weights[number] + OUTLIER_MARGIN


def _bar(strengths: list[float], number: int, parts: ScaledParts) -> float:
    """Return the strength from which the part of this number stands out."""
    if parts.lone:  # per pixel, a sensor shows more in plain areas and a scene in textured ones
        patterns = parts.patterns
        plain, textured = patterns.square().sum((1, 2)) ** 2 / patterns.pow(4).sum((1, 2))
        return max(3.0, strengths[0] * float(textured / plain) ** 0.5)
    others = sorted(strengths[:number] + strengths[number + 1 :])
    return OUTLIER_FACTOR * max(others[(len(others) - 1) // 2], 0.0) + OUTLIER_MARGIN
