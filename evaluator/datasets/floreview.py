"""FloreView (Baracchi et al.): the only code that knows its names, from others' descriptions."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import PurePosixPath

from evaluator.datasets.catalog import (
    Catalog,
    Device,
    References,
    VideoFile,
    open_folder,
    with_geometries,
)
from evaluator.datasets.file_filter import NOT_IN_PROTOCOL, FileFilter
from evaluator.stores.locations import Location
from prnu_core.media.sniffing import PHOTO, VIDEO, kind_of
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.words import printable

DEVICE = re.compile(r"(D\d\d)(?:_(.+))?", re.IGNORECASE)
FLAT_PHOTO = re.compile(r"D\d\d_I\d+", re.IGNORECASE)
NATURAL = re.compile(r"D\d\d_(L\d+)S\d+C\d+", re.IGNORECASE)
CODEC = re.compile(r"(jpeg|heic)-h26[45]", re.IGNORECASE)  # a folder
EXTRA = "extra-data"  # a folder that is no part of the protocol


@dataclass(frozen=True)
class FloreView:
    """Flat photos are references, flat videos calibrate, and natural videos are scored."""

    root: str

    def catalog(self, *, dry_run: bool) -> Catalog:
        root = open_folder(self.root)
        listing = root.listing()
        files = listing.files
        file_filter, videos, models = (
            FileFilter(root, listing, dry_run=dry_run),
            [],
            dict[str, str](),
        )
        photos: dict[str, list[Location]] = defaultdict(list)
        calibration: dict[str, list[Location]] = defaultdict(list)
        for file in files:
            device, model = _device_of(PurePosixPath(root.name) / file)
            if not device:
                continue
            path, models[device] = root / str(file), models.get(device) or model
            if EXTRA in map(str.lower, file.parts[:-1]):
                file_filter.leave(path, NOT_IN_PROTOCOL)
                continue
            is_video = kind_of(b"", file.suffix) == VIDEO
            in_flat, in_nat = (name in map(str.lower, file.parts[:-1]) for name in ("flat", "nat"))
            if (natural := NATURAL.fullmatch(file.stem)) and not in_flat:
                if kind_of(b"", file.suffix) == PHOTO:
                    file_filter.leave(path, NOT_IN_PROTOCOL)
                elif file_filter.take(path, VIDEO):
                    codecs = (part.lower() for part in file.parts if CODEC.fullmatch(part))
                    groups = natural[1].upper(), *codecs
                    videos.append(VideoFile(printable(str(file)), path, device, groups))
            elif in_nat:
                continue
            elif is_video and (in_flat or DEVICE.fullmatch(file.stem)):
                calibration[device] += [path] * file_filter.take(path)
            elif in_flat or FLAT_PHOTO.fullmatch(file.stem):
                photos[device] += [path] * file_filter.take(path, PHOTO)
        if not videos:
            raise InputError(f"dataset.root: {root} has no video named like D34_L5S4C4.mp4")
        devices = {
            name: Device(References(tuple(photos[name]), None, tuple(calibration[name])), model)
            for name, model in models.items()
            if photos[name] or any(video.device == name for video in videos)
        }
        return Catalog(
            videos, with_geometries(devices, root), passed_over=file_filter.passed_over()
        )


def choose(files: Iterable[PurePosixPath], flats: int) -> list[PurePosixPath]:
    """What the protocol needs of the dataset's own layout, with so many flat photos per device."""
    chosen, photos = [], Counter[str]()
    for file in sorted(files):
        folders, kind = [part.lower() for part in file.parts[:-1]], kind_of(b"", file.suffix)
        if EXTRA in folders or not (device := _device_of(file)[0]):
            continue
        if kind == VIDEO and ("flat" in folders or NATURAL.fullmatch(file.stem)):
            chosen.append(file)
        elif kind == PHOTO and "flat" in folders and photos[device] < flats:
            chosen.append(file)
            photos[device] += 1
    return chosen


def _device_of(file: PurePosixPath) -> tuple[str, str]:
    """The id in the file's name, or else in its nearest folder's; and that folder's model."""
    folders = [found for part in file.parts[-2::-1] if (found := DEVICE.fullmatch(part))]
    named = DEVICE.fullmatch(file.stem) or next(iter(folders), None)
    device = named[1].upper() if named else ""
    models = (found[2] for found in folders if found[1].upper() == device and found[2])
    return device, printable(next(models, ""))
