"""A mixture of Gaussians over one frame's warp, which is the form of every prior on a warp."""

from __future__ import annotations

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from prnu_core.registration import modes

LOG_TAU = math.log(2 * math.pi)


@dataclass(frozen=True)
class Mixture:
    """F Gaussians over the M modes."""

    mean: Tensor  # (F, M)
    precision: Tensor  # (F, M, M)
    log_weights: Tensor  # (F,)

    @property
    def factor(self) -> Tensor:
        """The lower Cholesky factor (F, M, M) of each precision."""
        return torch.linalg.cholesky_ex(self.precision).L

    def log_densities(self, warps: Tensor) -> Tensor:
        """Return the log (F, N) of each Gaussian's part of the density, at warps (F or 1, N, M)."""
        factor = self.factor
        distance = ((warps - self.mean[:, None]) @ factor).square().sum(-1)
        scale = self.log_weights + half_log_determinant(factor) - modes.COUNT / 2 * LOG_TAU
        return scale[:, None] - distance / 2


def half_log_determinant(factor: Tensor) -> Tensor:
    """Return half the log determinant of each matrix that has this Cholesky factor."""
    return factor.diagonal(0, -2, -1).log().sum(-1)
