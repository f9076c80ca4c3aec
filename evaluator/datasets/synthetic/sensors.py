"""Cameras whose pattern is a real sensor's, from a folder of flat photos."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image

from prnu_core.media.folders import sort_files
from prnu_core.media.photo import Header, read_header, read_photo
from prnu_core.runtime.errors import InputError
from prnu_core.simulation.camera import Camera

Picture = NDArray[Any]
GRID = 16  # parts of a sensor keep JPEG's blocks in place
ROOM = 1.08  # a part is at least so much larger than the frame at video scale
SHADING_PIXELS = 5.0


@dataclass(frozen=True, kw_only=True)
class RealCamera(Camera):
    """A part of a sensor. Its `references` share no photo with the `sources` of its pattern."""

    references: tuple[Path, ...]
    sources: tuple[Path, ...]
    corner: tuple[int, int]
    size: tuple[int, int]
    name: str

    @property
    def photo_shape(self) -> tuple[int, int]:
        return self.size

    @cached_property
    def pattern(self) -> Picture:
        """In proportion to `strength`, whose default leaves the sensor's own."""
        return _gain(self.sources, self.corner, self.size) * (self.strength / Camera.strength)

    def write_flat(self, path: Path, number: int) -> None:
        """Without loss, so that nothing is added to the camera's own compression."""
        exif = Image.Exif()
        exif[ExifTags.Base.Model] = self.name
        part = _part(self.references[number], self.corner, self.size)
        Image.fromarray(part.round().astype(np.uint8)).save(path, exif=exif, compress_level=1)


def flats_in(folder: str) -> list[list[Path]]:
    """The photos of each camera: a subfolder, or the folder itself, holds one camera's."""
    if not Path(folder).expanduser().is_dir():
        raise InputError(f"dataset.flats: {folder} is not a folder")
    root, cameras = Path(folder).expanduser(), defaultdict(list)
    for path in sort_files(root).photos:
        cameras[path.relative_to(root).parts[:-1][:1]].append(path)
    if not cameras:
        raise InputError(f"dataset.flats: {folder} holds no photo")
    return list(cameras.values())


def real_cameras(
    flats: Sequence[Sequence[Path]], simulated: Sequence[Camera], references: int
) -> list[Camera]:
    """One for each of the `simulated`. If there are too few sensors, their other parts serve."""
    each = [_parts_of(photos, simulated[0], references) for photos in flats[: len(simulated)]]
    parts = list(filter(None, itertools.chain(*itertools.zip_longest(*each))))
    if len(parts) < len(simulated):
        height, width = simulated[0].frame
        raise InputError(
            f"dataset.flats: its sensors make only {len(parts)} device(s) for {width}×{height} "
            "video; add cameras, or lower dataset.devices or the size"
        )
    return [replace(part, seed=own.seed) for part, own in zip(parts, simulated, strict=False)]


def _parts_of(photos: Sequence[Path], like: Camera, references: int) -> list[RealCamera]:
    if len(photos) <= references:
        raise InputError(
            f"dataset.flats: {photos[0].parent} has {len(photos)} photos, but needs more than "
            f"dataset.photos_per_device ({references}), as the others give the videos' pattern"
        )
    headers: list[Header] = [read_header(photo) for photo in photos]
    formats = [(h.long_side, h.short_side, h.format, h.tags.model) for h in headers]
    for photo, own in zip(photos, formats, strict=True):
        if own != formats[0]:
            raise InputError(
                f"dataset.flats: {photo.name} and {photos[0].name} differ in size or model; give "
                "each camera a subfolder"
            )
    sensor = np.array([headers[0].short_side, headers[0].long_side])
    scale = min(like.scale, float(min((sensor // GRID * GRID) / (ROOM * np.array(like.frame)))))
    if scale < 1:
        return []
    size = np.ceil(np.array(like.frame) * ROOM * scale / GRID - 1e-6).astype(int) * GRID
    counts = sensor // size
    first = (sensor - counts * size) // 2 // GRID * GRID
    corners = [first + size * place for place in itertools.product(*map(range, counts))]
    return [
        RealCamera(
            seed=0,
            frame=like.frame,
            scale=round(scale, 3),
            references=tuple(photos[:references]),
            sources=tuple(photos[references:]),
            corner=(int(corner[0]), int(corner[1])),
            size=(int(size[0]), int(size[1])),
            name=headers[0].tags.model,
        )
        for corner in sorted(corners, key=lambda corner: np.abs(2 * corner + size - sensor).sum())
    ]


@lru_cache(maxsize=1)
def _gain(photos: tuple[Path, ...], corner: tuple[int, int], size: tuple[int, int]) -> Picture:
    """Σ I / Σ shading − 1, which shares no code with the fingerprint's estimate."""
    total = np.sum([_part(photo, corner, size) for photo in photos], axis=0)
    gain: Picture = (total + 1) / (cv2.GaussianBlur(total, (0, 0), SHADING_PIXELS) + 1) - 1
    return gain


def _part(photo: Path, corner: tuple[int, int], size: tuple[int, int]) -> Picture:
    luma = read_photo(photo)
    luma = np.rot90(luma) if luma.shape[0] > luma.shape[1] else luma
    return luma[corner[0] :, corner[1] :][: size[0], : size[1]].astype(np.float32)
