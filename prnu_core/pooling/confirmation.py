"""Which photos are confirmed to be the camera's, so that a match may rest on them.

A photo that is too faint to tell whose it is stays in the fingerprint. So might another camera's,
and that camera must not match for it. docs/p-value.md has the argument.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import median

import torch
from torch import Tensor

from prnu_core.imaging.chance import block_strength, block_sums, radial_power, whitened
from prnu_core.imaging.warps import Shape, shape_of
from prnu_core.pooling.membership import AGREES, LEAST_SHARE, MOST_STRANGERS
from prnu_core.pooling.sample import Sample

# Deviations. A lower bar catches fainter pairs of another camera's photos, and joins more of a
# faint camera's own, of which a match must then do without two.
MAY_BE_A_PAIR = 2.0


@dataclass(frozen=True)
class Confirmation:
    """The `confirmed` samples, and `pairs` of parts that may both be one other camera's."""

    confirmed: set[Sample]
    pairs: list[tuple[int, int]]


def confirm(places: Mapping[Sample, int], parts: Tensor, photo: Shape) -> Confirmation:
    """Compare each sample with those of the `parts` (P, H, W) in which it does not lie.

    `places` has each sample's part in the finest layer. If two photos would be a minority, the part
    that helps most is left out, because it may hold a second photo of the same other camera.
    """
    colour, shrunk = radial_power(parts.sum(0)), shape_of(parts[0]) != photo
    two_are_few = sum(len(sample.files) for sample in places) > 2 * MOST_STRANGERS
    strengths, with_each_part = {}, {}
    for sample, place in places.items():
        # Whitening one side twice gives the same sum as whitening each side once.
        own = sample.residual(0, str(parts.device))
        own = whitened(own, "broad", colour.square(), shrunk=shrunk)
        others = [number for number in range(len(parts)) if number != place]
        sums = torch.stack([block_sums(own * parts[number]) for number in others])
        rests = sums.sum(0) - sums if two_are_few and len(sums) > 1 else sums.sum(0, keepdim=True)
        strengths[sample] = float(block_strength(rests).min())
        with_each_part[sample] = dict(zip(others, block_strength(sums).tolist(), strict=True))
    bar = max(AGREES, LEAST_SHARE * median(strengths.values()))
    confirmed = {sample for sample, strength in strengths.items() if strength > bar}
    doubtful = {place for sample, place in places.items() if sample not in confirmed}
    links = [
        (strength, place, other)
        for sample, place in places.items()
        for other, strength in with_each_part[sample].items()
        if two_are_few and sample not in confirmed and other in doubtful
    ]
    return Confirmation(confirmed, _pairs(links))


def _pairs(links: list[tuple[float, int, int]]) -> list[tuple[int, int]]:
    """Pair the parts off by the strength of their `links`, the strongest first."""
    pairs: list[tuple[int, int]] = []
    for strength, first, second in sorted(links, reverse=True):
        if strength > MAY_BE_A_PAIR and not any({first, second} & set(pair) for pair in pairs):
            pairs.append((min(first, second), max(first, second)))
    return pairs
