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
from prnu_core.registration import modes, stabilizers
from prnu_core.registration.mixture import LOG_TAU, Mixture, half_log_determinant
from prnu_core.runtime.lockstep import batched
from prnu_core.runtime.tables import constant, table

# Each mode wanders as a Matérn process: the share of its variance that stays for the whole video,
# and the frames over which the rest changes.
TIME_SCALES = np.array([(0.1, 3), (0.1, 8), (0.1, 20), (0.5, 40), (0.97, 40)])
# Or the whole of it stays, with the error of a rough geometry, and the frames wander about that.
WANDERS = ((stabilizers.STILL_WANDER, 20), (stabilizers.DRIFTING_WANDER, 20))
PROPOSAL_ERROR = stabilizers.Family(
    shift=(1.5, 1.5), roll=1.5, zoom=1.5, keystone=(2, 2), rate=(2, 2), twist=0.5, bend=0.5
)
JITTER = 3e-5  # of the variance, new in each frame


def prior_of_warp(frame: Shape, device: torch.device) -> Mixture:
    """Return the prior on one frame's warp: a Gaussian for each of the stabilizers' `FAMILIES`."""
    return Mixture(*_family_tables(frame, device))


def prior_around(warp: Tensor, frame: Shape) -> Mixture:
    """Return a Gaussian around a proposed warp, within which to refine it."""
    precision = constant(np.diag(PROPOSAL_ERROR.deviations(frame) ** -2)[None], warp.device)
    return Mixture(warp[None], precision, warp.new_zeros(1))


@dataclass(frozen=True)
class Kinds:
    """The C ways in which a video's warps may vary: each time scale or wander with each family.

    Once the keystones of the family's lens are taken out, the M modes vary independently.
    """

    without_lens: Tensor  # (C, M, M)
    staying: Tensor  # (C, M) the variance that all frames share
    changing: Tensor  # (C, M) the variance that changes
    span: Tensor  # (C,) in frames
    log_weights: Tensor  # (C,)

    def select(self, numbers: Tensor) -> Kinds:
        return Kinds(*(each.index_select(0, numbers) for each in vars(self).values()))


def kinds_for(count: int, frame: Shape, device: torch.device) -> Kinds:
    """Return the kinds for so many frames, family by family within each time scale.

    One frame has no course, so it has one kind for each family, and its prior is `prior_of_warp`.
    """
    return Kinds(*_kind_tables(count > 1, frame, device))


@dataclass(frozen=True)
class JointPrior:
    """The prior on the warps of n frames, as a mixture of C `Kinds`.

    Warps are flat, (nM,), frame by frame.
    """

    precision: Tensor  # (C, nM, nM)
    log_scale: Tensor  # (C,)

    @classmethod
    def of(cls, times: Sequence[int], kinds: Kinds) -> JointPrior:
        gaps = np.abs(np.subtract.outer(times, times)).astype(np.float64)
        return _joint(constant(gaps, kinds.span.device), kinds)

    def log_densities(self, warps: Tensor) -> Tensor:
        """Return the log of each kind's part (C,) of the density at these warps."""
        return self.log_scale - (self.precision @ warps) @ warps / 2


@batched
def _joint(gaps: Tensor, kinds: Kinds) -> JointPrior:
    count, gap = len(gaps), math.sqrt(3) * gaps / kinds.span[:, None, None, None]
    staying, changing = kinds.staying[..., None, None], kinds.changing[..., None, None]
    covariance = (1 - JITTER) * (staying + changing * (1 + gap) * torch.exp(-gap))
    covariance = covariance + JITTER * (staying + changing) * constant(np.eye(count), gaps.device)
    factor = torch.linalg.cholesky_ex(covariance).L  # (C, M, n, n)
    pairs = kinds.without_lens[..., None] * kinds.without_lens[:, :, None]
    precision = torch.einsum("cmij,cmab->ciajb", torch.linalg.inv_ex(covariance).inverse, pairs)
    size = count * modes.COUNT  # `without_lens` has determinant 1
    log_scale = kinds.log_weights - half_log_determinant(factor).sum(1) - size / 2 * LOG_TAU
    return JointPrior(precision.reshape(-1, size, size), log_scale)


@table
def _kind_tables(several: bool, frame: Shape, device: torch.device) -> tuple[Tensor, ...]:
    families = FAMILIES.branches
    variances = np.array([family.deviations(frame) ** 2 for family in families])
    courses = [(stays * variances, (1 - stays) * variances, span) for stays, span in TIME_SCALES]
    rough = variances + stabilizers.ROUGH_GEOMETRY.deviations(frame) ** 2
    for wander, span in WANDERS:
        courses.append((rough, np.broadcast_to(wander.deviations(frame) ** 2, rough.shape), span))
    staying, changing, spans = zip(*(courses if several else courses[:1]), strict=True)
    without_lens = [np.linalg.inv(modes.turning(family.focal_widths)) for family in families]
    tables = (
        np.tile(without_lens, (len(spans), 1, 1)),
        np.concatenate(staying),
        np.concatenate(changing),
        np.repeat(spans, len(families)).astype(np.float64),
        np.tile(np.log([FAMILIES.share(family) / len(spans) for family in families]), len(spans)),
    )
    return tuple(torch.from_numpy(each).to(device) for each in tables)


@table
def _family_tables(frame: Shape, device: torch.device) -> tuple[Tensor, ...]:
    """Return the families' means, precisions and log weights."""
    families = FAMILIES.branches
    inverses = np.linalg.inv([family.factor(frame) for family in families]).astype(np.float64)
    log_weights = np.log([FAMILIES.share(family) for family in families])
    tables = np.zeros(inverses.shape[:2]), inverses.mT @ inverses, log_weights
    return tuple(torch.from_numpy(each).to(device) for each in tables)
