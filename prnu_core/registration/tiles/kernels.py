"""The two hot loops of the tile search, in torch. They hand over to numba or Triton if they can.

Axes: B frame–fingerprint items, C cells, T tiles, R regions, H patterns, n tiles of a region,
N particles, M modes, S steps. A surface is flat, row by row.
"""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import ModuleType

import numpy as np
import torch
from torch import Tensor

from prnu_core.registration.modes import COUNT as MODES
from prnu_core.runtime.compute import Compute, on_cpu
from prnu_core.runtime.gpus import is_fatal, is_out_of_memory
from prnu_core.runtime.tables import constant
from prnu_core.runtime.timing import START_UP, stage

log = logging.getLogger(__name__)
PATTERN_SLOTS = 1024  # more than any round has patterns
LEVELS = 256  # of an int8 surface
SLOWER = "%s, so the search takes torch's slower path"
_given_up: set[torch.device] = set()


def best_patterns(
    surfaces: Tensor, tiles: Tensor, starts: Tensor, bias: Tensor, length: int, compute: Compute
) -> tuple[Tensor, Tensor]:
    """Return for each shift of each region the greatest sum of its tiles, and that sum's pattern.

    `surfaces` is (B, C, T, L) int8, `tiles` (B, R, n), `starts` (B, R, H, n) and `bias` (B, R, H)
    int16. Both results are (B, R, C, length) int16. Of equal patterns, the first wins.
    """
    if fused := fused_for(surfaces.device):
        best = surfaces.new_empty((*tiles.shape[:2], surfaces.shape[1], length), dtype=torch.int16)
        which, given = torch.empty_like(best), (surfaces, tiles, starts, bias)
        with _or_fall_back(surfaces.device):
            fused.best_patterns(*(t.contiguous() for t in given), best, which)
            return best, which
    return best_patterns_torch(surfaces, tiles, starts, bias, length, compute)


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


def advance(surfaces: Tensor, *arrays: Tensor, steps: range) -> None:
    """Take each particle through these steps' tiles, changing its modes and log weight in place.

    At each tile the particle predicts a shift, weighs the 3×3 nearest by that prediction and their
    likelihood ratios, draws one of them, and makes a Kalman update. See `advance_torch` for shapes.
    """
    if fused := fused_for(surfaces.device):
        with _or_fall_back(surfaces.device):
            fused.advance(*(t.contiguous() for t in (surfaces, *arrays)), steps.start, steps.stop)
            return
    advance_torch(surfaces, *arrays, steps=steps)


