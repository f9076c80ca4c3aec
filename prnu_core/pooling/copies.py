"""Telling which files are copies of each other, for `enroll` and for `link`.

A copy shares all of its original's noise, and so far more than two shots of one camera do. Counted
as another shot, it would pass that noise off as the sensor's pattern.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.scenery import Picture
from prnu_core.imaging.warps import resized

Table = NDArray[Any]  # by file and file
THUMBNAIL_SHAPE = (12, 16)
SURE_COPY = 0.85  # a correlation of two residuals that makes a copy, whatever the pictures show
# Two pictures look alike if their thumbnails correlate so well. They are then copies if their
# residuals correlate by this much more than those of the camera's other files.
ALIKE, EXCESS = 0.98, 0.15
# With no such files to go by, the light must be the same to within so many grey levels. Different
# flats of a real camera stay below half of this correlation.
SAME_LIGHT, LIKELY_COPY = 0.4, 0.4


def thumbnail_of(luma: Picture) -> Picture:
    return resized(luma, THUMBNAIL_SHAPE).numpy()


def copies_among(
    correlations: Table, thumbnails: Sequence[Picture], kinds: Sequence[bool] | None = None
) -> Table:
    """Return for each pair of files whether one is a copy of the other, either way up.

    `correlations` are those of the files' residuals. If the files are taken to be of one camera,
    each is of one of two `kinds`, and those of one kind show what two different shots share.
    """
    pixels = np.array(thumbnails, float).reshape(len(thumbnails), -1)
    ways = pixels, pixels[:, ::-1]
    gaps = np.minimum(*(cdist(pixels, way) for way in ways)) / pixels.shape[1] ** 0.5
    bars = np.where(gaps < SAME_LIGHT, LIKELY_COPY, SURE_COPY)
    if kinds is not None:
        alike = np.maximum(*(_centred(pixels) @ _centred(way).T for way in ways)) > ALIKE
        for pair in np.argwhere(
            np.triu((alike | (gaps < SAME_LIGHT)) & (correlations > EXCESS), 1)
        ):
            peers = np.equal(kinds, kinds[pair[0]])
            peers[pair] = False
            if peers.any():
                usual = np.quantile(correlations[pair][:, peers], 0.75)
                bars[pair, pair[::-1]] = min(SURE_COPY, usual + EXCESS)
    copies: Table = (correlations > bars) & ~np.eye(len(pixels), dtype=bool)
    return copies


def originals_of(copies: Table, correlations: Table) -> dict[int, int]:
    """Return each copy's original: the earlier file, unless the later is more like the others."""
    originals: dict[int, int] = {}
    for pair in np.argwhere(np.triu(copies)).tolist():
        if not originals.keys() & set(pair):
            rest = np.delete(correlations[pair], pair, axis=1)
            first, second = np.median(rest, axis=1) if rest.size else (0, 0)
            kept, copy = pair[::-1] if second > 1.05 * abs(first) else pair
            originals[copy] = kept
    return originals


def _centred(pixels: Table) -> Table:
    """Return each row less its mean, and of unit length."""
    centred = pixels - pixels.mean(1, keepdims=True)
    unit: Table = centred / (np.linalg.norm(centred, axis=1, keepdims=True) + TINY)
    return unit
