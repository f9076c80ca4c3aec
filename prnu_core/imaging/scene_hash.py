"""A hash of a photo's scene, which tells whether another picture shows it at the same pixels.

A small copy of the photo loses its tones and its contrast, and is cut into cells. Of each cell's
576 values, only the signs of 32 fixed random sums are kept. That is enough to test a picture that
is at hand, and far too little to draw the scene from: the best linear estimate holds under 4% of
its detail. At so small a size, a sensor's pattern plays no part. Fingerprints store these hashes,
so none of the definitions here may change.
"""

from __future__ import annotations

import hashlib
from functools import cache
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from prnu_core.imaging.warps import Matrix, Shape, enlarging, shape_of

Picture = NDArray[Any]
Bits = NDArray[np.bool_]  # (rows, columns, BITS) for one photo
COLUMNS, CELL, BITS = 16, 24, 32  # cells across a photo, pixels across a cell, and its bits
WINDOWS = (2, 4, COLUMNS)  # cells along the side of each area that may be shared
LEAST_DETAIL = 1.5  # of a file's pixels to one of the hash's. A smaller file cannot be tested.


def shape_for(photo: Shape) -> Shape:
    """Return the shape of the small copy of a landscape photo, which holds whole cells."""
    return CELL * max(1, round(COLUMNS * photo[0] / photo[1])), CELL * COLUMNS


def hash_of(picture: Picture, photo: Shape) -> Bits:
    """Return the hash of a landscape photo of this shape, given a `picture` of all of it."""
    small = cv2.resize(picture, shape_for(photo)[::-1], interpolation=cv2.INTER_AREA)
    return _sums(_detail(small)) > 0


def likeness(
    hashes: Bits, picture: Picture, stored: Shape, to_photo: Matrix, photo: Shape
) -> Matrix:
    """Return for each of the `hashes` how alike a frame is where it is most so, in deviations.

    `picture` is a reduced copy of a frame of the `stored` shape, whose pixels the homography
    `to_photo` takes to those of the landscape `photo`. The result is infinite if the frame has too
    little detail to tell.
    """
    shape = shape_for(photo)
    to_hash = _resizing(photo, shape) @ to_photo / to_photo[2, 2]
    pixel = abs(np.linalg.det(to_hash[:2, :2])) ** 0.5  # one of the frame's, in the hash's
    if not 0 < pixel < 1 / LEAST_DETAIL:
        return np.full(len(hashes), np.inf)
    size = max(1, round(stored[1] * pixel)), max(1, round(stored[0] * pixel))
    small = cv2.resize(picture, size, interpolation=cv2.INTER_AREA)
    matrix = to_hash @ _resizing(shape_of(small), stored)
    laid = cv2.warpPerspective(small, matrix, shape[::-1], borderMode=cv2.BORDER_REPLICATE)
    covered = cv2.warpPerspective(np.ones_like(small), matrix, shape[::-1])
    sums = _sums(_detail(laid) * covered)
    energies, best = (sums**2).sum(-1), np.zeros(len(hashes))
    for number, agreement in enumerate(np.where(hashes, sums, -sums).sum(-1)):
        for side in WINDOWS:
            total, energy = (_over_windows(each, side) for each in (agreement, energies))
            best[number] = max(best[number], (total / np.sqrt(energy + 1)).max())
    return best


def _resizing(source: Shape, target: Shape) -> Matrix:
    """Return the matrix that takes a picture's pixels to those of a resized copy."""
    return enlarging(target[1] / source[1], target[0] / source[0])


def _detail(small: Picture) -> Picture:
    """Return the picture's fine detail, at a variance near 1 wherever it has any."""
    light = np.log(np.maximum(small, 0, dtype=np.float32) + 32)
    band = cv2.GaussianBlur(light, (0, 0), 0.8) - cv2.GaussianBlur(light, (0, 0), 2.0)
    detail: Picture = band / np.sqrt(cv2.GaussianBlur(band**2, (0, 0), 3.0) + 1e-8)
    return detail


def _sums(detail: Picture) -> Picture:
    cells = detail.reshape(-1, CELL, COLUMNS, CELL).swapaxes(1, 2).reshape(-1, COLUMNS, CELL**2)
    sums: Picture = cells @ _signs()
    return sums


def _over_windows(values: Picture, side: int) -> Picture:
    return cv2.boxFilter(values, -1, (side, side), normalize=False, borderType=cv2.BORDER_CONSTANT)


@cache
def _signs() -> Picture:
    """Return the fixed random signs (CELL², BITS). A library's generator might change them."""
    stream = hashlib.shake_128(b"scene hash").digest(CELL**2 * BITS // 8)
    bits = np.unpackbits(np.frombuffer(stream, np.uint8)).reshape(-1, BITS)
    return 2 * bits.astype(np.float32) - 1
