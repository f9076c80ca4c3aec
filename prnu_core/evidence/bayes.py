"""The Bayes factor of "this camera" against "another camera"."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from prnu_core.evidence.leave_one_out import LeaveOneOut, guarded_strength
from prnu_core.evidence.warp_prior import LOG_TAU, JointPrior, Prior, half_log_determinant
from prnu_core.imaging.warps import Shape
from prnu_core.registration import modes
from prnu_core.registration.correlator import Correlator

# Of the half-normal prior on a true match's correlation, in deviations. Doubling it would cost a
# faint match's score about 0.6.
STRENGTH_SPREAD = 15.0
OVERWHELMING = 80.0  # a log Bayes factor that is not worth any polish


@dataclass(frozen=True)
class Fit:
    """A peak of the posterior over one frame's warp, and the log likelihood's shape there."""

    warp: Tensor  # (M,) modes
    slope: Tensor  # (M,)
    curvature: Tensor  # (M, M)
    strength: Tensor
    log_share: Tensor  # the prior's mass under the peak: what having searched costs

    @property
    def log_evidence(self) -> Tensor:
        """An estimate, good for choosing between fits. Only `log_bayes_factor` is a guarantee."""
        return log_likelihood_ratio(self.strength) + self.log_share


@dataclass(frozen=True)
class AlignedFrame:
    """A frame's residual, of unit energy, and the warp found for it.

    `time` is the frame's index. Its `weight` in a sum must not depend on the fingerprint.
    """

    residual: Tensor
    fit: Fit
    time: int = 0
    weight: float = 1.0


class Posterior:
    """Laplace's approximation for several frames' warps, under each kind of `JointPrior`."""

    def __init__(self, aligned_frames: Sequence[AlignedFrame], frame: Shape) -> None:
        fits = [aligned_frame.fit for aligned_frame in aligned_frames]
        warps = torch.cat([fit.warp for fit in fits])
        self.prior = JointPrior(
            [aligned_frame.time for aligned_frame in aligned_frames], frame, warps.device
        )
        precision = self.prior.precision + torch.block_diag(*(fit.curvature for fit in fits))
        self.factors = torch.linalg.cholesky_ex(precision).L
        ascent = torch.cat([fit.slope for fit in fits]) - self.prior.precision @ warps
        steps = torch.cholesky_solve(ascent[..., None], self.factors)[..., 0]
        self.means = warps + steps
        volumes = len(warps) / 2 * LOG_TAU - half_log_determinant(self.factors)
        self.log_shares = self.prior.log_densities(warps) + (ascent * steps).sum(1) / 2 + volumes

    @property
    def log_share(self) -> Tensor:
        return self.log_shares.logsumexp(0)

    def forecast(self, time: int) -> Prior:
        """For another frame's warp: at each time scale, what the likeliest family says."""
        prior = self.prior
        log_shares, family = self.log_shares.view(len(prior.inverse), -1).max(1)
        precisions = prior.families.precision
        kind = family + len(precisions) * torch.arange(len(family), device=family.device)
        likeness = prior.likeness([time], prior.times)
        gains = likeness @ prior.inverse
        covariance = torch.linalg.inv_ex(precisions[family]).inverse
        fresh = (1 - (gains * likeness).sum(-1, keepdim=True)) * covariance
        reading = torch.kron(gains.contiguous(), gains.new_ones(1, modes.COUNT).diag_embed())
        doubt = reading @ torch.cholesky_solve(reading.mT, self.factors[kind])
        precision = torch.linalg.inv_ex(doubt + fresh).inverse
        mean = (reading @ self.means[kind, :, None])[..., 0]
        return Prior(mean, (precision + precision.mT) / 2, log_shares.log_softmax(0))


def log_likelihood_ratio(strength: Tensor) -> Tensor:
    """log of the mean of exp(A·z − A²/2) over half-normal A. Its mean is 1 for z ~ N(0, 1)."""
    spread = 1 + STRENGTH_SPREAD**2
    scaled = strength * (STRENGTH_SPREAD / math.sqrt(spread))
    return scaled**2 / 2 + torch.special.log_ndtr(scaled) + math.log(2 / math.sqrt(spread))


def expected_log_bayes_factor(
    aligned_frames: Sequence[AlignedFrame],
    correlator: Correlator,
    leave_one_out: LeaveOneOut | None = None,
) -> Tensor:
    """What `log_bayes_factor` will give, roughly, without its random draw."""
    laid = [w.weight * correlator.lay(w.residual, w.fit.warp) for w in aligned_frames]
    return (
        _log_ratio(laid, correlator, leave_one_out)
        + Posterior(aligned_frames, correlator.frame).log_share
    )


def log_bayes_factor(
    aligned_frames: Sequence[AlignedFrame],
    correlator: Correlator,
    seed: int,
    leave_one_out: LeaveOneOut | None = None,
    *,
    at_most: Tensor | None = None,
) -> Tensor:
    """The log of an unbiased estimate of these frames' Bayes factor over all possible warps.

    Warps are drawn around the fits, and weighted by prior × likelihood ratio ÷ their density.
    That is unbiased wherever the fits came from, so for a wrong camera its mean is 1 however hard
    they were sought. The frames are summed before they are correlated. A `leave_one_out` keeps the
    references' scenes out of it.

    A match that is `OVERWHELMING` after its checks needs neither them again nor a second draw. Its
    strength then counts `at_most` as much as the checks left of it.
    """
    posterior = Posterior(aligned_frames, correlator.frame)
    likeliest = posterior.log_shares.argmax()[None]
    mean, factor = (t.index_select(0, likeliest)[0] for t in (posterior.means, posterior.factors))
    generator = torch.Generator().manual_seed(seed)
    draw = torch.randn(len(mean), 1, generator=generator, dtype=torch.float64).to(mean.device)
    log_density = half_log_determinant(factor) - (draw.square() + LOG_TAU).sum() / 2
    step = torch.linalg.solve_triangular(factor.T, draw, upper=True)[:, 0]
    log_weights = []
    # Opposite draws cancel a fit's small bias. Each alone is unbiased too.
    for warps in (mean + step, mean - step) if at_most is None else (mean + step,):
        each = zip(aligned_frames, warps.view(-1, modes.COUNT), strict=True)
        laid = [
            aligned_frame.weight * correlator.lay(aligned_frame.residual, warp)
            for aligned_frame, warp in each
        ]
        log_prior = posterior.prior.log_densities(warps).logsumexp(0)
        if at_most is None:
            log_ratio = _log_ratio(laid, correlator, leave_one_out)
        else:
            strength = correlator.strength(sum(laid[1:], laid[0]))
            log_ratio = log_likelihood_ratio(torch.minimum(strength, at_most).double())
        log_weights.append(log_ratio + log_prior - log_density)
    return torch.stack(log_weights).logsumexp(0) - math.log(len(log_weights))


def _log_ratio(
    laid: list[Tensor], correlator: Correlator, leave_one_out: LeaveOneOut | None
) -> Tensor:
    pooled = sum(laid[1:], laid[0])
    guarded = guarded_strength(pooled, correlator, leave_one_out, laid if len(laid) > 1 else ())
    return log_likelihood_ratio(guarded.strength.double())
