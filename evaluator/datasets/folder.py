"""A folder with one subfolder per device."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

from evaluator.datasets.catalog import (
    Catalog,
    Device,
    VideoFile,
    open_folder,
    references_in,
    with_geometries,
)
from evaluator.datasets.file_filter import FileFilter
from evaluator.stores.csv_table import comparable
from evaluator.stores.locations import Location
from prnu_core.media.sniffing import VIDEO
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.listing import Listing
from prnu_core.runtime.words import printable


@dataclass(frozen=True)
class Folder:
    root: str

    def catalog(self, *, dry_run: bool) -> Catalog:
        root = open_folder(self.root)
        return catalog_of(root, root.listing(), dry_run=dry_run)


def catalog_of(root: Location, listing: Listing, *, dry_run: bool) -> Catalog:
    """A video's group is the subfolder of videos/ that holds it."""
    by_device = defaultdict(list)
    for file in listing.files:
        if len(file.parts) > 1:
            by_device[file.parts[0]].append(PurePosixPath(*file.parts[1:]))
    videos: list[VideoFile] = []
    devices, file_filter = {}, FileFilter(root, listing, dry_run=dry_run)
    for folder, own in by_device.items():
        name, before = printable(folder), len(videos)
        for file in (file for file in own if comparable(file.parts[0]) == "videos"):
            path, groups = f"{folder}/{file}", tuple(map(printable, file.parts[1:-1][:1]))
            if file_filter.take(root / path, VIDEO):
                videos.append(VideoFile(printable(path), root / path, name, groups))
        references = references_in(root / folder, own, file_filter)
        if references.sources or len(videos) > before:
            devices[name] = Device(references)
    if not videos:
        raise InputError(f"dataset.root: {root} has no videos under <device>/videos/")
    videos = _with_truths(videos, root, listing)
    return Catalog(videos, with_geometries(devices, root), passed_over=file_filter.passed_over())


def _with_truths(videos: list[VideoFile], root: Location, listing: Listing) -> list[VideoFile]:
    """Give each video its truth/<stem>.json, if there is one and no other video has that stem."""
    names = [f"truth/{PurePosixPath(video.location.name).stem}.json" for video in videos]
    counts, present = Counter(names), set(map(str, listing.files))
    return [
        replace(video, truth=root / name) if name in present and counts[name] == 1 else video
        for video, name in zip(videos, names, strict=True)
    ]
