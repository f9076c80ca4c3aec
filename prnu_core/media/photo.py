"""Luma of a photo, in the order in which its pixels are stored."""

from __future__ import annotations

import io
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import (
    AvifImagePlugin,
    ExifTags,
    Image,
    JpegImagePlugin,
    PngImagePlugin,
    TiffImagePlugin,
    WebPImagePlugin,
)

from prnu_core.media import heif, limits
from prnu_core.media.folders import IS_RAW
from prnu_core.media.sniffing import (
    HEAD_BYTES,
    IS_FINGERPRINT,
    RAW,
    VIDEO,
    head_of,
    is_fingerprint,
    kind_of,
)
from prnu_core.runtime.errors import InputError

FORMATS = "JPEG, PNG, TIFF, HEIC, AVIF or WebP"
SUBFILE_TYPE, PHOTOMETRIC, DNG_VERSION = 254, 262, 50706  # TIFF's tags
MOSAICS = (32803, 34892)  # photometric interpretations of raw data
UNREADABLE = (OSError, SyntaxError, ValueError, RuntimeError, EOFError, TypeError)
_PIXEL_LIMIT_LOCK = threading.Lock()


@dataclass(frozen=True)
class Header:
    long_side: int
    short_side: int
    model: str  # EXIF's make and model, or ""
    zoom: float  # digital
    format: str
    as_shot: bool = False  # a camera's EXIF states the size that it has


def read_photo(path: str | os.PathLike[str]) -> NDArray[Any]:
    """The luma of a JPEG, PNG, TIFF, HEIC, AVIF or WebP: uint8, or float32 on the same scale.

    Orientation tags are ignored, as the sensor ignores them. Synthetic grain is left out.
    """
    with _reading(Path(path)) as image:
        if image.format == "AVIF":
            from prnu_core.media.avif import luma_without_grain

            if (luma := luma_without_grain(Path(path), (image.height, image.width))) is not None:
                return luma
        return _luma(image)


def read_header(path: Path) -> Header:
    """What can be said of a photo without decoding it."""
    with _reading(path) as image:
        exif = image.getexif()
        model, (short, long) = _model(exif), sorted(image.size)
        as_shot = bool(model) and _tagged_sides(exif) == {short, long}
        return Header(long, short, model, _zoom(exif), str(image.format), as_shot)


@contextmanager
def _reading(path: Path) -> Iterator[Image.Image]:
    try:
        with _open(path) as image:
            yield image
    except InputError:
        raise
    except UNREADABLE as error:
        if is_fingerprint(path):
            raise InputError(f"{path.name}: {IS_FINGERPRINT}") from error
        if kind_of(head_of(path), "") == VIDEO:
            raise InputError(f"{path.name}: is a video, not a photo") from error
        raise InputError(f"{path.name}: is not a {FORMATS} that can be read ({error})") from error


def _open(path: Path) -> Image.Image:
    """Pick the reader by content. `Image.open` would try every format, under a limit of its own."""
    limits.check_file(path, limits.PHOTO_BYTES)
    with path.open("rb") as file:
        magic = file.read(HEAD_BYTES)
    if kind_of(magic, path.suffix) == RAW:
        raise InputError(f"{path.name}: {IS_RAW}")
    image: Image.Image
    if magic[4:8] == b"ftyp" and b"avif" in magic[8:32]:
        image = AvifImagePlugin.AvifImageFile(path)
    elif magic[4:8] == b"ftyp":
        from pillow_heif import HeifImageFile

        image = HeifImageFile(io.BytesIO(heif.unturned(path.read_bytes())))
    elif magic[8:12] == b"WEBP":
        image = WebPImagePlugin.WebPImageFile(path)
    elif magic.startswith(b"\x89PNG"):
        image = PngImagePlugin.PngImageFile(path)
    elif magic[:2] in (b"II", b"MM"):
        image = _StoredTiff(path)
    else:
        image = JpegImagePlugin.JpegImageFile(path)
    try:
        if isinstance(image, _StoredTiff) and not image.seek_photo():
            raise InputError(f"{path.name}: {IS_RAW}")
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


class _StoredTiff(TiffImagePlugin.TiffImageFile):
    """Pillow's reader would apply the orientation tag, so it is not shown one."""

    def _setup(self) -> None:
        self.tag_v2.pop(ExifTags.Base.Orientation, None)
        self.is_raw = DNG_VERSION in self.tag_v2 or self.tag_v2.get(PHOTOMETRIC) in MOSAICS
        if self.is_raw:  # its pixels may be of a kind that Pillow refuses for another reason
            self._mode, self._size = "L", (1, 1)
        else:
            super()._setup()

    def getexif(self) -> Image.Exif:
        exif = super().getexif()
        exif.pop(ExifTags.Base.Orientation, None)
        return exif

    def seek_photo(self) -> bool:
        """Go to the first page that is no thumbnail. A raw file has none."""
        try:
            while self.tag_v2.get(SUBFILE_TYPE, 0) & 1 and not self.is_raw:
                self.seek(self.tell() + 1)
        except EOFError:
            return False
        return not self.is_raw


def _model(exif: Image.Exif) -> str:
    parts = (str(exif.get(tag, "")) for tag in (ExifTags.Base.Make, ExifTags.Base.Model))
    return " ".join(" ".join(parts).replace("\0", " ").split())


def _tagged_sides(exif: Image.Exif) -> set[int]:
    try:
        tags = exif.get_ifd(ExifTags.IFD.Exif)
        return {
            int(tags[tag]) for tag in (ExifTags.Base.ExifImageWidth, ExifTags.Base.ExifImageHeight)
        }
    except (KeyError, *UNREADABLE):
        return set()


def _zoom(exif: Image.Exif) -> float:
    try:
        zoom = float(exif.get_ifd(ExifTags.IFD.Exif).get(ExifTags.Base.DigitalZoomRatio, 1))
    except UNREADABLE:
        return 1.0
    return zoom if zoom > 1 else 1.0  # 0 and NaN both mean "not used"
