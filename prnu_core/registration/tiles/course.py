"""The search for a course of warps through several frames, of which none need stand out alone.

A steady hand gives all frames nearly one warp. They share their zoom and keystones, which come
from the camera's geometry, and each frame's shift is near that of the frame before. So every warp
of a small grid is scored in every frame, and the scores are added along the likeliest course, as
in a hidden Markov model. A *state* here is what all frames share: one of the grid's shared warps,
in one cell.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from prnu_core.imaging.warps import Matrix, unit_of
from prnu_core.registration import modes
from prnu_core.registration.tiles import kernels
from prnu_core.registration.tiles.layout import Cell, Tiling
from prnu_core.registration.tiles.propose import Windows, fill_surfaces, warps_of
from prnu_core.registration.tiles.settings import RoundSettings
from prnu_core.registration.tiles.surfaces import LEVELS_PER_DEVIATION, TiledFrame
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.lockstep import batched
from prnu_core.runtime.tables import table, uploaded
from prnu_core.runtime.timing import stage

SHARED_MODES = (modes.ZOOM, modes.KEYSTONE_X, modes.KEYSTONE_Y)
OWN_MODES = (modes.ROLL, modes.SHEAR, modes.STRETCH)
GRID_STEP = 1.0  # pixels of the tiles' picture, by which neighbouring warps differ on average
GRID_REACH = 2.0  # deviations of the family
STRENGTH = 5.0  # of each frame, in deviations, that the search is tuned to
# Pixels at 1080p by which the shift drifts between two I-frames. Real clips drift by 7 and 30 in a
# second. The widest stands for a jump to anywhere.
DRIFTS = (4.0, 16.0, 200.0)
POOLED = 2  # shifts along each axis, which the course takes as one
LARGEST_LOG = 80.0  # its exponential fits a float32


@dataclass(frozen=True)
class _Grid:
    """The warps that are tried at each shift: R that the frames share, times H of each frame."""

    moves: Matrix  # (R, H, tiles, 2) of each tile, in the picture's pixels
    log_prior: Matrix  # (R, H)


def best_course(
    frames: Sequence[TiledFrame],
    fingerprint: Windows,
    tiling: Tiling,
    cells: Sequence[Cell],
    settings: RoundSettings,
    compute: Compute,
) -> tuple[Tensor, Tensor]:
    """Return a rough log Bayes factor for the frames together, and their warps (frames, modes).

    The frames must be in the order of time, and have kept all their tiles. They all lie in one of
    the `cells`.
    """
    device = frames[0].spectra.device
    shape = len(frames), len(cells), len(frames[0].tiles), *tiling.surface
    surfaces = torch.empty(shape, dtype=torch.int8, device=device)
    fill_surfaces(surfaces, frames, fingerprint, cells, tiling, compute)
    with stage("course"):
        slopes = torch.stack([frame.top_share for frame in frames]).sqrt()
        slopes *= STRENGTH / LEVELS_PER_DEVIATION
        best, own = _best_of_each_shift(surfaces, slopes, tiling, settings, compute)
        evidence, state, places = _likeliest_course(best, slopes, *_drifts(tiling, device))
        own = own.index_select(1, state).flatten(1).gather(1, places[:, None])[:, 0]
        shared, cell, (height, width) = state // len(cells), state % len(cells), tiling.surface
        shifts = torch.stack([places % width - width // 2, places // width - height // 2], -1)
        moves = shifts[:, None] + _moves(tiling, settings, device)[shared, own.long()]
        return evidence, warps_of(moves, cell.expand(len(frames)), cells, tiling)


def _best_of_each_shift(
    surfaces: Tensor, slopes: Tensor, tiling: Tiling, settings: RoundSettings, compute: Compute
) -> tuple[Tensor, Tensor]:
    """Return for each frame the greatest sum of its tiles over its own warps, and that warp.

    Both results are (frames, shared warps × cells, height, width).
    """
    grid, (height, width), count = _grid(tiling, settings), tiling.surface, len(surfaces)
    starts = np.rint(grid.moves).astype(np.int64) @ [1, width]
    border = int(np.abs(starts).max())
    tiles = np.broadcast_to(np.arange(starts.shape[2]), starts[:, 0].shape)
    tiles_of, starts_of, log_prior = uploaded(
        [tiles, starts + border, grid.log_prior], slopes.device
    )
    found = kernels.best_patterns(
        F.pad(surfaces.flatten(-2), (border, border)),
        tiles_of.expand(count, -1, -1),
        starts_of.expand(count, -1, -1, -1),
        (log_prior / slopes[:, None, None]).round().short(),
        height * width,
        compute,
    )
    best, own = (each.reshape(count, -1, height, width) for each in found)
    return best, own


@batched
def _likeliest_course(
    sums: Tensor, slopes: Tensor, down: Tensor, across: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Return the log Bayes factor over all courses, and the likeliest one's state and places.

    `sums` is (frames, states, height, width). The state is returned as (1,), and each frame's shift
    as its place in the flattened surface.
    """
    # Forwards: the belief about each frame's shift, given the frames up to it.
    beliefs: list[Tensor] = []
    log_evidence = sums.new_zeros(sums.shape[1], dtype=torch.float32)
    for own, slope in zip(sums, slopes, strict=True):
        log_ratios = (own * slope - STRENGTH**2 / 2).clamp(-LARGEST_LOG / 4, LARGEST_LOG)
        # A frame is as likely as not to hold no pattern, or to have a warp outside the grid.
        belief = (F.avg_pool2d(log_ratios.exp(), POOLED) + 1) / 2
        if beliefs:
            belief = belief * sum(d.T @ beliefs[-1] @ a for d, a in zip(down, across, strict=True))
        else:  # the first frame has drifted from the middle
            belief = belief * (down[:, down.shape[1] // 2].T @ across[:, across.shape[1] // 2])
        total = belief.sum((1, 2))
        beliefs.append(belief / total[:, None, None])
        log_evidence = log_evidence + total.log()

    # Backwards: each frame's likeliest shift, given the one that was chosen after it.
    state, shifts = log_evidence.argmax()[None], []
    onwards = torch.ones_like(beliefs[0][0])
    for own, belief in zip(sums.flip(0), beliefs[::-1], strict=True):
        place = (belief.index_select(0, state)[0] * onwards).argmax()[None]
        row, column = place // onwards.shape[1], place % onwards.shape[1]
        onwards = down.index_select(2, row)[..., 0].T @ across.index_select(2, column)[..., 0]
        steps = torch.arange(POOLED, device=own.device)
        pooled = (
            (row * POOLED + steps)[:, None] * own.shape[2] + column * POOLED + steps
        ).flatten()
        heights = own.index_select(0, state).flatten().index_select(0, pooled)
        shifts.append(pooled.index_select(0, heights.argmax()[None]))
    return log_evidence.logsumexp(0) - math.log(len(log_evidence)), state, torch.cat(shifts[::-1])


@table
def _drifts(tiling: Tiling, device: torch.device) -> tuple[Tensor, Tensor]:
    """Return the chances (drifts, from, to) of moving between shifts, down and across.

    The products of the two, summed over the `DRIFTS`, add up to 1 from each shift.
    """
    pixels = np.array(DRIFTS) * unit_of(tiling.frame) / (POOLED * tiling.sphere.coarseness)
    axes = []
    for length in tiling.surface:
        places = np.arange(length // POOLED)
        chances = np.exp(-0.5 * ((places[:, None] - places) / pixels[:, None, None]) ** 2)
        axes.append(chances / chances.sum(2, keepdims=True) / math.sqrt(len(DRIFTS)))
    down, across = uploaded(axes, device)
    return down, across


@table
def _moves(tiling: Tiling, settings: RoundSettings, device: torch.device) -> Tensor:
    return torch.from_numpy(_grid(tiling, settings).moves).to(device)


@lru_cache(maxsize=32)
def _grid(tiling: Tiling, settings: RoundSettings) -> _Grid:
    basis = tiling.basis() - tiling.basis().mean(0)  # the mean is left to the shift
    deviations = settings.family.deviations(tiling.frame)
    steps = GRID_STEP / np.sqrt((basis**2).sum(1).mean(0) + 1e-12)

    def lattice(chosen: Sequence[int]) -> tuple[Matrix, Matrix]:
        """Return the warps that differ in these modes, and their log prior."""
        counts = [round(GRID_REACH * deviations[mode] / steps[mode]) for mode in chosen]
        places = np.array(list(itertools.product(*(range(-n, n + 1) for n in counts))))
        warps = np.zeros((len(places), modes.COUNT))
        warps[:, chosen] = places * steps[list(chosen)]
        distances = ((warps / deviations) ** 2).sum(1)
        within = distances <= GRID_REACH**2
        chances = np.exp(-distances[within] / 2)
        return warps[within], np.log(chances / chances.sum())

    (shared, _), (own, log_prior) = lattice(SHARED_MODES), lattice(OWN_MODES)
    moves = np.einsum("tam,rhm->rhta", basis, shared[:, None] + own)
    return _Grid(moves, np.tile(log_prior, (len(shared), 1)))
