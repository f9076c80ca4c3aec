"""Homographies, and sampling images through them.

One convention holds throughout the package. A point is (x, y): x to the right, y down, with the
centre of the top-left pixel at (0, 0). A shape is (height, width). A matrix named `a_to_b` takes
points of a to points of b. A positive angle turns x towards y, which is clockwise on a screen.
"""

from __future__ import annotations

import math
from typing import Any

import cv2
import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor

from prnu_core.runtime.compute import on_cpu
from prnu_core.runtime.tables import constant

Matrix = NDArray[np.float64]
Shape = tuple[int, int]
Area = tuple[slice, slice]  # rows and columns
REFERENCE_WIDTH = 1920


def shape_of(image: Tensor | NDArray[np.generic]) -> Shape:
    return image.shape[-2], image.shape[-1]


def unit_of(frame: Shape) -> float:
    """Return the frame's longer side relative to that of 1080p."""
    return max(frame) / REFERENCE_WIDTH


def centre_of(shape: Shape) -> Matrix:
    """Return the (x, y) of the centre of an image of this shape."""
    return np.array([shape[1] - 1, shape[0] - 1]) / 2


def translation(x: float, y: float) -> Matrix:
    return np.array([[1, 0, x], [0, 1, y], [0, 0, 1]], dtype=np.float64)


def enlarging(across: float, down: float | None = None) -> Matrix:
    """Return the matrix from an image that was shrunk by these factors to the original."""
    down = down or across
    return translation((across - 1) / 2, (down - 1) / 2) @ np.diag([across, down, 1.0])


def similarity(angle_deg: float, scale: float, source: Shape, target: Shape) -> Matrix:
    """Return a matrix that turns and scales about the centre of `source`.

    That centre lands on the centre of `target`.
    """
    angle = math.radians(angle_deg)
    cos, sin = scale * math.cos(angle), scale * math.sin(angle)
    turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    return translation(*centre_of(target)) @ turn @ translation(*-centre_of(source))


def project(matrix: Matrix, points: Matrix) -> Matrix:
    """Apply a homography to points (..., 2)."""
    moved = points @ matrix[:, :2].T + matrix[:, 2]
    return moved[..., :2] / moved[..., 2:]


def angle_and_scale(matrix: Matrix, shape: Shape) -> tuple[float, float]:
    """Return the angle in degrees and scale of the similarity nearest to `matrix` at the centre."""
    steps = centre_of(shape) + np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
    right, left, down, up = project(matrix, steps) @ np.array([1, 1j])
    slope = ((right - left) - 1j * (down - up)) / 4
    return math.degrees(np.angle(slope)), float(abs(slope))


def sampling_grid(
    target_to_source: Tensor,
    target: Shape,
    source: Shape,
    *,
    affine: bool = False,
) -> Tensor:
    """Return where each target pixel lies in the source, as (B, 2, H, W) for matrices (B, 3, 3).

    Coordinates run from −1 to 1 between the outer pixels' centres.
    """
    device = target_to_source.device
    half = constant(centre_of(source), device)[:, None]
    top, bottom = target_to_source[:, :2].double(), target_to_source[:, 2:].double()
    matrix = torch.cat([top / half - bottom, bottom], 1)[:, : 2 if affine else 3].float()
    x, y = (torch.arange(n, device=device, dtype=torch.float32) for n in target[::-1])
    along, down = matrix[..., :1] * x, matrix[..., 1:2] * y + matrix[..., 2:]
    grid = along[..., None, :] + down[..., None]
    if not affine:
        grid = grid[:, :2].div_(grid[:, 2:])
    return grid


