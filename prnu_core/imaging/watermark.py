"""Detecting a see-through mark that is spread all over pictures of different scenes.

It is too faint to outline among the scenes' texture. But a sensor's pattern is nearly white, so
the mark shows as more shared energy in a coarse band than the fine band explains.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import cv2
import numpy as np

from prnu_core.imaging import scenery
from prnu_core.imaging.scenery import Blocks, Picture, Scenery
from prnu_core.imaging.warps import shape_of

WHITE_RATIO = 0.063  # the coarse band's energy over the fine one's, in a sensor's pattern at most
# A watermark needs this shared energy beyond that ratio, in grey levels squared, and this
# correlation, both in the coarse band. Real everyday photos and videos stay below 0.012 and 0.01.
LEAST_EXCESS, LEAST_CORRELATION = 0.04, 0.09
LEAST_PICTURES = 3


def share_a_watermark(pictures: Sequence[Picture], area: Blocks | None) -> bool:
    """Return whether most pairs of reduced pictures show different scenes but share a watermark.

    Only the `area` is compared, if one is given.
    """
    if len(pictures) < LEAST_PICTURES:
        return False
    textures = map(scenery.Texture.of, pictures[:LEAST_PICTURES])
    if all(map(scenery.is_soft, textures)):  # flat photos are checked separately
        return False
    bands = np.array([_bands(picture) for picture in pictures])
    if area is not None:
        bands[:, 2] *= scenery.mask_of(area, shape_of(bands)) + 1e-6
    pairs = list(itertools.combinations(range(len(pictures)), 2))
    marked = [(one, other) for one, other in pairs if _share_too_much(bands[one], bands[other])]
    if 2 * len(marked) <= len(pairs):
        return False
    scene_labels = scenery.scene_labels_of([Scenery.of([picture]) for picture in pictures])
    return 2 * sum(scene_labels[one] != scene_labels[other] for one, other in marked) > len(pairs)


def _bands(picture: Picture) -> Picture:
    """Return the fine band, the coarse band, and weights that favour smooth areas.

    All three are sampled at every other pixel.
    """
    soft, softer = (cv2.GaussianBlur(picture, (0, 0), sigma) for sigma in (1.2, 3))
    weights = 1 / (cv2.blur((soft - softer) ** 2, (25, 25)) + 0.25)
    return np.array([band[::2, ::2] for band in (picture - soft, soft - softer, weights)])


def _share_too_much(first: Picture, second: Picture) -> bool:
    """Return whether two results of `_bands` share more coarse energy than a sensor explains."""
    fine, coarse, weights = first * second
    excess = np.average(coarse - WHITE_RATIO * fine, weights=weights)
    one, other = ((bands[1] * np.sqrt(bands[2])).ravel() for bands in (first, second))
    correlation = one @ other / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-12)
    return bool(excess > LEAST_EXCESS and correlation > LEAST_CORRELATION)
