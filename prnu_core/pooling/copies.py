"""Telling which files are copies of each other, for `enroll` and for `link`.

A copy shares all of its original's noise, and so far more than two shots of one camera do. Counted
as another shot, it would pass that noise off as the sensor's pattern.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.noise_hash import Hashes, noise_hashes, unit
from prnu_core.imaging.scenery import Picture
from prnu_core.imaging.warps import resized
from prnu_core.pooling.orientation import in_landscape

Table = NDArray[Any]  # by file and file
THUMBNAIL_SHAPE = (12, 16)
HASHED_SIDE = 1024  # pixels, to which a picture may be reduced before it is hashed
# Two pictures look alike if their thumbnails correlate so well, and have the same light if those
# differ by less than so many grey levels. Pictures that do neither are no copies.
ALIKE, SAME_LIGHT = 0.98, 0.4
# A copy's residual correlates with its original's by this much more than the camera's other files'.
EXCESS = 0.15
# With no such files to go by, it takes the first of these in the same light, and else the second.
# Different flats of a real camera stay below half of the first.
LIKELY_COPY, SURE_COPY = 0.4, 0.85
HASH_EXCESS = 0.33  # as `EXCESS`, for hashes. Chance reaches 0.2 among the frames of two videos.


def thumbnail_of(luma: Picture) -> Picture:
    return resized(luma, THUMBNAIL_SHAPE).numpy()


@dataclass(frozen=True, eq=False)
class Digests:
    """A thumbnail and `noise_hashes` of a photo, or of each of a video's frames that are used."""

    thumbnails: Picture  # (frames, pixels)
    hashes: Hashes  # (frames, 2, length)

    @classmethod
    def of(cls, pictures: Iterable[Picture]) -> Digests:
        each = [(thumbnail_of(p).ravel(), noise_hashes(p)) for p in map(in_landscape, pictures)]
        return cls(*map(np.array, zip(*each, strict=True)))


def copies_among(
    correlations: Table, thumbnails: Sequence[Picture], kinds: Sequence[bool] | None = None
) -> Table:
    """Return for each pair of photos whether one is a copy of the other, either way up.

    `correlations` are those of their residuals. If the photos are taken to be of one camera, each
    is of one of two `kinds`, and those of one kind show what two different shots share.
    """
    pixels = np.array(thumbnails, float).reshape(len(thumbnails), -1)
    alike, same_light = _looks(pixels, pixels)
    bars = np.where(same_light, LIKELY_COPY, SURE_COPY)
    if kinds is not None:
        for pair in np.argwhere(np.triu(alike & (correlations > EXCESS), 1)):
            peers = np.equal(kinds, kinds[pair[0]])
            peers[pair] = False
            if peers.any():
                usual = np.quantile(correlations[pair][:, peers], 0.75)
                bars[pair, pair[::-1]] = min(SURE_COPY, usual + EXCESS)
    copies: Table = alike & (correlations > bars) & ~np.eye(len(pixels), dtype=bool)
    return copies


def copies_by_hash(files: Sequence[Digests]) -> Table:
    """Return for each pair of files whether they share a picture, at any size and either way up.

    What either file shares with files in another light is put down to the sensor, and what most
    frames of two videos share to their scene.
    """
    correlations, of_scene = (np.zeros((len(files), len(files))) for _ in range(2))
    alike, same_light = (np.zeros(correlations.shape, bool) for _ in range(2))
    hashes = [unit(file.hashes) for file in files]
    for first, (one, own) in enumerate(zip(files, hashes, strict=True)):
        for second in range(first):
            each = (hashes[second] @ own[:, 0].T).max(1)  # by the second's frame and the first's
            theirs, mine = np.unravel_index(each.argmax(), each.shape)
            pair = [first, second], [second, first]
            correlations[pair] = each[theirs, mine]
            if each[theirs, mine] > HASH_EXCESS:
                of_scene[pair] = np.median(each) if each.size > 1 else 0
                looks = _looks(one.thumbnails[[mine]], files[second].thumbnails[[theirs]])
                alike[pair], same_light[pair] = (look.item() for look in looks)
    copies = np.zeros_like(alike)
    for both in np.argwhere(np.triu(alike)):
        peers = np.asarray(~same_light[both].any(0))
        peers[both] = False
        usual = correlations[both][:, peers].max(initial=of_scene[*both])
        bar = min(usual + HASH_EXCESS, (1 + usual) / 2)
        if not same_light[*both]:
            bar = max(bar, SURE_COPY)
        copies[both, both[::-1]] = correlations[*both] > bar
    return copies


def _looks(first: Table, second: Table) -> tuple[Table, Table]:
    """Return which pairs of flattened thumbnails look alike, and which have the same light."""
    ways = second, second[:, ::-1]
    gaps = np.minimum(*(cdist(first, way) for way in ways)) / first.shape[1] ** 0.5
    alike = np.maximum(*(_centred(first) @ _centred(way).T for way in ways)) > ALIKE
    return alike | (gaps < SAME_LIGHT), gaps < SAME_LIGHT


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
