"""Whether what a phone or an app gives to every sensor makes two cameras match, or links them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image

from evaluator.bench.common import fresh_processes
from evaluator.console import table
from prnu_core import InputError, enroll, identify, link
from prnu_core.runtime.compute import usable_cores
from prnu_core.simulation import shared
from prnu_core.simulation.camera import Camera, Picture, Pose, scene
from prnu_core.simulation.encoding import write_video

FRAME, CAMERAS, REFERENCES, FRAMES = (288, 512), 4, 6, 6
FIRST_SEED = 5000  # the guards were tuned on other cameras
Tag = ExifTags.Base


@dataclass(frozen=True)
class Kind:
    """`edit` gets a picture and a number that differs between files."""

    edit: Callable[[Picture, int], Picture]
    is_video: bool = False
    has_flats: bool = False  # as references
    has_a_cut: bool = False  # after which each video goes on with one further camera's shot
    tags: Mapping[int, int] = field(default_factory=dict)


def _always(edit: Callable[..., Picture], *values: float) -> Callable[[Picture, int], Picture]:
    return lambda luma, _: edit(luma, *values)


KINDS = {
    "A lens's shading table": Kind(_always(shared.with_shading_table, 64), has_flats=True),
    "A call's background, in videos": Kind(shared.with_background, is_video=True),
    "Portrait mode's grain": Kind(shared.with_portrait_grain, tags={Tag.CustomRendered: 8}),
    "A watermark of 2%": Kind(_always(shared.with_watermark, 0.02)),
    "A watermark of 2%, in videos": Kind(_always(shared.with_watermark, 0.02), is_video=True),
    "One camera's shot in every video": Kind(lambda luma, _: luma, is_video=True, has_a_cut=True),
    "A vignette with bands": Kind(_always(shared.with_banded_vignette)),
    "A replaced sky": Kind(shared.with_sky),
    "A paper's texture": Kind(_always(shared.with_paper)),
    "Specks and scratches": Kind(_always(shared.with_scratches)),
    "A soft film grain": Kind(_always(shared.with_film_grain, 0.8)),
}
COLUMNS = [
    "Shared",
    "Refused by enroll",
    "Wrong matches",
    "Own matches",
    "Wrong links",
    "Own links",
]


def run(scratch: Path, device: str) -> None:
    with fresh_processes(min(usable_cores(), len(KINDS))) as pool:
        rows = list(pool.map(partial(trial, scratch=scratch, device=device), KINDS))
    print("Each camera's file meets each fingerprint alone, and two files of each go to link.")
    print(table([COLUMNS, *rows]), flush=True)


def trial(name: str, scratch: Path, device: str, cameras: int = CAMERAS) -> list[str]:
    """Return one row of the table, which has the `COLUMNS`."""
    kind, number = KINDS[name], list(KINDS).index(name)
    seeds = [FIRST_SEED + CAMERAS * number + n for n in range(cameras)]
    write = partial(_written, kind, scratch / f"shared{number}")
    fingerprints = {}
    for seed in seeds:
        references = [write(seed, n, flat=kind.has_flats) for n in range(REFERENCES)]
        try:
            fingerprints[seed] = enroll(references, device=device).fingerprint
        except InputError:
            continue
    asked = {seed: [write(seed, REFERENCES + n) for n in range(2)] for seed in seeds}
    matches: dict[bool, list[bool]] = {False: [], True: []}
    for seed, (file, _) in asked.items():
        for other, fingerprint in fingerprints.items():
            (result,) = identify(file, {"camera": fingerprint}, effort="normal", device=device)
            matches[seed == other].append(result.match)
    groups = link([file for own in asked.values() for file in own], device=device).groups
    wrong = sum(len({file.parent for file in group}) - 1 for group in groups)
    own = sum(any(set(files) <= set(group) for group in groups) for files in asked.values())
    counts = (f"{sum(each)} of {len(each)}" for each in matches.values())
    return [
        name,
        f"{cameras - len(fingerprints)} of {cameras}",
        *counts,
        str(wrong),
        f"{own} of {cameras}",
    ]


def _written(kind: Kind, folder: Path, seed: int, number: int, *, flat: bool = False) -> Path:
    camera, rng = _camera(seed), np.random.default_rng([seed, number])
    path = folder / str(seed) / f"{number}.{'mp4' if kind.is_video else 'jpg'}"
    path.parent.mkdir(parents=True, exist_ok=True)
    if kind.is_video:
        frames = _shot(camera, number, FRAMES)
        frames += _shot(_camera(0), 100 * seed + number, FRAMES - 2) if kind.has_a_cut else []
        write_video(path, (kind.edit(luma, 100 * seed + number) for luma in frames), gop=FRAMES)
        return path
    luma = camera.photograph(scene(camera.photo_shape, rng, textured=not flat), rng)
    exif = Image.Exif()
    exif.get_ifd(ExifTags.IFD.Exif).update(kind.tags)
    Image.fromarray(kind.edit(luma, 100 * seed + number)).save(path, quality=93, exif=exif)
    return path


def _camera(seed: int) -> Camera:
    return Camera(seed=seed, frame=FRAME, strength=0.015, shared_strength=0, noise=2.0)


def _shot(camera: Camera, number: int, frames: int) -> list[Picture]:
    pan = np.outer(np.arange(float(frames)), [3, 1])
    return list(camera.film([Pose()] * frames, seed=number, pan=pan))
