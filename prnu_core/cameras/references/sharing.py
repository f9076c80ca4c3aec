"""Looking for a pattern that repeats. A sensor's does not, so such a one is its model's."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.imaging.chance import whitened
from prnu_core.imaging.cleaning import BLOCK, TINY, remove_block_pattern

SIDE = 1280  # of the central patch that is looked at
NEAR = 6  # pixels: demosaicing and filters tie neighbours together, and readout whole rows
MARGIN = 3.0  # deviations above what chance reaches at some shift
LEAST_SHARE = 0.03  # of the pattern's energy


def repetition(fingerprint: Fingerprint) -> tuple[int, int] | None:
    """The shift (x, y) at which the fingerprint is most like itself, if that is beyond chance."""
    parts, device = fingerprint.parts, str(fingerprint.pattern.device)
    if parts and parts.scenes:
        if parts.lone or parts.count < 2:
            return None
        # Between two halves of the views, since tiles and bricks repeat too.
        layer = parts.layers[0]
        first, second = (
            _patch(torch.stack([layer.part(n, device) for n in range(half, parts.count, 2)]).sum(0))
            for half in (0, 1)
        )
        scale = fingerprint.shape[1] / layer.shape[1]
    else:
        first = second = _patch(remove_block_pattern(fingerprint.pattern))
        scale = 1.0
    height, width = first.shape
    surface = torch.fft.irfft2(torch.fft.rfft2(first) * torch.fft.rfft2(second).conj(), first.shape)
    whole = float(surface[0, 0])
    # JPEG's blocks come and go with the light, so taking out their mean leaves some of them.
    on_grid = surface[:: BLOCK // 2, :: BLOCK // 2]
    on_grid -= on_grid[1:8, 1:8].median()
    y, x = (torch.fft.fftfreq(n, 1 / n, device=device).round() for n in (height, width))
    surface[(y[:, None].abs() < NEAR) & (x.abs() < NEAR)] = 0
    surface[y.abs() < 2] = surface[:, x.abs() < 2] = 0
    peak, place = surface.flatten().max(0)
    deviation = float(surface[::3, ::3].abs().median()) / 0.6745  # which the peaks leave alone
    chance = (math.sqrt(2 * math.log(surface.numel())) + MARGIN) * deviation
    if peak < max(chance, LEAST_SHARE * whole):
        return None
    return round(float(x[place % width]) * scale), round(float(y[place // width]) * scale)


def _patch(pattern: Tensor) -> Tensor:
    height, width = (min(SIDE, n // BLOCK * BLOCK) for n in pattern.shape)
    top, left = (pattern.shape[0] - height) // 2, (pattern.shape[1] - width) // 2
    patch = pattern[top : top + height, left : left + width]
    patch = whitened(patch, "broad")
    return (patch / (patch.std() + TINY)).clamp_(-4, 4)
