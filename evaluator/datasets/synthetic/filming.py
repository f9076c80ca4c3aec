"""One generated video, and its true warps."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from evaluator.datasets.synthetic.kinds import Handheld, Kind, RecentPhone
from prnu_core.simulation.camera import Camera, Matrix, Pose, shake
from prnu_core.simulation.encoding import write_video
from prnu_core.simulation.gyro_pose import GyroPose
from prnu_core.simulation.stabilizer import Stabilizer

TRUTH_VERSION = 1
PAN_PIXELS = 4.0  # per frame at 1080p
TEN_BIT_HEVC = {"codec": "libx265", "pixel_format": "yuv420p10le"}
# The camera models take these in turn. The last uses all the room of a simulated sensor.
STABILIZERS = (
    Stabilizer(focal_widths=0.85, readout_seconds=0.025, margin=0.05),
    Stabilizer(focal_widths=1.2, readout_seconds=0.015, margin=0.08),
    Stabilizer(focal_widths=1.0, readout_seconds=0.03, margin=0.1),
)


@dataclass(frozen=True)
class _Take:
    poses: Sequence[Pose | GyroPose]
    pan: Matrix  # the scene's offset in each frame
    truth: dict[str, Any]  # beside the homographies


def film(
    path: Path, camera: Camera, kind: Kind | Handheld, *, seed: int, frames: int, gop: int
) -> bytes:
    """Write the video, and return its truth as JSON."""
    rng = np.random.default_rng([camera.seed, seed])
    if isinstance(kind, Handheld):
        take = _by_gyroscope(camera, kind, frames, rng)
    else:
        take = _at_random(camera, kind, frames, rng)
    denoised = replace(
        camera,
        strength=camera.strength * kind.sensor,
        shared_strength=camera.shared_strength * kind.sensor,
    )
    encoding: dict[str, Any] = {"gop": gop}
    if isinstance(kind, RecentPhone):
        denoised = replace(denoised, denoising_pixels=kind.denoising_pixels)
        encoding = {"gop": kind.gop, "b_frames": kind.b_frames, **TEN_BIT_HEVC}
    pictures = denoised.film(take.poses, seed=seed, textured=kind.textured, pan=take.pan)
    write_video(path, pictures, quantizer=kind.quantizer, **encoding)
    transforms = [camera.frame_to_crop(pose).ravel().tolist() for pose in take.poses]
    truth = {"format_version": TRUTH_VERSION, "transforms": transforms, **take.truth}
    return json.dumps(truth).encode()


def _at_random(camera: Camera, kind: Kind, frames: int, rng: np.random.Generator) -> _Take:
    width = camera.frame[1]
    unused = dict.fromkeys([*kind.unused, *(() if kind.shifts else ("x", "y"))], 0.0)
    poses = [replace(pose, **unused) for pose in shake(frames, width, rng, kind.violence)]
    tilt = kind.tilt_deg * float(rng.choice([-1, 1]))
    poses = [replace(pose, angle_deg=pose.angle_deg + tilt) for pose in poses]
    pan = np.outer(np.arange(frames), rng.normal(0, PAN_PIXELS * width / 1920, 2)) * kind.pans
    return _Take(poses, pan, {"wobble_pixels": [pose.wobble for pose in poses]})


def _by_gyroscope(camera: Camera, kind: Handheld, frames: int, rng: np.random.Generator) -> _Take:
    stabilizer = STABILIZERS[camera.model % len(STABILIZERS)]
    poses = stabilizer.poses(camera, kind.hand, frames, rng)
    truth = {
        "wobble_pixels": [_wobble_pixels(camera, pose) for pose in poses],
        "focal_pixels": poses[0].focal_pixels,
        "readout_seconds": stabilizer.readout_seconds,
        "row_angles_deg": [pose.row_angles_deg for pose in poses],
    }
    return _Take(poses, np.array([pose.view_pixels for pose in poses]), truth)


def _wobble_pixels(camera: Camera, pose: GyroPose) -> float:
    """The furthest that a pixel lies from where the nearest homography puts it."""
    grid = np.dstack(np.meshgrid(*(np.arange(n, dtype=np.float32) for n in camera.frame[::-1])))
    nearest = cv2.perspectiveTransform(grid, camera.frame_to_crop(pose))
    return float(np.linalg.norm(camera.warp(pose) - nearest, axis=2).max())
