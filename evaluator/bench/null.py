"""How often wrong cameras get small p-values. Twins share a strong periodic pattern."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from evaluator.bench.common import fresh_processes
from evaluator.console import table
from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.geometry import Geometry
from prnu_core.casework.enrollment import enroll
from prnu_core.methods.fast import Fast
from prnu_core.simulation.camera import Camera, Picture, Pose, scene, shake
from prnu_core.simulation.encoding import write_video

CAMERAS = (101, 46, 46)  # in each trial
FRAME = (96, 160)
LEVELS = (0.5, 0.05, 0.01, 1e-3, 1e-4)
KINDS = ("hand-held", "tripod", "frozen")
SCENES = 5  # that all cameras have among their references
Made = tuple[Fingerprint, Path]


def run(scratch: Path, device: str) -> None:
    rows = [["Trial", "Wrong pairs", *(f"p < {p:g}" for p in LEVELS), "Least p", "Own found"]]
    total = 0
    with fresh_processes(min(os.cpu_count() or 1, 8)) as pool:
        for (name, make), count in zip(TRIALS.items(), CAMERAS, strict=True):
            cameras = [twin(n) for n in range(count)]
            fingerprints, videos = zip(*pool.map(make, cameras, [scratch] * count), strict=True)
            arguments = (videos, [list(fingerprints)] * count, [device] * count)
            found = np.array(list(pool.map(p_values, *arguments, chunksize=6)))
            wrong, own = found[~np.eye(count, dtype=bool)], (found.diagonal() < 1e-4).sum()
            small = (str((wrong < p).sum()) for p in LEVELS)
            rows.append([name, str(wrong.size), *small, f"{wrong.min():.2g}", f"{own} of {count}"])
            total += wrong.size
    rows.append(["Allowed in all", str(total), *(f"{p * total:.0f}" for p in LEVELS), "", ""])
    print(f"Videos of {FRAME[1]}×{FRAME[0]}, each against every camera of its trial.")
    print(table(rows))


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


def with_flats(camera: Camera, folder: Path) -> Made:
    return fingerprint_of(camera, folder), video_of(camera, KINDS[camera.seed % 3], folder)


def with_videos(camera: Camera, folder: Path) -> Made:
    """Everything rests, at one size, so all files share the codec's grid too."""
    paths = [folder / f"resting{camera.seed}_{n}.mp4" for n in range(SCENES)]
    for number, path in enumerate(paths):
        pan = np.outer(np.arange(13.0), [number % 3, 1.0]).astype(float)
        write_video(path, camera.film([Pose()] * 13, seed=number, pan=pan), gop=6, quantizer=22)
    return enroll(paths[1:], geometry=Geometry.whole(FRAME)).fingerprint, paths[0]


def with_shared_scenes(camera: Camera, folder: Path) -> Made:
    """Every camera has photos of the same scenes, one also as a burst and a copy.

    Its video shows one of them from the same spot, or cuts from one to the next.
    """
    camera = replace(camera, scale=1.0, strength=0.02)
    rng, photos = np.random.default_rng(camera.seed), []
    for number, place in enumerate([*range(SCENES), 0]):
        photos.append(folder / f"scene{camera.seed}_{number}.jpg")
        Image.fromarray(camera.photograph(_place(camera, place), rng)).save(photos[-1], quality=95)
    photos.append(folder / f"scene{camera.seed}_copy.jpg")
    Image.open(photos[0]).save(photos[-1], quality=80)
    height, width = FRAME
    top, left = np.subtract(camera.photo_shape, FRAME) // 2
    kind = camera.seed % 3
    poses = shake(12, width, rng) if kind == 0 else [Pose()] * 12
    places = [n // 6 if kind == 2 else camera.seed % SCENES for n in range(12)]
    views = (_place(camera, n)[top : top + height, left : left + width] for n in places)
    path = folder / f"revisit{camera.seed}.mp4"
    write_video(path, (camera.record(v, p, rng) for v, p in zip(views, poses, strict=True)), gop=6)
    return enroll(photos, geometry=camera.geometry).fingerprint, path


def _place(camera: Camera, number: int) -> Picture:
    return scene(camera.photo_shape, np.random.default_rng(number))


def p_values(video: Path, fingerprints: list[Fingerprint], device: str) -> list[float | None]:
    return [match.p_value for match in Fast().match(video, fingerprints, device=device)]


TRIALS: dict[str, Callable[[Camera, Path], Made]] = {
    "Flat photos; hand-held, resting and frozen videos": with_flats,
    "Reference videos; resting videos": with_videos,
    "Everyday photos; videos of the same scenes": with_shared_scenes,
}
