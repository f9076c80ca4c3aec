"""Laying a frame under a warp on a CPU, in one compiled pass that needs no grid of points."""

from __future__ import annotations

import numpy as np

from prnu_core.runtime.compiled import Array, compiled


@compiled(error_model="numpy")
def lay_rows(padded: Array, starts: Array, steps: Array, out: Array) -> None:
    """Fill `out` (H, W) with bilinear samples of a frame that is `padded` with a ring of zeros.

    Pixel (row, n) is read at the homogeneous point `starts[row] + n * steps[row]` of `padded`.
    """
    height, width = padded.shape
    flat, right, bottom = padded.ravel(), np.float32(width - 1.001), np.float32(height - 1.001)
    xs, ys = np.empty(out.shape[1], np.float32), np.empty(out.shape[1], np.float32)
    zero, one, below = np.float32(0), np.uint32(1), np.uint32(width)
    for row in range(len(out)):
        (x0, y0, w0), (dx, dy, dw) = starts[row], steps[row]
        for n in range(len(xs)):
            along = np.float32(n)
            x, y = (x0 + along * dx) / (w0 + along * dw), (y0 + along * dy) / (w0 + along * dw)
            is_inside = (x > zero) & (x < right) & (y > zero) & (y < bottom)
            xs[n], ys[n] = x if is_inside else zero, y if is_inside else zero
        for n in range(len(xs)):
            left, top = np.uint32(np.int32(xs[n])), np.uint32(np.int32(ys[n]))
            across, down = xs[n] - np.float32(left), ys[n] - np.float32(top)
            place = top * below + left
            upper = flat[place] + across * (flat[place + one] - flat[place])
            place += below
            lower = flat[place] + across * (flat[place + one] - flat[place])
            out[row, n] = upper + down * (lower - upper)
