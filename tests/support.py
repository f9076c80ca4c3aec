"""What several test files need."""

import socket
import time
from pathlib import Path

import cv2
import numpy as np

from evaluator.bench.marginal import true_fingerprint as true_fingerprint
from prnu_core.simulation.camera import shake
from prnu_core.simulation.encoding import write_video

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
# What commits 0ea2b6f, 23c0199 and 14328e6 wrote. All ran on DATA, from the first one's simulator.
RELEASES = [ROOT / f"tests/promises/release_{number}" for number in (1, 2, 3)]
DATA = RELEASES[0] / "data"


def film(path, camera, poses=None, *, edit=lambda luma: luma, textured=True, pan=None, **codec):
    poses = poses or shake(9, camera.frame[1], np.random.default_rng(camera.seed))
    frames = camera.film(poses, seed=0, textured=textured, pan=pan)
    write_video(path, map(edit, frames), **{"gop": 4} | codec)
    return path, poses


def warp_error(found, true, shape):
    """The median distance in pixels between two homographies, over a frame."""
    points = np.dstack(
        np.meshgrid(np.linspace(0, shape[1] - 1, 9), np.linspace(0, shape[0] - 1, 5))
    )
    a, b = (cv2.perspectiveTransform(points, np.reshape(m, (3, 3))) for m in (found, true))
    return float(np.median(np.linalg.norm(a - b, axis=2)))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.1)
    return found


def answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def open_to_others(folder):
    """The files below a folder that anyone but their owner may read, unless they are empty."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.stat().st_size)
    return [file for file in files if file.stat().st_mode & 0o077]
