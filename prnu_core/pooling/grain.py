"""Flats as people take them: with clouds, a wall's grain, and dust.

Such texture is faint, but another camera's file of the same wall would match it. So these flats are
kept in parts, as scenes are. They all look alike, though, and dust lies at one place in all of
them. Two share a part only if their own texture, beyond what most flats have, lines up.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
import torch
from torch import Tensor

from prnu_core.imaging import scenery
from prnu_core.imaging.chance import RINGS, radial_power, whitened
from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.filters import fast_shape
from prnu_core.imaging.groups import Groups
from prnu_core.imaging.scenery import Blocks, Picture, Scenery, Sketch, Texture
from prnu_core.imaging.warps import Matrix, Shape

FAINTEST_GRAIN = 0.0005  # a contrast, as a share of the brightness
# Times what white noise puts in the middle and the coarse band. Real plain flats reach 1.0 and 1.3.
GRAINY, CLOUDY = 1.4, 2.5
COARSE_WHITE_RATIO = 0.14  # the energy of white noise in the coarse band, over that in the middle
BAND_WHITE_RATIO = 0.07  # the same in a `Grain`'s band, which spans both, over that in the finest
SAMPLES = 16  # along the side of a block, which is twice as many pixels of the reduced photo
MOST_DUST = 0.6  # of the blocks; what is fixed and covers more is a wall seen from a stand
SURE = 5.0  # deviations by which two textures line up
LINED_UP = 0.1  # their correlation
CROWDED = 0.2  # of the photos, if they line up with one of them
FULLEST_GROUP = 1.25  # times the mean size
GRAIN_TOP = 0.29  # cycles per pixel of the reduced photo


def is_plain(texture: Texture) -> bool:
    """Return whether a photo holds nothing but noise, slow shading and a few specks.

    Texture that is too faint to show in any one block can still make a match if it is everywhere.
    So the whole photo's spectrum must also be about as white as noise, in two bands.
    """
    if not scenery.is_flat(texture.below(scenery.FAINTEST_TEXTURE)):
        return False
    quarter = scenery.reduced(texture.image, -(-max(texture.image.shape) // 4))
    band = cv2.GaussianBlur(quarter, (0, 0), 0.7) - cv2.GaussianBlur(quarter, (0, 0), 1.75)
    coarse = np.median(cv2.blur(band**2, (12, 12)))
    fine, middle = np.median(texture.fine), np.median(texture.middle)
    negligible = (FAINTEST_GRAIN * np.median(texture.light)) ** 2
    grainy = middle > GRAINY * scenery.WHITE_RATIO * fine + negligible
    cloudy = coarse > CLOUDY * COARSE_WHITE_RATIO * middle + negligible
    return not (grainy or cloudy)


@dataclass(frozen=True, eq=False)
class Grain:
    """The texture of one flat. `band` is relative to the brightness, and so is its `floor`."""

    band: Picture  # (rows, SAMPLES, columns, SAMPLES)
    floor: Picture  # (rows, columns): the energy below which a block counts as plain
    sketch: Picture

    @classmethod
    def of(cls, texture: Texture) -> Grain:
        rows, columns = (max(1, n // (2 * SAMPLES)) for n in texture.image.shape)
        half = _shrunk(texture.image, (rows * SAMPLES, columns * SAMPLES)) + 32
        band = cv2.GaussianBlur(half, (0, 0), 0.5) / cv2.GaussianBlur(half, (0, 0), 3.5) - 1
        noise = 1.25 * BAND_WHITE_RATIO * texture.fine / texture.light**2
        return cls(
            band.astype(np.float16).reshape(rows, SAMPLES, columns, SAMPLES),
            _shrunk(noise + FAINTEST_GRAIN**2, (rows, columns)),
            Sketch.of(texture.image).image,
        )

    def half_turned(self) -> Grain:
        return Grain(*map(np.flip, (self.band, self.floor, self.sketch)))


@dataclass(frozen=True, eq=False)
class Grouping:
    """The groups into which flats with texture are split, and the dust that they share.

    `dust` marks the blocks whose texture most flats share. `shading` is the gain by which the dust
    darkens the sketches.
    """

    groups: list[list[Path]]
    dust: Blocks
    shading: Picture | float = 1.0

    def cleared(self, residual: Tensor, photo: Shape) -> Tensor:
        """Return a group's residual, with its grain turned down and without the dust.

        Dust is in every part, and could as well be a mark on a wall seen from a stand.
        """
        if len(self.groups) > 1:
            power = radial_power(residual)
            top = int(min(_top(residual, photo), GRAIN_TOP) / 0.75 * RINGS)  # rings end at 0.75
            excess = (power / (1.5 * power[top] + TINY)).clamp_(min=1)
            excess[top:] = 1
            residual = whitened(residual, colour=excess.square())
        clear = (~self.dust).astype(np.float32)
        mask = cv2.resize(clear, tuple(residual.shape)[::-1], interpolation=cv2.INTER_NEAREST)
        return residual * torch.from_numpy(mask).to(residual.device)

    def scenery_of(self, grains: Sequence[Grain]) -> Scenery:
        """Return the scenery of a group's flats, with the dust's shading divided out.

        It is compared with other kinds of reference, which show the same dust.
        """
        sketches = tuple(Sketch(grain.sketch / self.shading) for grain in grains)
        return Scenery(sketches, np.zeros_like(self.dust), flats=True)


def group_flats(grains: dict[Path, Grain], most_groups: int) -> Grouping:
    """Split the flats into groups of similar size, each made of whole scenes.

    There is only one group if most flats show one scene.

    As far as their scenes allow, the groups are made of consecutive photos.
    """
    paths, each = list(grains), list(grains.values())
    fixed, dust, lined_up = _compare(each)
    if fixed.mean() > MOST_DUST:
        return Grouping([paths], np.zeros_like(dust))
    scenes = _scenes(lined_up)
    if len(scenes[0]) > len(paths) / 2:
        return Grouping([paths], dust)
    groups: list[list[Path]] = [[] for _ in scenes[:most_groups]]
    for scene in scenes:
        group = groups[scene[len(scene) // 2] * len(groups) // len(paths)]
        if len(group) + len(scene) > FULLEST_GROUP * len(paths) / len(groups):
            group = min(groups, key=len)
        group.extend(paths[number] for number in scene)
    groups = [group for group in groups if group]
    return Grouping(groups, dust, _shading(each))


def split_at_grain(residual: Tensor, photo: Shape) -> Tensor:
    """Split the residual of flats of one scene into two parts (2, H, W).

    The first is the detail above their grain, and the second is the grain.

    The second never counts. It tells whether a file shows that texture, and is kept quiet so that
    it does not draw the search away.
    """
    padded = fast_shape(residual.shape)
    fy = torch.fft.fftfreq(padded[0], device=residual.device)
    fx = torch.fft.rfftfreq(padded[1], device=residual.device)
    frequency = torch.hypot(fy[:, None], fx) / _top(residual, photo)
    gains = torch.stack(
        [1 - torch.exp(-(frequency**8)), 0.3 * torch.exp(-((frequency / 0.7) ** 8))]
    )
    parts: Tensor = torch.fft.irfft2(torch.fft.rfft2(residual, padded) * gains, padded)
    return parts[:, : residual.shape[0], : residual.shape[1]]


def _top(residual: Tensor, photo: Shape) -> float:
    """Return `GRAIN_TOP` in cycles per pixel of this residual."""
    return GRAIN_TOP * min(max(photo), scenery.TEXTURE_SIDE) / max(residual.shape)


def _compare(grains: Sequence[Grain]) -> tuple[Blocks, Blocks, Matrix]:
    """Return two masks of blocks, and a matrix of how well each pair of flats lines up.

    The first mask marks where most flats share texture, and the second where that is beyond chance.
    The matrix leaves that shared texture out. It holds a correlation over the blocks that are
    textured in both flats, or 0 if that may be chance.
    """
    count, floor = len(grains), np.median([grain.floor for grain in grains], axis=0)
    fixed, dust = np.zeros((2, *floor.shape), bool)
    total, squares, blocks = np.zeros((3, count, count))
    for row in range(len(floor)):
        band = np.array([g.band[row] for g in grains], np.float32).transpose(2, 0, 1, 3)
        band = band.reshape(-1, count, SAMPLES**2)
        covariance = band @ band.transpose(0, 2, 1) / SAMPLES**2  # (columns, photos, photos)
        variance, common = covariance.diagonal(axis1=1, axis2=2), _common(covariance)
        fixed[row] = common > floor[row]
        by_chance = min(0.5, 1.5 / count) * np.median(variance, axis=1)
        dust[row] = fixed[row] & (common > by_chance)
        textured = (variance > floor[row, :, None]) & ~dust[row, :, None]
        scale = textured / np.sqrt(variance + TINY)
        excess = (covariance - common.clip(0)[:, None, None]) * scale[:, None] * scale[:, :, None]
        total += excess.sum(0)
        squares += np.square(excess).sum(0)
        blocks += (textured[:, None] & textured[:, :, None]).sum(0)
    total = np.abs(total)  # a few pixels off, the band's correlation is negative
    lined_up = np.where(total > SURE * np.sqrt(squares), total / np.maximum(blocks, 1), 0)
    return fixed, dust, lined_up


def _common(covariance: Picture) -> Picture:
    """Return for each block the covariance of a typical photo with a typical other one."""
    blocks, count, _ = covariance.shape
    if count == 1:
        return covariance[:, 0, 0]
    others = covariance[:, ~np.eye(count, dtype=bool)].reshape(blocks, count, count - 1)
    common: Picture = np.median(np.median(others, axis=2), axis=1)
    return common


def _scenes(lined_up: Matrix) -> list[list[int]]:
    """Return the photos of each scene, the largest scene first.

    Photos are of one scene if they line up, even by way of others.

    Many photos from a steady hand form one long chain, although no place has more than a few. Such
    a chain is cut at its weakest links, or it would leave no part to do without.
    """
    count, linked = len(lined_up), lined_up > LINED_UP
    np.fill_diagonal(linked, True)
    longest = count * CROWDED if linked.sum(1).max() <= count * CROWDED else count
    scenes = Groups(count)
    for first, second in sorted(np.argwhere(linked), key=lambda pair: -lined_up[tuple(pair)]):
        is_new = not scenes.together(first, second)
        if is_new and len(scenes.of(first) + scenes.of(second)) <= longest:
            scenes.join(first, second)
    return sorted(scenes.all(), key=len, reverse=True)


def _shading(grains: Sequence[Grain]) -> Picture | float:
    """Return the gain by which dust darkens every sketch.

    With fewer than three flats it is 1, since it takes three to outvote one flat's own texture.
    """
    if len(grains) < 3:
        return 1.0
    sketches = [grain.sketch + 1 for grain in grains[:: len(grains) // 15 + 1]]
    shading: Picture = np.median([s / cv2.blur(s, (61, 61)) for s in sketches], axis=0)
    return shading


def _shrunk(image: Picture, shape: Shape) -> Picture:
    return cv2.resize(image, shape[::-1], interpolation=cv2.INTER_AREA)
