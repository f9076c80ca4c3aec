"""The whole tile search, for a batch of frames and fingerprints."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from prnu_core.imaging.warps import unit_of
from prnu_core.methods.fast import modes
from prnu_core.methods.fast.tiles.layout import FAINT_STRENGTH, Breadth, Tiling
from prnu_core.methods.fast.tiles.particles import Particles, grow, seed
from prnu_core.methods.fast.tiles.plan import Plan
from prnu_core.methods.fast.tiles.surfaces import (
    LEVELS_PER_DEVIATION,
    TiledFrame,
    correlate,
    level_scale,
    mean_power,
)
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.timing import stage

# Gives a fingerprint's `window_spectra` for a cell's angle and log scale.
Windows = Callable[[float, float], Tensor]


def item_bytes(tiling: Tiling, breadth: Breadth) -> int:
    """The memory that the search of one frame in one fingerprint takes."""
    area = tiling.surface[0] * tiling.surface[1] * len(tiling.cells(breadth))
    return area * (
        tiling.counts[0] * tiling.counts[1] + 32 * max(s.regions for s in breadth.swarms)
    )


def propose(
    frames: Sequence[TiledFrame],
    fingerprints: Sequence[Windows],
    tiling: Tiling,
    breadth: Breadth,
    compute: Compute,
    key: int,
) -> tuple[Tensor, Tensor]:
    """A rough log Bayes factor (fingerprints, frames), and the best warp's 12 modes for each.

    The modes go from the fingerprint to the frame, as `modes.homography` has them.
    """
    cells = tiling.cells(breadth)
    device = frames[0].spectra.device
    tiles = max(len(frame.tiles) for frame in frames)
    shape = (len(fingerprints), len(frames), len(cells), tiles, *tiling.surface)
    surfaces = torch.empty(shape, dtype=torch.int8, device=device)
    for windows_of, of_fingerprint in zip(fingerprints, surfaces, strict=True):
        for cell, (angle, log_scale) in enumerate(cells):
            with stage("fingerprint spectra"):
                windows = windows_of(angle, log_scale)
            with stage("surfaces"):
                spectrum = mean_power(windows)  # interpolation dims each cell differently
                for frame, out in zip(frames, of_fingerprint, strict=True):
                    scale = level_scale(frame, spectrum)
                    correlate(frame, windows, scale, tiling, compute, out[cell])
    items = list(frames) * len(fingerprints)
    slopes = [FAINT_STRENGTH * frame.top_share**0.5 / LEVELS_PER_DEVIATION for frame in items]
    surfaces, slope = surfaces.flatten(0, 1), torch.tensor(slopes, device=device)
    found = []
    for number, swarm in enumerate(breadth.swarms):
        plan = Plan.stack([frame.plans[number] for frame in items])
        with stage("seeds"):
            particles = seed(surfaces, slope, plan, tiling, breadth, swarm, compute)
        with stage("growth"):
            found.append(grow(particles, surfaces, slope, plan, key))
    with stage("growth"):
        particles = Particles.join(found)
        best = _best_warp(particles, torch.tensor(cells, device=device), tiling)
    evidence = particles.log_weights.flatten(1).logsumexp(1) - math.log(len(found))
    return evidence.reshape(shape[:2]), best.reshape(*shape[:2], modes.COUNT)


def _best_warp(particles: Particles, cells: Tensor, tiling: Tiling) -> Tensor:
    """Compose the heaviest particle with its cell, and invert that by least squares."""
    best = particles.log_weights.flatten(1).argmax(1)
    item = torch.arange(len(best), device=best.device)
    within = particles.modes.flatten(1, 2)[item, best].double()
    angle, log_scale = cells[particles.cells.flatten(1)[item, best]].unbind(1)
    centres = cells.new_tensor(tiling.offsets())
    basis = cells.new_tensor(modes.basis(tiling.offsets(), tiling.frame)).flatten(0, 1)
    moved = torch.view_as_complex((centres.flatten() + within @ basis.T).unflatten(1, (-1, 2)))
    on_fingerprint = torch.view_as_real(moved * torch.polar(log_scale.exp(), angle)[:, None])
    # The ridge only matters in a frame of so few tiles that they leave some modes open.
    ridge = cells.new_tensor(0.01 / (modes.VIOLENT * unit_of(tiling.frame)) ** 2).diag()
    solver = torch.linalg.solve_ex(basis.T @ basis + ridge, basis.T).result
    warp = torch.zeros_like(within)
    for _ in range(5):
        miss = centres - modes.apply(warp, on_fingerprint, tiling.frame)
        warp = warp + miss.flatten(1) @ solver.T
    return warp
