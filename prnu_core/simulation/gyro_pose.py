"""The warp of one frame under a stabilizer that follows a gyroscope.

The axes are the picture's: x to the right, y down, and z into the scene. A rotation is a vector of
(pitch, yaw, roll) about them, in degrees. A positive yaw moves the frame to the right on the
sensor, a positive pitch moves it up, and a positive roll turns it clockwise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class GyroPose:
    """One frame's warp, in which each row is the sensor's picture under K R K⁻¹, with its own R.

    `row_angles_deg` holds R for evenly spaced rows, from the first to the last. One rotation is a
    global shutter, and two are a camera that turns at a steady rate while its rows are read.

    >>> pose = GyroPose(focal_pixels=1000, row_angles_deg=[(0, 45, 0)])
    >>> pose.to_sensor(np.zeros(1), np.zeros(1), height=1080).round(3).tolist()
    [[[1000.0, 0.0]]]
    """

    focal_pixels: float
    row_angles_deg: Sequence[Sequence[float]]
    view_pixels: tuple[float, float] = (0.0, 0.0)  # where in the scene the steadied frame points

    def to_sensor(self, x: Floats, y: Floats, *, height: int) -> Floats:
        """Return where columns `x` and rows `y` of a frame lie on the sensor: (rows, columns, 2).

        Both count from the optical axis, which is the middle of the frame and of the crop.
        """
        known = np.radians(self.row_angles_deg)
        known_rows = np.linspace(-(height - 1) / 2, (height - 1) / 2, len(known))
        angles = np.column_stack([np.interp(y, known_rows, about) for about in known.T])
        rays = np.stack(np.broadcast_arrays(x[None, :], y[:, None], self.focal_pixels), axis=-1)
        turned = rays @ _rotations(angles).transpose(0, 2, 1)
        points: Floats = self.focal_pixels * turned[..., :2] / turned[..., 2:]
        return points


def _rotations(vectors: Floats) -> Floats:
    """Convert rotation vectors (n, 3) in radians to matrices (n, 3, 3), by Rodrigues' formula."""
    cross = np.cross(np.eye(3), vectors[:, None, :])
    angle = np.linalg.norm(vectors, axis=1)[:, None, None]
    # sin θ / θ and (1 − cos θ) / θ², in forms that hold at θ = 0
    first, second = np.sinc(angle / np.pi), np.sinc(angle / (2 * np.pi)) ** 2 / 2
    matrices: Floats = np.eye(3) + first * cross + second * cross @ cross
    return matrices
