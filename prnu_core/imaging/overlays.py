"""Text, logos and frames that were drawn on a camera's pictures.

They are sharp and strong, and stay in place while the scene changes. A sensor's pattern is faint,
and dust is soft.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from prnu_core.imaging import scenery
from prnu_core.imaging.scenery import Picture, Sketch
from prnu_core.imaging.shared_marks import share_a_mark
from prnu_core.imaging.warps import shape_of
from prnu_core.runtime.errors import InputError

Box = tuple[float, float, float, float]  # left, top, right, bottom, as shares of the picture
WINDOW = 15  # pixels of a reduced picture, over which the pictures are compared
STRONGEST_EDGE = 12.0  # grey levels. Stronger ones are clipped, so that no one scene outweighs all.
# In grey levels squared. The sharpest real dust reaches 8, so a fainter mark must also be large.
FAINTEST_MARK, BOLD_MARK, LEAST_FAINT_SHARE = 2.0, 15.0, 0.003
# A sensor's pattern is shared too, but it is even and nearly white. A mark is so many times above
# what the smoothest areas share, or has this share of its energy in a coarser band too.
ABOVE_PATTERN, COARSE_SHARE = 5.0, 0.2
DUST_RATIO = 1.2  # dust is soft, so it has over so many times the energy in the coarser band
CHANCE = 1.1  # the correlation that two scenes' edges reach in some window, over √(pairs of them)
LEAST_AGREEMENT, MOST_AGREEMENT = 0.2, 0.85  # the correlations asked of many pictures, and of two
PARTLY = 0.35  # of the thresholds, for further marks once one is sure
MASK_CELL = 4  # pixels of a reduced picture, to one of the mask
LEAST_CELLS = 16  # in a mark. A chance meeting of two scenes' edges seldom fills so many.
GAP_CELLS = 9  # a narrower gap between marks is closed, as where a clock's digits differ
SAME_SCENE = 0.08  # of the area around the marks, if two pictures have the same texture there
MOST_HOLE, MOST_MASKED = 0.1, 0.9  # of the picture
MOST_SEEN_THROUGH = 1 / 3  # of the picture. Scattered lines of text and logos take far less.
OPAQUE_DEVIATION = 2.0  # grey levels, by which pictures differ where a frame or a bar covers them


@dataclass(frozen=True, eq=False)
class Overlay:
    """The area of a camera's pictures on which something was drawn.

    `mask` is a coarse map that covers the pictures, with 1 in that area.
    """

    mask: NDArray[np.uint8]

    @classmethod
    def among(cls, pictures: Sequence[Picture]) -> Overlay | None:
        """Return the overlay that the pictures share, or None if they share none.

        The pictures come from `scenery.reduced`, have one size, and are each of another file.
        Pictures of one scene share all their structure, so each scene counts only once. Raises
        `InputError` if they are marked all over, which no mask can mend.
        """
        mask = _shared_marks(pictures)
        if mask is not None and len(distinct := _of_other_scenes(pictures, mask)) < len(pictures):
            mask = _shared_marks(distinct)
        overlay = None if mask is None else cls(mask)
        if overlay:
            all_over = overlay._is_all_over(pictures)
        else:
            all_over = _are_marked_all_over(pictures, None)
        if all_over:
            raise InputError(
                "the references have the same text or watermark all over them, which any camera's "
                "file with that mark would match; use files without it"
            )
        return overlay

    def _is_all_over(self, pictures: Sequence[Picture]) -> bool:
        """Return whether the marks go on outside the mask, where the scenes hide them.

        That is taken for granted if they cover much of the picture and the scenes show through
        them, because little is then left in which to look.
        """
        size = self.mask.shape[::-1]
        small = [cv2.resize(each, size, interpolation=cv2.INTER_AREA) for each in pictures]
        seen_through = self.mask * (np.std(small, axis=0) > OPAQUE_DEVIATION)
        if self.mask.mean() > MOST_MASKED or seen_through.mean() > MOST_SEEN_THROUGH:
            return True
        return _are_marked_all_over(list(map(self.erased_from, pictures)), _around(self.mask))

    @property
    def boxes(self) -> list[Box]:
        """The rectangles that make up the mask, once it is turned to landscape."""
        mask = np.rot90(self.mask) if len(self.mask) > self.mask.shape[1] else self.mask
        height, width = mask.shape
        changes = np.flatnonzero(np.diff(mask, axis=0, prepend=2).any(1)).tolist()
        boxes = []
        for top, bottom in zip(changes, [*changes[1:], height], strict=True):
            ends = np.flatnonzero(np.diff(mask[top], prepend=0, append=0)).reshape(-1, 2)
            for left, right in ends.tolist():
                boxes.append((left / width, top / height, right / width, bottom / height))
        return boxes

    def erased_from(self, luma: Picture) -> Picture:
        """Return the picture as float32, with the masked area filled smoothly from around it."""
        size, whole = self.mask.shape[::-1], luma.shape[::-1]
        image = luma.astype(np.float32)
        small = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
        fill = cv2.resize(_filled(small, self.mask), whole, interpolation=cv2.INTER_CUBIC)
        margin = cv2.blur(cv2.dilate(self.mask, np.ones((3, 3))).astype(np.float32), (3, 3))
        weights = cv2.resize(margin, whole, interpolation=cv2.INTER_LINEAR)
        erased: Picture = image + weights * (fill - image)
        return erased


def _shared_marks(pictures: Sequence[Picture]) -> NDArray[np.uint8] | None:
    """Return a mask of where the pictures have the same sharp edges, or None if nowhere."""
    if (count := len(pictures)) < 2:
        return None
    soft = [cv2.GaussianBlur(picture, (0, 0), 1.2) for picture in pictures]
    common, energy = _shared_energy(p - s for p, s in zip(pictures, soft, strict=True))
    agreement = np.clip(CHANCE / math.sqrt(math.comb(count, 2)), LEAST_AGREEMENT, MOST_AGREEMENT)
    if not ((common > agreement * energy) & (common > FAINTEST_MARK)).any():
        return None
    coarse, coarse_energy = _shared_energy(s - cv2.GaussianBlur(s, (0, 0), 3) for s in soft)
    light = cv2.blur(sum(soft[1:], soft[0]) / count + 32, (WINDOW, WINDOW)) ** 2
    of_sensor = _level_where_smooth(common / light, energy / light) * light

    def marked(share: float) -> NDArray[np.uint8]:
        """Return the cells that pass this share of the thresholds for agreement and strength."""
        shared = (common > share * agreement * energy) & (common > share * FAINTEST_MARK)
        not_white = (coarse > COARSE_SHARE * common) & (coarse > agreement * coarse_energy)
        sharp = coarse < DUST_RATIO * common
        return _in_cells(shared & ((common > ABOVE_PATTERN * of_sensor) | (not_white & sharp)))

    cells = marked(1.0)
    # Two scenes' edges may meet by chance, so it takes three pictures to trust a small mark.
    bold = _in_cells(common > BOLD_MARK) & (count > 2)
    labels, areas = _regions(cells)
    is_bold = np.bincount(labels.ravel(), bold.ravel())[labels] > 0
    least = np.where(is_bold, LEAST_CELLS, max(LEAST_CELLS, LEAST_FAINT_SHARE * cells.size))
    if not cells[areas >= least].any():
        return None
    # With one sure mark, others are likely: a clock or subtitles, whose letters agree only in part.
    cells = marked(PARTLY)
    cells[_regions(cells)[1] < LEAST_CELLS] = 0
    return _closed(cells)


def _shared_energy(bands: Iterable[Picture]) -> tuple[Picture, Picture]:
    """Return the local means of the product of two pictures' bands, and of a band's square."""
    clipped = [band.clip(-STRONGEST_EDGE, STRONGEST_EDGE) for band in bands]
    count, squares = len(clipped), sum(band**2 for band in clipped)
    products = (sum(clipped) ** 2 - squares) / (count * (count - 1))
    window = WINDOW, WINDOW
    return cv2.blur(np.asarray(products), window), cv2.blur(np.asarray(squares) / count, window)


def _level_where_smooth(common: Picture, energy: Picture) -> float:
    """Return the median of `common` in the smoothest third of the area where pictures differ."""
    differing = common[::4, ::4] < 0.9 * energy[::4, ::4]
    if not differing.any():
        return 0.0
    common, energy = common[::4, ::4][differing], energy[::4, ::4][differing]
    return max(0.0, float(np.median(common[energy <= np.quantile(energy, 1 / 3)])))


def _in_cells(marked: Picture) -> NDArray[np.uint8]:
    size = max(1, marked.shape[1] // MASK_CELL), max(1, marked.shape[0] // MASK_CELL)
    shares = cv2.resize(marked.astype(np.float32), size, interpolation=cv2.INTER_AREA)
    return (shares > 0.5).astype(np.uint8)


def _regions(cells: Picture) -> tuple[Picture, Picture]:
    """Return each cell's connected region, as its number and its area. All 0s are one region."""
    labels = cv2.connectedComponents(cells, connectivity=4)[1].astype(np.int64)
    return labels, np.bincount(labels.ravel())[labels]


