"""The extensions that we know, and how files are written: whole, private, and losing nothing."""

from __future__ import annotations

import contextlib
import errno
import hashlib
import itertools
import logging
import os
import re
import stat
import uuid
from collections.abc import Iterator
from pathlib import Path

log = logging.getLogger(__name__)
PHOTO_SUFFIXES = frozenset(
    {".jpg", ".jpeg", ".png", ".tif", ".tiff", ".heic", ".heif", ".hif", ".avif", ".webp"}
    | {".jxl", ".bmp", ".mpo"}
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
# What is derived from evidence may show it, so only its owner may read it.
PRIVATE_FILE, PRIVATE_FOLDER = 0o600, 0o700
OTHERS = stat.S_IRWXG | stat.S_IRWXO


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_whole(path: Path, content: bytes) -> None:
    """Write a private file so that a reader finds either all of it or none."""
    with _partial(path, content) as partial:
        os.replace(partial, path)


def write_keeping_earlier(path: Path, content: bytes) -> None:
    """Write as `write_whole` does, but keep a different file of that name with `keep_earlier`."""
    with _partial(path, content) as partial:
        if os.path.lexists(path) and not _holds(path, content):
            keep_earlier(path)
        os.replace(partial, path)


def keep_earlier(path: Path) -> None:
    """Rename a file to NAME.earlier-N, which no command takes for a fingerprint, and say so."""
    for name in earlier_names():
        kept = path.with_name(f"{path.name}.{name}")
        with contextlib.suppress(FileExistsError):
            kept.touch(exist_ok=False)  # so that no other run can take the name
            os.replace(path, kept)
            log.warning("The earlier %s is kept as %s", path, kept.name)
            return


def earlier_names() -> Iterator[str]:
    return (f"earlier-{number}" for number in itertools.count(1))


def is_earlier(name: str) -> bool:
    """Return whether a file or folder was given its name to keep an earlier result."""
    return bool(re.fullmatch(r"(.*\.)?earlier-\d+", name, re.DOTALL))


def make_private(path: Path) -> None:
    """Take all rights to a file, or to a folder and what it holds, from everyone but the owner.

    A folder that is private already is not searched. What cannot be changed is left as it is,
    since a disk may have no rights, and another user's file is theirs to guard.
    """
    with contextlib.suppress(OSError):
        if (mode := path.stat().st_mode) & OTHERS:
            path.chmod(stat.S_IMODE(mode) & ~OTHERS)
            if path.is_dir() and not path.stat().st_mode & OTHERS:
                for inside in path.iterdir():
                    if not inside.is_symlink():
                        make_private(inside)


def check_writable(path: Path) -> None:
    """Raise what `write_whole` would, before there is work to lose. No folder is left behind."""
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
    folder = next(above for above in path.absolute().parents if above.exists())
    with _partial(folder / path.name, b"trial", named=path):
        pass


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.stat().st_size == len(content) and path.read_bytes() == content
    except OSError:
        return False


@contextlib.contextmanager
def _partial(path: Path, content: bytes, named: Path | None = None) -> Iterator[Path]:
    """Write `content` to a hidden file beside `path`, yield that file's path, and then remove it.

    An error names the file that the user knows: `named`, or else `path`.
    """
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.touch(PRIVATE_FILE)
        partial.write_bytes(content)
        yield partial
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(named or path)) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
