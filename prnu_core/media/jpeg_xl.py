"""JPEG XL photos, which imagecodecs decodes."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import cv2
import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL import Image, JpegImagePlugin

from prnu_core.media import limits
from prnu_core.media.boxes import boxes_in
from prnu_core.media.jpeg_xl_header import JpegXlHeader
from prnu_core.runtime.errors import InputError

# A decoder's synthetic grain depends only on the place in the picture, in squares of GROUP pixels.
# So this grey picture, from `cjxl --photon_noise=ISO6400`, shows that of every other.
GREY_WITH_GRAIN, GROUP = Path(__file__).with_name("grey_with_grain.jxl"), 256
DITHER_PERIOD = 32  # of the pattern with which the decoder rounds every picture to 8 bits
SURE_GRAIN = 7.0  # in deviations of chance. The grain of ISO 100 gives hundreds.


class JpegXl(Image.Image):
    """A JPEG XL file's size and tags, as Pillow's readers give them. `luma` decodes it."""

    format = "JPEG XL"

    def __init__(self, path: Path, header: JpegXlHeader, exif: bytes) -> None:
        super().__init__()
        self.path, self.white, self.is_animated = path, header.white, header.is_animated
        self._size, self._mode = header.size, "F"
        self.info["exif"] = exif

    def luma(self) -> NDArray[np.float32]:
        """Return the first frame's luma, as stored.

        Raises `InputError` if the decoder has added grain to it, or if it is too small to tell.
        """
        luma = _decoded(self.path, self.white)
        if min(luma.shape) < GROUP:
            cause = f"is too small to be checked for synthetic grain; a side needs {GROUP} pixels"
            raise InputError(f"{self.path.name}: {cause}")
        if _strength_of_grain(luma) > SURE_GRAIN:
            raise InputError(
                f"{self.path.name}: has synthetic grain, which JPEG XL's decoder cannot leave out "
                "and which any camera's files would share; use the camera's own file"
            )
        return luma


def open_jpeg_xl(path: Path) -> Image.Image:
    """Return the JPEG that the file was packed from, if it was, and otherwise a `JpegXl`."""
    content = path.read_bytes()
    firsts: dict[bytes, bytes] = {}  # the inside of the first box of each name
    if content.startswith(b"\xff\x0a"):  # a bare codestream, without boxes
        firsts[b"jxlc"] = content
    else:
        for name, (start, end) in boxes_in(content):
            firsts.setdefault(name, content[start:end])
    header = JpegXlHeader.of(firsts.get(b"jxlc") or firsts[b"jxlp"][4:])
    limits.check_pixels(path, *header.size, limits.PHOTO_PIXELS)
    if b"jbrd" in firsts:
        jpeg = imagecodecs.jpegxl_decode_jpeg(content, numthreads=1)
        return JpegImagePlugin.JpegImageFile(io.BytesIO(jpeg))
    exif = firsts.get(b"Exif", b"")
    return JpegXl(path, header, exif[4 + int.from_bytes(exif[:4], "big") :])


def _decoded(path: Path, white: int) -> NDArray[np.float32]:
    pixels = imagecodecs.jpegxl_decode(path.read_bytes(), 0, keeporientation=True, numthreads=1)
    channels = np.atleast_3d(pixels).astype(np.float32) * np.float32(255 / white)
    if channels.shape[-1] < 3:  # grey, perhaps with alpha
        return np.ascontiguousarray(channels[..., 0])
    return np.asarray(cv2.cvtColor(channels[..., :3], cv2.COLOR_RGB2GRAY))


def _strength_of_grain(luma: NDArray[Any]) -> float:
    """Return the correlation of the picture's fine detail with the grain, in units of chance."""
    grain = _decoded(GREY_WITH_GRAIN, 255)
    height, width = np.minimum(luma.shape, grain.shape) // GROUP * GROUP
    # The mean of its tiles is the dither, which a picture without grain has too.
    tiles = grain[:height, :width].reshape(-1, DITHER_PERIOD, width // DITHER_PERIOD, DITHER_PERIOD)
    grain = (tiles - tiles.mean((0, 2), keepdims=True)).reshape(height, width)
    corner = luma[:height, :width]
    products = (corner - cv2.blur(corner, (3, 3))) * grain
    return float(products.sum() / (np.linalg.norm(products) + 1e-9))
