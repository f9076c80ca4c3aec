"""Luma of a photo, in the order in which its pixels are stored."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image, JpegImagePlugin, PngImagePlugin, TiffImagePlugin

from prnu_core.media import limits
from prnu_core.runtime.errors import InputError

# How many anticlockwise quarter turns undo each orientation tag, once a reader has applied it.
UNDO_TURNS = {3: 2, 6: 1, 8: 3}
UNREADABLE = (OSError, SyntaxError, ValueError, RuntimeError, EOFError, TypeError)
_PIXEL_LIMIT_LOCK = threading.Lock()


@dataclass(frozen=True)
class Header:
    long_side: int
    short_side: int
    model: str  # EXIF's make and model, or ""
    zoom: float  # digital


def read_photo(path: str | os.PathLike[str]) -> NDArray[Any]:
    """The luma of a JPEG, PNG, TIFF or HEIC: uint8, or float32 on the same scale.

    Orientation tags are ignored, as the sensor ignores them.
    """
    with _reading(Path(path)) as image:
        turns = 0  # the HEIF and TIFF readers turn the pixels themselves
        if image.format == "TIFF":
            turns = UNDO_TURNS.get(image.getexif().get(ExifTags.Base.Orientation, 1), 0)
        elif image.format == "HEIF":
            turns = -_heif_turns(Path(path))
        return np.rot90(_luma(image), turns).copy()


def read_header(path: Path) -> Header:
    """What can be said of a photo without decoding it."""
    with _reading(path) as image:
        exif = image.getexif()
        return Header(max(image.size), min(image.size), _model(exif), _zoom(exif))


@contextmanager
def _reading(path: Path) -> Iterator[Image.Image]:
    try:
        with _open(path) as image:
            yield image
    except InputError:
        raise
    except UNREADABLE as error:
        raise InputError(
            f"{path.name}: is not a JPEG, PNG, TIFF or HEIC that can be read ({error})"
        ) from error


def _open(path: Path) -> Image.Image:
    """Pick the reader by content. `Image.open` would try every format, under a limit of its own."""
    limits.check_file(path, limits.PHOTO_BYTES)
    with path.open("rb") as file:
        magic = file.read(8)
    image: Image.Image
    if magic[4:] == b"ftyp":
        from pillow_heif import HeifImageFile

        image = HeifImageFile(os.fspath(path))
    elif magic.startswith(b"\x89PNG"):
        image = PngImagePlugin.PngImageFile(path)
    elif magic[:2] in (b"II", b"MM"):
        image = TiffImagePlugin.TiffImageFile(path)
    else:
        image = JpegImagePlugin.JpegImageFile(path)
    try:
        limits.check_pixels(path, *image.size, limits.PHOTO_PIXELS)
    except InputError:
        image.close()
        raise
    return image


def _luma(image: Image.Image) -> NDArray[Any]:
    image.draft("L", None)  # a JPEG then yields its luma plane, and skips the colour
    if image.format == "TIFF":  # its reader checks Pillow's limit, which is below ours
        with _PIXEL_LIMIT_LOCK:
            limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
            try:
                image.load()
            finally:
                Image.MAX_IMAGE_PIXELS = limit
    if image.mode.startswith("I"):
        return np.asarray(image).astype(np.float32) / 257
    return np.array(image if image.mode == "L" else image.convert("F"))


def _heif_turns(path: Path) -> int:
    """The anticlockwise quarter turns of the `irot` property, which the reader does not report."""
    with path.open("rb") as file:
        while (size := int.from_bytes(file.read(4), "big")) >= 8:
            if file.read(4) == b"meta":
                _, found, rest = file.read(min(size, 2**24)).partition(b"\0\0\0\x09irot")
                return rest[0] & 3 if found and rest else 0
            file.seek(size - 8, os.SEEK_CUR)
    return 0


def _model(exif: Image.Exif) -> str:
    parts = (str(exif.get(tag, "")) for tag in (ExifTags.Base.Make, ExifTags.Base.Model))
    return " ".join(" ".join(parts).replace("\0", " ").split())


def _zoom(exif: Image.Exif) -> float:
    try:
        zoom = float(exif.get_ifd(ExifTags.IFD.Exif).get(ExifTags.Base.DigitalZoomRatio, 1))
    except UNREADABLE:
        return 1.0
    return zoom if zoom > 1 else 1.0  # 0 and NaN both mean "not used"
