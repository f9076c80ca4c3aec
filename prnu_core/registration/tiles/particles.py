"""Seed warps from a few regions of tiles, then grow them over the frame as particles.

A particle's random numbers follow from its ancestry, and not from its place among the others. So
where another device's rounding adds or drops one particle, all the others still do the same.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from prnu_core.imaging.peaks import largest
from prnu_core.imaging.warps import REFERENCE_WIDTH, unit_of
from prnu_core.registration import modes, stabilizers
from prnu_core.registration.tiles import kernels
from prnu_core.registration.tiles.layout import FAINT_STRENGTH, Tiling
from prnu_core.registration.tiles.plan import PATTERN_REACH, Plan
from prnu_core.registration.tiles.settings import RoundSettings
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.tables import table

STEPS_PER_RESAMPLING = 6  # tiles. Fewer drop hopeless particles sooner, and take more launches.
# Before this step, keep one particle in so many. Thinning later finds fainter warps, more slowly.
THINNING = ((12, 1), (30, 4), (math.inf, 12))
TAGS, TAG_FACTOR = 16381, 6367  # a prime, and a factor that scatters the tags of relatives over it
NO_PARTICLE = -1e4  # the log weight of a place that resampling has left empty


@dataclass(frozen=True)
class Particles:
    """N hypotheses for each of R regions of B items. Modes are relative to the cell."""

    cells: Tensor  # (B, R, N)
    modes: Tensor  # (B, R, N, M)
    log_weights: Tensor  # (B, R, N)
    tags: Tensor  # (B, R, N) each one's row in the table of random numbers


def start(
    surfaces: Tensor,
    slope: Tensor,
    plan: Plan,
    tiling: Tiling,
    settings: RoundSettings,
    compute: Compute,
) -> Particles:
    """Return the first particles: the most probable (cell, shift, pattern) of each region.

    `surfaces` is (B, C, T, height, width). `slope` (B,) is the log likelihood ratio per level.
    """
    height, width = tiling.surface
    border = PATTERN_REACH * (width + 1)
    length = height * width - 2 * border
    starts = border + plan.pattern_shifts[..., 1] * width + plan.pattern_shifts[..., 0]
    bias = (plan.pattern_log_prior / slope[:, None, None]).round().short()
    best, which = kernels.best_patterns(
        surfaces.flatten(-2), plan.region_tiles, starts, bias, length, compute
    )
    shifts, log_prior = _starts(tiling, settings, surfaces.device)
    scores = torch.addcmul(log_prior, best.float(), slope[:, None, None, None]).flatten(2)
    log_weights, index = largest(scores, min(_count(tiling, settings), scores.shape[-1]))
    patterns = which.flatten(2).gather(2, index).long()
    means = plan.pattern_modes.gather(2, patterns[..., None].expand(-1, -1, -1, modes.COUNT))
    means += shifts[index % length] @ plan.shift_modes
    penalty = FAINT_STRENGTH**2 / 2 * plan.region_share + math.log(best.shape[1])
    return Particles(index // length, means, log_weights - penalty[..., None], index % TAGS)


def grow(
    particles: Particles, surfaces: Tensor, slope: Tensor, plan: Plan, random_seed: int
) -> Particles:
    """Return the particles after they have visited the other tiles, nearest first.

    Their summed weights estimate the frame's Bayes factor.
    """
    count, steps = particles.cells.shape[-1], plan.step_tiles.shape[-1]
    levels = torch.arange(kernels.LEVELS, device=surfaces.device) - kernels.LEVELS // 2
    ratios = (slope[:, None] * levels).clamp(-60, 60).exp()
    uniforms = _uniforms(random_seed, surfaces.device)
    route = plan.step_tiles, plan.step_basis, plan.step_gain, plan.step_precision
    for first in range(0, steps, STEPS_PER_RESAMPLING):
        kept = max(1, count // next(n for before, n in THINNING if first < before))
        particles = _resample(particles, kept, uniforms[particles.tags, -1])
        kernels.advance(
            surfaces,
            ratios,
            *route,
            uniforms[particles.tags],
            particles.cells,
            particles.modes,
            particles.log_weights,
            steps=range(first, min(first + STEPS_PER_RESAMPLING, steps)),
        )
    penalty = FAINT_STRENGTH**2 / 2 * plan.step_share.sum(-1, keepdim=True)
    return replace(particles, log_weights=particles.log_weights - penalty)


def _resample(particles: Particles, count: int, uniforms: Tensor) -> Particles:
    """Draw `count` particles in proportion to √weight, which keeps more of the unlikely ones.

    Each particle's number of copies is rounded up or down by its own uniform number. The total is
    then only about `count`, so the last few places may stay empty, or the last few copies be lost.
    """
    log_copies = (particles.log_weights / 2).log_softmax(-1).add_(math.log(count))
    copies = log_copies.exp().add_(uniforms).long()
    ends = copies.cumsum(-1)
    places = torch.arange(count, device=ends.device).expand(*ends.shape[:2], -1).contiguous()
    parents = torch.searchsorted(ends, places, right=True).clamp_(max=ends.shape[-1] - 1)
    number = ends.gather(2, parents) - places  # from 1, among the copies of one parent
    log_weights = (particles.log_weights - log_copies).gather(2, parents)
    return Particles(
        particles.cells.gather(2, parents),
        particles.modes.take_along_dim(parents[..., None], 2),
        log_weights.masked_fill_(number < 1, NO_PARTICLE),
        number.add_(particles.tags.gather(2, parents), alpha=TAG_FACTOR).remainder_(TAGS),
    )


def _count(tiling: Tiling, settings: RoundSettings) -> int:
    """Return the number of particles for each region.

    A small frame needs fewer, as it has fewer shifts to confuse.
    """
    return max(64, round(settings.particles * min(1.0, unit_of(tiling.frame))))


@table
def _starts(tiling: Tiling, settings: RoundSettings, device: torch.device) -> tuple[Tensor, Tensor]:
    """Return the shifts (L, 2) that a region may have, and their log prior (C, L) in each cell."""
    height, width = tiling.surface
    border = PATTERN_REACH * (width + 1)
    place = torch.arange(border, height * width - border)
    shifts = torch.stack([place % width - width // 2, place // width - height // 2], -1).float()
    # Half of the prior is near the middle, and half anywhere in reach, where pans push the frame.
    usual = stabilizers.SHIFTING_EDITOR.deviations(tiling.frame)[:2] / tiling.sphere.coarseness
    near = torch.exp(-0.5 * (shifts / torch.tensor(usual)).square().sum(-1))
    of_shift = ((near / near.sum() + 1 / len(near)) / 2).log().float()
    family = settings.family
    spread = np.array([family.roll, math.inf if settings.any_zoom else family.zoom])
    spread = np.maximum(spread, stabilizers.FIXED)
    cells = torch.tensor(np.array(tiling.cells(settings)) / (spread * 2 / REFERENCE_WIDTH))
    of_cell = (-0.5 * cells.square().sum(-1)).log_softmax(0).float()
    return shifts.to(device), (of_shift + of_cell[:, None]).to(device)


@table
def _uniforms(random_seed: int, device: torch.device) -> Tensor:
    """Return each tag's random numbers: one for each of the next steps, and one to resample."""
    generator = torch.Generator().manual_seed(random_seed)
    return torch.rand(TAGS, STEPS_PER_RESAMPLING + 1, generator=generator).to(device)
