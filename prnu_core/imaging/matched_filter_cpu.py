"""The transforms of `matched_filter` for a CPU, as one compiled loop that stays in the cache.

Each row is first dealt into (column within a block, block). Each step is then the same arithmetic
on neighbouring blocks, which a CPU does for many at once. Only the last `ROWS` rows are kept.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from prnu_core.imaging.block_dct import DCT, NEARNESS, SIDE
from prnu_core.runtime.compiled import Array, compiled

LANES = 32  # blocks that are filtered together, in a buffer of (SIDE, SIDE, LANES)
ACROSS, DOWN, BUFFER = LANES, SIDE * LANES, SIDE * SIDE * LANES  # its two steps, and its size
ROWS = 2 * SIDE  # which the blocks of all grids in one band span
# For functions that only compiled code calls. Without wrappers they compile a fifth sooner.
_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_inner = numba.njit(fastmath=True, error_model="numpy", **_NO_WRAPPERS)


@compiled(fastmath=True, error_model="numpy")
def filter_grids(
    pictures: Array, offsets: Array, weights: Array, scene_noise: float, scale: float, out: Array
) -> None:
    """Multiply `out` (H, W) by `scale` times the sum of the grids' filtered blocks.

    `pictures` holds the frame, and maybe its scene. The grids lie at `offsets` (G, 2). Rows and
    columns are counted in a picture that has `SIDE` mirrored ones before its own.
    """
    height, width = out.shape
    blocks = (width // SIDE + 2 + LANES - 1) // LANES * LANES
    dealt = np.zeros((len(pictures), ROWS, SIDE, blocks + 1), np.float32)
    total = np.zeros((ROWS, SIDE, blocks + 1), np.float32)
    line = np.zeros((blocks + 1) * SIDE, np.float32)
    own, scene = np.empty(BUFFER, np.float32), np.empty(BUFFER, np.float32)
    near, common = np.empty(BUFFER, np.float32), np.empty(BUFFER, np.float32)
    for band in range(0, height + SIDE, SIDE):
        for y in range(band + SIDE if band else 0, band + ROWS):
            for number in range(len(pictures)):
                _deal(pictures[number, _mirrored(y - SIDE, height)], line, dealt[number, y % ROWS])
        for grid in range(len(offsets)):
            top, left = band + SIDE - offsets[grid, 0], SIDE - offsets[grid, 1]
            for first in range(0, blocks, LANES):
                _coefficients(dealt[0], top, left, first, own)
                if len(pictures) > 1:
                    _coefficients(dealt[1], top, left, first, scene)
                    _near_products(own, scene, common)
                    _near_products(scene, scene, near)
                    _subtract_scene(own, scene, common, near, weights, np.float32(scene_noise))
                _near_products(own, own, near)
                _attenuate(own, near, weights)
                _inverse_dct(own)
                _add(own, top, left, first, total)
        for y in range(band, band + SIDE):  # no later band reaches these rows
            _collect(total[y % ROWS], line)
            if SIDE <= y < height + SIDE:
                _multiply(out[y - SIDE], line[SIDE:], np.float32(scale))


@_inner
def _mirrored(place: int, length: int) -> int:
    place %= 2 * length
    return min(place, 2 * length - 1 - place)


@_inner
def _deal(row: Array, line: Array, dealt: Array) -> None:
    width, middle = len(row), line[SIDE:]
    for x in range(width):
        middle[x] = row[x]
    for x in range(SIDE):
        line[x] = row[_mirrored(x - SIDE, width)]
        middle[width + x] = row[_mirrored(width + x, width)]
    for block in range(dealt.shape[1]):
        for column in range(SIDE):
            dealt[column, block] = line[block * SIDE + column]


@_inner
def _collect(dealt: Array, line: Array) -> None:
    """Undo the dealing of one row, and clear it."""
    for block in range(dealt.shape[1]):
        for column in range(SIDE):
            line[block * SIDE + column] = dealt[column, block]
    dealt[:] = 0


@_inner
def _multiply(target: Array, factors: Array, scale: np.float32) -> None:
    for x in range(len(target)):
        target[x] *= factors[x] * scale


@_inner
def _coefficients(dealt: Array, top: int, left: int, first: int, out: Array) -> None:
    """Fill `out` with the DCT of the blocks from number `first` on, without their means."""
    for row in range(SIDE):
        for column in range(SIDE):
            x = left + column
            source = dealt[(top + row) % ROWS, x % SIDE, first + x // SIDE :]
            for lane in range(LANES):
                out[row * DOWN + column * ACROSS + lane] = source[lane]
    _dct(out)
    for lane in range(LANES):
        out[lane] = 0


@_inner
def _add(buffer: Array, top: int, left: int, first: int, dealt: Array) -> None:
    for row in range(SIDE):
        for column in range(SIDE):
            x = left + column
            target = dealt[(top + row) % ROWS, x % SIDE, first + x // SIDE :]
            for lane in range(LANES):
                target[lane] += buffer[row * DOWN + column * ACROSS + lane]


@_inner
def _near_products(first: Array, second: Array, out: Array) -> None:
    for place in range(BUFFER):
        out[place] = first[place] * second[place]
    _sum_nearby(out)


@_inner
def _subtract_scene(
    own: Array, scene: Array, common: Array, energy: Array, weights: Array, noise: np.float32
) -> None:
    for place in range(BUFFER):
        share = common[place] / (energy[place] + noise / weights[place])
        own[place] -= min(max(share, np.float32(0)), np.float32(1)) * scene[place]


@_inner
def _attenuate(coefficients: Array, energy: Array, weights: Array) -> None:
    for place in range(BUFFER):
        coefficients[place] /= energy[place] * weights[place] + np.float32(1)


def _transform_by(matrix: Array) -> Callable[[Array], None]:
    """Return a function that applies the matrix to each block's columns and rows, in place.

    The matrix is a constant of that function, which lets the compiler work on many lanes at once.
    """
    factors = matrix.astype(np.float32)

    @numba.njit(fastmath=True, inline="always")
    def mix(values: Array, start: int, step: int) -> None:
        a, b = values[start], values[start + step]
        c, d = values[start + 2 * step], values[start + 3 * step]
        e, f = values[start + 4 * step], values[start + 5 * step]
        g, h = values[start + 6 * step], values[start + 7 * step]
        for k in range(SIDE):
            first = factors[k, 0] * a + factors[k, 1] * b + factors[k, 2] * c + factors[k, 3] * d
            last = factors[k, 4] * e + factors[k, 5] * f + factors[k, 6] * g + factors[k, 7] * h
            values[start + k * step] = first + last

    @_inner
    def transform(buffer: Array) -> None:
        for place in range(DOWN):
            mix(buffer, place, DOWN)
        for row in range(SIDE):
            for lane in range(LANES):
                mix(buffer, row * DOWN + lane, ACROSS)

    return transform


_dct, _inverse_dct, _sum_nearby = map(_transform_by, (DCT, DCT.T, NEARNESS))
