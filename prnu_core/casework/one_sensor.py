"""Whether two fingerprints are of one sensor.

That they correlate does not show it, since cameras of one model may share a part of their pattern.
Fingerprints of one sensor share all that each one's own references have in common.
"""

from __future__ import annotations

import torch
from torch import Tensor

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.parts import COARSE_SIDES, FINE_SIDE
from prnu_core.evidence.guards import Guards
from prnu_core.imaging.chance import whitened
from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.warps import Shape, centred_on
from prnu_core.registration.correlator import Correlator
from prnu_core.registration.scaled_fingerprint import ScaledFingerprint
from prnu_core.runtime.compute import Compute

LEAST_SHARE = 0.75  # of their patterns, which the two must have in common
LEAST_STRENGTH = 8.0  # deviations, for that share to be more than a guess


def are_one_sensor(first: Fingerprint, second: Fingerprint) -> bool:
    return shared_share(first, second) > LEAST_SHARE


def shared_share(first: Fingerprint, second: Fingerprint) -> float:
    """Estimate how much of their patterns two fingerprints share, from 0 to about 1.

    That is their correlation after the guards, over what their qualities allow. An unknown quality
    counts as 1, which can only lower the share.
    """
    # They are compared at the size at which their qualities were measured.
    are_flats = all(each.parts and each.parts.flats for each in (first, second))
    side = FINE_SIDE if are_flats else COARSE_SIDES[0]
    one, other = _in_landscape(first, side), _in_landscape(second, side)
    width = min(one.shape[1], other.shape[1])
    shape = min(round(len(each) * width / each.shape[1]) for each in (one, other)), width
    one, other = _resized(one, shape), _resized(other, shape)
    one = max((one, one.flip(0, 1)), key=lambda way: float((way * other).sum()))
    guarded = Guards().weigh(one, Correlator(other, shape))
    if guarded.strength < LEAST_STRENGTH:
        return 0.0
    correlation = (one * other).sum() / (one.norm() * other.norm() + TINY)
    kept = (guarded.strength / guarded.raw).clamp(max=1)
    qualities = [(each.origin and each.origin.quality) or 1.0 for each in (first, second)]
    return float(correlation * kept / (qualities[0] * qualities[1]) ** 0.5)


def _in_landscape(fingerprint: Fingerprint, side: int) -> Tensor:
    pattern = ScaledFingerprint(fingerprint, fingerprint.shape, 0, Compute()).overview(side)
    return torch.rot90(pattern).contiguous() if len(pattern) > pattern.shape[1] else pattern


def _resized(pattern: Tensor, shape: Shape) -> Tensor:
    return whitened(centred_on(pattern, shape), "broad")
