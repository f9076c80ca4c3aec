"""The warp of greatest posterior near a proposal, to a fraction of a pixel."""

from __future__ import annotations

import math
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from prnu_core.imaging.cleaning import TINY, conjugated, power
from prnu_core.imaging.peaks import largest
from prnu_core.imaging.warps import Shape
from prnu_core.registration import modes
from prnu_core.registration.correlator import Correlator, log_likelihood_ratio, spectra_of_blocks
from prnu_core.registration.mixture import LOG_TAU, Mixture, half_log_determinant
from prnu_core.runtime.lockstep import batched
from prnu_core.runtime.tables import table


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
        """An estimate of the log evidence, good for choosing between fits.

        Only `log_bayes_factor` is a guarantee.
        """
        return log_likelihood_ratio(self.strength) + self.log_share


@dataclass(frozen=True, eq=False)
class AlignedFrame:
    """A frame's residual, of unit energy, and the warp found for it.

    `time` is the frame's index. Its `weight` in a sum must not depend on the fingerprint.
    """

    residual: Tensor
    fit: Fit
    time: int = 0
    weight: float = 1.0


@dataclass(frozen=True, kw_only=True)
class RefineSettings:
    """How widely to look around the proposal."""

    reach_pixels: int = 4
    steps_per_pixel: int = 3
    starts: int = 4  # for each Gaussian of the prior
    scatter_pixels: float = 0.25  # of the starts, in each mode
    draws: int = 0  # if any, the starts are instead the best of so many warps from the prior
    iterations: int = 10
    faint: float = 6.0  # a weaker correlation takes steps as if it had this strength


def refine(
    residual: Tensor, correlator: Correlator, warp: Tensor, prior: Mixture, settings: RefineSettings
) -> Fit:
    """Climb from `warp` in each Gaussian of the prior, and return the fit of greatest evidence.

    The residual is laid on the fingerprint once. Each block's correlation is then known for every
    small shift, so a step costs one look-up per block.
    """
    area = correlator.area_under(warp)
    laid, blocks = correlator.lay_on(area, residual, warp), correlator.block_spectra(area)
    centres = correlator.block_centres(area, warp.device)
    return _climb(laid, blocks, centres, correlator.frame, warp, prior, settings)


@batched
def _climb(
    laid: Tensor,
    blocks: Tensor,
    centres: Tensor,
    frame: Shape,
    warp: Tensor,
    prior: Mixture,
    settings: RefineSettings,
) -> Fit:
    """Refine, given the spectra and the centres of the fingerprint's `blocks` under `laid`."""
    cross = conjugated(spectra_of_blocks(laid, blocks.shape[-2])).mul_(blocks).flatten(0, 1)
    basis = modes.basis_at(warp, centres.flatten(0, 1), frame).float().contiguous()
    surfaces, curvature = _surfaces(cross, basis, settings)
    pull, away = prior.precision[:, None], (warp - prior.mean)[:, None]

    def look_up(change: Tensor, layers: Tensor) -> Tensor:
        # One plain product, which is much quicker than one for each block.
        shifts = (basis @ (change.flatten(0, 1).T.float() / settings.reach_pixels)).mT
        return F.grid_sample(layers, shifts[:, None], align_corners=True)[:, :, 0]

    def posterior_factor(strength: Tensor) -> Tensor:
        return torch.linalg.cholesky_ex(strength[..., None, None] ** 2 * curvature + pull).L

    if settings.draws:
        change = _drawn(prior.factor, settings.draws) - away
        heights = look_up(change, surfaces[:, :1]).sum((0, 1)).view(change.shape[:2])
        change = change.take_along_dim(largest(heights, settings.starts)[1][..., None], 1)
    else:  # each Gaussian's nearest warp, and points scattered around it
        factor = posterior_factor(warp.new_full((len(pull), 1), settings.faint))
        change = _solve(factor, -away @ prior.precision)
        change = (
            change
            + _drawn(factor[:, 0], settings.starts) * settings.scatter_pixels * settings.faint
        )
    for iteration in range(settings.iterations + 1):
        found = look_up(change, surfaces)
        strength = found[:, 0].sum(0).double().view(change.shape[:2])
        assumed = strength.clamp(min=settings.faint)
        factor = posterior_factor(assumed)
        slope = (found[:, 1:].flatten(0, 1).T @ basis.flatten(0, 1)).double().view_as(change)
        slope = assumed[..., None] * slope
        if iteration < settings.iterations:
            change = change + _solve(factor, slope - (away + change) @ prior.precision)

    # Laplace's approximation: the peak's height times its volume.
    volume = modes.COUNT / 2 * LOG_TAU - half_log_determinant(factor)
    log_share = prior.log_densities(warp + change) + volume
    best = (log_likelihood_ratio(strength) + log_share).argmax()[None]
    warp, slope, assumed, strength, log_share = (
        values.flatten(0, 1).index_select(0, best)[0]
        for values in (warp + change, slope, assumed, strength, log_share)
    )
    return Fit(warp, slope, assumed**2 * curvature, strength, log_share)


def _drawn(factor: Tensor, count: int) -> Tensor:
    """Return deviates (F, count, modes) of Gaussians whose precisions have this factor.

    The first deviate of each is 0.
    """
    scatter = _scatter(count, factor.device)
    drawn: Tensor = torch.linalg.solve_triangular(factor, scatter, upper=False, left=False)
    return drawn


def _solve(factor: Tensor, vectors: Tensor) -> Tensor:
    return torch.cholesky_solve(vectors[..., None], factor)[..., 0]


def _surfaces(cross: Tensor, basis: Tensor, settings: RefineSettings) -> tuple[Tensor, Tensor]:
    """Return each block's correlation surface with its two slopes, and a peak's curvature.

    The surfaces (blocks, 3, n, n) are in deviations of their sum. The curvature (modes, modes) is
    that of a peak of height 1.
    """
    side, device = cross.shape[-2], cross.device
    fy = 2 * math.pi * torch.fft.fftfreq(side, device=device)
    fx = 2 * math.pi * torch.fft.rfftfreq(side, device=device)
    energy = power(cross)
    spectrum = energy.sum(0)
    total = spectrum.sum() + TINY
    sharpness = torch.stack([spectrum.sum(0) @ fx**2, spectrum.sum(1) @ fy**2]) / total
    weighted = basis * (energy.sum((1, 2)) / total)[:, None, None] * sharpness[:, None]
    curvature = weighted.flatten(0, 1).double().T @ basis.flatten(0, 1).double()

    steps = settings.steps_per_pixel
    last = settings.reach_pixels * steps + 1
    shifts = torch.arange(-last, last + 1, device=device)[:, None] / steps
    both_halves = torch.where((fx > 0) & (fx < math.pi - 1e-3), 2.0, 1.0) / (2 * total).sqrt()
    rows = cross @ torch.polar(both_halves, -shifts * fx).T
    fine = (rows.mT @ torch.polar(torch.ones_like(fy), -shifts * fy).T).real.mT
    along = (fine[:, 1:-1, 2:] - fine[:, 1:-1, :-2]) * (steps / 2)
    down = (fine[:, 2:, 1:-1] - fine[:, :-2, 1:-1]) * (steps / 2)
    return torch.stack([fine[:, 1:-1, 1:-1], along, down], 1), curvature


@table
def _scatter(count: int, device: torch.device) -> Tensor:
    generator = torch.Generator().manual_seed(0)
    draws = torch.randn(count, modes.COUNT, generator=generator, dtype=torch.float64)
    draws[0] = 0
    return draws.to(device)
