"""VISION (Shullani et al., 2017): the only code that knows its names."""

from __future__ import annotations

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

from evaluator.datasets.catalog import (
    Catalog,
    Device,
    References,
    VideoFile,
    open_folder,
    references_in,
    with_geometries,
)
from evaluator.datasets.file_filter import NOT_IN_PROTOCOL, FileFilter
from evaluator.stores.csv_table import read_table
from evaluator.stores.locations import Location
from prnu_core.cameras.geometry import Geometry
from prnu_core.runtime.errors import InputError, require_choice, require_flag, require_number

log = logging.getLogger(__name__)

# The paper's 12 stabilized devices, with the unrounded values of its authors' program.
GEOMETRY = {
    "D02": Geometry(1.333174, 206, 345, 2242, 1491),
    "D05": Geometry(1.454894, 103, 269, 2140, 1414),
    "D06": Geometry(1.416848, 134, 291, 2170, 1437),
    "D10": Geometry(1.333123, 206, 345, 2242, 1491),
    "D14": Geometry(1.454860, 103, 269, 2140, 1414),
    "D15": Geometry(1.416525, 134, 291, 2170, 1437),
    "D18": Geometry(1.454826, 104, 269, 2140, 1414),
    "D19": Geometry(1.417239, 133, 291, 2170, 1436),
    "D20": Geometry(1.227042, 38, 216, 2074, 1362),
    "D25": Geometry(1.933116, 182, 327, 2218, 1473),
    "D29": Geometry(1.454894, 103, 269, 2140, 1414),
    "D34": Geometry(1.454877, 103, 269, 2140, 1414),
}
# Every other device is the only one of its model.
TWINS = {
    "Apple iPhone4s": ("D02", "D10"),
    "Apple iPhone5": ("D29", "D34"),
    "Apple iPhone5c": ("D05", "D14", "D18"),
    "Apple iPhone6": ("D06", "D15"),
    "Samsung GalaxyS3Mini": ("D01", "D26"),
}
ERRATA = {("D03", "flat", "still", "0002"), ("D19", "flat", "move", "0002")}
# The sequel (Vecchi and Montibeller, 2024) keeps the hard videos, where a real scene moves.
PROTOCOLS = ("paper", "sequel")
SEQUEL_SCENES, SEQUEL_MOTIONS = ("indoor", "outdoor"), ("move", "panrot")
REFERENCES = ("photos", "videos")
VERSIONS = {"": "native", "YT": "youtube", "WA": "whatsapp"}
VIDEO = re.compile(
    r"(D\d\d)_V_(flat|indoor|outdoor)(YT|WA|)_([a-z]+)_(\d+)(?:\.(?:mov|mp4|3gp)){0,2}",
    re.IGNORECASE,
)
FLAT = re.compile(r"(D\d\d)_I_flat_\d+\.jpe?g", re.IGNORECASE)
OF_VISION = re.compile(rf"{VIDEO.pattern}|D\d\d_I_(flat|nat[A-Z]*)_\d+\.jpe?g", re.IGNORECASE)
HOW_TO_GET = "; get VISION with `prnu-eval download vision DIR`, then pass dataset.root=DIR"


