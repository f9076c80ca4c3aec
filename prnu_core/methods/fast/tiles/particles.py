"""Seed warps from a few regions of tiles, then grow them over the frame as particles."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from prnu_core.imaging.warps import REFERENCE_WIDTH, unit_of
from prnu_core.methods.fast import modes, stabilizers
from prnu_core.methods.fast.tiles import kernels
from prnu_core.methods.fast.tiles.layout import FAINT_STRENGTH, Tiling
from prnu_core.methods.fast.tiles.plan import PATTERN_REACH, Plan
from prnu_core.methods.fast.tiles.rounds import RoundSettings
from prnu_core.runtime.compute import Compute

STEPS_PER_RESAMPLING = 6  # tiles. Fewer drop hopeless particles sooner, and take more launches.
# Before this step, keep one particle in so many. Thinning later finds fainter warps, more slowly.
THINNING = ((12, 1), (30, 4), (math.inf, 12))


@dataclass(frozen=True)
class Particles:
    """N hypotheses for each of R regions of B items. Modes are relative to the cell."""

    cells: Tensor  # (B, R, N)
    modes: Tensor  # (B, R, N, M)
    log_weights: Tensor  # (B, R, N)

    def take(self, index: Tensor, log_weights: Tensor) -> Particles:
        chosen = self.modes.gather(2, index[..., None].expand(-1, -1, -1, modes.COUNT))
        return Particles(self.cells.gather(2, index), chosen, log_weights.contiguous())


def start(
    surfaces: Tensor,
    slope: Tensor,
    plan: Plan,
    tiling: Tiling,
    settings: RoundSettings,
    compute: Compute,
) -> Particles:
    """The most probable (cell, shift, pattern) of each region.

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
    log_weights, index = scores.topk(min(_count(tiling, settings), scores.shape[-1]))
    patterns = which.flatten(2).gather(2, index).long()
    means = plan.pattern_modes.gather(2, patterns[..., None].expand(-1, -1, -1, modes.COUNT))
    means += shifts[index % length] @ plan.shift_modes
    penalty = FAINT_STRENGTH**2 / 2 * plan.region_share + math.log(best.shape[1])
    return Particles(index // length, means, log_weights - penalty[..., None])


def grow(
    particles: Particles, surfaces: Tensor, slope: Tensor, plan: Plan, random_seed: int
) -> Particles:
    """Add the other tiles, nearest first. The summed weights estimate the frame's Bayes factor."""
    count, steps = particles.cells.shape[-1], plan.step_tiles.shape[-1]
    levels = torch.arange(kernels.LEVELS, device=surfaces.device) - kernels.LEVELS // 2
    ratios = (slope[:, None] * levels).clamp(-60, 60).exp()
    uniforms = _uniforms(steps, count, random_seed, surfaces.device)
    route = plan.step_tiles, plan.step_basis, plan.step_gain, plan.step_precision
    for first in range(0, steps, STEPS_PER_RESAMPLING):
        kept = max(1, count // next(n for before, n in THINNING if first < before))
        particles = _resample(particles, _marks(uniforms, first, kept, particles.cells.shape[:2]))
        kernels.advance(
            surfaces,
            ratios,
            *route,
            uniforms,
            particles.cells,
            particles.modes,
            particles.log_weights,
            steps=range(first, min(first + STEPS_PER_RESAMPLING, steps)),
        )
    penalty = FAINT_STRENGTH**2 / 2 * plan.step_share.sum(-1, keepdim=True)
    return Particles(particles.cells, particles.modes, particles.log_weights - penalty)


def _resample(particles: Particles, marks: Tensor) -> Particles:
    """Draw in proportion to √weight, which keeps more unlikely ones than the weight would."""
    log_chance = (particles.log_weights / 2).log_softmax(-1)
    index = torch.searchsorted(log_chance.exp().cumsum(-1), marks)
    index = index.clamp_(max=log_chance.shape[-1] - 1)
    log_weights = (particles.log_weights - log_chance).gather(2, index)
    return particles.take(index, log_weights.sub_(math.log(marks.shape[-1])))


@lru_cache(maxsize=512)
def _marks(uniforms: Tensor, step: int, count: int, batch: torch.Size) -> Tensor:
    """Evenly spaced from 0 to 1, with a random offset."""
    marks = (torch.arange(count, device=uniforms.device) + uniforms[step, -1]) / count
    return marks.expand(*batch, -1).contiguous()


def _count(tiling: Tiling, settings: RoundSettings) -> int:
    """A small frame has fewer shifts to confuse."""
    return max(64, round(settings.particles * min(1.0, unit_of(tiling.frame))))


@lru_cache(maxsize=32)
def _starts(tiling: Tiling, settings: RoundSettings, device: torch.device) -> tuple[Tensor, Tensor]:
    """The shifts (L, 2) that a region may have, and their log prior (C, L) in each cell."""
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
    cells = torch.tensor(np.array(tiling.cells(settings)) / (spread * 2 / REFERENCE_WIDTH))
    of_cell = (-0.5 * cells.square().sum(-1)).log_softmax(0).float()
    return shifts.to(device), (of_shift + of_cell[:, None]).to(device)


@lru_cache(maxsize=32)
def _uniforms(steps: int, count: int, random_seed: int, device: torch.device) -> Tensor:
    """The same numbers for every pair and device, so that no score depends on its company."""
    generator = torch.Generator().manual_seed(random_seed)
    return torch.rand(steps, count + 1, generator=generator).to(device)
