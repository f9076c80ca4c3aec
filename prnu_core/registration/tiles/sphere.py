"""Pictures in longitude and latitude, as they lie on a sphere around the lens.

On the sensor, a pan of 100 pixels stretches the frame's edges by 5%, and that hides the pattern
even within one tile. On the sphere a pan is a shift, and a tilt is a shift and a slight turn.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from prnu_core.imaging.warps import Matrix, Shape, centre_of, sample_points, shape_of
from prnu_core.runtime.tables import table


@dataclass(frozen=True)
class Sphere:
    """The projection of the sensor onto a sphere around the lens.

    All points are offsets (..., 2) from a picture's centre.
    """

    focal_pixels: float
    coarseness: float  # the sensor's pixels to one of the sphere's, at the centre

    def shape_for(self, frame: Shape) -> Shape:
        """Return the shape of the picture on the sphere that holds a frame."""
        height, width = (
            2 * self.focal_pixels * math.atan(n / 2 / self.focal_pixels) / self.coarseness
            for n in frame
        )
        return round(height), round(width)

    def to_sensor(self, points: Tensor) -> Tensor:
        longitude, latitude = (points * (self.coarseness / self.focal_pixels)).unbind(-1)
        x, y = longitude.tan(), latitude.tan() / longitude.cos()
        return torch.stack([x, y], -1) * self.focal_pixels

    def slopes(self, points: Matrix) -> Matrix:
        """Return the matrices (..., 2, 2) that take small moves on the sensor to the sphere."""
        around = torch.from_numpy(points)[..., None, :]
        steps = torch.eye(2) / 2
        forward = (self.to_sensor(around + steps) - self.to_sensor(around - steps)).mT
        return np.linalg.inv(forward.numpy()).astype(np.float64)

    def project(
        self,
        image: Tensor,
        box: tuple[int, int, int, int],
        picture: Shape,
        slopes: Matrix | None = None,
    ) -> Tensor:
        """Project an image onto the sphere, and return a part of the `picture` that results.

        `box` is that part, as (left, top, width, height). The image and the picture have the same
        centre.

        The image is read at offsets that the matrix `slopes` (2, 2) has moved.
        """
        slopes = np.eye(2) if slopes is None else slopes
        matrix = np.column_stack([slopes, centre_of(shape_of(image))])
        return sample_points(image, _points(self, box, picture, image.device), matrix)


@table
def _points(
    sphere: Sphere, box: tuple[int, int, int, int], picture: Shape, device: torch.device
) -> Tensor:
    x, y = np.subtract(box[:2], centre_of(picture))
    across, down = (torch.arange(n, dtype=torch.float32, device=device) for n in box[2:])
    return sphere.to_sensor(torch.stack(torch.meshgrid(across + x, down + y, indexing="xy"), -1))
