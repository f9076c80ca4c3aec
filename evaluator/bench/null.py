"""How often wrong cameras get small p-values. Twins share a strong periodic pattern."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from evaluator.bench import null_links, null_shared
from evaluator.bench.common import fresh_processes
from evaluator.console import table
from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.geometry import Geometry
from prnu_core.casework.enrollment import enroll
from prnu_core.casework.exhibits import of_photo, of_video
from prnu_core.media.video import Video
from prnu_core.methods.fast import Fast
from prnu_core.runtime.compute import Compute
from prnu_core.simulation import additions
from prnu_core.simulation.camera import Camera, Picture, Pose, scene, shake
from prnu_core.simulation.encoding import write_video

FRAME = (96, 160)
ROOMY_FRAME = (180, 320)  # for text that can be read, and tiles that repeat only a few times
LEVELS = (0.5, 0.05, 0.01, 1e-3, 1e-4)
KINDS = ("hand-held", "tripod", "frozen")
SCENES = 5  # that all cameras have among their references
# Periods (down, across), each with its deviation in grey levels. The sensors' own is about 1.5.
TILES = (((23, 23), 0.3), ((64, 64), 1.5), ((128, 128), 0.3), ((45.5, 45.5), 0.6), ((37, 90), 0.6))
Made = tuple[Fingerprint, Path]
Maker = Callable[[Camera, Path], Made]


def run(scratch: Path, device: str) -> None:
    rows = [["Trial", "Wrong pairs", *(f"p < {p:g}" for p in LEVELS), "Least p", "Own found"]]
    total = 0
    with fresh_processes(min(os.cpu_count() or 1, 8)) as pool:
        for name, (count, makers) in TRIALS.items():
            found = np.array([_each_against_all(m, count, scratch, device, pool) for m in makers])
            wrong, own = (found[:, np.eye(count) == n].ravel() for n in (0, 1))
            small = (str((wrong < p).sum()) for p in LEVELS)
            matched = f"{(own < 1e-4).sum()} of {own.size}"
            rows.append([name, str(wrong.size), *small, f"{wrong.min():.2g}", matched])
            total += wrong.size
    rows.append(["Allowed in all", str(total), *(f"{p * total:.0f}" for p in LEVELS), "", ""])
    print("Each file is tested against every camera that has the same things added.")
    print(table(rows), flush=True)
    null_links.run(scratch, device)
    null_shared.run(scratch, device)


def _each_against_all(
    make: Maker, count: int, scratch: Path, device: str, pool: Executor
) -> list[list[float | None]]:
    cameras = [twin(n) for n in range(count)]
    fingerprints, files = zip(*pool.map(make, cameras, [scratch] * count), strict=True)
    arguments = (files, [list(fingerprints)] * count, [device] * count)
    return list(pool.map(p_values, *arguments, chunksize=4))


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


def with_overlays(camera: Camera, folder: Path) -> Made:
    """Text is burned into every video, and a logo that is too faint for `enroll` to notice."""

    def overlaid(luma: Picture, number: int) -> Picture:
        return additions.with_text(additions.with_logo(luma, 0.04), 10 * camera.seed + number)

    return _from_clips(camera, folder, overlaid)


def with_synthetic_grain(camera: Camera, folder: Path) -> Made:
    """Every AV1 video asks its decoder for the same grain."""
    os.environ["SVT_LOG"] = "1"
    return _from_clips(camera, folder, codec="libsvtav1", quantizer=14, film_grain=12)


def _from_clips(
    camera: Camera,
    folder: Path,
    edit: Callable[[Picture, int], Picture] = lambda luma, _: luma,
    **codec: Any,
) -> Made:
    camera = replace(camera, frame=ROOMY_FRAME, strength=0.02, shared_strength=0)
    paths = [folder / f"clip{camera.seed}_{number}.mp4" for number in range(SCENES)]
    for number, path in enumerate(paths):
        frames = camera.film([Pose()] * 6, seed=number, pan=np.outer(np.arange(6.0), [3, 1]))
        write_video(path, (edit(luma, number) for luma in frames), gop=6, **codec)
    return enroll(paths[1:], geometry=Geometry.whole(ROOMY_FRAME)).fingerprint, paths[0]


def with_tiles(period: tuple[float, float], deviation: float, camera: Camera, folder: Path) -> Made:
    """One program exported all photos: four flats as references, and one of a scene."""
    camera = replace(camera, frame=ROOMY_FRAME, shared_strength=0)
    rng = np.random.default_rng([7, camera.seed])
    photos = [camera.photograph(scene(camera.photo_shape, rng), rng), *map(camera.flat, range(4))]
    paths = [folder / f"tiled{camera.seed}_{number}.jpg" for number in range(len(photos))]
    for photo, path in zip(photos, paths, strict=True):
        Image.fromarray(additions.with_tiles(photo, period, deviation)).save(path, quality=97)
    return enroll(paths[1:]).fingerprint, paths[0]


@cache
def _compute_on(device: str) -> Compute:
    """Return this process's own, which keeps what it derives from the fingerprints."""
    return Compute(device=device)


def p_values(file: Path, fingerprints: list[Fingerprint], device: str) -> list[float | None]:
    method, compute = Fast(), _compute_on(device)
    exhibit = of_photo(file) if file.suffix == ".jpg" else of_video(Video(file), method.select)
    prepared = method.prepare(exhibit.observation, compute)
    return [match.p_value for match in method.score_all(prepared, fingerprints, compute)]


# Each trial's number of cameras, and the ways in which they are made.
TRIALS: dict[str, tuple[int, list[Maker]]] = {
    "Flat photos; hand-held, resting and frozen videos": (101, [with_flats]),
    "Reference videos; resting videos": (46, [with_videos]),
    "Everyday photos; videos of the same scenes": (46, [with_shared_scenes]),
    "Shared overlays": (33, [with_overlays]),
    "Synthetic grain": (33, [with_synthetic_grain]),
    "Tiled patterns": (15, [partial(with_tiles, *tiles) for tiles in TILES]),
}
