"""The stabilizer's warp as 12 numbers, and the priors on them.

With (u, v) a point's offset from the centre in half-widths of the frame, and r its row in
half-heights, each mode moves the point by its number of pixels times:

    0, 1    shifts      (1, 0), (0, 1)          6, 7    keystones   (u², uv), (uv, v²)
    2       rotation    (−v, u)                 8, 9    row bends   (r², 0), (r³, 0)
    3       zoom        (u, v)                  10, 11  row bends   (0, r²), (0, r³)
    4, 5    shear, stretch  (v, 0), (0, v)

The first eight are a homography, to first order. The bends undo a rolling shutter.
"""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from prnu_core.imaging.warps import Matrix, Shape, centre_of, sampling_grid, translation, unit_of
from prnu_core.runtime.memo import constant

COUNT = 12
# Standard deviations in pixels at 1080p. They scale with the frame.
TYPICAL = np.array([24, 15, 14, 5, 3.5, 3.5, 3, 4, 1.5, 2, 1.5, 2])
VIOLENT = np.array([40, 40, 40, 22, 7, 7, 6, 9, 3, 4.5, 3, 4.5])


def basis(offsets: Matrix, frame: Shape) -> Matrix:
    """Each mode's displacement (..., 2, 12) of the points at `offsets` (..., 2) from the centre."""
    u, v = np.moveaxis(offsets / (max(frame) / 2), -1, 0)
    r = offsets[..., 1] / (frame[0] / 2)
    one, nil = np.ones_like(u), np.zeros_like(u)
    x = [one, nil, -v, u, v, nil, u * u, u * v, r**2, r**3, nil, nil]
    y = [nil, one, u, v, nil, v, u * v, v * v, nil, nil, r**2, r**3]
    return np.stack([np.stack(x, -1), np.stack(y, -1)], -2)


def homography(modes: Tensor, frame: Shape) -> Tensor:
    """The exact map (B, 3, 3) of `modes` (B, 12), bends aside, between offsets from the centres.

    It goes from the fingerprint to the frame.
    """
    half = max(frame) / 2
    dx, dy = modes[:, 0], modes[:, 1]
    turn, zoom, shear, stretch = (modes[:, 2:6] / half).unbind(1)
    kx, ky = (-modes[:, 6:8] / half**2).unbind(1)
    rows = [
        [1 + zoom + dx * kx, shear - turn + dx * ky, dx],
        [turn + dy * kx, 1 + zoom + stretch + dy * ky, dy],
        [kx, ky, torch.ones_like(dx)],
    ]
    return torch.stack([torch.stack(row, -1) for row in rows], -2)


def bends(modes: Tensor, rows: Tensor, frame: Shape) -> Tensor:
    """The displacements (B, 2, N) of rows at offsets `rows` (N,) or (B, N) from the centre."""
    r = rows / (frame[0] / 2)
    return modes[:, 8:].unflatten(1, (2, 2)) @ torch.stack([r**2, r**3], -2)


def apply(modes: Tensor, offsets: Tensor, frame: Shape) -> Tensor:
    """Where the fingerprint's points `offsets` (B, N, 2) lie in the frame, from its centre."""
    matrix = homography(modes, frame)
    moved = offsets @ matrix[..., :2].mT + matrix[:, None, :, 2]
    return moved[..., :2] / moved[..., 2:] + bends(modes, offsets[..., 1], frame).mT


def fit(on_fingerprint: Tensor, points: Tensor, moves: Tensor, frame: Shape) -> Tensor:
    """The modes (B, 12) that take `on_fingerprint` (B, N, 2) to the frame's `points` (N, 2).

    `moves` is the `basis` at those points.
    """
    moves = moves.flatten(0, 1)
    # The ridge only matters where so few points leave some modes open.
    ridge = constant(0.01 / (VIOLENT * unit_of(frame)) ** 2, points.device).diag()
    solver = torch.linalg.solve_ex(moves.T @ moves + ridge, moves.T).result
    warp = points.new_zeros(len(on_fingerprint), COUNT)
    for _ in range(4):
        warp = warp + (points - apply(warp, on_fingerprint, frame)).flatten(1) @ solver.T
    return warp


def restated(warp: Tensor, scale: float, shift: Matrix, frame: Shape) -> Tensor:
    """The same warp (12,), for a fingerprint in which offset x has become `scale`·x + `shift`."""
    offsets = constant(_spread_over(frame).reshape(-1, 2), warp.device)
    points = apply(warp[None], offsets[None], frame)[0]
    moves = warp.new_tensor(basis(points.cpu().numpy(), frame))
    return fit((scale * offsets + warp.new_tensor(shift))[None], points, moves, frame)[0]


def grid(modes: Tensor, fingerprint: Shape, frame: Shape) -> Tensor:
    """The `sampling_grid` that lays a frame on the fingerprint."""
    before = constant(translation(*-centre_of(fingerprint)), modes.device).to(modes.dtype)
    after = constant(translation(*centre_of(frame)), modes.device).to(modes.dtype)
    rows = torch.arange(fingerprint[0], dtype=modes.dtype, device=modes.device) + before[1, 2]
    matrix = after @ homography(modes, frame) @ before
    return sampling_grid(matrix, fingerprint, frame, row_offsets=bends(modes, rows, frame))


def nearest_homography(modes: Tensor, frame: Shape) -> Matrix:
    """`homography` of one warp (12,), with as much of its bends as a homography can follow."""
    moves = basis(_spread_over(frame), frame).reshape(-1, COUNT)
    values = modes.cpu().numpy().copy()
    values[:8] += np.linalg.lstsq(moves[:, :8], moves[:, 8:] @ values[8:], rcond=None)[0]
    matrix: Matrix = homography(torch.from_numpy(values)[None], frame)[0].numpy()
    return matrix


def _spread_over(frame: Shape) -> Matrix:
    steps = np.linspace(-0.5, 0.5, 17)
    return np.stack(np.meshgrid(steps * frame[1], steps * frame[0]), -1)
