"""The Bayes factor of "this camera" against "another camera"."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from prnu_core.imaging.warps import Shape, unit_of
from prnu_core.methods.fast import modes
from prnu_core.methods.fast.evidence.panel import Panel
from prnu_core.methods.fast.evidence.reference import Reference

STRENGTH_SPREAD = 15.0  # of the half-normal prior on a true match's correlation, in deviations
FIXED = 0.02  # pixels: a mode that a family does not use


@dataclass(frozen=True)
class Prior:
    """An even mixture of Gaussian families over the 12 modes."""

    mean: Tensor  # (12,)
    deviations: Tensor  # (families, 12)

    @classmethod
    def of_anchor(cls, frame: Shape, device: torch.device) -> Prior:
        """Stabilizers that shift; that also turn and zoom; that do all; and violent ones."""
        used = np.arange(modes.COUNT) < np.array([2, 4, modes.COUNT])[:, None]
        families = np.vstack([modes.TYPICAL * used, modes.VIOLENT]) * unit_of(frame)
        deviations = torch.tensor(np.maximum(families, FIXED), device=device)
        return cls(deviations.new_zeros(modes.COUNT), deviations)

    def log_densities(self, warps: Tensor) -> Tensor:
        """Each family's part of the density, at warps (families or 1, N, 12)."""
        deviations = self.deviations[:, None]
        distance = ((warps - self.mean) / deviations).square().sum(-1)
        scale = (deviations * math.sqrt(2 * math.pi)).log().sum(-1) + math.log(len(deviations))
        return -distance / 2 - scale


@dataclass(frozen=True)
class Fit:
    """A peak of the posterior over one frame's warp."""

    warp: Tensor  # (12,)
    factor: Tensor  # (12, 12) the lower Cholesky factor of the peak's precision
    strength: Tensor
    log_share: Tensor  # the prior's mass under the peak: what having searched costs

    @property
    def log_evidence(self) -> Tensor:
        """An estimate, good for choosing between fits. Only `log_bayes_factor` is a guarantee."""
        return log_likelihood_ratio(self.strength) + self.log_share


@dataclass(frozen=True)
class Witness:
    """A frame's residual, of unit energy, and the warp found for it."""

    residual: Tensor
    fit: Fit


def log_likelihood_ratio(strength: Tensor) -> Tensor:
    """log of the mean of exp(A·z − A²/2) over half-normal A. Its mean is 1 for z ~ N(0, 1)."""
    spread = 1 + STRENGTH_SPREAD**2
    scaled = strength * (STRENGTH_SPREAD / math.sqrt(spread))
    return scaled**2 / 2 + torch.special.log_ndtr(scaled) + math.log(2 / math.sqrt(spread))


def expected_log_bayes_factor(
    witnesses: Sequence[Witness], reference: Reference, panel: Panel | None = None
) -> Tensor:
    """What `log_bayes_factor` will give, roughly, without its random draw."""
    laid = [reference.lay(witness.residual, witness.fit.warp) for witness in witnesses]
    shares = torch.stack([witness.fit.log_share for witness in witnesses])
    return _log_ratio(laid, reference, panel) + shares.sum()


def log_bayes_factor(
    witnesses: Sequence[Witness],
    reference: Reference,
    prior: Prior,
    key: int,
    panel: Panel | None = None,
) -> Tensor:
    """The log of an unbiased estimate of these frames' Bayes factor over all possible warps.

    Warps are drawn around the fits, and weighted by prior × likelihood ratio ÷ their density.
    That is unbiased wherever the fits came from, so for a wrong camera its mean is 1 however hard
    they were sought. The frames are summed before they are correlated. A `panel` keeps the
    references' scenes out of it.
    """
    generator = torch.Generator().manual_seed(key)
    draws = torch.randn(len(witnesses), modes.COUNT, generator=generator, dtype=torch.float64)
    draws = draws.to(prior.mean.device)
    log_density = -(draws.square() + math.log(2 * math.pi)).sum() / 2
    log_density += torch.stack([w.fit.factor.diagonal().log().sum() for w in witnesses]).sum()
    log_weights = []
    for sign in (1, -1):  # opposite draws cancel a fit's small bias
        laid, log_prior = [], torch.zeros_like(log_density)
        for witness, draw in zip(witnesses, sign * draws, strict=True):
            step = torch.linalg.solve_triangular(witness.fit.factor.T, draw[:, None], upper=True)
            warp = witness.fit.warp + step[:, 0]
            laid.append(reference.lay(witness.residual, warp))
            log_prior += prior.log_densities(warp[None, None]).logsumexp((0, 1))
        log_weights.append(_log_ratio(laid, reference, panel) + log_prior - log_density)
    return torch.stack(log_weights).logsumexp(0) - math.log(2)


def _log_ratio(laid: list[Tensor], reference: Reference, panel: Panel | None) -> Tensor:
    pooled = torch.stack(laid).sum(0)
    if panel is None:
        return log_likelihood_ratio(reference.unique_strength(pooled).double())
    return log_likelihood_ratio(panel.weigh(pooled, laid if len(laid) > 1 else ())[0].double())
