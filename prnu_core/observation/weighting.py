"""How much of the sensor's pattern the codec has left, in each block and in a whole frame."""

from __future__ import annotations

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from prnu_core.imaging.matched_filter import matched_residual
from prnu_core.imaging.warps import REFERENCE_WIDTH
from prnu_core.media.frame import Frame
from prnu_core.observation.scene import moved_onto
from prnu_core.runtime.timing import stage

BLOCK = 16  # pixels: the macroblock, for which H.264 states a QP
FULL_HD = REFERENCE_WIDTH * 1080
HALF_LEFT_QP = 16  # a block of this QP has half the worth of one that was not compressed
TEXTURE = 4.0  # the mean square of neighbours' differences from which a block counts as textured


def weighted_residual(
    frame: Frame, device: str, grids: int = 4, before: Frame | None = None
) -> Tensor:
    """The matched residual, with each block weighted by `block_weights`.

    With the frame `before`, the scene is taken out first.
    """
    luma = frame.tensor(device)
    moved = moved_onto(frame.luma, before.luma) if before else None
    scene = None if moved is None else torch.from_numpy(moved).to(device)
    weights = block_weights(luma, frame).repeat_interleave(BLOCK, 1).repeat_interleave(BLOCK, 0)
    residual = matched_residual(luma, grids=grids, scene=scene)
    return residual.mul_(weights[: len(luma), : luma.shape[1]])


def block_weights(luma: Tensor, frame: Frame) -> Tensor:
    """For each block, from 0 to 1. Where the codec gives no QP, texture stands in for it."""
    steps = F.pad(luma.diff(), (0, 1)).square_()
    texture = 1 + F.avg_pool2d(steps[None], BLOCK, ceil_mode=True)[0] / TEXTURE
    if frame.quantizers is None:
        return 0.8 * texture**-0.35
    quantizers = torch.tensor(frame.quantizers, device=luma.device)
    return texture**-0.22 * (1 + 2 ** ((quantizers - HALF_LEFT_QP) / 4)).rsqrt()


def noise_level(frame: Frame) -> float:
    """What a match's strength is nearly in proportion to. A good 1080p I-frame has 0.5.

    It is the size of the weighted residual, on the codec's own grid, from a third of the rows.
    """
    with stage("ranking"):
        rows = np.arange(frame.luma.shape[0]) // BLOCK % 3 == 0
        quantizers = None if frame.quantizers is None else frame.quantizers[::3]
        strips = Frame(frame.index, frame.kind, frame.luma[rows], quantizers=quantizers)
        energy = float(weighted_residual(strips, "cpu", grids=1).square().mean())
        return float(0.87 * (energy * frame.luma.size / FULL_HD) ** 0.5)