def advance_torch(
    surfaces: Tensor,  # (B, C, T, height, width) int8
    ratios: Tensor,  # (B, LEVELS) the likelihood ratio of each level, from −128
    tiles: Tensor,  # (B, R, S)
    basis: Tensor,  # (B, R, S, 2, M)
    gain: Tensor,  # (B, R, S, 2, M)
    precision: Tensor,  # (B, R, S, 2)
    uniforms: Tensor,  # (B, R, N, one or more for each of the steps)
    cells: Tensor,  # (B, R, N)
    modes: Tensor,  # (B, R, N, M), contiguous
    log_weights: Tensor,  # (B, R, N), contiguous
    *,
    steps: range,
) -> None:
    items, cell_count, tile_count, height, width = surfaces.shape
    device = surfaces.device
    item = torch.arange(items, device=device)[:, None, None]
    near = torch.arange(-1, 2, device=device)
    around = (near[:, None] * width + near).flatten()
    half = constant(np.array([width // 2, height // 2], np.float32), device)
    for step in steps:
        predicted = (modes @ basis[:, :, step].mT + half).clamp(min=1).minimum(2 * half - 2)
        centre = (predicted + 0.5).floor()
        miss = (centre - predicted)[..., None] + near
        odds = (-0.5 * precision[:, :, step, None, :, None] * miss.square()).softmax(-1)
        surface = (item * cell_count + cells) * tile_count + tiles[:, :, step, None]
        place = (surface * height + centre[..., 1].long()) * width + centre[..., 0].long()
        levels = surfaces.flatten()[place[..., None] + around].long() + LEVELS // 2
        prior = (odds[..., 1, :, None] * odds[..., 0, None, :]).flatten(-2)
        running = (prior * ratios[item[..., None], levels]).cumsum(-1)
        mark = uniforms[..., step - steps.start, None] * running[..., -1:]
        drawn = (running[..., :-1] < mark).sum(-1)
        offset = torch.stack([drawn % 3, drawn // 3], -1) - 1
        modes += (centre - predicted + offset) @ gain[:, :, step]
        log_weights += running[..., -1].log()


def fused_for(device: torch.device) -> ModuleType | None:
    """Return the module of fused kernels for this device, or None if torch must do the work.

    Those kernels stand in for torch's many small operations.
    """
    with stage(START_UP):
        if on_cpu(device):
            from prnu_core.registration.tiles import cpu_kernels

            return cpu_kernels
        if device in _given_up or why_not_triton(device):
            return None
        from prnu_core.registration.tiles import gpu_kernels

        return gpu_kernels


@contextmanager
def _or_fall_back(device: torch.device) -> Iterator[None]:
    """Catch a failure of Triton, log it, and leave this device to torch from then on.

    Triton builds anew for other sizes, so it can fail long after it was first compared with torch.
    """
    try:
        yield
    except Exception as error:
        if on_cpu(device) or is_fatal(error) or is_out_of_memory(error):
            raise
        _given_up.add(device)
        log.warning(SLOWER, _cannot_build(error))


def _cannot_build(error: Exception) -> str:
    return f"Triton cannot build its kernels ({' '.join(str(error).split())[:200]})"


@cache
def why_not_triton(device: torch.device) -> str:
    """Return why Triton cannot be used on this device, or "" if it gives torch's answers."""
    if device.type != "cuda" and not (device.type == "cpu" and os.environ.get("TRITON_INTERPRET")):
        return "Triton needs a CUDA device"
    try:
        from prnu_core.registration.tiles import gpu_kernels

        cause = "" if agree(gpu_kernels, device) else "Triton's kernels disagree with torch's"
    except ImportError as error:
        cause = f"Triton cannot be imported ({error})"
    except Exception as error:  # it builds with a C compiler, into a folder of its own
        if is_fatal(error) or is_out_of_memory(error):
            raise
        cause = _cannot_build(error)
    if cause:
        log.warning(SLOWER, cause)
    return cause


def agree(fused: ModuleType, device: torch.device, seed: int = 0, particles: int = 150) -> bool:
    """Return whether a module's two kernels give what torch's do, on a small random problem."""
    generator = torch.Generator().manual_seed(seed)

    def whole(least: int, most: int, *shape: int) -> Tensor:
        return torch.randint(least, most, shape, generator=generator).to(device)

    def real(most: float, *shape: int) -> Tensor:
        return (most * torch.rand(shape, generator=generator)).to(device)

    surfaces, length = whole(-127, 128, 2, 2, 7, 24, 32).to(torch.int8), 700
    regions = surfaces.flatten(-2), whole(0, 7, 2, 3, 5), whole(0, 68, 2, 3, 4, 5)
    bias = whole(-90, 0, 2, 3, 4).short()
    expected = best_patterns_torch(*regions, bias, length, Compute(device=str(device)))
    found = [torch.zeros_like(each) for each in expected]
    fused.best_patterns(*regions, bias, *found)

    basis, gain = (real(most, 2, 3, 5, 2, MODES) - most / 2 for most in (2, 0.2))
    route = whole(0, 7, 2, 3, 5), basis, gain, 0.5 + real(3, 2, 3, 5, 2)
    uniforms, cells = real(1, 2, 3, particles, 4), whole(0, 2, 2, 3, particles)
    given = surfaces, 0.1 + real(9, 2, LEVELS), *route, uniforms, cells
    ours = [real(12, 2, 3, particles, MODES) - 6, real(1, 2, 3, particles)]
    theirs = [each.clone() for each in ours]
    advance_torch(*given, *ours, steps=range(1, 4))
    fused.advance(*given, *theirs, 1, 4)
    gap = torch.maximum((ours[0] - theirs[0]).abs().amax(-1), (ours[1] - theirs[1]).abs())
    # Rounding can tip a particle's draw.
    return all(map(torch.equal, found, expected)) and float((gap < 1e-3).float().mean()) > 0.995
