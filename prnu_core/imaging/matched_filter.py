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
SCENE_NOISE = 0.5  # of that variance: a weaker scene is left in. From 0.15 to 1.5 does as well.


def matched_residual(
    frames: Tensor,
    *,
    grids: int = len(GRID_OFFSETS),
    first_grid: int = 0,
    tone: float = 1.0,
    scene: Tensor | None = None,
) -> Tensor:
    """Filter `frames` (..., H, W), on a scale of 0 to 255, for correlation with a fingerprint.

    Each 8×8 DCT coefficient c becomes c·σ²/(v + σ²), where v is the mean of c² over nearby
    frequencies of its block. That is the matched filter for a weak signal in noise whose spectrum
    changes from block to block: an edge costs only the frequencies that it occupies. The result is
    averaged over shifted grids, and multiplied by the brightness, to which PRNU is proportional,
    to the power `tone`.

    `scene` is another picture of the same scene, with other noise. Each coefficient first loses as
    much of the scene's as the two have in common nearby, which is nothing where it does not fit.
    """
    frames = frames.float()
    height = frames.shape[-2]
    given = [frames] if scene is None else [frames, scene]
    padded = [mirror(mirror(each, -2, SIDE, 2 * SIDE), -1, SIDE, 2 * SIDE) for each in given]
    total = torch.zeros_like(padded[0])
    offsets = [GRID_OFFSETS[(first_grid + n) % len(GRID_OFFSETS)] for n in range(grids)]
    step = STRIP_ROWS if on_cpu(frames.device) else SIDE * (height // SIDE + 2)
    for top in range(0, height + SIDE, step):
        for down, right in offsets:
            rows = min(step, height + down - top + SIDE - 1) // SIDE * SIDE
            columns = (frames.shape[-1] + right + SIDE - 1) // SIDE * SIDE
            if rows > 0:
                pieces = (
                    image.narrow(-2, top + SIDE - down, rows).narrow(-1, SIDE - right, columns)
                    for image in (total, *padded)
                )
                _add_filtered_blocks(*pieces)
    residual = total[..., SIDE : SIDE + height, SIDE : SIDE + frames.shape[-1]]
    return local_mean(frames, 3).div_(128).pow_(tone).mul_(residual).div_(grids)


def resting_residual(luma: NDArray[Any], shape: Shape, device: str) -> Tensor:
    """The residual of a picture that is first brought to `shape`, the size at which it is used.

    Phones lift their shadows, and the pattern with them, so brightness counts by its root.
    """
    return matched_residual(resized(luma, shape, device).clamp_(min=0), tone=0.5)


def _add_filtered_blocks(target: Tensor, source: Tensor, scene: Tensor | None = None) -> None:
    dct, neighbours = _matrices(source.device)
    coefficients = blocks_of(source, SIDE, SIDE).flatten(-2) @ dct.T
    if scene is not None:
        of_scene = blocks_of(scene, SIDE, SIDE).flatten(-2) @ dct.T
        common = (coefficients * of_scene) @ neighbours.T
        common /= (of_scene.square() @ neighbours.T).add_(SCENE_NOISE)
        coefficients -= common.clamp_(0, 1).mul_(of_scene)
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
