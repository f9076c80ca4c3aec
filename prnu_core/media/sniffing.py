"""Telling photos from videos by their content, and finding the video in a motion photo."""

from __future__ import annotations

import mmap
import re
from pathlib import Path

from prnu_core.runtime.files import PHOTO_SUFFIXES, VIDEO_SUFFIXES

PHOTO_MAGIC = (b"\xff\xd8\xff", b"\x89PNG", b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
PHOTO_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"mif1", b"avif")
# An `ftyp` box of a plausible size, with a video's brand.
VIDEO_START = re.compile(rb"\0\0\0[\x10-\x40]ftyp(?:iso[m2-9]|mp4[12]|qt  |avc1|3gp.)")


def is_photo(path: Path) -> bool:
    """By content. A file that cannot be read, or is neither kind, goes by its name."""
    head = _head(path)
    if head[4:8] == b"ftyp":
        return head[8:12] in PHOTO_BRANDS
    return head.startswith(PHOTO_MAGIC) or path.suffix.lower() in PHOTO_SUFFIXES


def is_video(path: Path) -> bool:
    return not is_photo(path) and (
        path.suffix.lower() in VIDEO_SUFFIXES or _head(path)[4:8] == b"ftyp"
    )


def embedded_video_start(path: Path) -> int | None:
    """The byte at which a motion photo's video begins. Each maker appends it in its own way."""
    try:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            return next((found.start() for found in VIDEO_START.finditer(data, 1)), None)
    except (OSError, ValueError):  # reading the photo reports it
        return None


def _head(path: Path) -> bytes:
    try:
        if path.is_file():  # opening a pipe would wait for ever
            with path.open("rb") as file:
                return file.read(12)
    except OSError:
        pass
    return b""
