"""The whole tile search, for a batch of frames and fingerprints."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from prnu_core.registration import modes
from prnu_core.registration.tiles.layout import FAINT_STRENGTH, Cell, Tiling
from prnu_core.registration.tiles.particles import NO_PARTICLE, Particles, grow, start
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
from prnu_core.runtime.lockstep import in_lockstep
from prnu_core.runtime.tables import constant
from prnu_core.runtime.timing import FINGERPRINT_SPECTRA, stage

# Gives a fingerprint's `window_spectra` in a cell.
Windows = Callable[[Cell], Tensor]
# Particles whose log weights differ by about this little are averaged into one proposal. Siblings
# often tie, and rounding must not choose between them.
NEARLY_EQUAL = 0.02


def item_bytes(tiling: Tiling, settings: RoundSettings) -> int:
    """Return the bytes of memory that the search of one frame in one fingerprint takes."""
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
    """Return rough log Bayes factors (fingerprints, frames, proposals), and the warp of each.

    Each of the `fingerprints` has its own `frames`, and all must have equally many.
    """
    cells, items = tiling.cells(settings), [frame for own in frames for frame in own]
    tiles = max(len(frame.tiles) for frame in items)
    shape = (len(fingerprints), len(frames[0]), len(cells), tiles, *tiling.surface)
    surfaces = torch.empty(shape, dtype=torch.int8, device=items[0].spectra.device)

    def fill(which: int) -> None:
        fill_surfaces(surfaces[which], frames[which], fingerprints[which], cells, tiling, compute)

    in_lockstep(fill, range(len(fingerprints)), compute)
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


def fill_surfaces(
    surfaces: Tensor,
    frames: Sequence[TiledFrame],
    fingerprint: Windows,
    cells: Sequence[Cell],
    tiling: Tiling,
    compute: Compute,
) -> None:
    """Fill `surfaces` (frames, cells, tiles, height, width) for one fingerprint."""
    for number, cell in enumerate(cells):
        with stage(FINGERPRINT_SPECTRA):
            windows = fingerprint(cell)
        with stage("surfaces"):
            spectrum = mean_power(windows)  # interpolation dims each cell differently
            for frame, out in zip(frames, surfaces, strict=True):
                scale = level_scale(frame.power, frame.top_share, spectrum)
                correlate(frame, windows, scale, tiling, compute, out[number])


def _peaks(particles: Particles, tiling: Tiling, settings: RoundSettings) -> tuple[Tensor, Tensor]:
    """Return the log weight (B, K) around each of the heaviest distinct particles, and its warp."""
    cells, within = particles.cells.flatten(1), particles.modes.flatten(1, 2)
    left = particles.log_weights.flatten(1)
    masses, chosen, chosen_cells = [], [], []
    for _ in range(settings.proposals):
        best = left.argmax(1, keepdim=True)
        shift, cell = within[..., :2].take_along_dim(best[..., None], 1), cells.gather(1, best)
        near = (cells == cell) & ((within[..., :2] - shift).abs().amax(-1) < 3)
        around = left.masked_fill(~near, -math.inf)
        masses.append(around.logsumexp(1))
        chosen.append(((around / NEARLY_EQUAL).softmax(1)[..., None] * within).sum(1))
        chosen_cells.append(cell)
        left = left.masked_fill(near, NO_PARTICLE)
    modes_of = torch.stack(chosen, 1)
    basis = constant(tiling.basis().reshape(-1, modes.COUNT), left.device)
    moves = (modes_of.flatten(0, 1).double() @ basis.T).unflatten(1, (-1, 2))
    warps = warps_of(moves, torch.cat(chosen_cells, 1).flatten(), tiling.cells(settings), tiling)
    return torch.stack(masses, 1), warps.view(modes_of.shape)


def warps_of(moves: Tensor, numbers: Tensor, cells: Sequence[Cell], tiling: Tiling) -> Tensor:
    """Return the warps (B, modes) under which the tiles lie where they were found.

    `moves` (B, tiles, 2) are the tiles' shifts, within the `cells` of these `numbers` (B,).
    """
    slopes = constant([cell.matrix() for cell in cells], moves.device)[numbers]
    found = tiling.sphere.to_sensor(constant(tiling.offsets(), moves.device) + moves) @ slopes.mT
    warps = modes.fit(found, tiling.centres_in_frame(), tiling.frame)
    return warps.round(decimals=3)  # its last bits depend on a pair's place in the batch
