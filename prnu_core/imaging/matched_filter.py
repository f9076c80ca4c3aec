"""The fast method's residual: a frame, filtered to bring out a faint sensor pattern."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor

from prnu_core.imaging.filters import blocks_of, local_mean, mirror
from prnu_core.imaging.warps import Shape, resized
from prnu_core.runtime.compute import on_cpu

SIDE = 8
# The first grid is the codec's own. No two share a row or a column, so block edges average out.
GRID_OFFSETS = ((0, 0), (4, 4), (2, 6), (6, 2))
STRIP_ROWS = 96  # few enough to stay in a CPU's cache
NOISE_VARIANCE = 7.0  # in grey levels squared; anything from 5 to 12 does as well


def matched_residual(
    frames: Tensor, *, grids: int = len(GRID_OFFSETS), first_grid: int = 0, tone: float = 1.0
) -> Tensor:
    """Filter `frames` (..., H, W), on a scale of 0 to 255, for correlation with a fingerprint.

    Each 8×8 DCT coefficient c becomes c·σ²/(v + σ²), where v is the mean of c² over nearby
    frequencies of its block. That is the matched filter for a weak signal in noise whose spectrum
    changes from block to block: an edge costs only the frequencies that it occupies. The result is
    averaged over shifted grids, and multiplied by the brightness, to which PRNU is proportional,
    to the power `tone`.
    """
    frames = frames.float()
    height = frames.shape[-2]
    padded = mirror(mirror(frames, -2, SIDE, 2 * SIDE), -1, SIDE, 2 * SIDE)
    total = torch.zeros_like(padded)
    offsets = [GRID_OFFSETS[(first_grid + n) % len(GRID_OFFSETS)] for n in range(grids)]
    step = STRIP_ROWS if on_cpu(frames.device) else SIDE * (height // SIDE + 2)
    for top in range(0, height + SIDE, step):
        for down, right in offsets:
            rows = min(step, height + down - top + SIDE - 1) // SIDE * SIDE
            columns = (frames.shape[-1] + right + SIDE - 1) // SIDE * SIDE
            if rows > 0:
                source, target = (
                    image.narrow(-2, top + SIDE - down, rows).narrow(-1, SIDE - right, columns)
                    for image in (padded, total)
                )
                _add_filtered_blocks(source, target)
    residual = total[..., SIDE : SIDE + height, SIDE : SIDE + frames.shape[-1]]
    return local_mean(frames, 3).div_(128).pow_(tone).mul_(residual).div_(grids)


def resting_residual(luma: NDArray[Any], shape: Shape, device: str) -> Tensor:
    """The residual of a picture that is first brought to `shape`, the size at which it is used.

    Phones lift their shadows, and the pattern with them, so brightness counts by its root.
    """
    return matched_residual(resized(luma, shape, device).clamp_(min=0), tone=0.5)


def _add_filtered_blocks(source: Tensor, target: Tensor) -> None:
    dct, neighbours = _matrices(source.device)
    coefficients = blocks_of(source, SIDE, SIDE).flatten(-2) @ dct.T
    coefficients /= (coefficients.square() @ neighbours.T).add_(1)
    blocks = target.unflatten(-1, (-1, SIDE)).unflatten(-3, (-1, SIDE)).transpose(-3, -2)
    blocks += (coefficients @ dct).view(blocks.shape)


@cache
def _matrices(device: torch.device) -> tuple[Tensor, Tensor]:
    """The 2-D DCT without its mean, and the weights that turn c² into v/σ²."""
    n = torch.arange(SIDE, dtype=torch.float64)
    dct = torch.cos(math.pi * n[:, None] * (n + 0.5) / SIDE)
    dct /= dct.norm(dim=1, keepdim=True)
    dct = torch.kron(dct, dct)
    dct[0] = 0
    near = torch.exp(-0.5 * (n[:, None] - n) ** 2)
    near = torch.kron(near, near)
    near[:, 0] = 0
    near /= near.sum(1, keepdim=True) * NOISE_VARIANCE
    return dct.float().to(device), near.float().to(device)
