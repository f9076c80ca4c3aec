"""Cards and titles: the pictures that an app draws before or after the footage."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

NOISELESS_SHARE = 0.6  # of the pixels. A card's lettering and its ringing take the others.
THUMBNAIL_SIDE = 192
LEAST_CONTRAST = 0.5  # grey levels. A thumbnail with less is of an even surface.


def is_drawn(luma: NDArray[Any]) -> bool:
    """Whether most pixels equal their neighbours exactly, which a sensor's noise would prevent."""
    sampled = luma[::3, ::3]
    same = (sampled[1:, 1:] == sampled[:-1, 1:]) & (sampled[1:, 1:] == sampled[1:, :-1])
    return bool(same.mean() > NOISELESS_SHARE)


def thumbnail(luma: NDArray[Any]) -> NDArray[np.float32]:
    """The picture's edges at a small size, for `resemblance`."""
    height, width = (max(1, round(n * THUMBNAIL_SIDE / max(luma.shape))) for n in luma.shape)
    small = cv2.resize(luma, (width, height), interpolation=cv2.INTER_AREA).astype(np.float32)
    edges: NDArray[np.float32] = small - cv2.blur(small, (5, 5))
    return edges


def resemblance(first: NDArray[np.float32], second: NDArray[np.float32]) -> float:
    """The correlation of two thumbnails. It is near 0 if either shows nothing."""
    if first.shape != second.shape:
        return 0.0
    contrasts = [max(float(each.std()), LEAST_CONTRAST) for each in (first, second)]
    return float((first * second).mean()) / (contrasts[0] * contrasts[1])
