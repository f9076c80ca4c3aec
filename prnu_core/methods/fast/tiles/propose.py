"""The whole tile search, for a batch of frames and fingerprints."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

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
from prnu_core.runtime.memo import constant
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
    """Rough log Bayes factors (fingerprints, frames, proposals), and the 12 modes of each.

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
    shares = torch.stack([frame.top_share for frame in items])
    surfaces, slope = (
        surfaces.flatten(0, 1),
        shares.sqrt() * (FAINT_STRENGTH / LEVELS_PER_DEVIATION),
    )
    found = []
    for number, swarm in enumerate(breadth.swarms):
        plan = Plan.stack([frame.plans[number] for frame in items])
        with stage("seeds"):
            particles = seed(surfaces, slope, plan, tiling, breadth, swarm, compute)
        with stage("growth"):
            found.append(grow(particles, surfaces, slope, plan, key))
    with stage("growth"):
        evidence, warps = _peaks(Particles.join(found), tiling, breadth)
    evidence = evidence - math.log(len(found))
    return evidence.unflatten(0, shape[:2]), warps.unflatten(0, shape[:2])


def _peaks(particles: Particles, tiling: Tiling, breadth: Breadth) -> tuple[Tensor, Tensor]:
    """The weight (B, K) around each of the heaviest distinct particles, and its warp."""
    cells, within = particles.cells[:, 0], particles.modes[:, 0]
    left = particles.log_weights[:, 0]
    masses, places = [], []
    for _ in range(breadth.proposals):
        places.append(best := left.argmax(1, keepdim=True))
        shift = within[..., :2].gather(1, best[..., None].expand(-1, -1, 2))
        near = (cells == cells.gather(1, best)) & ((within[..., :2] - shift).abs().amax(-1) < 2)
        masses.append(left.masked_fill(~near, -math.inf).logsumexp(1))
        left = left.masked_fill(near, -math.inf)
    index = torch.cat(places, 1)
    chosen = within.gather(1, index[..., None].expand(-1, -1, modes.COUNT))
    warps = _compose(chosen.flatten(0, 1), cells.gather(1, index).flatten(), tiling, breadth)
    return torch.stack(masses, 1), warps.view(chosen.shape)


def _compose(within: Tensor, cells: Tensor, tiling: Tiling, breadth: Breadth) -> Tensor:
    """Compose each particle with its cell, and invert that."""
    device = within.device
    angle, log_scale = constant(tiling.cells(breadth), device)[cells].unbind(1)
    centres = constant(tiling.offsets(), device)
    basis = constant(modes.basis(tiling.offsets(), tiling.frame), device)
    moved = (centres.flatten() + within.double() @ basis.flatten(0, 1).T).unflatten(1, (-1, 2))
    turned = torch.view_as_complex(moved) * torch.polar(log_scale.exp(), angle)[:, None]
    return modes.fit(torch.view_as_real(turned), centres, basis, tiling.frame)
