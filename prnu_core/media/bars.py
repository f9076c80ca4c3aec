"""Finding the bars around a picture. They may have any colour, captions or a blurred fill."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from prnu_core.media import limits

STEP = 4  # grey levels between two rows. A bar has few such steps, even if it is a blurred picture.
# The shares of the columns with such a step: in a bar at most, at an edge at least, and at an edge
# that has no bar opposite to confirm it.
QUIET, EDGE, LONE_EDGE = 0.15, 0.45, 0.8
ONE_TONE = 0.65  # of a bar's pixels, within 2 grey levels. Captions take the others.
LEAST_BAR, WIDEST_BAR, LEAST_PICTURE = 0.015, 0.7, 0.2  # of the side
COLUMNS = 160  # about so many columns are sampled
RINGING = 4  # rows beside an edge, which the codec disturbs


def rows_between_bars(images: Sequence[NDArray[Any]]) -> tuple[int, int]:
    """Return the first row of the picture between the bars, and the row after its last.

    Half or more of the images must show the bars. A horizon under a clear sky is an edge too, so a
    bar needs its equal on the other side, or must be of one tone.
    """
    count = len(images[0])
    sampled = np.array([image[:, :: max(1, image.shape[1] // COLUMNS)] for image in images])
    top, bottom = _Side.of(sampled), _Side.of(sampled[:, ::-1])
    tolerance = max(4, 0.01 * count)
    equal = [(t, b) for t in top.edges for b in bottom.edges if abs(t - b) <= tolerance]
    first, last = max(equal) if equal else (top.even_bar(bottom), bottom.even_bar(top))
    if not equal and bool(first) != bool(last):  # the other edge may be lost in a dark picture
        found, other = (top, bottom) if first else (bottom, top)
        if other.tone(first + last) == found.tone(first + last):
            first = last = first + last
    if count - first - last < max(limits.SMALLEST_SIDE, LEAST_PICTURE * count):
        return 0, count
    return first, count - last


@dataclass(frozen=True)
class _Side:
    """The images (N, rows, columns), seen from one side inwards, and the edges found there.

    `shares[n]` is the share of the columns that have a step between rows n and n + 1.
    """

    images: NDArray[Any]
    shares: NDArray[Any]
    edges: list[int]  # the first rows of what could be the picture

    @classmethod
    def of(cls, images: NDArray[Any]) -> _Side:
        reach = round(WIDEST_BAR * images.shape[1])
        steps = np.abs(np.diff(images[:, :reach].astype(np.int16), axis=1))
        shares, sizes = (
            np.sort(values.mean(2), axis=0)[len(images) // 2] for values in (steps >= STEP, steps)
        )
        least = max(RINGING + 1, round(LEAST_BAR * images.shape[1]))
        mostly_quiet = np.cumsum(shares <= QUIET) >= (np.arange(len(shares)) - RINGING) / 2
        candidates = np.flatnonzero((shares >= EDGE) & mostly_quiet).tolist()
        rows = (n for n in candidates if n + 1 >= least)
        return cls(images, shares, [n + 1 for n in rows if _is_edge(shares, sizes, n)])

    def tone(self, rows: int) -> int | None:
        """Return the grey level of the outermost `rows`, or None if they are not of one tone."""
        bars = self.images[:, : rows - 2].reshape(len(self.images), -1)
        tones = np.median(bars, axis=1, keepdims=True)
        if np.median((np.abs(bars - tones) <= 2).mean(1)) < ONE_TONE:
            return None
        return round(float(np.median(tones)))

    def even_bar(self, opposite: _Side) -> int:
        """Return the number of rows in the widest bar of one tone, or 0 if there is none."""
        for rows in reversed(self.edges):
            tone = self.tone(rows)
            opposite_tones = map(opposite.tone, [rows, *opposite.edges])
            if tone is not None and (self.shares[rows - 1] >= LONE_EDGE or tone in opposite_tones):
                return rows
        return 0


def _is_edge(shares: NDArray[Any], sizes: NDArray[Any], place: int) -> bool:
    """Return whether the step at `place` stands out from the steps on both sides of it."""
    if sizes[place] < sizes[max(0, place - RINGING) : place + RINGING + 1].max():
        return False
    outside, inside = shares[: place - RINGING + 1], sizes[place + 2 : place + 10]
    if not len(inside) or sizes[place] < 1.5 * np.median(inside):
        return False
    # Coarse compression leaves a step at the edge of every block.
    return bool(outside[-13:].max() < 0.6 * shares[place])
