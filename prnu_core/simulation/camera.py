"""A sensor with a noise pattern, and what it records of a scene."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image

from prnu_core.cameras.geometry import Geometry
from prnu_core.simulation.gyro_pose import GyroPose

Picture = NDArray[Any]
Matrix = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class Pose:
    """Where the stabilizer cuts one frame from the sensor. Lengths are in pixels."""

    angle_deg: float = 0.0
    zoom: float = 1.0
    x: float = 0.0
    y: float = 0.0
    shear: float = 0.0  # like the next two, the displacement at the frame's edge
    keystone: float = 0.0
    wobble: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Camera:
    """A simulated camera, whose sensor pattern follows from its `seed`.

    `strength` is the pattern's standard deviation. Cameras of one `model` share a periodic pattern.
    In videos, a denoiser may blur the pattern and the noise by `denoising_pixels`.
    """

    seed: int
    frame: tuple[int, int] = (360, 640)
    scale: float = 1.25
    strength: float = 0.01
    model: int = 0
    shared_strength: float = 0.003
    shared_period: int = 8
    noise: float = 2.5
    denoising_pixels: float = 0.0
    crop_offset: tuple[int, int] = (0, 0)  # (x, y) from the sensor's centre

    @cached_property
    def geometry(self) -> Geometry:
        height, width = (n + 2 * round(0.03 * n) for n in self.frame)
        rows, columns = (round(n / self.scale) for n in self.photo_shape)
        left = (columns - width) // 2 + self.crop_offset[0]
        top = (rows - height) // 2 + self.crop_offset[1]
        return Geometry(self.scale, left, top, left + width, top + height)

    @property
    def photo_shape(self) -> tuple[int, int]:
        columns = 8 * round(max(self.frame) * 1.2 * self.scale / 8)
        return max(columns * 3 // 4, round(self.frame[0] * 1.2 * self.scale)), columns

    @property
    def room(self) -> tuple[float, float]:
        """The margin (x, y), in pixels, that the sensor leaves on every side of a frame at rest."""
        left, top, right, bottom = self.geometry.box
        rows, columns = (round(n / self.scale) for n in self.photo_shape)
        return (
            min(left, columns - right) + (right - left - self.frame[1]) / 2,
            min(top, rows - bottom) + (bottom - top - self.frame[0]) / 2,
        )

    @cached_property
    def pattern(self) -> Picture:
        """The true PRNU, at photo size."""
        rows, columns = self.photo_shape
        side = self.shared_period
        own = np.random.default_rng([1, self.seed]).standard_normal((rows, columns), np.float32)
        cell = np.random.default_rng([2, self.model]).standard_normal((side, side), np.float32)
        shared = np.tile(cell, (rows // side + 1, columns // side + 1))[:rows, :columns]
        pattern: Picture = self.strength * own + self.shared_strength * shared
        return pattern

    def flat(self, number: int) -> Picture:
        """Return a photo of an evenly lit wall. Each `number` gives another."""
        rng = np.random.default_rng([3, self.seed, number])
        light = rng.uniform(130, 190, (2, 2)).astype(np.float32)
        return self.photograph(cv2.resize(light, self.photo_shape[::-1]), rng)

    def photograph(self, view: Picture, rng: np.random.Generator) -> Picture:
        """Return a photo of the scene `view`, which must have the photo's size."""
        return self._expose(view * (1 + self.pattern), rng)

    def write_flat(self, path: Path, number: int) -> None:
        exif = Image.Exif()
        exif[ExifTags.Base.Make], exif[ExifTags.Base.Model] = "Simulated", f"M{self.model}"
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(self.flat(number)).save(path, quality=95, exif=exif)

    def warp(self, pose: Pose | GyroPose) -> Picture:
        """Return the true (x, y) of each frame pixel in the cropped fingerprint, as (h, w, 2).

        Pixels have their centres at whole numbers. A point may lie outside the crop.
        """
        return self._on_sensor(pose) - np.array(self.geometry.box[:2], np.float32)

    def frame_to_crop(self, pose: Pose | GyroPose) -> Matrix:
        """Return the true homography from a frame's pixels to the cropped fingerprint's.

        It leaves out the wobble. For a `GyroPose` it is the nearest one, by least squares.
        """
        if isinstance(pose, GyroPose):
            x, y = (np.linspace(0, n - 1, 17) for n in self.frame[::-1])
            grid, points = np.dstack(np.meshgrid(x, y)), self._turned(pose, x, y)
            nearest, _ = cv2.findHomography(grid.reshape(-1, 2), points.reshape(-1, 2))
            return np.asarray(nearest, np.float64)
        half_x, half_y = (self.frame[1] - 1) / 2, (self.frame[0] - 1) / 2
        turn = pose.zoom * complex(math.cos(a := math.radians(pose.angle_deg)), math.sin(a))
        warp = [
            [turn.real, pose.shear / half_y - turn.imag, pose.x],
            [turn.imag, turn.real, pose.y],
            [pose.keystone / half_x**2, 0, 1],
        ]
        rows, columns = self.geometry.shape
        out = np.array([[1, 0, (columns - 1) / 2], [0, 1, (rows - 1) / 2], [0, 0, 1]])
        matrix: Matrix = out @ warp @ np.array([[1, 0, -half_x], [0, 1, -half_y], [0, 0, 1]])
        return matrix / matrix[2, 2]

    def record(self, view: Picture, pose: Pose | GyroPose, rng: np.random.Generator) -> Picture:
        """Return one stabilized frame: the scene stays as `view` has it, and the pattern moves."""
        points = self._on_sensor(pose)
        gain = cv2.remap(self._video_gain, points[..., 0], points[..., 1], cv2.INTER_LINEAR)
        if not self.denoising_pixels:
            return self._expose(view * (1 + gain), rng)
        noise = view * gain + self.noise * rng.standard_normal(view.shape, np.float32)
        return rounded(view + cv2.GaussianBlur(noise, (0, 0), self.denoising_pixels))

    def film(
        self,
        poses: Sequence[Pose | GyroPose],
        *,
        seed: int,
        textured: bool = True,
        pan: Matrix | None = None,
    ) -> Iterator[Picture]:
        """Yield a frame of one random scene for each pose.

        `pan` (frames, 2) is the view's offset in whole pixels.
        """
        rng = np.random.default_rng([4, self.seed, seed])
        offsets = np.zeros((len(poses), 2), int) if pan is None else (pan - pan.min(0)).astype(int)
        height, width = self.frame
        world = scene((height + offsets[:, 1].max(), width + offsets[:, 0].max()), rng, textured)
        for pose, (left, top) in zip(poses, offsets, strict=True):
            yield self.record(world[top : top + height, left : left + width], pose, rng)

    def _on_sensor(self, pose: Pose | GyroPose) -> Picture:
        corner = np.array(self.geometry.box[:2], np.float32)
        x, y = (np.arange(n, dtype=np.float32) for n in self.frame[::-1])
        if isinstance(pose, GyroPose):
            return self._turned(pose, x, y).astype(np.float32) + corner
        grid = np.dstack(np.meshgrid(x, y))
        points: Picture = cv2.perspectiveTransform(grid, self.frame_to_crop(pose)) + corner
        points[..., 0] += pose.wobble * np.sin(np.linspace(-np.pi, np.pi, self.frame[0]))[:, None]
        return points

    def _turned(self, pose: GyroPose, x: Picture, y: Picture) -> Picture:
        """Return where columns `x` and rows `y` of the frame lie in the crop."""
        height, width = self.frame
        points = pose.to_sensor(x - (width - 1) / 2, y - (height - 1) / 2, height=height)
        return points + (np.array(self.geometry.shape[::-1]) - 1) / 2

    @cached_property
    def _video_gain(self) -> Picture:
        return cv2.resize(self.pattern, None, fx=1 / self.scale, fy=1 / self.scale)

    def _expose(self, light: Picture, rng: np.random.Generator) -> Picture:
        return rounded(light + self.noise * rng.standard_normal(light.shape, np.float32))


