"""A stabilizer's warp as 15 numbers, its modes.

Each row of the sensor has a homography of its own, because a rolling shutter reads each row at
another moment. With (u, v) a point's offset from the centre in half-widths of the frame, and r its
row in half-heights, a mode of one pixel moves the point by about:

    the whole frame                      in proportion to the row           bends
    SHIFT_X     (1, 0)                   SHEAR        v·(1, 0)              BEND_X    r²·(1, 0)
    SHIFT_Y     (0, 1)                   STRETCH      v·(0, 1)              WAVE_X    r³·(1, 0)
    ROLL        (−v, u)                  TWIST        v·(−v, u)             BEND_Y    r²·(0, 1)
    ZOOM        (u, v)                   SHEAR_KEY    v·(u², uv)            WAVE_Y    r³·(0, 1)
    KEYSTONE_X  (u², uv)                 STRETCH_KEY  v·(uv, v²)
    KEYSTONE_Y  (uv, v²)

The row's homography is the matrix exponential of the sum of its modes. That makes a turn of the
camera, K R K⁻¹, linear in them at any angle: it is a shift, a roll, and a keystone of
`keystone_per_shift` times the shift. A rate of turn is the same in the second column.

A warp goes from the fingerprint to the frame, between offsets from their centres.
"""

from __future__ import annotations

import cv2
import numpy as np
import torch
from torch import Tensor

from prnu_core.imaging.warps import Area, Matrix, Shape, centre_of, sample, shape_of, translation
from prnu_core.runtime.compute import on_cpu
from prnu_core.runtime.lockstep import batched
from prnu_core.runtime.tables import constant

COUNT = 15
SHIFT_X, SHIFT_Y, ROLL, ZOOM, KEYSTONE_X, KEYSTONE_Y = range(6)
SHEAR, STRETCH, TWIST, SHEAR_KEY, STRETCH_KEY = range(6, 11)
BEND_X, WAVE_X, BEND_Y, WAVE_Y = range(11, COUNT)
# A turn's shift, and the keystone that comes with it.
TIED = ((SHIFT_X, KEYSTONE_X), (SHIFT_Y, KEYSTONE_Y), (SHEAR, SHEAR_KEY), (STRETCH, STRETCH_KEY))

_ACROSS = [[0, 0, 1], [0, 0, 0], [0, 0, 0]]
_DOWN = [[0, 0, 0], [0, 0, 1], [0, 0, 0]]
_ROLL = [[0, -1, 0], [1, 0, 0], [0, 0, 0]]
_ZOOM = [[1, 0, 0], [0, 1, 0], [0, 0, 0]]
_KEY_X = [[0, 0, 0], [0, 0, 0], [-1, 0, 0]]
_KEY_Y = [[0, 0, 0], [0, 0, 0], [0, -1, 0]]
# Each mode's matrix, which acts on (u, v, 1), and the power of the row that multiplies it.
_GENERATORS = np.array(
    [
        *(_ACROSS, _DOWN, _ROLL, _ZOOM, _KEY_X, _KEY_Y),
        *(_ACROSS, _DOWN, _ROLL, _KEY_X, _KEY_Y),
        *(_ACROSS, _ACROSS, _DOWN, _DOWN),
    ],
    float,
)
_POWERS = np.array([0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 2, 3, 2, 3], float)
FIT_ITERATIONS = 6  # each leaves about a tenth of the error, in the widest of pans


def keystone_per_shift(focal_widths: float) -> float:
    """Return a turn's keystone per shift, (w/2f)², for a focal length f in frame widths w."""
    return 1 / (2 * focal_widths) ** 2


def turning(focal_widths: float) -> Matrix:
    """Return the matrix (15, 15) that adds to each shift the keystone of a turn with this lens."""
    matrix = np.eye(COUNT)
    for shift, keystone in TIED:
        matrix[keystone, shift] = keystone_per_shift(focal_widths)
    return matrix


def basis(offsets: Matrix, frame: Shape) -> Matrix:
    """Return each mode's displacement (..., 2, 15) at `offsets` (..., 2), in a small warp."""
    points = offsets / (max(frame) / 2)
    rays = np.concatenate([points, np.ones_like(points[..., :1])], -1)
    moved = np.einsum("mij,...j->...im", _GENERATORS, rays)
    of_row = (offsets[..., 1:] / _row_units(frame)) ** _POWERS
    moves: Matrix = (moved[..., :2, :] - points[..., None] * moved[..., 2:, :]) * of_row[
        ..., None, :
    ]
    return moves


def row_homographies(warps: Tensor, rows: Tensor, frame: Shape) -> Tensor:
    """Return the matrices (B, N, 3, 3) of `warps` (B, 15) at the offsets `rows` (N,) or (B, N)."""
    half, device = max(frame) / 2, warps.device
    units = np.array([half, half, 1.0])
    in_pixels = _GENERATORS * units[:, None] / units / half
    in_pixels /= ((_row_units(frame) / half) ** _POWERS)[:, None, None]
    amounts = warps[:, None] * (rows[..., None] / half) ** constant(_POWERS, device)
    generator = (amounts @ constant(in_pixels.reshape(COUNT, 9), device)).unflatten(-1, (3, 3))
    # Three terms of the exponential's series are exact to a hundredth of a pixel.
    identity = constant(np.eye(3), device)
    return identity + generator @ (identity + generator @ (identity / 2 + generator / 6))


