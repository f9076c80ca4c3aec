"""Text, logos and frames that were drawn on a camera's pictures.

They are sharp and strong, and stay in place while the scene changes. A sensor's pattern is faint,
and dust is soft.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from prnu_core.imaging import scenery
from prnu_core.imaging.scenery import Picture
from prnu_core.imaging.warps import shape_of

Box = tuple[float, float, float, float]  # left, top, right, bottom, as shares of the picture
WINDOW = 15  # pixels of a reduced picture, over which the pictures are compared
STRONGEST_EDGE = 12.0  # grey levels. Stronger ones are clipped, so that no one scene outweighs all.
# In grey levels squared. The sharpest real dust reaches 8, so a fainter mark must also be large.
FAINTEST_MARK, BOLD_MARK, LEAST_FAINT_SHARE = 2.0, 15.0, 0.003
ABOVE_PATTERN = 5.0  # times what the pictures share in most places, which is the sensor's
LEAST_AGREEMENT, MOST_AGREEMENT = 0.2, 0.85  # the correlations asked of many pictures, and of two
PARTLY = 0.35  # of those two bars, for further marks
CELL = 4  # pixels of a reduced picture, to one of the mask
LEAST_CELLS = 16  # of a mark, which a chance meeting of two scenes' edges seldom fills
GAP_CELLS = 9  # a narrower gap between marks is closed, as where a clock's digits differ
SAME_SCENE = 0.08  # of the area around the marks, if two pictures have the same texture there
MOST_HOLE, MOST_MASKED = 0.1, 0.6  # of the picture


@dataclass(frozen=True, eq=False)
class Overlay:
    """`mask` is a coarse map that covers the pictures, with 1 where something was drawn."""

    mask: NDArray[np.uint8]

    @classmethod
    def among(cls, pictures: Sequence[Picture]) -> Overlay | None:
        """From `scenery.reduced` pictures of one size, each of another file.

        Pictures of one scene share all their structure, so each scene counts only once.
        """
        first = _shared_marks(pictures)
        if first is None:
            return None
        distinct = _of_other_scenes(pictures, first)
        mask = first if len(distinct) == len(pictures) else _shared_marks(distinct)
        return None if mask is None or mask.mean() > MOST_MASKED else cls(mask)

    @property
    def boxes(self) -> list[Box]:
        """Rectangles that make up the mask."""
        height, width = self.mask.shape
        changes = np.flatnonzero(np.diff(self.mask, axis=0, prepend=2).any(1)).tolist()
        boxes = []
        for top, bottom in zip(changes, [*changes[1:], height], strict=True):
            ends = np.flatnonzero(np.diff(self.mask[top], prepend=0, append=0)).reshape(-1, 2)
            for left, right in ends.tolist():
                boxes.append((left / width, top / height, right / width, bottom / height))
        return boxes

    def erased_from(self, luma: Picture) -> Picture:
        """The picture as float32, with the masked area filled smoothly from its surroundings."""
        size, whole = self.mask.shape[::-1], luma.shape[::-1]
        image = luma.astype(np.float32)
        small = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
        fill = cv2.resize(_filled(small, self.mask), whole, interpolation=cv2.INTER_CUBIC)
        margin = cv2.blur(cv2.dilate(self.mask, np.ones((3, 3))).astype(np.float32), (3, 3))
        weights = cv2.resize(margin, whole, interpolation=cv2.INTER_LINEAR)
        erased: Picture = image + weights * (fill - image)
        return erased


def _shared_marks(pictures: Sequence[Picture]) -> NDArray[np.uint8] | None:
    """Where the pictures have the same sharp edges."""
    if (count := len(pictures)) < 2:
        return None
    total, squares = np.zeros((2, *pictures[0].shape), np.float32)
    for picture in pictures:
        edges = (picture - cv2.GaussianBlur(picture, (0, 0), 1.5)).clip(
            -STRONGEST_EDGE, STRONGEST_EDGE
        )
        total += edges
        squares += edges**2
    common = cv2.blur((total**2 - squares) / (count * (count - 1)), (WINDOW, WINDOW))
    energy = cv2.blur(squares / count, (WINDOW, WINDOW))
    by_chance = 1.1 / math.sqrt(count * (count - 1) / 2)
    agreement = np.clip(by_chance, LEAST_AGREEMENT, MOST_AGREEMENT)
    faintest = FAINTEST_MARK + ABOVE_PATTERN * max(0.0, float(np.median(common[::8, ::8])))
    cells = _in_cells((common > agreement * energy) & (common > faintest))
    # Two scenes' edges may meet by chance, so it takes three pictures to trust a small mark.
    bold = _in_cells(common > BOLD_MARK) & (count > 2)
    labels, areas = _regions(cells)
    is_bold = np.bincount(labels.ravel(), bold.ravel())[labels] > 0
    least = np.where(is_bold, LEAST_CELLS, max(LEAST_CELLS, LEAST_FAINT_SHARE * cells.size))
    if not cells[areas >= least].any():
        return None
    # With one sure mark, others are likely: a clock or subtitles, whose letters agree only in part.
    cells = _in_cells((common > PARTLY * agreement * energy) & (common > PARTLY * faintest))
    cells[_regions(cells)[1] < LEAST_CELLS] = 0
    return _closed(cells)


def _in_cells(marked: Picture) -> NDArray[np.uint8]:
    size = max(1, marked.shape[1] // CELL), max(1, marked.shape[0] // CELL)
    shares = cv2.resize(marked.astype(np.float32), size, interpolation=cv2.INTER_AREA)
    return (shares > 0.5).astype(np.uint8)


def _regions(cells: Picture) -> tuple[Picture, Picture]:
    """For each cell, the number of its connected region, and that region's area."""
    labels = cv2.connectedComponents(cells, connectivity=4)[1].astype(np.int64)
    return labels, np.bincount(labels.ravel())[labels]


