"""The loops of `kernels` for a CPU, where numba fuses their many small passes."""

from __future__ import annotations

import numpy as np

from prnu_core.registration.modes import COUNT as MODES
from prnu_core.runtime.compiled import Array, compiled


@compiled()
def best_patterns(
    surfaces: Array, tiles: Array, starts: Array, bias: Array, best: Array, which: Array
) -> None:
    """Fill `best` and `which` with the results of `kernels.best_patterns`."""
    items, regions, patterns, members = starts.shape
    length = best.shape[3]
    sums = np.empty(length, np.int16)
    for item in range(items):
        for region in range(regions):
            tile = tiles[item, region]
            for cell in range(surfaces.shape[1]):
                surface = surfaces[item, cell]
                top, winner = best[item, region, cell], which[item, region, cell]
                for i in range(length):
                    top[i] = -32768
                for pattern in range(patterns):
                    start, first = starts[item, region, pattern], bias[item, region, pattern]
                    for i in range(length):
                        sums[i] = first
                    for m in range(0, members - 3, 4):
                        a, b = surface[tile[m], start[m] :], surface[tile[m + 1], start[m + 1] :]
                        c = surface[tile[m + 2], start[m + 2] :]
                        d = surface[tile[m + 3], start[m + 3] :]
                        for i in range(length):
                            sums[i] += a[i] + b[i] + c[i] + d[i]
                    for m in range(members - members % 4, members):
                        a = surface[tile[m], start[m] :]
                        for i in range(length):
                            sums[i] += a[i]
                    number = np.int16(pattern)
                    for i in range(length):
                        new, old, held = sums[i], top[i], winner[i]
                        winner[i] = number if new > old else held
                        top[i] = max(new, old)


@compiled(fastmath=True, error_model="numpy")
def advance(
    surfaces: Array,
    ratios: Array,
    tiles: Array,
    basis: Array,
    gain: Array,
    precision: Array,
    uniforms: Array,
    cells: Array,
    modes: Array,
    log_weights: Array,
    first: int,
    last: int,
) -> None:
    """Run `kernels.advance` in place, for the steps from `first` to `last` − 1."""
    height, width = surfaces.shape[3], surfaces.shape[4]
    one, half = np.float32(1), np.float32(0.5)
    running = np.empty(9, np.float32)
    for item in range(tiles.shape[0]):
        for region in range(tiles.shape[1]):
            for step in range(first, last):
                tile = tiles[item, region, step]
                moves, gains = basis[item, region, step], gain[item, region, step]
                px, py = precision[item, region, step, 0], precision[item, region, step, 1]
                kx, ky = np.exp(-half * px), np.exp(-half * py)
                for particle in range(cells.shape[2]):
                    x, y = np.float32(width // 2), np.float32(height // 2)
                    for m in range(MODES):
                        x += moves[0, m] * modes[item, region, particle, m]
                        y += moves[1, m] * modes[item, region, particle, m]
                    x = min(max(x, one), np.float32(width - 2))
                    y = min(max(y, one), np.float32(height - 2))
                    column, row = int(x + half), int(y + half)
                    dx, dy = np.float32(column) - x, np.float32(row) - y
                    ex, ey = np.exp(px * dx), np.exp(py * dy)
                    odds_x, odds_y = (kx * ex, one, kx / ex), (ky * ey, one, ky / ey)
                    cell, total = cells[item, region, particle], np.float32(0)
                    for j in range(3):
                        for i in range(3):
                            level = surfaces[item, cell, tile, row + j - 1, column + i - 1]
                            total += odds_y[j] * odds_x[i] * ratios[item, level + 128]
                            running[3 * j + i] = total
                    mark, drawn = uniforms[item, region, particle, step - first] * total, 0
                    for i in range(8):
                        drawn += running[i] < mark
                    dx += np.float32(drawn % 3 - 1)
                    dy += np.float32(drawn // 3 - 1)
                    for m in range(MODES):
                        modes[item, region, particle, m] += dx * gains[0, m] + dy * gains[1, m]
                    norm = (odds_x[0] + one + odds_x[2]) * (odds_y[0] + one + odds_y[2])
                    log_weights[item, region, particle] += np.log(total / norm)
