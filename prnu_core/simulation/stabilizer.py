"""A phone's stabilizer: it reads the gyroscope, and shows what a steadier camera would have seen.

>>> from prnu_core.simulation.hand import PANNING
>>> camera = Camera(seed=0)
>>> (pose,) = Stabilizer().poses(camera, PANNING, 1, np.random.default_rng(0))
>>> (frame,) = camera.film([pose], seed=0)
>>> frame.shape, camera.warp(pose).shape
((360, 640), (360, 640, 2))
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from prnu_core.runtime.errors import require_number
from prnu_core.simulation.camera import Camera
from prnu_core.simulation.encoding import FRAME_RATE
from prnu_core.simulation.gyro_pose import Floats, GyroPose
from prnu_core.simulation.hand import Hand

ROWS = 17  # at which the gyroscope is read; an odd number, so that one is the middle
SETTLING_FRAMES = 60  # of the preview, so that the first frame is stabilized like any other
BISECTIONS = 10


@dataclass(frozen=True, kw_only=True)
class Stabilizer:
    """A stabilizer whose virtual camera follows the real one with a lag of `smoothing_seconds`.

    It does not look ahead, so a pan drags the frame to the edge of the `margin`. That is how far
    any pixel may leave the frame's place at rest, as a share of the frame's width and height. A
    sensor with less room narrows it. `readout_seconds` pass from the first row to the last.
    """

    focal_widths: float = 1.0
    readout_seconds: float = 0.025
    margin: float = 0.05
    smoothing_seconds: float = 0.5

    def __post_init__(self) -> None:
        require_number("focal_widths", self.focal_widths, above=0)
        require_number("readout_seconds", self.readout_seconds, least=0)
        require_number("margin", self.margin, least=0)
        require_number("smoothing_seconds", self.smoothing_seconds, above=0)

    def poses(
        self, camera: Camera, hand: Hand, frames: int, rng: np.random.Generator
    ) -> list[GyroPose]:
        """Return the poses of a video's frames, for `Camera.film` and `Camera.warp`."""
        motion = hand.motion(rng)
        focal_pixels = self.focal_widths * max(camera.frame)
        margin_pixels = np.minimum(self.margin * np.array(camera.frame[::-1]), camera.room)
        limit = _Margin(camera.frame, focal_pixels, margin_pixels)
        row_seconds = np.linspace(-0.5, 0.5, ROWS) * self.readout_seconds
        kept = math.exp(-1 / (FRAME_RATE * self.smoothing_seconds))

        poses = []
        (virtual,) = motion.angles_deg(np.array([-SETTLING_FRAMES / FRAME_RATE]))
        for number in range(-SETTLING_FRAMES, frames):
            real = motion.angles_deg(number / FRAME_RATE + row_seconds)
            middle = real[ROWS // 2]
            # The angles between the two cameras are small, so their difference is the rotation.
            rows = limit.apply(lag=kept * (virtual - middle), rolling_shutter=middle - real)
            virtual = middle + rows[ROWS // 2]
            pitch, yaw, _ = (np.radians(virtual) * focal_pixels).tolist()
            poses.append(
                GyroPose(
                    focal_pixels=focal_pixels,
                    row_angles_deg=rows.tolist(),
                    view_pixels=(yaw, -pitch),
                )
            )
        return poses[SETTLING_FRAMES:]


@dataclass(frozen=True)
class _Margin:
    frame: tuple[int, int]
    focal_pixels: float
    pixels: Floats  # x and y

    def apply(self, *, lag: Floats, rolling_shutter: Floats) -> Floats:
        """Return each row's angles, reduced until the frame stays within the margin.

        The lag is reduced first, and then the rolling shutter's correction.
        """
        if share := _largest_share(lambda share: self._holds(share * lag + rolling_shutter)):
            return share * lag + rolling_shutter
        return _largest_share(lambda share: self._holds(share * rolling_shutter)) * rolling_shutter

    def _holds(self, row_angles_deg: Floats) -> bool:
        """Return whether the frame stays within the margin at these angles.

        A row stays straight, so only its two ends are checked.
        """
        half = (np.array(self.frame[::-1]) - 1) / 2
        ends, rows = np.array([-half[0], half[0]]), np.linspace(-half[1], half[1], ROWS)
        pose = GyroPose(focal_pixels=self.focal_pixels, row_angles_deg=row_angles_deg.tolist())
        points = pose.to_sensor(ends, rows, height=self.frame[0])
        return bool((np.abs(points) <= half + self.pixels).all())


def _largest_share(holds: Callable[[float], bool]) -> float:
    """Return the largest share from 0 to 1 that `holds`, by bisection, or 0 if none tried does."""
    if holds(1.0):
        return 1.0
    low, high = 0.0, 1.0
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
