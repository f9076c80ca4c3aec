"""The prior on one frame's warp, and on its course over several frames."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from prnu_core.imaging.warps import Matrix, Shape
from prnu_core.registration import modes
from prnu_core.registration.stabilizers import FAMILIES
from prnu_core.runtime.memo import constant

# Each mode wanders as a Matérn process: the share of its variance that stays for the whole video,
# and the frames over which the rest changes.
TIME_SCALES = np.array([(0.1, 3), (0.1, 8), (0.1, 20), (0.5, 40), (0.97, 40)])
JITTER = 3e-5  # of the variance, new in each frame
LOG_TAU = math.log(2 * math.pi)


@dataclass(frozen=True)
class Prior:
    """A mixture of F Gaussians over one frame's M modes."""

    mean: Tensor  # (F, M)
    precision: Tensor  # (F, M, M)
    log_weights: Tensor  # (F,)

    @classmethod
    def of_anchor(cls, frame: Shape, device: torch.device) -> Prior:
        """One Gaussian for each of the stabilizers' `FAMILIES`."""
        return cls(*(constant(table, device) for table in _family_tables(frame)))

    @property
    def factor(self) -> Tensor:
        return torch.linalg.cholesky_ex(self.precision).L

    def log_densities(self, warps: Tensor) -> Tensor:
        """Each Gaussian's part of the density, at warps (F or 1, N, M)."""
        factor = self.factor
        distance = ((warps - self.mean[:, None]) @ factor).square().sum(-1)
        scale = self.log_weights + half_log_determinant(factor) - modes.COUNT / 2 * LOG_TAU
        return scale[:, None] - distance / 2


class JointPrior:
    """The prior on the warps of n frames, which share a family and a time scale: C kinds in all.

    For one frame it is `Prior.of_anchor`. Warps are flat, (nM,), frame by frame.
    """

    def __init__(self, times: Sequence[int], frame: Shape, device: torch.device) -> None:
        self.times, self.device = tuple(times), device
        self.families = Prior.of_anchor(frame, device)
        self.inverse = torch.linalg.inv_ex(self.likeness(times, times, JITTER)).inverse
        precision = torch.einsum("pij,fab->pfiajb", self.inverse, self.families.precision)
        size = len(times) * modes.COUNT
        self.precision = precision.reshape(-1, size, size)
        # The determinant of a Kronecker product follows from those of its two factors.
        of_time_scale = modes.COUNT * half_log_determinant(torch.linalg.cholesky_ex(self.inverse).L)
        of_family = len(times) * half_log_determinant(self.families.factor)
        self._log_scale = (of_time_scale[:, None] + of_family + self.families.log_weights).flatten()
        self._log_scale -= math.log(len(TIME_SCALES)) + size / 2 * LOG_TAU

    def likeness(self, first: Sequence[int], second: Sequence[int], jitter: float = 0) -> Tensor:
        """The correlations (paces, first, second) of a mode between frames."""
        stays, span = TIME_SCALES.T[:, :, None, None]
        gap = math.sqrt(3) * np.abs(np.subtract.outer(first, second)) / span
        shared = (1 - JITTER) * (stays + (1 - stays) * (1 + gap) * np.exp(-gap))
        return constant(shared + jitter * np.eye(len(first), len(second)), self.device)

    def log_densities(self, warps: Tensor) -> Tensor:
        """Each kind's part (C,) of the density."""
        return self._log_scale - (self.precision @ warps) @ warps / 2


@lru_cache(maxsize=8)
def _family_tables(frame: Shape) -> tuple[Matrix, Matrix, Matrix]:
    """Their means, precisions and log weights, which every fit and every `JointPrior` asks for."""
    inverses = np.linalg.inv([family.factor(frame) for family, _ in FAMILIES]).astype(np.float64)
    log_weights = np.log([share for _, share in FAMILIES])
    return np.zeros(inverses.shape[:2]), inverses.mT @ inverses, log_weights


def half_log_determinant(factor: Tensor) -> Tensor:
    """Of the matrices that have this Cholesky factor."""
    return factor.diagonal(0, -2, -1).log().sum(-1)
