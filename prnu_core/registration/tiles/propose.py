"""The whole tile search, for a batch of frames and fingerprints."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from prnu_core.registration import modes
from prnu_core.registration.tiles.layout import FAINT_STRENGTH, Cell, Tiling
from prnu_core.registration.tiles.particles import Particles, grow, start
from prnu_core.registration.tiles.plan import Plan
from prnu_core.registration.tiles.settings import RoundSettings
from prnu_core.registration.tiles.surfaces import (
    LEVELS_PER_DEVIATION,
    TiledFrame,
    correlate,
    level_scale,
    mean_power,
)
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.tables import constant
from prnu_core.runtime.timing import stage

# Gives a fingerprint's `window_spectra` in a cell.
Windows = Callable[[Cell], Tensor]


def item_bytes(tiling: Tiling, settings: RoundSettings) -> int:
    """The memory that the search of one frame in one fingerprint takes."""
    area = tiling.surface[0] * tiling.surface[1] * len(tiling.cells(settings))
    return area * (tiling.counts[0] * tiling.counts[1] + 32 * settings.regions)


def propose(
    frames: Sequence[Sequence[TiledFrame]],
    fingerprints: Sequence[Windows],
    tiling: Tiling,
    settings: RoundSettings,
    compute: Compute,
    random_seed: int,
) -> tuple[Tensor, Tensor]:
    """Rough log Bayes factors (fingerprints, frames, proposals), and the warp of each.

    Each of the `fingerprints` has its own `frames`, and all have as many.
    """
    cells, items = tiling.cells(settings), [frame for own in frames for frame in own]
    tiles = max(len(frame.tiles) for frame in items)
    shape = (len(fingerprints), len(frames[0]), len(cells), tiles, *tiling.surface)
    surfaces = torch.empty(shape, dtype=torch.int8, device=items[0].spectra.device)
    for own, windows_of, of_fingerprint in zip(frames, fingerprints, surfaces, strict=True):
        for number, cell in enumerate(cells):
            with stage("fingerprint spectra"):
                windows = windows_of(cell)
            with stage("surfaces"):
                spectrum = mean_power(windows)  # interpolation dims each cell differently
                for frame, out in zip(own, of_fingerprint, strict=True):
                    scale = level_scale(frame, spectrum)
                    correlate(frame, windows, scale, tiling, compute, out[number])
    shares = torch.stack([frame.top_share for frame in items])
    surfaces, slope = (
        surfaces.flatten(0, 1),
        shares.sqrt() * (FAINT_STRENGTH / LEVELS_PER_DEVIATION),
    )
    plan = Plan.stack([frame.plan for frame in items])
    with stage("seeds"):
        particles = start(surfaces, slope, plan, tiling, settings, compute)
    with stage("growth"):
        evidence, warps = _peaks(
            grow(particles, surfaces, slope, plan, random_seed), tiling, settings
        )
    return evidence.unflatten(0, shape[:2]), warps.unflatten(0, shape[:2])


def _peaks(particles: Particles, tiling: Tiling, settings: RoundSettings) -> tuple[Tensor, Tensor]:
    """The weight (B, K) around each of the heaviest distinct particles, and its warp."""
    cells, within = particles.cells.flatten(1), particles.modes.flatten(1, 2)
    left = particles.log_weights.flatten(1)
    masses, places = [], []
    for _ in range(settings.proposals):
        places.append(best := left.argmax(1, keepdim=True))
        shift = within[..., :2].gather(1, best[..., None].expand(-1, -1, 2))
        near = (cells == cells.gather(1, best)) & ((within[..., :2] - shift).abs().amax(-1) < 3)
        masses.append(left.masked_fill(~near, -math.inf).logsumexp(1))
        left = left.masked_fill(near, -math.inf)
    index = torch.cat(places, 1)
    chosen = within.gather(1, index[..., None].expand(-1, -1, modes.COUNT))
    warps = _compose(chosen.flatten(0, 1), cells.gather(1, index).flatten(), tiling, settings)
    return torch.stack(masses, 1), warps.view(chosen.shape)


def _compose(within: Tensor, cells: Tensor, tiling: Tiling, settings: RoundSettings) -> Tensor:
    """The warps that take the places which the particles found for the tiles back to the tiles."""
    device, centres = within.device, tiling.offsets()
    slopes = constant([cell.matrix() for cell in tiling.cells(settings)], device)[cells]
    basis = constant(tiling.basis().reshape(-1, modes.COUNT), device)
    moved = constant(centres, device) + (within.double() @ basis.T).unflatten(1, (-1, 2))
    found = tiling.sphere.to_sensor(moved) @ slopes.mT
    warps = modes.fit(found, tiling.centres_in_frame(), tiling.frame)
    return warps.round(decimals=3)  # its last bits depend on a pair's place in the batch
