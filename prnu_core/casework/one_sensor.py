"""Whether two fingerprints are of one sensor.

That they correlate does not show it, since cameras of one model may share a part of their pattern.
Fingerprints of one sensor share all that each one's own references have in common.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.parts import COARSE_SIDES, FINE_SIDE, Layer
from prnu_core.evidence.guards import Guards
from prnu_core.evidence.shared_scene import OUTLIER_FACTOR, OUTLIER_MARGIN
from prnu_core.imaging.chance import whitened
from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.warps import Shape, centred_on
from prnu_core.registration.correlator import Correlator
from prnu_core.registration.scaled_fingerprint import ScaledFingerprint
from prnu_core.runtime.compute import Compute

LEAST_SHARE = 0.75  # of their patterns, which the two must have in common
LEAST_STRENGTH = 8.0  # deviations, for that share to be more than a guess
SKETCH = (512, 1024)  # the middle of a fingerprint at a small size, by which pairs are picked
# A fingerprint may be upside down, and one from another program may be transposed.
FLIPS: tuple[tuple[int, ...], ...] = ((), (-2, -1), (-2,), (-1,))
WORTH_COMPARING = 4.0  # deviations between two sketches


def are_one_sensor(first: Fingerprint, second: Fingerprint) -> bool:
    return shared_share(first, second) > LEAST_SHARE


def shared_share(first: Fingerprint, second: Fingerprint) -> float:
    """Estimate how much of their patterns two fingerprints share, from 0 to about 1.

    That is their correlation after the guards, over what their qualities allow. An unknown quality
    counts as 1, which can only lower the share. It is 0 unless the correlation is beyond doubt.
    """
    if first.digest == second.digest:
        return 1.0
    # They are compared at the size at which their qualities were measured.
    are_flats = all(each.parts and each.parts.flats for each in (first, second))
    side = FINE_SIDE if are_flats else COARSE_SIDES[0]
    one, other = _in_landscape(first, side), _in_landscape(second, side)
    shape = _common_shape(one, other)
    one, other = _resized(one, shape), _resized(other, shape)
    flip = max(FLIPS, key=lambda axes: float((one.flip(axes) * other).sum()))
    one = one.flip(flip)
    guarded = Guards().weigh(one, Correlator(other, shape))
    if guarded.strength < LEAST_STRENGTH:
        return 0.0
    strength = guarded.strength * _share_beyond_scenes(first, second, flip)
    if strength < LEAST_STRENGTH:
        return 0.0
    correlation = (one * other).sum() / (one.norm() * other.norm() + TINY)
    kept = (strength / guarded.raw).clamp(max=1)
    qualities = [(each.origin and each.origin.quality) or 1.0 for each in (first, second)]
    return float(correlation * kept / (qualities[0] * qualities[1]) ** 0.5)


def sketch_of(fingerprint: Fingerprint) -> NDArray[np.int8]:
    """Return half a megabyte of a fingerprint, for `pairs_worth_comparing`."""
    pattern = _in_landscape(fingerprint, SKETCH[1])
    return Layer.of(_resized(pattern, SKETCH)[None]).levels[0]


def pairs_worth_comparing(sketches: Iterable[NDArray[np.int8]]) -> list[tuple[int, int]]:
    """Return the places of the sketches that correlate under any of the `FLIPS`."""
    stack = np.stack(list(sketches))
    sums = np.zeros((len(FLIPS), len(stack), len(stack)), np.float32)
    for total, axes in zip(sums, FLIPS, strict=True):
        flipped = np.flip(stack, axes)
        for row in range(SKETCH[0]):  # one at a time, so that no copy of them all is needed
            total += stack[:, row].astype(np.float32) @ flipped[:, row].astype(np.float32).T
    norms = np.sqrt(sums[0].diagonal()) + TINY
    strengths = sums.max(0) / norms / norms[:, None] * np.prod(SKETCH) ** 0.5
    return [(int(a), int(b)) for a, b in np.argwhere(np.triu(strengths > WORTH_COMPARING, 1))]


def _share_beyond_scenes(first: Fingerprint, second: Fingerprint, flip: tuple[int, ...]) -> float:
    """Return the share of two fingerprints' correlation that no shared scene explains.

    A sensor makes each part of one agree with each part of the other, and a scene only two parts.
    """
    if not all(each.parts and each.parts.scenes for each in (first, second)):
        return 1.0
    ones, others = _each_part(first), _each_part(second)
    shape = _common_shape(ones[0], others[0])
    one, other = (torch.stack([_resized(part, shape) for part in each]) for each in (ones, others))
    one, other = (F.normalize(each.flatten(1)) for each in (one.flip(flip), other))
    strengths = one @ other.T * one.shape[1] ** 0.5
    if strengths.numel() == 1:
        return 0.0
    usual = strengths.median().clamp(min=0)
    kept = torch.where(strengths > OUTLIER_FACTOR * usual + OUTLIER_MARGIN, usual, strengths)
    return float((kept.sum() / strengths.sum().clamp(min=TINY)).clamp(0, 1))


def _each_part(fingerprint: Fingerprint) -> list[Tensor]:
    numbers = frozenset(range(fingerprint.parts.count if fingerprint.parts else 1))
    return [_in_landscape(fingerprint, COARSE_SIDES[0], numbers - {n}) for n in sorted(numbers)]


def _in_landscape(
    fingerprint: Fingerprint, side: int, aside: frozenset[int] = frozenset()
) -> Tensor:
    """Return the whitened fingerprint at a small size, without the parts that are set `aside`."""
    pattern = ScaledFingerprint(fingerprint, fingerprint.shape, 0, Compute(), aside).overview(side)
    return torch.rot90(pattern).contiguous() if len(pattern) > pattern.shape[1] else pattern


def _common_shape(one: Tensor, other: Tensor) -> Shape:
    """Return the largest shape that both patterns fill, at the narrower one's width."""
    width = min(one.shape[1], other.shape[1])
    return min(round(len(each) * width / each.shape[1]) for each in (one, other)), width


def _resized(pattern: Tensor, shape: Shape) -> Tensor:
    return whitened(centred_on(pattern, shape), "broad")
