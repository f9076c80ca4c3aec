"""The loops of `kernels` for a GPU, each as one Triton launch. All tensors are contiguous."""

import contextlib
from contextlib import AbstractContextManager
from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor

from prnu_core.registration.modes import COUNT as MODES

SHIFTS_PER_PROGRAM, PARTICLES_PER_PROGRAM = 512, 64
# Sizes change with each frame, and must not each cost a compilation.
PATTERN_SIZES = ["regions", "cells", "tile_count", "area", "patterns", "members", "length"]
ADVANCE_SIZES = ["regions", "cell_count", "tile_count", "height", "width", "steps", "count"]
ADVANCE_SIZES += ["draws", "first", "last"]


def best_patterns(
    surfaces: Tensor, tiles: Tensor, starts: Tensor, bias: Tensor, best: Tensor, which: Tensor
) -> None:
    """Fill `best` and `which` with the results of `kernels.best_patterns`."""
    items, regions, cells, length = best.shape
    grid = items * regions * cells, triton.cdiv(length, SHIFTS_PER_PROGRAM)
    sizes = regions, *surfaces.shape[1:], *starts.shape[2:], length
    with _current(surfaces.device):
        patterns_kernel[grid](
            surfaces, tiles, starts, bias, best, which, *sizes, SHIFTS_PER_PROGRAM
        )


def advance(*arguments: Any) -> None:
    """Run `kernels.advance` in place, as one launch.

    The arguments are the tensors of `advance_torch`, then the first step and the one after the
    last.
    """
    *tensors, first, last = arguments
    surfaces, _, tiles, *_, uniforms, cells, _, _ = tensors
    items, regions, count = cells.shape
    grid = items * regions, triton.cdiv(count, PARTICLES_PER_PROGRAM)
    sizes = regions, *surfaces.shape[1:], tiles.shape[2], count, uniforms.shape[-1], first, last
    with _current(surfaces.device):
        advance_kernel[grid](*tensors, *sizes, MODES, PARTICLES_PER_PROGRAM)


def _current(device: torch.device) -> AbstractContextManager[Any]:
    """Return a context in which `device` is the current one.

    Triton launches on the current device, wherever its arguments are.
    """
    return torch.cuda.device(device) if device.type == "cuda" else contextlib.nullcontext()


@triton.jit(do_not_specialize=PATTERN_SIZES)
def patterns_kernel(
    surfaces: tl.tensor,
    tiles: tl.tensor,
    starts: tl.tensor,
    bias: tl.tensor,
    best: tl.tensor,
    which: tl.tensor,
    regions: int,
    cells: int,
    tile_count: int,
    area: int,
    patterns: int,
    members: int,
    length: int,
    BLOCK: tl.constexpr,
) -> None:
    """Find the best pattern for one run of shifts, in one region and cell.

    A program keeps the running best in registers, and its reads are coalesced.
    """
    row = tl.program_id(0).to(tl.int64)
    region, cell = row // cells, row % cells
    shift = tl.program_id(1) * BLOCK + tl.arange(0, BLOCK)
    inside = shift < length
    surface = surfaces + (region // regions * cells + cell) * tile_count * area + shift
    top = tl.full([BLOCK], -(2**30), tl.int32)
    winner = tl.zeros([BLOCK], tl.int32)
    for pattern in range(patterns):
        place = region * patterns + pattern
        sums = tl.zeros([BLOCK], tl.int32) + tl.load(bias + place).to(tl.int32)
        for member in range(members):
            start = tl.load(tiles + region * members + member) * area
            start += tl.load(starts + place * members + member)
            sums += tl.load(surface + start, inside, 0).to(tl.int32)
        winner = tl.where(sums > top, pattern, winner)
        top = tl.maximum(top, sums)
    tl.store(best + row * length + shift, top.to(tl.int16), inside)
    tl.store(which + row * length + shift, winner.to(tl.int16), inside)


@triton.jit(do_not_specialize=ADVANCE_SIZES)
def advance_kernel(
    surfaces: tl.tensor,
    ratios: tl.tensor,
    tiles: tl.tensor,
    basis: tl.tensor,
    gain: tl.tensor,
    precision: tl.tensor,
    uniforms: tl.tensor,
    cells: tl.tensor,
    modes: tl.tensor,
    log_weights: tl.tensor,
    regions: int,
    cell_count: int,
    tile_count: int,
    height: int,
    width: int,
    steps: int,
    count: int,
    draws: int,
    first: int,
    last: int,
    COUNT: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Advance one block of a region's particles through the steps.

    Each particle has 16 lanes, which hold its modes and, in turn, its 9 nearest shifts.
    """
    region = tl.program_id(0).to(tl.int64)
    item = region // regions
    number = tl.program_id(1) * BLOCK + tl.arange(0, BLOCK)
    alive, particle = number < count, region * count + number
    lane = tl.arange(0, 16)[None, :]
    is_mode, is_shift = lane < COUNT, lane < 9
    across, down = lane % 3 - 1, lane // 3 - 1
    state_at, has_state = modes + particle[:, None] * COUNT + lane, alive[:, None] & is_mode
    state = tl.load(state_at, has_state, 0.0)
    log_weight = tl.load(log_weights + particle, alive, 0.0)
    first_tile = (item * cell_count + tl.load(cells + particle, alive, 0)) * tile_count
    for step in range(first, last):
        at = region * steps + step
        of_x, of_y = 2 * at * COUNT + lane, (2 * at + 1) * COUNT + lane
        x = tl.sum(state * tl.load(basis + of_x, is_mode, 0.0), 1) + width // 2
        y = tl.sum(state * tl.load(basis + of_y, is_mode, 0.0), 1) + height // 2
        x = tl.minimum(tl.maximum(x, 1.0), width - 2.0)
        y = tl.minimum(tl.maximum(y, 1.0), height - 2.0)
        column, row = tl.floor(x + 0.5), tl.floor(y + 0.5)
        dx, dy = (column - x)[:, None] + across, (row - y)[:, None] + down
        miss = tl.load(precision + at * 2) * dx * dx + tl.load(precision + at * 2 + 1) * dy * dy
        odds = tl.where(is_shift, tl.exp(-0.5 * miss), 0.0)
        centre = (first_tile + tl.load(tiles + at)) * height + row.to(tl.int64)
        centre = centre * width + column.to(tl.int64)
        near = surfaces + centre[:, None] + down * width + across
        levels = tl.load(near, alive[:, None] & is_shift, 0).to(tl.int32)
        chances = odds * tl.load(ratios + item * 256 + 128 + levels)
        total = tl.sum(chances, 1)
        mark = tl.load(uniforms + particle * draws + step - first, alive, 0.0) * total
        passed = (tl.cumsum(chances, 1) < mark[:, None]) & (lane < 8)
        drawn = tl.sum(passed.to(tl.int32), 1)
        moved_x, moved_y = column - x + (drawn % 3 - 1), row - y + (drawn // 3 - 1)
        state += moved_x[:, None] * tl.load(gain + of_x, is_mode, 0.0)
        state += moved_y[:, None] * tl.load(gain + of_y, is_mode, 0.0)
        log_weight += tl.log(total / tl.sum(odds, 1))
    tl.store(state_at, state, has_state)
    tl.store(log_weights + particle, log_weight, alive)