@dataclass(frozen=True, kw_only=True)
class Vision:
    root: str
    protocol: str = "paper"
    videos: str | None = None
    versions: Sequence[str] | str = ("native",)
    skip_portrait: bool = False
    flats: int = 100
    references: str = "photos"

    def __post_init__(self) -> None:
        if not isinstance(self.versions, list | tuple):
            object.__setattr__(self, "versions", (self.versions,))
        for version in self.versions:
            require_choice("versions", version, list(VERSIONS.values()))
        require_choice("protocol", self.protocol, PROTOCOLS)
        require_choice("references", self.references, REFERENCES)
        require_flag("skip_portrait", self.skip_portrait)
        require_number("flats", self.flats, least=1, whole=True)

    def catalog(self, *, dry_run: bool) -> Catalog:
        root = open_folder(self.root, HOW_TO_GET)
        listing = root.listing()
        files = listing.files
        paths, flats = self.choose(files)
        if not set(paths) & set(files):
            raise InputError(f"dataset.root: {root} has none of the protocol's videos{HOW_TO_GET}")
        videos = [_video_file(root, path) for path in paths]
        folders = {file.parts[0][:3].upper(): file.parts[0] for file in files if file.parts[1:]}
        devices, file_filter = {}, FileFilter(root, listing, dry_run=dry_run)
        for file in files:
            if OF_VISION.fullmatch(file.name):
                file_filter.leave(root / str(file), NOT_IN_PROTOCOL)
        for name in {video.device for video in videos} | set(flats):
            folder = folders.get(name, name)
            own = (file.relative_to(folder) for file in files if file.parts[:-1][:1] == (folder,))
            own = (file for file in own if file.parts[0].lower() != "images")
            chosen = tuple(root / str(path) for path in flats.get(name, ()))
            if self.references == "videos":
                references = References(everyday=chosen)
            else:
                references = references_in(root / folder, own, file_filter)
                references = replace(references, photos=chosen, geometry=GEOMETRY.get(name))
                if not (dry_run or references.stored) and 0 < len(chosen) < self.flats:
                    log.warning("%s has only %d of %d flat photos", name, len(chosen), self.flats)
            for reference in () if references.stored else chosen:
                file_filter.take(reference)
            model = next((model for model, twins in TWINS.items() if name in twins), name)
            devices[name] = Device(references, model)
        for video in videos:
            file_filter.take(video.location)
        if self.references == "photos":  # videos give their own geometry
            devices = with_geometries(devices, root)
        devices = dict(sorted(devices.items()))
        skip_portrait = self.skip_portrait or self.protocol == "sequel"
        return Catalog(videos, devices, skip_portrait, file_filter.passed_over())

    def choose(
        self, files: Iterable[PurePosixPath]
    ) -> tuple[list[PurePosixPath], dict[str, list[PurePosixPath]]]:
        """The videos to score, and each device's flats, which are photos or videos.

        Names decide, so any layout will do.
        """
        found, flats = {}, defaultdict(list)
        for file in {file.name.lower(): file for file in files}.values():
            if VIDEO.fullmatch(file.name) and file.suffix and "calibration" not in file.parts:
                found[_stem(file)] = file
            elif FLAT.fullmatch(file.name) and self.references == "photos":
                flats[file.name[:3].upper()].append(file)
        if self.references == "videos":
            for file in found.values():
                if _is_flat(file.name) and _is_original(file.name):
                    flats[file.name[:3].upper()].append(file)
        if self.videos is None:
            videos = [path for path in found.values() if self._in_protocol(path.name)]
            devices = set(GEOMETRY)
        else:  # a video that is named but absent stays, to become a failed row
            named = _named_videos(Location.parse(str(self.videos)))
            videos = list({_stem(p): found.get(_stem(p), p) for p in named}.values())
            devices = {path.name[:3].upper() for path in videos}
        if self.protocol == "sequel":
            videos = [path for path in videos if _in_sequel(path.name)]
        if self.references == "videos":  # a copy of a reference would match it by its own noise
            videos = [path for path in videos if not _is_flat(path.name)]
        chosen = {
            device: sorted(flats[device], key=lambda path: path.name)[: self.flats]
            for device in sorted(devices & set(flats))
        }
        return sorted(videos, key=lambda path: path.name), chosen

    def _in_protocol(self, name: str) -> bool:
        device, _, version, _, _ = _parts(name)
        return device in GEOMETRY and version in self.versions and not _is_misplaced(name)


def _is_misplaced(name: str) -> bool:
    device, scene, _, motion, number = _parts(name)
    return (device, scene, motion, number) in ERRATA


def _is_original(name: str) -> bool:
    """Whether it is as the device that it names wrote it."""
    return _parts(name)[2] == "native" and not _is_misplaced(name)


def _is_flat(name: str) -> bool:
    return _parts(name)[1] == "flat"


def _video_file(root: Location, path: PurePosixPath) -> VideoFile:
    """YouTube and WhatsApp turn the pixels of a video that is tagged 180°, and drop the tag."""
    device, _, version, _, _ = _parts(path.name)
    is_copy = version != "native"
    return VideoFile(str(path), root / str(path), device, _groups(path.name), either_way_up=is_copy)


def _in_sequel(name: str) -> bool:
    _, scene, _, motion, _ = _parts(name)
    return scene in SEQUEL_SCENES and motion in SEQUEL_MOTIONS


def _stem(file: PurePosixPath) -> str:
    """Two WhatsApp copies end in .mov.mp4."""
    return file.name.partition(".")[0].lower()


def _parts(name: str) -> tuple[str, str, str, str, str]:
    found = VIDEO.fullmatch(name)
    assert found
    device, scene, version, motion, number = found.groups()
    return device.upper(), scene.lower(), VERSIONS[version.upper()], motion.lower(), number


def _groups(name: str) -> tuple[str, ...]:
    _, scene, version, motion, _ = _parts(name)
    return (scene, motion) if version == "native" else (scene, motion, version)


def _named_videos(file: Location) -> list[PurePosixPath]:
    aliases = dict.fromkeys(("video_name", "file", "file_name", "filename", "path"), "video")
    names = []
    for row in read_table(file, ("video",), aliases=aliases):
        name = PurePosixPath(row.path("video")).name
        if not VIDEO.fullmatch(name):
            raise row.error(f"{name!r} is not named like D02_V_flat_move_0001.mov")
        names.append(PurePosixPath(name))
    if not names:
        raise InputError(f"{file.name}: has a header, but names no video")
    return names
