"""What every dataset yields: videos, and the references of each device."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath
from typing import Protocol

from evaluator.datasets.file_filter import GEOMETRY_FILE, FileFilter
from evaluator.stores.csv_table import comparable, read_table
from evaluator.stores.locations import Location
from prnu_core.cameras.geometry import Geometry
from prnu_core.media.sniffing import PHOTO, VIDEO
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.files import FINGERPRINT_SUFFIXES, PHOTO_SUFFIXES

log = logging.getLogger(__name__)
EDGES = ("left", "top", "right", "bottom")


@dataclass(frozen=True)
class References:
    """All that a device's fingerprint is made from."""

    photos: tuple[Location, ...] = ()
    stored: Location | None = None
    calibration: tuple[Location, ...] = ()
    geometry: Geometry | None = None
    everyday: tuple[Location, ...] = ()  # photos and videos

    @property
    def sources(self) -> tuple[Location, ...]:
        return (self.stored,) if self.stored else (*self.photos, *self.everyday)


@dataclass(frozen=True)
class Device:
    references: References = field(default_factory=References)
    model: str = ""


@dataclass(frozen=True, slots=True)
class VideoFile:
    name: str  # relative to the dataset's root
    location: Location
    device: str
    groups: tuple[str, ...] = ()
    either_way_up: bool = False  # its pixels may have been given a half turn
    truth: Location | None = None  # the file of its true warps, if it was simulated


@dataclass(frozen=True)
class Truth:
    """The `file` with a video's true warps, which lead to the crop of this `geometry`."""

    file: Location
    geometry: Geometry


@dataclass(frozen=True)
class Catalog:
    videos: list[VideoFile]
    devices: dict[str, Device]
    skip_portrait: bool = False
    passed_over: dict[str, list[str]] = field(default_factory=dict)  # names, by reason

    def __post_init__(self) -> None:
        """Each group keeps the first of its spellings."""
        first: dict[str, str] = {}
        for place, video in enumerate(self.videos):
            groups = tuple(first.setdefault(comparable(name), name) for name in video.groups)
            if groups != video.groups:
                self.videos[place] = replace(video, groups=groups)

    def same_model(self, first: str, second: str) -> bool | None:
        """None where either device's model is unknown."""
        models = [comparable(self.devices[name].model) for name in (first, second)]
        return models[0] == models[1] if all(models) else None

    def with_models(self) -> Catalog:
        """Give each device without a model the make and model in its photos' EXIF."""
        devices = {
            name: replace(device, model=device.model or _model_of(device.references))
            for name, device in self.devices.items()
        }
        return replace(self, devices=devices)


class Dataset(Protocol):
    def catalog(self, *, dry_run: bool) -> Catalog: ...


def open_folder(root: object, advice: str = "") -> Location:
    folder = Location.parse(str(root))
    if not folder.is_folder():
        raise InputError(f"dataset.root: {folder} is not a folder{advice}")
    return folder


def references_in(
    folder: Location, files: Iterable[PurePosixPath], file_filter: FileFilter
) -> References:
    """Sort the files of a device's folder, given relative to it."""
    photos: list[Location] = []
    everyday: list[Location] = []
    calibration: list[Location] = []
    stored = {}
    for file in files:
        parts, suffix, path = (
            tuple(map(comparable, file.parts)),
            file.suffix.lower(),
            folder / str(file),
        )
        if parts[:2] == ("images", "flat"):
            photos += [path] * file_filter.take(path, PHOTO)
        elif parts[0] == "references":
            everyday += [path] * file_filter.take(path, PHOTO, VIDEO)
        elif parts[0] == "calibration":
            calibration += [path] * file_filter.take(path, VIDEO)
        elif parts == (f"fingerprint{suffix}",):
            stored[suffix] = path
    first = next((stored[suffix] for suffix in FINGERPRINT_SUFFIXES if suffix in stored), None)
    if first:
        for path in (*photos, *everyday, *stored.values()):
            file_filter.leave(path, "gives way to its device's stored fingerprint")
        file_filter.take(first)
    return References(tuple(photos), first, tuple(calibration), everyday=tuple(everyday))


def with_geometries(devices: Mapping[str, Device], root: Location) -> dict[str, Device]:
    """Apply the root's geometry.csv, if it has one."""
    file = _geometry_file(root)
    names = {comparable(name): name for name in devices}
    given: dict[str, Geometry] = {}
    columns = ("device", "scale", *EDGES)
    for row in read_table(file, columns) if file else ():
        scale, edges = row.number("scale"), [row.whole(edge) for edge in EDGES]
        try:
            geometry = Geometry(scale, *edges)
        except InputError as error:
            raise row.error(str(error)) from error
        cell = row.cells["device"]
        name = cell if cell in devices else names.get(comparable(cell))
        if name is None and row.may_be_misread("device"):
            raise row.error(f"there is no device {cell!r}")
        if name is None:
            log.warning("%s: there is no device %r, so the line is ignored", row.where, cell)
        elif given.setdefault(name, geometry) != geometry:
            raise row.error(f"{name} has another geometry on an earlier line")
    return {
        name: replace(device, references=replace(device.references, geometry=given[name]))
        if name in given
        else device
        for name, device in sorted(devices.items())
    }


def _geometry_file(root: Location) -> Location | None:
    """In any case, as with every other name in a dataset. The usual spelling comes first."""
    names = sorted((n for n in root.names() if comparable(n) == GEOMETRY_FILE), reverse=True)
    files = [root / name for name in names if (root / name).is_file()]
    for other in files[1:]:
        log.warning("Passed over %s, which gives way to %s", other.name, files[0].name)
    return files[0] if files else None


def _model_of(references: References) -> str:
    from prnu_core.media.photo import read_header

    photos = [f for f in (*references.photos, *references.everyday) if f.suffix in PHOTO_SUFFIXES]
    for photo in photos[:3]:
        try:
            with photo.local() as path:
                if model := read_header(path).tags.model:
                    return model
        except (InputError, OSError):
            continue  # building the fingerprint reports it
    return ""
