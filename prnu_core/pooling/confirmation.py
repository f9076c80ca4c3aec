"""Which photos are confirmed to be the camera's, so that a match may rest on them.

A photo that is too faint to tell whose it is stays in the fingerprint. So might another camera's,
and that camera must not match for it. docs/p-value.md has the argument.
"""

from __future__ import annotations

from collections.abc import Mapping
from statistics import median

import torch
from torch import Tensor

from prnu_core.imaging.chance import block_strength, block_sums, radial_power, whitened
from prnu_core.imaging.warps import Shape, shape_of
from prnu_core.pooling.membership import AGREES, LEAST_SHARE, MOST_STRANGERS
from prnu_core.pooling.sample import Sample


def confirmed_among(places: Mapping[Sample, int], parts: Tensor, photo: Shape) -> set[Sample]:
    """Return the samples that share the pattern of the `parts` (P, H, W) in which they do not lie.

    `places` has each sample's part in the finest layer. If two photos would be a minority, the part
    that helps most is left out, because it may hold a second photo of the same other camera.
    """
    colour, shrunk = radial_power(parts.sum(0)), shape_of(parts[0]) != photo
    two_are_few = sum(len(sample.files) for sample in places) > 2 * MOST_STRANGERS
    strengths = {}
    for sample, place in places.items():
        # Whitening one side twice gives the same sum as whitening each side once.
        own = sample.residual(0, str(parts.device))
        own = whitened(own, "broad", colour.square(), shrunk=shrunk)
        sums = torch.stack([block_sums(own * part) for n, part in enumerate(parts) if n != place])
        rests = sums.sum(0) - sums if two_are_few and len(sums) > 1 else sums.sum(0, keepdim=True)
        strengths[sample] = float(block_strength(rests).min())
    bar = max(AGREES, LEAST_SHARE * median(strengths.values()))
    return {sample for sample, strength in strengths.items() if strength > bar}
