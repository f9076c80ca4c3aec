"""Reading a photo's header and its luma, in the order in which its pixels are stored."""

from __future__ import annotations

import io
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import (
    AvifImagePlugin,
    BmpImagePlugin,
    ExifTags,
    Image,
    JpegImagePlugin,
    PngImagePlugin,
    TiffImagePlugin,
    WebPImagePlugin,
)

from prnu_core.media import heif, limits, sniffing
from prnu_core.media.tags import Tags
from prnu_core.runtime.errors import InputError, lacks_memory

SUBFILE_TYPE, PHOTOMETRIC, DNG_VERSION = 254, 262, 50706  # TIFF's tags
MOSAICS = (32803, 34892)  # photometric interpretations of raw data
MORE_PICTURES = "the file holds several pictures, and only its main one was used"
BRIGHTEST_FLOAT = (
    16.0  # Floats up to this have white at 1. Greater ones are on the scale of 8 bits.
)
MOST_PAGES = 1000  # later pages of a file are not looked at
_PIXEL_LIMIT_LOCK = threading.Lock()


@dataclass(frozen=True)
class Header:
    """What can be said of a photo without decoding it.

    A preview, a depth map or a gain map does not count towards `has_more_pictures`.
    """

    long_side: int
    short_side: int
    format: str
    tags: Tags
    has_more_pictures: bool

    @property
    def as_shot(self) -> bool:
        """Whether a camera's EXIF states the size that the photo has."""
        return bool(self.tags.model) and self.tags.sides == {self.short_side, self.long_side}

    @property
    def warnings(self) -> tuple[str, ...]:
        return ((MORE_PICTURES,) if self.has_more_pictures else ()) + self.tags.notes


def read_photo(path: str | os.PathLike[str]) -> NDArray[Any]:
    """Return a photo's luma: uint8, or float32 on the same scale.

    It may be a JPEG, PNG, TIFF, HEIC, AVIF, WebP, JPEG XL or BMP. Of several pictures in one file,
    the main one is read. Orientation tags are ignored, as the sensor ignores them. Synthetic grain
    is left out or, where that cannot be done, refused.
    """
    path = Path(path)
    with _reading(path) as image:
        if image.format == "AVIF":
            from prnu_core.media.avif import luma_without_grain

            if (luma := luma_without_grain(path, (image.height, image.width))) is not None:
                return luma
        if image.format == "JPEG XL":
            from prnu_core.media.jpeg_xl import JpegXl

            assert isinstance(image, JpegXl)
            return image.luma()
        return heif.as_stored(_luma(image), path) if image.format == "HEIF" else _luma(image)


def read_header(path: Path) -> Header:
    """Return what can be said of a photo without decoding it."""
    with _reading(path) as image:
        short, long = sorted(image.size)
        return Header(long, short, str(image.format), Tags.of(image), _has_more(image, path))


@contextmanager
def _reading(path: Path) -> Iterator[Image.Image]:
    limits.check_file(path, limits.PHOTO_BYTES)
    try:
        with _open(path) as image:
            limits.check_pixels(path, *image.size, limits.PHOTO_PIXELS)
            yield image
    except InputError:
        raise
    except Exception as error:  # each of the readers has errors of its own for a damaged file
        if lacks_memory(error):
            raise
        cause = f"is not a {sniffing.PHOTO_FORMATS} that can be read ({str(error).strip()})"
        if sniffing.kind_of(sniffing.head_of(path), "") == sniffing.VIDEO:
            cause = "is a video, not a photo"
        raise InputError(f"{path.name}: {cause}") from error


def _open(path: Path) -> Image.Image:
    """Open the photo with the reader that its content calls for.

    `Image.open` would try every format, under a size limit of its own.
    """
    with path.open("rb") as file:
        magic = file.read(sniffing.HEAD_BYTES)
    if cause := sniffing.why_not_read(magic, path.suffix):
        raise InputError(f"{path.name}: {cause}")
    if magic[4:8] == b"ftyp" and b"avif" in magic[8:32]:
        return _open_avif(path)
    if magic[4:8] == b"ftyp":
        from pillow_heif import HeifImageFile

        return HeifImageFile(path)
    if magic[:2] == b"\xff\x0a" or magic[4:8] == b"JXL ":
        from prnu_core.media.jpeg_xl import open_jpeg_xl

        return open_jpeg_xl(path)
    if magic[8:12] == b"WEBP":
        return WebPImagePlugin.WebPImageFile(path)
    if magic.startswith(b"\x89PNG"):
        return PngImagePlugin.PngImageFile(path)
    if magic.startswith(b"BM"):
        return BmpImagePlugin.BmpImageFile(path)
    if magic[:2] in (b"II", b"MM"):
        if not (tiff := _StoredTiff(path)).seek_photo():
            tiff.close()
            raise InputError(f"{path.name}: {sniffing.IS_RAW}")
        return tiff
    return JpegImagePlugin.JpegImageFile(path)


def _open_avif(path: Path) -> Image.Image:
    try:
        return AvifImagePlugin.AvifImageFile(path)
    except (SyntaxError, ValueError):
        # libavif refuses a photo whose EXIF is bad, but passes over an item of an unknown type.
        content = path.read_bytes().replace(b"\0\0Exif", b"\0\0none", 1)
        return AvifImagePlugin.AvifImageFile(io.BytesIO(content))


def _has_more(image: Image.Image, path: Path) -> bool:
    """Return whether the file is animated, or has another picture of over half the main area."""
    with suppress(Exception):  # the main picture may be sound although the others are not
        if image.format == "JPEG" and "mp" in image.info:
            with path.open("rb") as file:
                return _count_large_pages(JpegImagePlugin.jpeg_factory(file)) > 1
        if image.format in ("TIFF", "HEIF"):
            return _count_large_pages(image) > 1
        return getattr(image, "is_animated", False)
    return False


def _count_large_pages(image: Image.Image) -> int:
    main = image.width * image.height
    return sum(2 * area > main for area in _areas_of_pages(image))


def _areas_of_pages(image: Image.Image) -> Iterator[int]:
    """Go to each of the file's pictures in turn, and yield its number of pixels."""
    for page in range(MOST_PAGES):
        try:
            image.seek(page)
        except EOFError:
            return
        yield image.width * image.height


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
    if image.mode == "F" and (values := np.array(image)).max() <= BRIGHTEST_FLOAT:
        return values * 255
    return np.array(image if image.mode == "L" else image.convert("F"))


class _StoredTiff(TiffImagePlugin.TiffImageFile):
    """A TIFF reader that hides the orientation tag from Pillow, which would apply it."""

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
        """Go to the first of the largest pages that are not thumbnails.

        Return whether there is such a page. A raw file has none.
        """
        areas = {}
        with suppress(SyntaxError, TypeError, OSError):  # a later page need not be readable
            for page, area in enumerate(_areas_of_pages(self)):
                if self.is_raw:
                    return False
                if not self.tag_v2.get(SUBFILE_TYPE, 0) & 1:
                    areas[page] = area
        if areas:
            self.seek(max(areas, key=lambda page: areas[page]))
        return bool(areas)
