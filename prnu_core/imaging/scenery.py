"""What a picture shows, as far as that could pass for a sensor's pattern.

A residual keeps the scene's fine texture. This module tells where a picture has none, and which
pictures show one scene from one place. Nothing that it computes is stored in a fingerprint.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from prnu_core.imaging import keypoints
from prnu_core.imaging.groups import Groups
from prnu_core.imaging.warps import resized

Picture = NDArray[Any]
Blocks = NDArray[np.bool_]  # a coarse map that covers a picture
TEXTURE_SIDE, SKETCH_SIDE, OUTLINE_SIDE = 1152, 512, 128
BLOCK, FINE_BLOCK = 16, 4
FAINTEST_TEXTURE = 0.0015  # of the brightness, at 5 to 15 pixels a cycle
STRONGEST_GRAIN = 0.025  # likewise. Real clouds reach 0.018, and everyday scenes exceed 0.05.
STRONGEST_NOISE = 0.06  # of the brightness
WHITE_RATIO = 0.044  # the energy of white noise in the middle band, over that in the finest
FLAT_SHARE = 0.96  # of the blocks; dust takes the others
SAME_SCENE = 0.03  # of the longer side: no warp aligns a frame with two pictures further apart
ALIKE = 0.6  # the correlation of two outlines of one scene
LEAST_MATCHES, MATCHED_SKETCHES = 15, 3


def reduced(luma: Picture, longest_side: int) -> Picture:
    """Return a float32 copy, shrunk by a whole factor to be no larger than `longest_side`."""
    factor = -(-max(luma.shape) // longest_side)
    if factor == 1:
        return luma.astype(np.float32)
    height, width = (max(1, n // factor) for n in luma.shape)
    cut = luma[: height * factor, : width * factor]
    if luma.dtype != np.uint8 or min(luma.shape) < factor or factor > 256:
        return resized(cut, (height, width)).numpy()
    # Whole numbers are summed several times as quickly, and exactly.
    rows = cut.reshape(height, factor, -1).sum(1, dtype=np.uint16)
    total = rows[:, ::factor].astype(np.float32)
    for column in range(1, factor):
        total += rows[:, column::factor]
    total /= factor**2
    return total


@dataclass(frozen=True, eq=False)
class Texture:
    """A reduced picture, and three maps of its blocks.

    A sensor's noise is white or nearly so, whereas a scene has more at lower frequencies.
    """

    image: Picture
    light: Picture
    fine: Picture  # the energy at under 5 pixels a cycle
    middle: Picture  # and at 5 to 15

    @classmethod
    def of(cls, luma: Picture, block: int = BLOCK) -> Texture:
        image = reduced(luma, TEXTURE_SIDE)
        soft, softer = (cv2.GaussianBlur(image, (0, 0), sigma) for sigma in (1.2, 3))
        size = max(1, image.shape[1] // block), max(1, image.shape[0] // block)
        light, fine, middle = (
            cv2.blur(cv2.resize(values, size, interpolation=cv2.INTER_AREA), (3, 3))
            for values in (image + 32, (image - soft) ** 2, (soft - softer) ** 2)
        )
        return cls(image, light, fine, middle)

    def below(self, contrast: float) -> Blocks:
        """Return the blocks whose texture is fainter than `contrast`, a share of the brightness."""
        noise = 2.5 * WHITE_RATIO * self.fine
        faint: Blocks = self.middle < noise + (contrast * self.light) ** 2
        return faint & (self.fine < (STRONGEST_NOISE * self.light) ** 2)


def plain_blocks(luma: Picture, block: int = BLOCK) -> Blocks:
    """Return a coarse map of where the picture holds nothing but noise and slow shading."""
    return Texture.of(luma, block).below(FAINTEST_TEXTURE)


def mask_of(blocks: Blocks, shape: tuple[int, int]) -> Picture:
    """Resize a map of blocks to `shape`, as float32 weights."""
    return cv2.resize(blocks.astype(np.float32), shape[::-1], interpolation=cv2.INTER_LINEAR)


def plain_in_all(pictures: Sequence[Picture]) -> Blocks:
    """Return a map of where all the pictures are plain.

    It is finer than that of `plain_blocks`, so it finds the plain areas between objects.
    """
    plain: Blocks = np.all([plain_blocks(picture, FINE_BLOCK) for picture in pictures], axis=0)
    return plain


def is_flat(plain: Blocks) -> bool:
    """Return whether nearly all blocks of this map are plain."""
    return bool(plain.mean() >= FLAT_SHARE)


def is_soft(texture: Texture) -> bool:
    """Return whether a photo holds nothing stronger than clouds or grain, a few specks aside."""
    return is_flat(texture.below(STRONGEST_GRAIN))


@dataclass(frozen=True, eq=False)
class Sketch:
    """A small copy of a picture, for telling whether another shows the same scene."""

    image: Picture

    @classmethod
    def of(cls, luma: Picture) -> Sketch:
        height, width = (max(8, round(n * SKETCH_SIDE / max(luma.shape))) for n in luma.shape)
        small = reduced(luma, 2 * SKETCH_SIDE)
        return cls(cv2.resize(small, (width, height), interpolation=cv2.INTER_AREA))

    @cached_property
    def points(self) -> keypoints.Keypoints:
        stretched = cv2.normalize(self.image, self.image.copy(), 0, 255, cv2.NORM_MINMAX)
        return keypoints.detect(stretched, longest_side=SKETCH_SIDE, most=500)

    @cached_property
    def outline(self) -> Picture:
        return _outline(self.image)

    def looks_like(self, other: Sketch) -> bool:
        """Return whether the two pictures are alike as a whole, with or without a half turn."""
        return self.image.shape == other.image.shape and any(
            _likeness(self.outline, outline) > ALIKE
            for outline in (other.outline, other.outline[::-1, ::-1].copy())
        )

    def overlies(self, other: Sketch) -> bool:
        """Return whether the pictures have matching keypoints at nearly the same places.

        One of the two may be given a half turn.
        """
        matches = keypoints.match(self.points, other.points)
        if len(matches) < LEAST_MATCHES:
            return False
        _, agreeing = keypoints.fit_homography(matches)
        if len(np.unique(agreeing.second.round(), axis=0)) < LEAST_MATCHES:
            return False
        first = agreeing.first - np.array(self.image.shape[::-1]) / 2
        second = agreeing.second - np.array(other.image.shape[::-1]) / 2
        moves = [np.median(np.linalg.norm(first - way * second, axis=1)) for way in (1, -1)]
        return bool(min(moves) < SAME_SCENE * SKETCH_SIDE)


@dataclass(frozen=True, eq=False)
class Scenery:
    """A summary of what a photo, or some frames of a video, show.

    `flats` marks a group of flat photos with clouds or grain. All such groups look alike, and they
    were told apart when they were formed.
    """

    sketches: tuple[Sketch, ...]
    plain: Blocks
    flats: bool = False
    _compared: dict[tuple[Sketch, ...], bool] = field(default_factory=dict)

    @classmethod
    def of(cls, pictures: Sequence[Picture]) -> Scenery:
        sketches: list[Sketch] = []
        for sketch in map(Sketch.of, pictures):
            if not any(sketch.looks_like(earlier) for earlier in sketches):
                sketches.append(sketch)
        return cls(tuple(sketches), plain_in_all(pictures))

    def shares_a_scene(self, other: Scenery) -> bool:
        if self.flats and other.flats:
            return False
        if other.sketches not in self._compared:
            every = itertools.product(self.sketches, other.sketches)
            some = itertools.product(self._few(), other._few())  # keypoints take much longer
            found = any(a.looks_like(b) for a, b in every) or any(a.overlies(b) for a, b in some)
            self._compared[other.sketches] = found
        return self._compared[other.sketches]

    def _few(self) -> tuple[Sketch, ...]:
        return self.sketches[:: -(-len(self.sketches) // MATCHED_SKETCHES)]

    def half_turned(self) -> Scenery:
        return replace(self, plain=self.plain[::-1, ::-1])


def scene_labels_of(files: Sequence[Scenery | None]) -> list[int]:
    """Return a number for each file. Files that share a scene, even by way of others, share it."""
    groups = Groups(len(files))
    scenes = [(number, scenery) for number, scenery in enumerate(files) if scenery]
    for (first, one), (second, other) in itertools.combinations(scenes, 2):
        if not groups.together(first, second) and one.shares_a_scene(other):
            groups.join(first, second)
    labels: list[int] = groups.labels.tolist()
    return labels


def _outline(luma: Picture) -> Picture:
    """Return the scene's middle frequencies, levelled, and zero where they could be a sensor's."""
    image = reduced(luma, OUTLINE_SIDE) + 32
    band = cv2.GaussianBlur(image, (0, 0), 0.8) / cv2.GaussianBlur(image, (0, 0), 2.5) - 1
    excess = np.abs(band) - 3 * FAINTEST_TEXTURE
    outline: Picture = np.sign(band) * np.sqrt(excess.clip(0, 0.1))
    return outline


def _likeness(first: Picture, second: Picture) -> float:
    """Return the best correlation of two outlines, over shifts within `SAME_SCENE`."""
    reach = max(1, min(round(SAME_SCENE * max(first.shape)), min(first.shape) // 4))
    middle = second[reach:-reach, reach:-reach]
    if not (first.any() and middle.any()):
        return 0.0
    return float(cv2.matchTemplate(first, middle, cv2.TM_CCORR_NORMED).max())
