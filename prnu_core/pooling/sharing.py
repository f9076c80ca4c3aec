"""Looking for a pattern that repeats. A sensor's does not, so other cameras may share it."""

from __future__ import annotations

import torch

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.imaging.cleaning import remove_block_pattern
from prnu_core.imaging.clear_repeats import repeated_shifts


def repetition(fingerprint: Fingerprint) -> tuple[int, int] | None:
    """Return the shift (x, y) at which the fingerprint is most like itself.

    Return None unless that likeness is beyond chance.
    """
    parts, device = fingerprint.parts, str(fingerprint.pattern.device)
    if parts and parts.scenes:
        if parts.lone or parts.count < 2:
            return None
        # Compare two halves of the scenes, since tiles and bricks repeat too.
        layer = parts.layers[0]
        first, second = (
            torch.stack([layer.part(n, device) for n in range(half, parts.count, 2)]).sum(0)
            for half in (0, 1)
        )
        scale = fingerprint.shape[1] / layer.shape[1]
    else:
        first = second = remove_block_pattern(fingerprint.pattern)
        scale = 1.0
    shifts = repeated_shifts(first, second)
    return (round(shifts[0][1] * scale), round(shifts[0][0] * scale)) if shifts else None
