"""One generated video, and its true warps."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from evaluator.datasets.synthetic.kinds import Kind
from prnu_core.simulation.camera import Camera, shake
from prnu_core.simulation.encoding import write_video

TRUTH_VERSION = 1
PAN_PIXELS = 4.0  # per frame at 1080p


def film(path: Path, camera: Camera, kind: Kind, *, seed: int, frames: int, gop: int) -> bytes:
    """Write the video, and return its truth as JSON."""
    rng, width = np.random.default_rng([camera.seed, seed]), camera.frame[1]
    unused = dict.fromkeys([*kind.unused, *(() if kind.shifts else ("x", "y"))], 0.0)
    poses = [replace(pose, **unused) for pose in shake(frames, width, rng, kind.violence)]
    tilt = kind.tilt_deg * float(rng.choice([-1, 1]))
    poses = [replace(pose, angle_deg=pose.angle_deg + tilt) for pose in poses]
    pan = np.outer(np.arange(frames), rng.normal(0, PAN_PIXELS * width / 1920, 2)) * kind.pans
    denoised = replace(
        camera,
        strength=camera.strength * kind.sensor,
        shared_strength=camera.shared_strength * kind.sensor,
    )
    pictures = denoised.film(poses, seed=seed, textured=kind.textured, pan=pan)
    write_video(path, pictures, gop=gop, quantizer=kind.quantizer)
    truth = {
        "format_version": TRUTH_VERSION,
        "transforms": [camera.frame_to_crop(pose).ravel().tolist() for pose in poses],
        "wobble_pixels": [pose.wobble for pose in poses],
    }
    return json.dumps(truth).encode()
