"""The Bayes factor of "this camera" against "another camera"."""

from __future__ import annotations

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from prnu_core.evidence.guards import Guards
from prnu_core.evidence.prior import FAMILIES
from prnu_core.evidence.warp_prior import JointPrior, kinds_for
from prnu_core.imaging.warps import Shape
from prnu_core.registration import modes
from prnu_core.registration.correlator import Correlator, log_likelihood_ratio
from prnu_core.registration.mixture import LOG_TAU, Mixture, half_log_determinant
from prnu_core.registration.refine import AlignedFrame, Fit
from prnu_core.registration.scaled_fingerprint import ScaledParts
from prnu_core.runtime.lockstep import batched


class Posterior:
    """Laplace's approximation for several frames' warps, under each kind of `JointPrior`."""

    def __init__(self, aligned_frames: Sequence[AlignedFrame], frame: Shape) -> None:
        fits = [aligned_frame.fit for aligned_frame in aligned_frames]
        self.times = [aligned_frame.time for aligned_frame in aligned_frames]
        self.frame, device = frame, fits[0].warp.device
        self.prior = JointPrior.of(self.times, kinds_for(len(fits), frame, device))
        self._fits = fits
        self.means, self.factors, self.log_shares = _gaussians(fits, self.prior)

    @property
    def log_share(self) -> Tensor:
        return self.log_shares.logsumexp(0)

    def forecast(self, time: int) -> Mixture:
        """Return a prior on another frame's warp, from the likeliest family at each time scale."""
        kinds = kinds_for(len(self.times) + 1, self.frame, self.means.device)
        means, factors, log_shares = self.means, self.factors, self.log_shares
        if len(self.times) == 1:  # its own prior has only one time scale
            means, factors, log_shares = _gaussians(self._fits, JointPrior.of(self.times, kinds))
        log_shares, family = log_shares.view(-1, len(FAMILIES.branches)).max(1)
        kind = family + len(FAMILIES.branches) * torch.arange(len(family), device=family.device)
        joint = JointPrior.of([time, *self.times], kinds.select(kind)).precision[:, : modes.COUNT]
        fresh = torch.linalg.inv_ex(joint[..., : modes.COUNT]).inverse
        reading = -fresh @ joint[..., modes.COUNT :]
        doubt = reading @ torch.cholesky_solve(reading.mT, factors[kind])
        precision = torch.linalg.inv_ex(doubt + fresh).inverse
        mean = (reading @ means[kind, :, None])[..., 0]
        return Mixture(mean, (precision + precision.mT) / 2, log_shares.log_softmax(0))


@batched
def _gaussians(fits: list[Fit], prior: JointPrior) -> tuple[Tensor, Tensor, Tensor]:
    """Return for each kind the posterior's mean, its precision's factor, and the prior's share."""
    warps = torch.cat([fit.warp for fit in fits])
    precision = prior.precision.clone()
    for number, fit in enumerate(fits):
        own = slice(number * modes.COUNT, (number + 1) * modes.COUNT)
        precision[:, own, own] += fit.curvature
    factors = torch.linalg.cholesky_ex(precision).L
    ascent = torch.cat([fit.slope for fit in fits]) - prior.precision @ warps
    steps = torch.cholesky_solve(ascent[..., None], factors)[..., 0]
    volumes = len(warps) / 2 * LOG_TAU - half_log_determinant(factors)
    log_shares = prior.log_densities(warps) + (ascent * steps).sum(1) / 2 + volumes
    return warps + steps, factors, log_shares


def quick_log_evidence(aligned_frames: Sequence[AlignedFrame], posterior: Posterior) -> float:
    """Return the frames' log evidence, assuming that none of them repeats another's noise."""
    total = sum(each.weight * float(each.fit.strength) for each in aligned_frames)
    strength = total / math.hypot(*(each.weight for each in aligned_frames))
    return float(log_likelihood_ratio(posterior.means.new_full((), strength)) + posterior.log_share)


def expected_log_bayes_factor(
    aligned_frames: Sequence[AlignedFrame],
    correlator: Correlator,
    against: Correlator | ScaledParts,
    guards: Guards,
) -> Tensor:
    """Return roughly what `log_bayes_factor` will give, without its random draw."""
    laid = [w.weight * correlator.lay(w.residual, w.fit.warp) for w in aligned_frames]
    return _log_ratio(laid, against, guards) + Posterior(aligned_frames, correlator.frame).log_share


def log_bayes_factor(
    aligned_frames: Sequence[AlignedFrame],
    correlator: Correlator,
    against: Correlator | ScaledParts,
    guards: Guards,
    seed: int,
    *,
    at_most: Tensor | None = None,
) -> Tensor:
    """Return the log of an unbiased estimate of these frames' Bayes factor over all their warps.

    Warps are drawn around the fits, and weighted by prior × likelihood ratio ÷ their density.
    That is unbiased wherever the fits came from, so for a wrong camera its mean is 1 however hard
    they were sought. The frames are laid by the `correlator` and summed, and the `guards` weigh
    that sum `against` the fingerprint.

    A match that is overwhelming after the guards needs neither them again nor a second draw. Its
    strength then counts `at_most` as much as they left of it.
    """
    posterior = Posterior(aligned_frames, correlator.frame)
    generator, size = torch.Generator().manual_seed(seed), posterior.means.shape[1]
    draw = torch.randn(size, 1, generator=generator, dtype=torch.float64)
    gaussians = posterior.means, posterior.factors, posterior.log_shares
    draws = _opposite_draws(*gaussians, posterior.prior, draw.to(posterior.means.device))
    log_weights = []
    # Opposite draws cancel a fit's small bias. Each alone is unbiased too.
    for warps, log_prior_over_density in draws if at_most is None else draws[:1]:
        each = zip(aligned_frames, warps.view(-1, modes.COUNT), strict=True)
        laid = [
            aligned_frame.weight * correlator.lay(aligned_frame.residual, warp)
            for aligned_frame, warp in each
        ]
        if at_most is None:
            log_ratio = _log_ratio(laid, against, guards)
        else:
            strength = correlator.strength(sum(laid[1:], laid[0]))
            log_ratio = log_likelihood_ratio(torch.minimum(strength, at_most).double())
        log_weights.append(log_ratio + log_prior_over_density)
    return torch.stack(log_weights).logsumexp(0) - math.log(len(log_weights))


@batched
def _opposite_draws(
    means: Tensor, factors: Tensor, log_shares: Tensor, prior: JointPrior, draw: Tensor
) -> list[tuple[Tensor, Tensor]]:
    """Return two warps from the likeliest Gaussian, each with its log of prior ÷ density."""
    likeliest = log_shares.argmax()[None]
    mean, factor = (each.index_select(0, likeliest)[0] for each in (means, factors))
    log_density = half_log_determinant(factor) - (draw.square() + LOG_TAU).sum() / 2
    step = torch.linalg.solve_triangular(factor.T, draw, upper=True)[:, 0]
    both = mean + step, mean - step
    return [(warps, prior.log_densities(warps).logsumexp(0) - log_density) for warps in both]


def _log_ratio(laid: list[Tensor], against: Correlator | ScaledParts, guards: Guards) -> Tensor:
    guarded = guards.weigh(sum(laid[1:], laid[0]), against, laid if len(laid) > 1 else ())
    return log_likelihood_ratio(guarded.strength.double())
