"""A folder with one subfolder per device."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import PurePosixPath

from evaluator.datasets.catalog import (
    Catalog,
    Device,
    VideoFile,
    open_folder,
    references_in,
    with_geometries,
)
from evaluator.stores.locations import Location, printable
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.files import VIDEO_SUFFIXES

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Folder:
    root: str

    def catalog(self, *, dry_run: bool) -> Catalog:
        root = open_folder(self.root)
        return catalog_of(root, root.files())


def catalog_of(root: Location, files: Iterable[PurePosixPath]) -> Catalog:
    """A video's group is the subfolder of videos/ that holds it."""
    by_device = defaultdict(list)
    for file in files:
        if len(file.parts) > 1:
            by_device[file.parts[0]].append(PurePosixPath(*file.parts[1:]))
    videos: list[VideoFile] = []
    devices, others = {}, []
    for folder, own in by_device.items():
        name, before = printable(folder), len(videos)
        for file in (file for file in own if file.parts[0].lower() == "videos"):
            path, groups = f"{folder}/{file}", tuple(map(printable, file.parts[1:-1][:1]))
            if file.suffix.lower() in VIDEO_SUFFIXES:
                videos.append(VideoFile(printable(path), root / path, name, groups))
            else:
                others.append(printable(path))
        references = references_in(root / folder, own)
        if references.sources or len(videos) > before:
            devices[name] = Device(references)
    if others:
        log.warning("Ignoring %d file(s) without a video's extension: %s", len(others), others[0])
    if not videos:
        raise InputError(f"dataset.root: {root} has no videos under <device>/videos/")
    return Catalog(videos, with_geometries(devices, root))
