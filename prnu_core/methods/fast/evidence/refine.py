"""The warp of greatest posterior near a proposal, to a fraction of a pixel."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from prnu_core.imaging.cleaning import TINY, power
from prnu_core.imaging.warps import Shape, centre_of
from prnu_core.methods.fast import modes
from prnu_core.methods.fast.evidence.bayes import Fit, Prior, log_likelihood_ratio
from prnu_core.methods.fast.evidence.reference import Reference

STEPS_PER_PIXEL = 3
FAINT = 6.0  # a weaker correlation takes steps as if it had this strength


@dataclass(frozen=True, kw_only=True)
class Climb:
    """How widely to look around the proposal."""

    reach_pixels: int = 4
    starts: int = 8  # for each family of the prior
    scatter_pixels: float = 0.25  # of the starts, in each mode
    iterations: int = 10


def refine(residual: Tensor, reference: Reference, warp: Tensor, prior: Prior, climb: Climb) -> Fit:
    """Climb from `warp` in each family of the prior, and return the fit of greatest evidence.

    The residual is laid on the fingerprint once. Each block's correlation is then known for every
    small shift, so a step costs one look-up per block.
    """
    cross = reference.transform_blocks(reference.lay(residual, warp))
    cross.conj_physical_().mul_(reference.block_spectra())
    basis = _basis(reference.shape, reference.block, reference.frame, warp.device)
    surfaces, curvature = _surfaces(cross, basis, climb.reach_pixels)
    precision = prior.deviations**-2  # (families, 12)
    pull, away = precision.diag_embed()[:, None], (warp - prior.mean).expand_as(precision)

    def posterior_factor(strength: Tensor) -> Tensor:
        hessian = strength.clamp(min=FAINT)[..., None, None] ** 2 * curvature + pull
        return torch.linalg.cholesky_ex(hessian).L

    # Start from each family's nearest warp, and from points scattered around it.
    factor = posterior_factor(warp.new_zeros(len(precision), 1))
    scatter = _scatter(climb.starts, warp.device) * climb.scatter_pixels * FAINT
    change = _solve(factor, -(precision * away)[:, None])
    change = change + torch.linalg.solve_triangular(factor[:, 0], scatter, upper=False, left=False)
    for iteration in range(climb.iterations + 1):
        shifts = (change.flatten(0, 1).float() @ basis.mT) / climb.reach_pixels
        found = F.grid_sample(surfaces, shifts[:, None], align_corners=True)[:, :, 0]
        strength = found[:, 0].sum(0).double().view(change.shape[:2])
        factor = posterior_factor(strength)
        if iteration < climb.iterations:
            slope = (found[:, 1:].flatten(0, 1).T @ basis.flatten(0, 1)).double().view_as(change)
            ascent = strength.clamp(min=FAINT)[..., None] * slope
            change = change + _solve(factor, ascent - precision[:, None] * (away[:, None] + change))

    # Laplace's approximation: the peak's height times its volume.
    volume = modes.COUNT / 2 * math.log(2 * math.pi) - factor.diagonal(0, -2, -1).log().sum(-1)
    log_share = prior.log_densities(warp + change) + volume
    best = (log_likelihood_ratio(strength) + log_share).argmax()[None]
    warps, factors, strengths, shares = (
        values.flatten(0, 1).index_select(0, best)[0]
        for values in (warp + change, factor, strength, log_share)
    )
    return Fit(warps, factors, strengths, shares)


def _solve(factor: Tensor, vectors: Tensor) -> Tensor:
    return torch.cholesky_solve(vectors[..., None], factor)[..., 0]


def _surfaces(cross: Tensor, basis: Tensor, reach: int) -> tuple[Tensor, Tensor]:
    """Each block's correlation and its two slopes (blocks, 3, n, n), in deviations of their sum.

    Also the curvature (12, 12) of a peak of height 1.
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

    last = reach * STEPS_PER_PIXEL + 1
    shifts = torch.arange(-last, last + 1, device=device)[:, None] / STEPS_PER_PIXEL
    both_halves = torch.where((fx > 0) & (fx < math.pi - 1e-3), 2.0, 1.0) / (2 * total).sqrt()
    rows = cross @ (torch.exp(-1j * shifts * fx) * both_halves).T
    fine = (rows.mT @ torch.exp(-1j * shifts * fy).T).real.mT
    along = (fine[:, 1:-1, 2:] - fine[:, 1:-1, :-2]) * (STEPS_PER_PIXEL / 2)
    down = (fine[:, 2:, 1:-1] - fine[:, :-2, 1:-1]) * (STEPS_PER_PIXEL / 2)
    return torch.stack([fine[:, 1:-1, 1:-1], along, down], 1), curvature


@lru_cache(maxsize=64)
def _basis(shape: Shape, block: int, frame: Shape, device: torch.device) -> Tensor:
    y, x = (block * np.arange(n // block) + (block - 1) / 2 for n in shape)
    offsets = np.stack(np.meshgrid(x, y), -1).reshape(-1, 2) - centre_of(shape)
    return torch.tensor(modes.basis(offsets, frame), dtype=torch.float32, device=device)


@lru_cache(maxsize=8)
def _scatter(count: int, device: torch.device) -> Tensor:
    generator = torch.Generator().manual_seed(0)
    draws = torch.randn(count, modes.COUNT, generator=generator, dtype=torch.float64)
    draws[0] = 0
    return draws.to(device)
