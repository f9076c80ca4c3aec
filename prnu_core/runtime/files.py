"""Small facts and habits about local files, free of heavy imports."""

from __future__ import annotations

import contextlib
import errno
import hashlib
import logging
import os
import posixpath
import uuid
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path, PurePath

log = logging.getLogger(__name__)
PHOTO_SUFFIXES = frozenset(
    {".jpg", ".jpeg", ".png", ".tif", ".tiff", ".heic", ".heif", ".hif", ".avif", ".webp"}
)
RAW_SUFFIXES = frozenset(
    {".dng", ".cr2", ".cr3", ".nef", ".nrw", ".arw", ".orf", ".rw2", ".raf", ".pef", ".srw", ".gpr"}
)
VIDEO_SUFFIXES = frozenset(
    {".mp4", ".mov", ".m4v", ".3gp", ".3g2", ".avi", ".mkv", ".webm", ".mts", ".m2ts", ".ts"}
    | {".mpg", ".mpeg", ".wmv", ".asf", ".flv", ".mxf", ".ogv", ".dv", ".ivf", ".y4m"}
    | {
        ".h264",
        ".264",
        ".hevc",
        ".h265",
        ".dav",
        ".insv",
        ".mod",
        ".tod",
        ".vob",
        ".mjpeg",
        ".mjpg",
    }
)
FINGERPRINT_SUFFIXES = (".npz", ".npy", ".mat")
SYSTEM_FILES = frozenset({".ds_store", "thumbs.db", "desktop.ini"})
SYSTEM_FOLDERS = frozenset({"__macosx", "@eadir", "$recycle.bin", "system volume information"})
Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def is_litter(path: PurePath) -> bool:
    """Whether a relative path is hidden, such as .DS_Store and ._*, or a system's own."""
    names = SYSTEM_FILES | SYSTEM_FOLDERS
    return any(part.startswith(".") or part.lower() in names for part in path.parts)


def each_path(given: Paths) -> list[Path]:
    return list(map(Path, [given] if isinstance(given, str | os.PathLike) else given))


def paths_of(given: Paths, suffixes: Collection[str] = ()) -> list[Path]:
    """One path or several, each folder replaced by the files below it, or those with `suffixes`."""
    found = []
    for path in each_path(given):
        if not path.is_dir():
            litter = path.name.startswith("._") or path.name.lower() in SYSTEM_FILES
            found += [] if litter else [path]  # as a shell's * may bring it along
            continue
        below = (
            p for p in sorted(map(Path, walk(str(path)))) if not is_litter(p.relative_to(path))
        )
        found += [p for p in below if not suffixes or p.suffix.lower() in suffixes]
    return list(dict.fromkeys(found))


def walk(root: str, above: frozenset[str] = frozenset()) -> Iterator[str]:
    """Every file below a folder. Datasets are often made of links, so those are followed."""
    real = os.path.realpath(root)
    if real in above:  # a loop
        return
    _, folders, names = next(os.walk(root, onerror=_warn_unlisted), ("", [], []))
    yield from (posixpath.join(root, name) for name in names)
    for folder in folders:
        if not folder.startswith("."):
            yield from walk(posixpath.join(root, folder), above | {real})


def _warn_unlisted(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError | NotADirectoryError):
        log.warning("%s cannot be listed (%s), so it is left out", error.filename, error.strerror)


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_whole(path: Path, content: bytes) -> None:
    """Write a file so that a reader finds either all of it or none."""
    with _partial(path) as partial:
        partial.write_bytes(content)
        os.replace(partial, path)


def check_writable(path: Path) -> None:
    """Raise what `write_whole` would, before there is work to lose. No folder is left behind."""
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
    folder = next(above for above in path.absolute().parents if above.exists())
    with _partial(folder / path.name, named=path) as partial:
        partial.write_bytes(b"trial")


@contextlib.contextmanager
def _partial(path: Path, named: Path | None = None) -> Iterator[Path]:
    """A hidden file beside `path`. An error names the file that the user knows."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(named or path)) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
