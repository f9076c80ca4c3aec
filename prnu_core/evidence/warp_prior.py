"""The prior on one frame's warp, and on its course over several frames."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from prnu_core.evidence.prior import FAMILIES
from prnu_core.imaging.warps import Shape
from prnu_core.registration import modes
from prnu_core.registration.mixture import LOG_TAU, Mixture, half_log_determinant
from prnu_core.runtime.lockstep import batched
from prnu_core.runtime.tables import constant, table

# Each mode wanders as a Matérn process: the share of its variance that stays for the whole video,
# and the frames over which the rest changes.
TIME_SCALES = np.array([(0.1, 3), (0.1, 8), (0.1, 20), (0.5, 40), (0.97, 40)])
JITTER = 3e-5  # of the variance, new in each frame


def prior_of_warp(frame: Shape, device: torch.device) -> Mixture:
    """Return the prior on one frame's warp: a Gaussian for each of the stabilizers' `FAMILIES`."""
    return Mixture(*_family_tables(frame, device))


@dataclass(frozen=True)
class JointPrior:
    """The prior on the warps of n frames, as a mixture of C kinds.

    The frames share a family and a time scale, and each kind is one pair of those.
    For one frame it is `prior_of_warp`. Warps are flat, (nM,), frame by frame.
    """

    families: Mixture
    inverse: Tensor  # of the frames' `likeness`, (time scales, n, n)
    precision: Tensor  # (C, nM, nM)
    log_scale: Tensor  # (C,)

    @classmethod
    def of(cls, times: Sequence[int], frame: Shape, device: torch.device) -> JointPrior:
        return _joint(likeness(times, times, device, JITTER), prior_of_warp(frame, device))

    def log_densities(self, warps: Tensor) -> Tensor:
        """Return the log of each kind's part (C,) of the density at these warps."""
        return self.log_scale - (self.precision @ warps) @ warps / 2


def likeness(
    first: Sequence[int], second: Sequence[int], device: torch.device, jitter: float = 0
) -> Tensor:
    """Return a mode's correlation between frames, by time scale, `first` and `second` frame."""
    stays, span = TIME_SCALES.T[:, :, None, None]
    gap = math.sqrt(3) * np.abs(np.subtract.outer(first, second)) / span
    shared = (1 - JITTER) * (stays + (1 - stays) * (1 + gap) * np.exp(-gap))
    return constant(shared + jitter * np.eye(len(first), len(second)), device)


@batched
def _joint(of_frames: Tensor, families: Mixture) -> JointPrior:
    count, inverse = of_frames.shape[-1], torch.linalg.inv_ex(of_frames).inverse
    size = count * modes.COUNT
    precision = torch.einsum("pij,fab->pfiajb", inverse, families.precision)
    # The determinant of a Kronecker product follows from those of its two factors.
    of_time_scale = modes.COUNT * half_log_determinant(torch.linalg.cholesky_ex(inverse).L)
    of_family = count * half_log_determinant(families.factor)
    log_scale = (of_time_scale[:, None] + of_family + families.log_weights).flatten()
    log_scale -= math.log(len(TIME_SCALES)) + size / 2 * LOG_TAU
    return JointPrior(families, inverse, precision.reshape(-1, size, size), log_scale)


@table
def _family_tables(frame: Shape, device: torch.device) -> tuple[Tensor, ...]:
    """Return the families' means, precisions and log weights."""
    families = FAMILIES.branches
    inverses = np.linalg.inv([family.factor(frame) for family in families]).astype(np.float64)
    log_weights = np.log([FAMILIES.share(family) for family in families])
    tables = np.zeros(inverses.shape[:2]), inverses.mT @ inverses, log_weights
    return tuple(torch.from_numpy(each).to(device) for each in tables)
