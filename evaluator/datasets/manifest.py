"""A CSV of `video,device`, with each device's references in a folder beside it."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

from evaluator.datasets.catalog import Catalog, Device, VideoFile, references_in, with_geometries
from evaluator.datasets.file_filter import FileFilter
from evaluator.stores.csv_table import Record, as_path, comparable, read_table
from evaluator.stores.locations import Location
from prnu_core.runtime.errors import InputError


@dataclass(frozen=True)
class Manifest:
    root: str

    def catalog(self, *, dry_run: bool) -> Catalog:
        file = Location.parse(str(self.root))
        if not file.is_file():
            raise InputError(f"dataset.root: {file} is not a file; for a manifest, give the CSV")
        folder = file / ".."

        def exists(cell: str) -> bool:
            return _on_disk(folder, as_path(cell)) is not None

        videos: dict[str, VideoFile] = {}
        models: dict[str, str] = {}
        for row in read_table(
            file, ("video", "device"), optional=("model", "group"), exists=exists
        ):
            video = _video(row, folder)
            if not (folder / video.device).is_folder():
                first = (name for name in models if comparable(name) == comparable(video.device))
                video = replace(video, device=next(first, video.device))
            earlier = videos.setdefault(video.name, video)
            if _essence(earlier) != _essence(video):
                raise row.error(f"{video.name} has another device or group on an earlier line")
            model = row.cells.get("model", "")
            models[video.device] = models.get(video.device) or model
            if model and comparable(model) != comparable(models[video.device]):
                raise row.error(f"{video.device} has another model on an earlier line")
        if not videos:
            raise InputError(f"dataset.root: {file} lists no videos")
        own = {name: (folder / name).files() for name in _device_folders(folder, models)}
        below = (PurePosixPath(name) / path for name, paths in own.items() for path in paths)
        why = "is neither listed in the manifest nor in a folder of references"
        devices, file_filter = {}, FileFilter(folder, below, dry_run=dry_run, why=why)
        for name, paths in own.items():
            references = references_in(folder / name, paths, file_filter)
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


def _video(row: Record, folder: Location) -> VideoFile:
    path, device, group = row.path("video"), row.cells["device"], row.cells.get("group", "")
    if re.match(r"[a-zA-Z][\w+.-]+://", row.cells["video"]):
        raise row.error("video is a URL, but must be a path relative to this file")
    if "/" in as_path(device) or device in (".", ".."):
        raise row.error(f"device is {device!r}, but must be the name of a folder beside this file")
    path, device = _on_disk(folder, path) or path, _on_disk(folder, device) or device
    return VideoFile(path, folder / path, device, (group,) if group else ())


def _essence(video: VideoFile) -> list[str]:
    return [video.device, *map(comparable, video.groups)]


def _on_disk(folder: Location, path: str) -> str | None:
    """The path as the disk spells it: Windows ignores case, and macOS decomposes accents."""
    if (folder / path).is_file() or (folder / path).is_folder():
        return path
    parent, _, name = path.rpartition("/")
    if parent and (parent := _on_disk(folder, parent) or "") == "":
        return None
    alike = [entry for entry in (folder / parent).names() if comparable(entry) == comparable(name)]
    return posixpath.join(parent, alike[0]) if len(alike) == 1 else None
