"""Cards and titles: the pictures that an app draws among the footage."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

NOISELESS_SHARE = 0.6  # of the pixels. A card's lettering and its ringing take the others.
THUMBNAIL = (80, 60)
LEAST_CONTRAST = 0.5  # grey levels. A thumbnail with less is of an even surface.


def is_drawn(luma: NDArray[Any]) -> bool:
    """Return whether most pixels equal their neighbours exactly, which sensor noise prevents."""
    sampled = luma[::3, ::3]
    same = (sampled[1:, 1:] == sampled[:-1, 1:]) & (sampled[1:, 1:] == sampled[1:, :-1])
    return bool(same.mean() > NOISELESS_SHARE)


def thumbnail(luma: NDArray[Any]) -> NDArray[np.float32]:
    """Return the picture's edges as a short vector. The dot product of two is their correlation.

    For a picture that shows nothing, the vector is near 0.
    """
    small = cv2.resize(luma.astype(np.float32), THUMBNAIL, interpolation=cv2.INTER_AREA)
    edges = (small - cv2.blur(small, (5, 5))).ravel()
    vector: NDArray[np.float32] = edges / (max(edges.std(), LEAST_CONTRAST) * edges.size**0.5)
    return vector
