"""A CSV of `video,device`, with each device's references in a folder beside it."""

from __future__ import annotations

import posixpath
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

from evaluator.datasets.catalog import Catalog, Device, VideoFile, references_in, with_geometries
from evaluator.datasets.file_filter import FileFilter
from evaluator.stores.csv_table import Record, as_path, comparable, read_table
from evaluator.stores.locations import Location
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.listing import Listing


@dataclass(frozen=True)
class Manifest:
    root: str

    def catalog(self, *, dry_run: bool) -> Catalog:
        file = Location.parse(str(self.root))
        if not file.is_file():
            raise InputError(f"dataset.root: {file} is not a file; for a manifest, give the CSV")
        folder = file / ".."
        disk = _Disk(folder)
        videos: dict[str, VideoFile] = {}
        models: dict[str, str] = {}
        spellings: dict[str, str] = {}  # the first of each device's
        for row in read_table(file, ("video", "device"), optional=("model", "group")):
            video = _video(row, disk)
            first = spellings.setdefault(comparable(video.device), video.device)
            if not (folder / video.device).is_folder():
                video = replace(video, device=first)
            earlier = videos.setdefault(video.name, video)
            if _essence(earlier) != _essence(video):
                raise row.error(f"{video.name} has another device or group on an earlier line")
            model = row.label("model")
            models[video.device] = models.get(video.device) or model
            if model and comparable(model) != comparable(models[video.device]):
                raise row.error(f"{video.device} has another model on an earlier line")
        if not videos:
            raise InputError(f"dataset.root: {file} lists no videos")
        own = {name: (folder / name).listing() for name in _device_folders(folder, models)}
        below = Listing.of(
            PurePosixPath(name) / path
            for name, each in own.items()
            for path in (*each.files, *each.hidden)
        )
        why = "is neither listed in the manifest nor in a folder of references"
        devices, file_filter = {}, FileFilter(folder, below, dry_run=dry_run, why=why)
        for name, listing in own.items():
            references = references_in(folder / name, listing.files, file_filter)
            if references.sources or name in models:
                devices[name] = Device(references, models.get(name, ""))
        for video in videos.values():
            file_filter.take(video.location)
        devices = with_geometries(devices, folder)
        return Catalog(list(videos.values()), devices, passed_over=file_filter.passed_over())


def _device_folders(folder: Location, named: Collection[str]) -> Iterator[str]:
    """Not every folder beside the CSV is a device's, so do not walk them all."""
    for name in sorted({*named, *folder.names()}):
        inside = {comparable(entry).partition(".")[0] for entry in (folder / name).names()}
        if name in named or inside & {"images", "references", "fingerprint"}:
            yield name


def _video(row: Record, disk: _Disk) -> VideoFile:
    path, device, group = row.path("video"), row.cells["device"], row.label("group")
    if re.match(r"[a-zA-Z][\w+.-]+://", row.cells["video"]):
        raise row.error("video is a URL, but must be a path relative to this file")
    if "/" in as_path(device) or device in (".", ".."):
        raise row.error(f"device is {device!r}, but must be the name of a folder beside this file")
    for column, name in (("video", path), ("device", device)):
        if row.may_be_misread(column) and not disk.spelling_of(name):
            raise row.error(f"{column} is {name!r}, which is not beside this file")
    path, device = disk.spelling_of(path) or path, disk.spelling_of(device) or device
    return VideoFile(path, disk.root / path, device, (group,) if group else ())


def _essence(video: VideoFile) -> list[str]:
    return [video.device, *map(comparable, video.groups)]


class _Disk:
    """The names below a folder. Each subfolder is listed at most once."""

    def __init__(self, root: Location) -> None:
        self.root = root
        self._names: dict[str, dict[str, list[str]]] = {}  # by folder, and by `comparable` name

    def spelling_of(self, path: str) -> str | None:
        """Return the path as the disk spells it: Windows ignores case, and macOS splits accents."""
        if (self.root / path).is_file() or (self.root / path).is_folder():
            return path
        parent, _, name = path.rpartition("/")
        if parent and (parent := self.spelling_of(parent) or "") == "":
            return None
        if parent not in self._names:
            self._names[parent] = defaultdict(list)
            for entry in (self.root / parent).names():
                self._names[parent][comparable(entry)].append(entry)
        alike = self._names[parent][comparable(name)]
        return posixpath.join(parent, alike[0]) if len(alike) == 1 else None
