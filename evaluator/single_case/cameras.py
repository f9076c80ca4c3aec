"""The fingerprints in a folder, of which only a few are in memory at a time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from prnu_core.cameras.denoiser_record import DenoiserRecord
from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.fingerprint_file import load_fingerprint
from prnu_core.cameras.geometry import Geometry
from prnu_core.cameras.origin import Origin
from prnu_core.casework.examination import FEW_CAMERAS
from prnu_core.observation.denoisers import require_same_denoiser
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.files import FINGERPRINT_SUFFIXES, is_earlier, sha256
from prnu_core.runtime.listing import list_paths
from prnu_core.runtime.words import names_of, renamed

MOST_CAMERAS = 100_000
MOST_NAMED = 10  # of the files that are no fingerprints


@dataclass(frozen=True)
class Enrolled:
    """All that a report says of a fingerprint. `scenes` counts its parts of scenes, if known."""

    path: Path
    sha256: str
    shape: tuple[int, int]
    geometries: tuple[Geometry, ...]
    known_videos: tuple[str, ...]
    origin: Origin | None
    scenes: int | None

    @classmethod
    def read(cls, path: Path, denoiser: DenoiserRecord) -> Enrolled:
        """Raises if the file is no fingerprint, or was made with another denoiser."""
        own = load_fingerprint(path)
        require_same_denoiser(own.denoiser, denoiser, f"{path.name}:")
        return cls.of(path, own)

    @classmethod
    def of(cls, path: Path, own: Fingerprint) -> Enrolled:
        scenes = own.parts.scenes if own.parts else None
        return cls(
            path, sha256(path), own.shape, own.geometries, own.known_videos, own.origin, scenes
        )

    @property
    def model(self) -> str | None:
        """The make and model that the tags of its reference photos name, if that is known."""
        return (self.origin.model or None) if self.origin else None

    @property
    def lens(self) -> str | None:
        return str(self.origin.lens) if self.origin and self.origin.lens else None

    @property
    def references(self) -> list[tuple[str, str]]:
        """Each reference's name and SHA-256. A name that recurs gets a part of its hash."""
        files = self.origin.photos + self.origin.videos if self.origin else ()
        counts = Counter(name for name, _ in files)
        return [
            (name if counts[name] == 1 else f"{name} (SHA-256 {digest[:8]}…)", digest)
            for name, digest in files
        ]

    @property
    def quality(self) -> float | None:
        return self.origin.quality if self.origin else None


class Fingerprints(Mapping[str, Fingerprint]):
    """The cameras' fingerprints by name, each loaded when it is asked for."""

    def __init__(self, cameras: Mapping[str, Enrolled]) -> None:
        self._cameras = cameras
        # Of many cameras, each would be dropped before its next turn, so none is kept.
        self._kept = lru_cache(FEW_CAMERAS if len(cameras) <= FEW_CAMERAS else 0)(self._load)

    def __getitem__(self, name: str) -> Fingerprint:
        return self._kept(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._cameras)

    def __len__(self) -> int:
        return len(self._cameras)

    def _load(self, name: str) -> Fingerprint:
        camera = self._cameras[name]
        fingerprint = load_fingerprint(camera.path)
        if sha256(camera.path) != camera.sha256:
            raise InputError(f"{camera.path}: has changed since it was first read")
        return fingerprint


def cameras_in(
    flag: str,
    folder: Path,
    other: Path | None,
    denoiser: DenoiserRecord,
    pass_over: Callable[[str], None],
) -> dict[str, Enrolled]:
    """Return the cameras by name. `other` is the other flag's place, which may lie in this one."""
    found: dict[str, Enrolled] = {}
    files = fingerprint_files(flag, folder, other, pass_over)
    names = names_of(files)
    for path in files:
        name = camera_name(path, folder)
        if name in found:
            raise InputError(f"{flag}: two files are named {name}; rename {path}")
        try:
            found[name] = Enrolled.read(path, denoiser)
        except InputError as error:
            pass_over(f"{renamed(error, path, names[path])}. That camera is not tested")
    if not found:
        raise InputError(f"{flag}: {folder} holds no fingerprint that can be read and used")
    return found


def geometry_in_words(geometry: Mapping[str, Any]) -> str:
    """Describe a geometry, which is given as its fields."""
    words = "scale {scale:.4f}, crop ({left}, {top}) to ({right}, {bottom})".format(**geometry)
    if not geometry["frame_shape"]:
        return words
    height, width = geometry["frame_shape"]
    return f"{words}, for video of {width}×{height}"


def camera_name(path: Path, folder: Path) -> str:
    """Return the file's stem or, for a dataset's `fingerprint.npz`, the name of its folder."""
    if path.stem.lower() == "fingerprint" and path.parent != folder:
        return path.parent.name or path.stem
    return path.stem


def fingerprint_files(
    flag: str, folder: Path, other: Path | None, pass_over: Callable[[str], None]
) -> list[Path]:
    """Return the files in `folder` that are named as fingerprints, and `pass_over` the others."""
    if not folder.exists():
        raise InputError(f"{flag}: {folder} does not exist")
    if not folder.is_dir():
        return [folder]
    files, hidden = list_paths(folder)
    files = [file for file in files if not any(map(is_earlier, file.relative_to(folder).parts))]
    if other and folder.resolve() in other.resolve().parents:
        files = [file for file in files if not file.resolve().is_relative_to(other.resolve())]
    usable = [file for file in files if file.suffix.lower() in FINGERPRINT_SUFFIXES]
    if len(usable) > MOST_CAMERAS:
        raise InputError(f"{flag}: {folder} is over the limit of {MOST_CAMERAS:,} fingerprints")
    others = sorted({*files} - {*usable})
    for paths, why in ((others, "not named .npz, .npy or .mat"), (hidden, "hidden")):
        if paths:
            names = ", ".join(str(path.relative_to(folder)) for path in paths[:MOST_NAMED])
            if len(paths) > MOST_NAMED:
                names += f" and {len(paths) - MOST_NAMED} more"
            pass_over(f"{names}: in {flag}, but {why}")
    return usable
