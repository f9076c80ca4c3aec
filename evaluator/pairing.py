"""Which fingerprints each video is tested against."""

from __future__ import annotations

import hashlib
import logging
import posixpath
from collections import defaultdict
from dataclasses import dataclass
from typing import Protocol

from evaluator.datasets.catalog import Catalog, VideoFile
from evaluator.stores.csv_table import Record, comparable, read_table
from evaluator.stores.locations import Location
from prnu_core.runtime.errors import InputError, require_number

log = logging.getLogger(__name__)
MOST_PAIRS = 2_000_000  # all of VISION against all its devices makes 67,000


@dataclass(frozen=True, slots=True)
class Pair:
    video: VideoFile
    fingerprint_device: str


class Pairing(Protocol):
    def pairs(self, catalog: Catalog) -> list[Pair]: ...


@dataclass(frozen=True)
class OneImpostor:
    """The paper's: a video's own device, and one other that has references."""

    seed: int = 0

    def __post_init__(self) -> None:
        require_number("seed", self.seed, whole=True)

    def pairs(self, catalog: Catalog) -> list[Pair]:
        usable = [name for name, device in catalog.devices.items() if device.references.sources]
        places, pairs = {name: place for place, name in enumerate(usable)}, []
        for video in catalog.videos:
            pairs.append(Pair(video, video.device))
            if others := len(usable) - (video.device in places):
                # Drawn from the video's own name, so other videos and the layout change nothing.
                text = f"{self.seed} {video.device} {posixpath.basename(video.name)}"
                draw = int.from_bytes(hashlib.sha256(text.encode()).digest()) % others
                if draw >= places.get(video.device, len(usable)):
                    draw += 1  # past its own device
                pairs.append(Pair(video, usable[draw]))
        return pairs


@dataclass(frozen=True)
class AllDevices:
    def pairs(self, catalog: Catalog) -> list[Pair]:
        _check_count(len(catalog.videos) * len(catalog.devices))
        return [Pair(video, device) for video in catalog.videos for device in catalog.devices]


@dataclass(frozen=True)
class SameModel:
    """A video's own device, and every other one of its model."""

    def pairs(self, catalog: Catalog) -> list[Pair]:
        catalog = catalog.with_models()
        if unknown := [name for name, device in catalog.devices.items() if not device.model]:
            log.warning("No model is known for %s, so they get no impostor", ", ".join(unknown))
        by_model = defaultdict(list)
        for name, device in catalog.devices.items():
            by_model[comparable(device.model)].append(name)
        twins = {
            name: names if model else [name] for model, names in by_model.items() for name in names
        }
        _check_count(sum(len(twins[video.device]) for video in catalog.videos))
        return [Pair(video, name) for video in catalog.videos for name in twins[video.device]]


@dataclass(frozen=True)
class FromFile:
    """A CSV of `video,fingerprint_device`. A video is its path, or its name if that is unique."""

    path: str

    def pairs(self, catalog: Catalog) -> list[Pair]:
        videos, devices = defaultdict(list), defaultdict(list)
        for video in catalog.videos:
            base = posixpath.basename(video.name)
            for spelling in {video.name, base, posixpath.splitext(base)[0]}:
                videos[comparable(spelling)].append(video.name)
        for name in catalog.devices:
            devices[comparable(name)].append(name)

        by_name = {video.name: video for video in catalog.videos}
        file = Location.parse(str(self.path))
        pairs = [
            Pair(by_name[_one(row, "video", videos)], _one(row, "fingerprint_device", devices))
            for row in read_table(file, ("video", "fingerprint_device"))
        ]
        if not pairs:
            raise InputError(f"pairing.path: {file} lists no pairs")
        return list(dict.fromkeys(pairs))


def _check_count(pairs: int) -> None:
    if pairs > MOST_PAIRS:
        raise InputError(f"pairing: {pairs:,} pairs are over the limit of {MOST_PAIRS:,} in a job")


def _one(row: Record, column: str, known: dict[str, list[str]]) -> str:
    cell = row.path(column)
    found = known.get(comparable(cell), [])
    if cell in found:
        return cell
    if not found:
        raise row.error(f"{column} is {cell!r}, which is not in the dataset")
    if len(found) > 1:
        raise row.error(f"{column} is {cell!r}, which may be {found[0]} or {found[1]}")
    return found[0]