def _closed(cells: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """With a margin, and without narrow gaps or small holes."""
    grown = cv2.dilate(cells, np.ones((3, 3)))
    closed = cv2.morphologyEx(grown, cv2.MORPH_CLOSE, np.ones((GAP_CELLS, GAP_CELLS)))
    closed[_regions(1 - closed)[1] < MOST_HOLE * closed.size] = 1
    return closed.astype(np.uint8)


def _of_other_scenes(pictures: Sequence[Picture], mask: NDArray[np.uint8]) -> list[Picture]:
    """One picture of each scene, to judge by the texture around the marks, however faint."""
    shape = shape_of(pictures[0])
    around = scenery.mask_of(cv2.dilate(mask, np.ones((5, 5))) == 0, shape) > 0.99
    distinct, textures = [], list[Picture]()
    for picture in pictures:
        erased = Overlay(mask).erased_from(picture)
        band = cv2.GaussianBlur(erased, (0, 0), 1.5) - cv2.GaussianBlur(erased, (0, 0), 4)
        textured = scenery.mask_of(~scenery.plain_blocks(erased), shape) > 0.5
        texture = band * (textured & around)
        if all(_alike(texture, other).sum() <= SAME_SCENE * around.sum() for other in textures):
            distinct.append(picture)
            textures.append(texture)
    return distinct


def _alike(first: Picture, second: Picture) -> Picture:
    """Where two textures correlate."""
    window = 3 * WINDOW, 3 * WINDOW
    both, one, other = (cv2.blur(each, window) for each in (first * second, first**2, second**2))
    alike: Picture = (both > 0.6 * np.sqrt(np.abs(one * other))) & (first != 0) & (second != 0)
    return alike


def _filled(image: Picture, mask: NDArray[np.uint8]) -> Picture:
    """Each masked pixel is the mean of the known ones around it, where the nearest weigh most."""
    known = (1 - mask).astype(np.float32)
    total, weight = np.zeros((2, *image.shape), np.float32)
    for side in (5, 11, 31, 101, 2 * max(image.shape) + 1):
        total += cv2.blur(cv2.blur(image * known, (side, side)), (side, side)) / side**2
        weight += cv2.blur(cv2.blur(known, (side, side)), (side, side)) / side**2
    filled: Picture = total / np.maximum(weight, 1e-20)
    return filled