def apply(warps: Tensor, offsets: Tensor, frame: Shape) -> Tensor:
    """Return where the fingerprint's points `offsets` (B or 1, N, 2) lie in the frame."""
    matrices = row_homographies(warps, offsets[..., 1], frame)
    moved = (matrices[..., :2] * offsets[..., None, :]).sum(-1) + matrices[..., 2]
    return moved[..., :2] / moved[..., 2:]


def basis_at(warp: Tensor, offsets: Tensor, frame: Shape) -> Tensor:
    """Return how far (N, 2, 15) each mode slides a frame under `warp`, at `offsets` (N, 2)."""
    steps = constant(np.eye(COUNT + 3)[:, 1:], warp.device)  # none, each mode, x, and y
    points = apply(warp + steps[:, :COUNT], offsets + steps[:, None, COUNT:], frame)
    slopes = (points[1:] - points[0]).permute(1, 2, 0)
    slid: Tensor = torch.linalg.solve_ex(slopes[..., COUNT:], slopes[..., :COUNT]).result
    return slid


def fit(on_fingerprint: Tensor, points: Matrix, frame: Shape) -> Tensor:
    """Fit the warps (B, 15) that take `on_fingerprint` (B, N, 2) to the frame's `points` (N, 2)."""
    moves = basis(points, frame).reshape(-1, COUNT)
    # The ridge only matters where so few points leave some modes open.
    solver = np.linalg.solve(moves.T @ moves + 1e-3 * np.eye(COUNT), moves.T)
    target, correction = (constant(each, on_fingerprint.device) for each in (points, solver.T))
    warps = target.new_zeros(len(on_fingerprint), COUNT)
    for _ in range(FIT_ITERATIONS):
        warps = warps + (target - apply(warps, on_fingerprint, frame)).flatten(1) @ correction
    return warps


def restated(warp: Tensor, scale: float, shift: Matrix, frame: Shape) -> Tensor:
    """Restate a warp (15,) for a fingerprint in which offset x has become `scale`·x + `shift`."""
    offsets = spread_over(frame)
    points = apply(warp.cpu()[None], torch.from_numpy(offsets)[None], frame)[0].numpy()
    return fit(warp.new_tensor(scale * offsets + shift)[None], points, frame)[0]


def grid(
    warps: Tensor, fingerprint: Shape, frame: Shape, area: Area = (slice(None), slice(None))
) -> Tensor:
    """Return the grid (B, 2, H, W) with which `sample` lays a frame on a fingerprint's `area`."""
    y, x = (constant(np.arange(n) - (n - 1) / 2, warps.device) for n in fingerprint)
    y, x = y[area[0]], x[area[1]]
    to_unit = constant(np.append(1 / centre_of(frame), 1.0), warps.device)[:, None, None]
    matrices = row_homographies(warps, y, frame).transpose(1, 2) * to_unit  # (B, 3, H, 3)
    at_centre = matrices[..., 1:2] * y[:, None] + matrices[..., 2:]
    rays = torch.addcmul(at_centre.float(), matrices[..., :1].float(), x.float())
    return rays[:, :2].div_(rays[:, 2:])


@batched
def lay(frame: Tensor, warp: Tensor, fingerprint: Shape, area: Area) -> Tensor:
    """Return a frame's pixels on an `area` of the fingerprint, with zeros where it has none."""
    shape = shape_of(frame)
    if not on_cpu(frame.device):
        return sample(frame, grid(warp[None], fingerprint, shape, area))[0]
    from prnu_core.registration.cpu_warp import lay_rows

    y, x = (np.arange(n)[own] - (n - 1) / 2 for n, own in zip(fingerprint, area, strict=True))
    matrices = row_homographies(warp[None], torch.from_numpy(y), shape)[0].numpy()
    matrices = translation(*centre_of(shape) + 1) @ matrices
    starts = matrices[..., 0] * x[0] + matrices[..., 1] * y[:, None] + matrices[..., 2]
    laid = torch.empty(len(y), len(x))
    padded = cv2.copyMakeBorder(frame.numpy(), 1, 1, 1, 1, cv2.BORDER_CONSTANT)
    lay_rows(padded, starts.astype(np.float32), matrices[..., 0].astype(np.float32), laid)
    return laid


def nearest_homography(warp: Tensor, frame: Shape) -> Matrix:
    """Return the homography that follows a warp (15,) best, by least squares over the frame."""
    half, warp = max(frame) / 2, warp.cpu()
    offsets = spread_over(frame) - warp[:2].numpy()  # the part of the fingerprint under the frame
    points = apply(warp[None], torch.from_numpy(offsets)[None], frame)[0].numpy() / half
    rays = np.column_stack([offsets / half, np.ones(len(offsets))])
    equations = np.zeros((len(rays), 2, 8))
    equations[:, 0, :3], equations[:, 1, 3:6] = rays, rays
    equations[..., 6:] = -points[..., None] * rays[:, None, :2]
    entries = np.linalg.lstsq(equations.reshape(-1, 8), points.ravel(), rcond=None)[0]
    units = np.array([half, half, 1.0])
    matrix: Matrix = np.append(entries, 1).reshape(3, 3) * units[:, None] / units
    return matrix


def spread_over(frame: Shape) -> Matrix:
    """Return the offsets (N, 2) of a lattice that covers the frame."""
    steps = np.linspace(-0.45, 0.45, 10)
    return np.stack(np.meshgrid(steps * frame[1], steps * frame[0]), -1).reshape(-1, 2)


def _row_units(frame: Shape) -> Matrix:
    """Return what each mode divides the row by: half the width for v, and half the height for r."""
    return np.where(_POWERS > 1, frame[0], max(frame)) / 2