def rounded(light: Picture) -> Picture:
    levels: Picture = np.clip(np.rint(light), 0, 255).astype(np.uint8)
    return levels


def scene(shape: tuple[int, int], rng: np.random.Generator, textured: bool = True) -> Picture:
    """Return a random scene of soft light.

    If `textured`, it also has shapes with corners and a patch of fine grain.
    """
    height, width = int(shape[0]), int(shape[1])
    image: Picture = cv2.resize(rng.uniform(110, 190, (3, 4)).astype(np.float32), (width, height))
    if textured:
        for _ in range(90):
            corners = rng.uniform(0, [width, height]) + rng.normal(0, width / 30, (4, 2))
            cv2.fillPoly(image, [corners.astype(np.int32)], (float(rng.uniform(40, 220)),))
        grain = rng.normal(0, 25, (height - 2 * height // 3, width)).astype(np.float32)
        image[2 * height // 3 :] += grain
    return cv2.GaussianBlur(image, (0, 0), 1.0)


def shake(frames: int, width: int, rng: np.random.Generator, violence: float = 1.0) -> list[Pose]:
    """Return smoothly varying random poses, one for each frame.

    At `violence` 1, the rotation's standard deviation is 0.5° and the zoom's is 0.3%.
    """
    knots = rng.standard_normal((frames // 10 + 2, 7))
    path = cv2.resize(knots, (7, 10 * len(knots)), interpolation=cv2.INTER_CUBIC)[5 : 5 + frames]
    pixel = width / 1920
    path = path * [0.5, 0.003, 12 * pixel, 7 * pixel, 2 * pixel, 2 * pixel, pixel]
    path[:, [0, 1, 4, 5, 6]] *= violence
    return [
        Pose(angle_deg=a, zoom=1 + z, x=x, y=y, shear=s, keystone=k, wobble=w)
        for a, z, x, y, s, k, w in path.tolist()
    ]
