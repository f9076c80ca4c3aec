"""How often `link` puts two cameras in one group. The cameras of a set are twins."""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from evaluator.bench.common import fresh_processes
from evaluator.console import table
from prnu_core.casework.linking.link import link
from prnu_core.simulation import additions
from prnu_core.simulation.camera import Camera, Picture, Pose, scene, shake
from prnu_core.simulation.encoding import write_video

ALPHA = 0.01
FIRST_SEED = 1000  # the guards were tuned on the sets before it
FRAME, CAMERAS = (180, 320), 3
PHOTOS, VIDEOS, FRAMES = 3, 2, 9  # of each camera, and of each video
# Writes a camera's file of some number, for the set that has some seed.
Maker = Callable[[Camera, int, int, Path], None]


def run(scratch: Path, device: str) -> None:
    rows = [["Sets for link", "Sets", "With a wrong link", "Files linked to their own camera"]]
    total = np.zeros(4, int)
    with fresh_processes(min(os.cpu_count() or 1, 8)) as pool:
        for name, (count, maker, suffix) in TRIALS.items():
            seeds = range(FIRST_SEED + total[0], FIRST_SEED + total[0] + count)
            counts = np.sum(
                list(pool.map(partial(trial, maker, suffix, scratch, device), seeds)), 0
            )
            rows.append([name, str(counts[0]), str(counts[1]), f"{counts[2]} of {counts[3]}"])
            total += counts
    rows.append(["All", str(total[0]), str(total[1]), f"{total[2]} of {total[3]}"])
    rows.append([f"Allowed at alpha = {ALPHA}", "", f"{ALPHA * total[0]:.0f}", ""])
    print(table(rows))


def trial(maker: Maker, suffix: str, scratch: Path, device: str, seed: int) -> list[int]:
    """One set: 1, whether it has a wrong link, its files that were rightly linked, and all."""
    folder = scratch / f"set{seed}"
    for number in range(CAMERAS):
        camera = Camera(
            seed=1000 + CAMERAS * seed + number,
            frame=FRAME,
            strength=0.015,
            model=seed,
            shared_period=7 + seed % 2,
            shared_strength=0.005,
        )
        (folder / str(number)).mkdir(parents=True)
        for file in range(VIDEOS if suffix == "mp4" else PHOTOS):
            maker(camera, seed, file, folder / str(number) / f"{file}.{suffix}")
    groups = link(folder, alpha=ALPHA, device=device).groups
    shutil.rmtree(folder)
    pure = [group for group in groups if len({path.parent for path in group}) == 1]
    linked = sum(len(group) for group in pure if len(group) > 1)
    return [1, int(len(pure) < len(groups)), linked, sum(map(len, groups))]


def flat(camera: Camera, seed: int, number: int, path: Path) -> None:
    camera.write_flat(path, number)


def same_scenes(camera: Camera, seed: int, number: int, path: Path) -> None:
    """From one stand, so the scenes lie exactly on each other."""
    _save(camera, _place(camera.photo_shape, seed, number), number, path)


def same_walls(camera: Camera, seed: int, number: int, path: Path) -> None:
    """From one stand. Their grain is of 0.3 to 2.4 grey levels, beside noise of 2.5."""
    wall = _wall(camera.photo_shape, np.random.default_rng([seed, number]), 0.3 * (1 + seed % 8))
    _save(camera, wall, number, path)


def one_app(camera: Camera, seed: int, number: int, path: Path) -> None:
    """Other scenes, but the same text and logo, or the same tiles."""

    def edit(luma: Picture) -> Picture:
        if seed % 2:
            return additions.with_text(additions.with_logo(luma, 0.04), number)
        return additions.with_tiles(luma, (23 + seed % 90,) * 2, 0.6)

    _save(camera, _place(camera.photo_shape, camera.seed, number), number, path, edit)


def resting_videos(camera: Camera, seed: int, number: int, path: Path) -> None:
    """Each pans over a scene that the other cameras film too, at a pace of its own."""
    world, pace = _place((FRAME[0], 2 * FRAME[1]), seed, number), 2 * (camera.seed % CAMERAS)
    views = [world[:, pace * n : pace * n + FRAME[1]] for n in range(FRAMES)]
    _film(replace(camera, strength=0.02), views, [Pose()] * FRAMES, number, path)


def stabilized_scenes(camera: Camera, seed: int, number: int, path: Path) -> None:
    _film(camera, [_place(FRAME, seed, number)] * FRAMES, _shake(camera, number), number, path)


def stabilized_walls(camera: Camera, seed: int, number: int, path: Path) -> None:
    """The same walls, with a grain of 0 to 1.5 grey levels."""
    wall = _wall(FRAME, np.random.default_rng([seed, number]), 0.5 * (seed % 4))
    _film(camera, [wall] * FRAMES, _shake(camera, number), number, path)


def _place(shape: tuple[int, int], seed: int, number: int) -> Picture:
    return scene(shape, np.random.default_rng([8, seed, number]))


def _wall(shape: tuple[int, int], rng: np.random.Generator, deviation: float) -> Picture:
    grain = cv2.GaussianBlur(rng.standard_normal(shape, np.float32), (0, 0), 1.5)
    wall: Picture = scene(shape, rng, textured=False) + deviation * grain / grain.std()
    return wall


def _shake(camera: Camera, number: int) -> list[Pose]:
    """Hurried, so that the I-frames of a short video lie apart."""
    return shake(4 * FRAMES, FRAME[1], np.random.default_rng([camera.seed, number]))[::4]


def _save(
    camera: Camera,
    view: Picture,
    number: int,
    path: Path,
    edit: Callable[[Picture], Picture] = lambda luma: luma,
) -> None:
    photo = camera.photograph(view, np.random.default_rng([camera.seed, number]))
    Image.fromarray(edit(photo)).save(path, quality=95)


def _film(camera: Camera, views: list[Picture], poses: list[Pose], number: int, path: Path) -> None:
    rng = np.random.default_rng([camera.seed, number])
    write_video(path, (camera.record(v, p, rng) for v, p in zip(views, poses, strict=True)), gop=4)


# Each trial's number of sets, and how its files are made.
TRIALS: dict[str, tuple[int, Maker, str]] = {
    "Flat photos": (40, flat, "jpg"),
    "Photos of the same scenes": (40, same_scenes, "jpg"),
    "Photos of the same grainy walls": (40, same_walls, "jpg"),
    "Photos with the same overlay or tiles": (40, one_app, "jpg"),
    "Resting videos of the same scenes": (16, resting_videos, "mp4"),
    "Stabilized videos of the same scenes": (16, stabilized_scenes, "mp4"),
    "Stabilized videos of the same walls": (16, stabilized_walls, "mp4"),
}