def _closed(cells: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Return the mask with a margin added, and with narrow gaps and small holes filled."""
    grown = cv2.dilate(cells, np.ones((3, 3)))
    closed = cv2.morphologyEx(grown, cv2.MORPH_CLOSE, np.ones((GAP_CELLS, GAP_CELLS)))
    closed[_regions(1 - closed)[1] < MOST_HOLE * closed.size] = 1
    return closed.astype(np.uint8)


def _of_other_scenes(pictures: Sequence[Picture], mask: NDArray[np.uint8]) -> list[Picture]:
    """Return one picture of each scene.

    Two pictures show one scene if they look alike as a whole, and also around the marks.
    """
    shape = shape_of(pictures[0])
    around = scenery.mask_of(_around(mask), shape) > 0.99
    distinct, seen = [], list[tuple[Sketch, Picture]]()
    for picture in pictures:
        sketch, erased = Sketch.of(picture), Overlay(mask).erased_from(picture)
        band = cv2.GaussianBlur(erased, (0, 0), 1.5) - cv2.GaussianBlur(erased, (0, 0), 4)
        texture = band * (around & (scenery.mask_of(~scenery.plain_blocks(erased), shape) > 0.5))
        alike = (other for earlier, other in seen if sketch.looks_like(earlier))
        if all(_alike(texture, other).sum() < SAME_SCENE * around.sum() for other in alike):
            distinct.append(picture)
            seen.append((sketch, texture))
    return distinct


def _around(mask: NDArray[np.uint8]) -> scenery.Blocks:
    """Return the cells that erasing the mask's area leaves unchanged."""
    clear: scenery.Blocks = cv2.dilate(mask, np.ones((5, 5))) == 0
    return clear


def _alike(first: Picture, second: Picture) -> Picture:
    """Return a map of where two textures correlate."""
    window = 3 * WINDOW, 3 * WINDOW
    both, one, other = (cv2.blur(each, window) for each in (first * second, first**2, second**2))
    alike: Picture = (both > 0.6 * np.sqrt(np.abs(one * other))) & (first != 0) & (second != 0)
    return alike


def _filled(image: Picture, mask: NDArray[np.uint8]) -> Picture:
    """Return the mean of the unmasked pixels around each pixel, where the nearest weigh most."""
    known = (1 - mask).astype(np.float32)
    total, weight = np.zeros((2, *image.shape), np.float32)
    for side in (5, 11, 31, 101, 2 * max(image.shape) + 1):
        total += cv2.blur(cv2.blur(image * known, (side, side)), (side, side)) / side**2
        weight += cv2.blur(cv2.blur(known, (side, side)), (side, side)) / side**2
    filled: Picture = total / np.maximum(weight, 1e-20)
    return filled


def _are_marked_all_over(pictures: Sequence[Picture], area: NDArray[np.bool_] | None) -> bool:
    """Return whether pictures of different scenes share a faint mark.

    If an overlay was found, only the `area` around it is compared.
    """
    shape = shape_of(pictures[0])
    weights = np.ones(shape, np.float32) if area is None else scenery.mask_of(area, shape)

    def are_marked(some: Sequence[Picture]) -> bool:
        return len(some) > 1 and share_a_mark(
            some[::2], some[1::2], weights, suspected=area is not None
        )

    if not are_marked(pictures):
        return False
    labels = scenery.scene_labels_of([scenery.Scenery.of([picture]) for picture in pictures])
    return are_marked(list(dict(zip(labels, pictures, strict=True)).values()))
