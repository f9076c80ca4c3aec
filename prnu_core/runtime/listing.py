"""Finding the files in the folders that a user gave."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from prnu_core.runtime.errors import InputError

log = logging.getLogger(__name__)
MOST_ENTRIES = 1_000_000  # files and folders below one folder. VISION has 36,000.
DOWNLOAD_RECORD = ".prnu-eval-downloads-v1"  # in which `prnu-eval download` lists the whole files
LITTER = frozenset({".ds_store", "thumbs.db", "desktop.ini", "__macosx", DOWNLOAD_RECORD})
SYSTEM_FOLDERS = frozenset({"@eadir", "$recycle.bin", "system volume information"})
Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


class Listing(NamedTuple):
    """The files below a folder, and the hidden entries there.

    Both lists are sorted, and relative to the folder. A hidden folder stands for all that it holds.
    """

    files: list[PurePosixPath]
    hidden: list[PurePosixPath]

    @classmethod
    def of(cls, paths: Iterable[PurePosixPath]) -> Listing:
        files, hidden = [], set()
        for path in paths:
            if any(map(is_litter, path.parts)):
                continue
            depth = next((n for n, part in enumerate(path.parts, 1) if _is_hidden(part)), 0)
            if depth:
                hidden.add(PurePosixPath(*path.parts[:depth]))
            else:
                files.append(path)
        return cls(sorted(files), sorted(hidden))


def is_litter(name: str) -> bool:
    """Return whether a system made the file for itself, so that no user needs to hear of it."""
    return name.startswith("._") or name.lower() in LITTER


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name.lower() in SYSTEM_FOLDERS


def each_path(given: Paths) -> list[Path]:
    return list(map(Path, [given] if isinstance(given, str | os.PathLike) else given))


def list_paths(given: Paths) -> tuple[list[Path], list[Path]]:
    """Return the given files and those below the given folders, and the hidden ones there."""
    paths, files, hidden = each_path(given), [], []
    for path in paths:
        if path.is_dir():
            listing = list_folder(path)
            files += [path / file for file in listing.files]
            hidden += [path / entry for entry in listing.hidden]
        elif not is_litter(path.name):  # a shell's * may bring such files along
            files.append(path)
    named = set(paths)
    return list(dict.fromkeys(files)), [path for path in hidden if path not in named]


def list_folder(root: Path) -> Listing:
    return Listing.of(_walk(root))


def check_entries(folder: object, count: int) -> None:
    if count > MOST_ENTRIES:
        raise InputError(f"{folder}: is over the limit of {MOST_ENTRIES:,} files in a folder")


def _walk(root: Path) -> Iterator[PurePosixPath]:
    """Yield each file and hidden folder. Datasets are often made of links, so they are followed."""
    waiting, count = [(PurePosixPath(), frozenset[str]())], 0
    while waiting:
        inside, above = waiting.pop()
        if (real := os.path.realpath(root / inside)) in above:  # a loop
            continue
        _, folders, names = next(os.walk(root / inside, onerror=_warn_unlisted), ("", [], []))
        check_entries(root, count := count + len(folders) + len(names))
        yield from (inside / name for name in (*names, *filter(_is_hidden, folders)))
        waiting += [(inside / name, above | {real}) for name in folders if not _is_hidden(name)]


def _warn_unlisted(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError | NotADirectoryError):
        log.warning("%s cannot be listed (%s), so it is left out", error.filename, error.strerror)
