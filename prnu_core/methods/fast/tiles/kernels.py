"""The two hot loops of the tile search, in torch. On a CPU they hand over to numba.

Axes: B frame–fingerprint items, C cells, T tiles, R regions, H patterns, n tiles of a region,
N particles, S steps. A surface is flat, row by row.
"""

from __future__ import annotations

import torch
from torch import Tensor

from prnu_core.runtime.compute import Compute
from prnu_core.runtime.timing import START_UP, stage

PATTERN_SLOTS = 1024
LEVELS = 256


def best_patterns(
    surfaces: Tensor, tiles: Tensor, starts: Tensor, bias: Tensor, length: int, compute: Compute
) -> tuple[Tensor, Tensor]:
    """For each shift of each region, the greatest sum of its tiles over patterns, and the pattern.

    `surfaces` is (B, C, T, L) int8, `tiles` (B, R, n), `starts` (B, R, H, n) and `bias` (B, R, H)
    int16. Both results are (B, R, C, length) int16. Of equal patterns, the first wins.
    """
    if surfaces.device.type != "cpu":
        return best_patterns_torch(surfaces, tiles, starts, bias, length, compute)
    best = surfaces.new_empty((*tiles.shape[:2], surfaces.shape[1], length), dtype=torch.int16)
    which = torch.empty_like(best)
    _run_on_cpu("best_patterns", surfaces, tiles, starts, bias, best, which)
    return best, which


def best_patterns_torch(
    surfaces: Tensor, tiles: Tensor, starts: Tensor, bias: Tensor, length: int, compute: Compute
) -> tuple[Tensor, Tensor]:
    items, regions, patterns, members = starts.shape
    device = surfaces.device
    windows = surfaces.unfold(-1, length, 1)
    item = torch.arange(items, device=device)[:, None, None]
    rank = PATTERN_SLOTS - 1 - torch.arange(patterns, dtype=torch.int32, device=device)
    size = compute.batch_size(12 * items * regions * surfaces.shape[1] * length)
    best = None
    for first in range(0, patterns, size):
        part = slice(first, first + size)
        sums = bias[:, :, part, None, None].expand(-1, -1, -1, surfaces.shape[1], length).clone()
        for member in range(members):
            sums += windows[item, :, tiles[:, :, member, None], starts[:, :, part, member]]
        keys = (sums.int() * PATTERN_SLOTS + rank[part, None, None]).amax(2)
        best = keys if best is None else torch.maximum(best, keys)
    assert best is not None
    return (best // PATTERN_SLOTS).short(), (PATTERN_SLOTS - 1 - best % PATTERN_SLOTS).short()


def advance(surfaces: Tensor, *arrays: Tensor) -> None:
    """Take each particle through S tiles, changing its modes and log weight in place.

    At each tile the particle predicts a shift, weighs the 3×3 nearest by that prediction and their
    likelihood ratios, draws one of them, and makes a Kalman update. See `advance_torch` for shapes.
    """
    if surfaces.device.type != "cpu":
        advance_torch(surfaces, *arrays)
    else:
        _run_on_cpu("advance", surfaces, *arrays)


def advance_torch(
    surfaces: Tensor,  # (B, C, T, height, width) int8
    ratios: Tensor,  # (B, LEVELS) the likelihood ratio of each level, from −128
    tiles: Tensor,  # (B, R, S)
    basis: Tensor,  # (B, R, S, 2, 12)
    gain: Tensor,  # (B, R, S, 2, 12)
    precision: Tensor,  # (B, R, S, 2)
    uniforms: Tensor,  # (S, N)
    cells: Tensor,  # (B, R, N)
    modes: Tensor,  # (B, R, N, 12), contiguous
    log_weights: Tensor,  # (B, R, N), contiguous
) -> None:
    items, cell_count, tile_count, height, width = surfaces.shape
    device = surfaces.device
    item = torch.arange(items, device=device)[:, None, None]
    near = torch.arange(-1, 2, device=device)
    around = (near[:, None] * width + near).flatten()
    half = modes.new_tensor([width // 2, height // 2])
    for step in range(tiles.shape[2]):
        predicted = (modes @ basis[:, :, step].mT + half).clamp(min=1).minimum(2 * half - 2)
        centre = (predicted + 0.5).floor()
        miss = (centre - predicted)[..., None] + near
        odds = (-0.5 * precision[:, :, step, None, :, None] * miss.square()).softmax(-1)
        surface = (item * cell_count + cells) * tile_count + tiles[:, :, step, None]
        place = (surface * height + centre[..., 1].long()) * width + centre[..., 0].long()
        levels = surfaces.flatten()[place[..., None] + around].long() + LEVELS // 2
        prior = (odds[..., 1, :, None] * odds[..., 0, None, :]).flatten(-2)
        running = (prior * ratios[item[..., None], levels]).cumsum(-1)
        drawn = (running[..., :-1] < uniforms[step, :, None] * running[..., -1:]).sum(-1)
        offset = torch.stack([drawn % 3, drawn // 3], -1) - 1
        modes += (centre - predicted + offset) @ gain[:, :, step]
        log_weights += running[..., -1].log()


def _run_on_cpu(name: str, *tensors: Tensor) -> None:
    arrays = [tensor.contiguous().numpy() for tensor in tensors]
    with stage(START_UP):
        import numba

        from prnu_core.methods.fast.tiles import cpu_kernels

        kernel = getattr(cpu_kernels, name)
        if not kernel.signatures:
            kernel.compile(tuple(map(numba.typeof, arrays)))
    kernel(*arrays)
