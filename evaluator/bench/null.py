"""How often wrong cameras get small p-values. Twins share a strong periodic pattern."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from evaluator.bench.common import fresh_processes
from evaluator.console import table
from prnu_core.enrollment import enroll
from prnu_core.fingerprint import Fingerprint
from prnu_core.methods.fast import Fast
from prnu_core.simulation.camera import Camera, Pose, shake
from prnu_core.simulation.encoding import write_video

CAMERAS = 101  # each one's video meets the other 100
FRAME = (96, 160)
LEVELS = (0.5, 0.05, 0.01, 1e-3, 1e-4)
KINDS = ("hand-held", "tripod", "frozen")


def run(scratch: Path, device: str) -> None:
    cameras = [twin(n) for n in range(CAMERAS)]
    fingerprints = [fingerprint_of(camera, scratch) for camera in cameras]
    videos = [video_of(c, KINDS[n % len(KINDS)], scratch) for n, c in enumerate(cameras)]
    with fresh_processes(min(os.cpu_count() or 1, 8)) as pool:
        arguments = (videos, [fingerprints] * CAMERAS, [device] * CAMERAS)
        found = np.array(list(pool.map(_p_values, *arguments, chunksize=10)))
    wrong = found[~np.eye(CAMERAS, dtype=bool)]
    rows = [[f"{p:g}", f"{p * wrong.size:.0f}", str((wrong < p).sum())] for p in LEVELS]
    print(f"{wrong.size:,} wrong pairs of {FRAME[1]}×{FRAME[0]} videos: {', '.join(KINDS)}.")
    print(table([["p below", "Allowed", "Found"], *rows]))
    own = (found.diagonal() < 1e-4).sum()
    print(f"Least p: {wrong.min():.2g}. Own cameras with p < 1e-4: {own} of {CAMERAS}.")


def twin(seed: int) -> Camera:
    """Of two models: one shares JPEG's period, and one a period that no filter expects."""
    model = seed % 2
    return Camera(
        seed=seed, frame=FRAME, model=model, shared_period=8 - model, shared_strength=0.01
    )


def fingerprint_of(camera: Camera, folder: Path) -> Fingerprint:
    photos = [folder / f"flat{camera.seed}_{n}.jpg" for n in range(3)]
    for number, photo in enumerate(photos):
        camera.write_flat(photo, number)
    return enroll(photos, geometry=camera.geometry).fingerprint


def video_of(camera: Camera, kind: str, folder: Path) -> Path:
    """On a tripod nothing moves but the noise. In a frozen video, not even that."""
    poses = shake(13, camera.frame[1], np.random.default_rng(camera.seed))
    frames = list(camera.film(poses if kind == "hand-held" else [Pose()] * 13, seed=0))
    path = folder / f"{kind}{camera.seed}.mp4"
    write_video(path, frames[:1] * 13 if kind == "frozen" else frames, gop=6)
    return path


def _p_values(video: Path, fingerprints: list[Fingerprint], device: str) -> list[float | None]:
    return [match.p_value for match in Fast().match(video, fingerprints, device=device)]
