"""A short hash of a picture's own noise and detail, which survives saving again and shrinking.

The hashes of two pictures correlate as their detail does. Each value is a sum of 96 pixels with
random signs, so no picture can be made from a hash. Fingerprints store them, so any change here
needs a new format version.
"""

from __future__ import annotations

import hashlib
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

SHAPE, LENGTH = (192, 256), 512
LEVELS_PER_DEVIATION = 32
_BITS = np.frombuffer(hashlib.shake_256(b"noise hash").digest(SHAPE[0] * SHAPE[1] // 8), np.uint8)
SIGNS = (2 * np.unpackbits(_BITS).astype(np.float32) - 1).reshape(SHAPE)

Hashes = NDArray[np.int8]  # (..., LENGTH)


def noise_hashes(luma: NDArray[Any]) -> Hashes:
    """Return the hashes (2, LENGTH) of a picture in landscape, and of its half turn."""
    image: NDArray[Any] = luma.astype(np.float32)
    if len(image) > image.shape[1]:
        image = np.rot90(cv2.resize(image, SHAPE, interpolation=cv2.INTER_AREA)).copy()
    else:
        image = cv2.resize(image, SHAPE[::-1], interpolation=cv2.INTER_AREA)
    detail = cv2.GaussianBlur(image, (0, 0), 0.6) - cv2.GaussianBlur(image, (0, 0), 1.5)
    detail /= np.sqrt(cv2.blur(detail**2, (9, 9)) + 1e-3)  # or a few edges would decide
    sums = (np.array([detail, detail[::-1, ::-1]]) * SIGNS).reshape(2, -1, LENGTH).sum(1)
    levels = sums * (LEVELS_PER_DEVIATION / (sums.std() + 1e-6))
    hashes: Hashes = levels.round().clip(-127, 127).astype(np.int8)
    return hashes


def unit(hashes: NDArray[Any]) -> NDArray[np.float32]:
    """Return the hashes with a length of 1, so that their dot products are correlations."""
    values = hashes.astype(np.float32)
    scaled: NDArray[np.float32] = values / (np.linalg.norm(values, axis=-1, keepdims=True) + 1e-6)
    return scaled