def sample(image: Tensor, grid: Tensor) -> Tensor:
    """Return bilinear samples (B, H, W) of one image at a `sampling_grid`, with zeros outside."""
    if len(grid) == 1 and on_cpu(image.device) and image.dtype == grid.dtype == torch.float32:
        half = torch.tensor(centre_of(shape_of(image)), dtype=torch.float32)[:, None, None]
        x, y = torch.addcmul(half, half, grid[0]).numpy()
        return torch.from_numpy(cv2.remap(image.numpy(), x, y, cv2.INTER_LINEAR))[None]
    images = image.expand(len(grid), 1, -1, -1)
    return F.grid_sample(images, grid.permute(0, 2, 3, 1), align_corners=True)[:, 0]


def sample_points(image: Tensor, points: Tensor, affine: Matrix) -> Tensor:
    """Sample `image` at `points` (H, W, 2), which `affine` (2, 3) first takes to its pixels.

    On a CPU, OpenCV gives the same values sooner.
    """
    if on_cpu(image.device):
        pixels = cv2.transform(points.numpy(), affine)
        return torch.from_numpy(cv2.remap(image.numpy(), pixels, None, cv2.INTER_LINEAR))
    to_unit = affine / centre_of(shape_of(image))[:, None] - [0, 0, 1]
    matrix = constant(to_unit.T.astype(np.float32), image.device)
    return sample(image, (points @ matrix[:2] + matrix[2]).permute(2, 0, 1)[None])[0]


def shrink(image: Tensor, scale: float, box: tuple[int, int, int, int]) -> Tensor:
    """Shrink `image` by `scale`, and return the `box` (left, top, right, bottom) of the result.

    Pixel n of the result lies at (n + ½)·scale − ½ in `image`, whatever the rounding of its size.
    """
    left, top, right, bottom = box
    return resample(image, (scale, scale), (top, left), (bottom - top, right - left))


def resample(
    image: Tensor, scales: tuple[float, float], corner: tuple[float, float], shape: Shape
) -> Tensor:
    """Shrink and crop as `shrink` does, with a scale for each axis and a fractional corner.

    Pairs are (down, across). The kernel is a triangle: bilinear up to a scale of 1.4, and wider
    beyond, against aliasing.
    """
    for dim, scale, start, length in zip((-2, -1), scales, corner, shape, strict=True):
        if scale == 1 and start == int(start) and 0 <= start <= image.shape[dim] - length:
            image = image.narrow(dim, int(start), length).clone()
            continue
        size, radius = image.shape[dim], max(1.0, 0.7 * scale)
        steps = torch.arange(length, device=image.device, dtype=torch.float64) + start
        centres = (steps + 0.5) * scale - 0.5
        taps = torch.arange(math.ceil(2 * radius), device=image.device)[:, None]
        index = (centres - radius).floor().long() + 1 + taps
        weights = (1 - (index - centres).abs() / radius).clamp(min=0)
        weights = (weights / weights.sum(0) * ((index >= 0) & (index < size))).float()
        index = index.clamp(0, size - 1)
        weights = weights[..., None] if dim == -2 else weights
        total = image.index_select(dim, index[0]).mul_(weights[0])
        for tap in range(1, len(index)):
            total.addcmul_(image.index_select(dim, index[tap]), weights[tap])
        image = total
    return image


def resized(luma: NDArray[Any], shape: Shape, device: str = "cpu") -> Tensor:
    """Resize the whole picture to `shape`, as a float32 tensor. Shrinking averages over areas."""
    image: NDArray[Any] = luma.astype(np.float32, copy=shape == luma.shape)
    if shape != image.shape:
        kernel = cv2.INTER_AREA if shape[0] < len(image) else cv2.INTER_CUBIC
        image = cv2.resize(image, shape[::-1], interpolation=kernel)
    return torch.from_numpy(image).to(device)


def centred_on(image: Tensor, shape: Shape) -> Tensor:
    """Return the image resized to the width of `shape`, and cut or padded about its middle."""
    height, width = shape_of(image)
    scale = width / shape[1]
    return resample(image, (scale, scale), ((height / scale - shape[0]) / 2, 0), shape)
