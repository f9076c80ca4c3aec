"""What stabilizers do: the prior on one frame's warp, and on its course over several frames."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from prnu_core.imaging.warps import Shape, unit_of
from prnu_core.methods.fast import modes
from prnu_core.runtime.memo import constant

FIXED = 0.02  # pixels: a mode that a family does not use
# Each mode wanders as a Matérn process: the share of its variance that stays for the whole video,
# and the frames over which the rest changes.
PACES = np.array([(0.1, 8), (0.1, 20), (0.5, 40), (0.97, 40)])
JITTER = 3e-5  # of the variance, new in each frame
LOG_TAU = math.log(2 * math.pi)


def families(frame: Shape, device: torch.device) -> Tensor:
    """Deviations (5, 12) of stabilizers that shift, also turn and zoom, tilt, bend, and shake."""
    used = np.arange(modes.COUNT) < np.array([2, 4, 8, modes.COUNT])[:, None]
    deviations = np.vstack([modes.TYPICAL * used, modes.VIOLENT]) * unit_of(frame)
    return constant(np.maximum(deviations, FIXED), device)


@dataclass(frozen=True)
class Prior:
    """A mixture of F Gaussians over one frame's 12 modes."""

    mean: Tensor  # (F, 12)
    precision: Tensor  # (F, 12, 12)
    log_weights: Tensor  # (F,)

    @classmethod
    def of_anchor(cls, frame: Shape, device: torch.device) -> Prior:
        deviations = families(frame, device)
        even = torch.full_like(deviations[:, 0], -math.log(len(deviations)))
        return cls(torch.zeros_like(deviations), (deviations**-2).diag_embed(), even)

    @property
    def factor(self) -> Tensor:
        return torch.linalg.cholesky_ex(self.precision).L

    def log_densities(self, warps: Tensor) -> Tensor:
        """Each Gaussian's part of the density, at warps (F or 1, N, 12)."""
        factor = self.factor
        distance = ((warps - self.mean[:, None]) @ factor).square().sum(-1)
        scale = self.log_weights + half_log_determinant(factor) - modes.COUNT / 2 * LOG_TAU
        return scale[:, None] - distance / 2


class Course:
    """The prior on the warps of n frames, which share a family and a pace: C kinds in all.

    For one frame it is `Prior.of_anchor`. Warps are flat, (12n,), frame by frame.
    """

    def __init__(self, times: Sequence[int], frame: Shape, device: torch.device) -> None:
        self.times, self.device = tuple(times), device
        self.deviations = families(frame, device)
        self.inverse = torch.linalg.inv_ex(self.likeness(times, times, JITTER)).inverse
        precision = torch.einsum(
            "pij,fab->pfiajb", self.inverse, (self.deviations**-2).diag_embed()
        )
        size = len(times) * modes.COUNT
        self.precision = precision.reshape(-1, size, size)
        self._log_scale = half_log_determinant(torch.linalg.cholesky_ex(self.precision).L)
        self._log_scale -= math.log(len(self.precision)) + size / 2 * LOG_TAU

    def likeness(self, first: Sequence[int], second: Sequence[int], jitter: float = 0) -> Tensor:
        """The correlations (paces, first, second) of a mode between frames."""
        stays, span = PACES.T[:, :, None, None]
        gap = math.sqrt(3) * np.abs(np.subtract.outer(first, second)) / span
        shared = (1 - JITTER) * (stays + (1 - stays) * (1 + gap) * np.exp(-gap))
        return constant(shared + jitter * np.eye(len(first), len(second)), self.device)

    def log_densities(self, warps: Tensor) -> Tensor:
        """Each kind's part (C,) of the density."""
        return self._log_scale - (self.precision @ warps) @ warps / 2


def half_log_determinant(factor: Tensor) -> Tensor:
    """Of the matrices that have this Cholesky factor."""
    return factor.diagonal(0, -2, -1).log().sum(-1)
