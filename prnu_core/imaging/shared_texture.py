"""Finding where two aligned pictures show the same thing: a scene, an overlay or dust.

Their residuals agree there whichever cameras took them. The pictures are compared in a band that is
too coarse for a sensor's pattern to matter much. Texture that stands out of the noise is found in
each block. A wall's grain may be weaker than the noise, and shows only in the picture as a whole.
"""

from __future__ import annotations

import cv2
import numpy as np
import torch
from torch import Tensor

from prnu_core.imaging import scenery
from prnu_core.imaging.chance import block_strength, block_sums
from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.filters import blocks_of
from prnu_core.imaging.scenery import Blocks, Picture, Texture
from prnu_core.imaging.warps import Shape, resized

BLOCK = 16  # pixels of a texture's map, which is at most half as large as a `Texture`
ABOVE_NOISE = 1.4  # times what white noise puts in the band. Real plain flats reach 1.0.
ALIKE = 0.5  # the correlation of two blocks that show one thing. Chance gives it to 1 in 200.
# The share of blocks that are alike, from which two pictures show one scene. Unrelated real photos
# stay below 0.05, and the dustiest real flats below 0.09.
ONE_SCENE = 0.12
GRAIN_SIDE = 720  # pixels, at most, at which grain is compared
# A sensor's pattern is in that band too. It is taken to have up to so many times what white noise
# has there, and this contrast on top. Real sensors have 3 to 6 times, and 10 with much dust. Their
# contrast is below 0.0005.
PATTERN_RATIO, PATTERN_CONTRAST = 8.0, 0.0005
SURE_GRAIN = 2.5  # deviations. Grain that is harder to notice is too weak to give a link.


def map_of(texture: Texture, faintest: float, shape: Shape) -> Picture:
    """Return the picture's texture at `shape`, with 0 where its contrast is below `faintest`."""
    soft, softer = (cv2.GaussianBlur(texture.image, (0, 0), sigma) for sigma in (1.2, 3))
    noise = ABOVE_NOISE * scenery.WHITE_RATIO * texture.fine
    textured = texture.middle > noise + (faintest * texture.light) ** 2
    return resized(soft - softer, shape).numpy() * (scenery.mask_of(textured, shape) > 0.5)


def alike_blocks(first: Tensor, second: Tensor) -> Blocks:
    """Return a map of the whole blocks in which two results of `map_of` show the same thing."""
    one, other = (blocks_of(band, BLOCK, BLOCK).flatten(1) for band in (first, second))
    correlations = (one * other).sum(1) / (one.norm(dim=1) * other.norm(dim=1) + TINY)
    return (correlations > ALIKE).view(len(first) // BLOCK, -1).cpu().numpy()


def area_around(shared: Blocks, shape: Shape) -> Tensor:
    """Return a mask of this `shape` that is 1 in the `shared` blocks and in those around them."""
    with_margin = cv2.dilate(shared.astype(np.uint8), np.ones((3, 3)))
    mask = cv2.resize(with_margin, shape[::-1], interpolation=cv2.INTER_NEAREST)
    return torch.from_numpy(mask).float()


def grain_of(picture: Picture) -> Picture:
    """Return three maps (3, h, w) for comparing a picture's grain with another's.

    They are the picture's coarse band, and what a white and a faint sensor pattern would put in it.
    They are levelled by the band's energy, and may be summed over several pictures.
    """
    scale = max(1.0, max(picture.shape) / GRAIN_SIDE)
    image = resized(picture, (round(len(picture) / scale), round(picture.shape[1] / scale))).numpy()
    soft, softer = (cv2.GaussianBlur(image, (0, 0), sigma) for sigma in (1.2, 3))
    band, finer = (soft - softer) / (softer + 32), (image - soft) / (softer + 32)
    energy = cv2.blur(band**2, (25, 25))
    level = energy + PATTERN_CONTRAST**2
    of_white = (PATTERN_RATIO * scenery.WHITE_RATIO) ** 0.5 * finer
    of_faint = PATTERN_CONTRAST * energy / level  # a blank area has no pattern either
    maps: Picture = np.array([band, of_white, of_faint]) / np.sqrt(level)
    return maps


def share_a_grain(
    first: Tensor, second: Tensor, area: Tensor, *, beyond_faint: bool, beyond_white: bool = False
) -> bool:
    """Return whether two results of `grain_of` agree where `area` is 1.

    With `beyond_faint` or `beyond_white`, they must agree by more than a faint or a white sensor
    pattern would explain.
    """
    excess, of_white, of_faint = first * second * area
    if beyond_faint:
        excess = excess - of_faint
    if beyond_white:
        excess = excess - of_white
    return bool(block_strength(block_sums(excess)) > SURE_GRAIN)
