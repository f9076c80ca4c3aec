"""Telling a warp that aligns the sensor's pattern from one that aligns the scene."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from prnu_core.cameras.parts import shrunk
from prnu_core.casework.stabilized.alignment import MARGIN, Alignment
from prnu_core.casework.stabilized.filtered import FilteredFrame
from prnu_core.imaging import scenery, shared_texture
from prnu_core.imaging.scenery import Texture
from prnu_core.imaging.warps import shape_of

MAP_SIDE = 640  # pixels of the canvas, when the frames' textures are compared on it
# Of a match, outside the areas in which the frames show the same thing. Dust takes far less.
LEAST_UNSHARED = 0.7
MOST_OF_ONE_FRAME = 3.0  # of a match, in times the mean of the other frames


class SceneGuard:
    """Tells whether a warp aligns the scene rather than the sensor's pattern.

    It knows where on the canvas each frame of an alignment has its texture.
    """

    def __init__(self, alignment: Alignment) -> None:
        self.alignment = alignment
        self._textures = [self._texture(frame, warp) for frame, warp in alignment.warps.items()]

    def add(self, frame: FilteredFrame, warp: Tensor) -> None:
        self._textures.append(self._texture(frame, warp))

    def aligns_a_scene(self, frame: FilteredFrame, warp: Tensor) -> bool:
        """Return whether the warp lays what a new frame shows on the same thing in a known one."""
        (visible, grain), others, alignment = (
            self._texture(frame, warp),
            self._textures,
            self.alignment,
        )
        shared = max((shared_texture.alike_blocks(visible, own) for own, _ in others), key=np.mean)
        if shared.mean() > shared_texture.ONE_SCENE / (1 + 2 * MARGIN) ** 2:
            return True
        unshared = 1 - shared_texture.area_around(shared, shape_of(grain))
        for _, own in others:
            if shared_texture.share_a_grain(
                grain.float(), own, unshared, beyond_faint=True, beyond_white=True
            ):
                return True
        unshared = 1 - shared_texture.area_around(shared, alignment.canvas).to(alignment.device)
        products = alignment.laid(frame, warp) * alignment.pattern
        return bool((products * unshared).sum() < LEAST_UNSHARED * unshared.mean() * products.sum())

    def rests_on_one_frame(self, frame: FilteredFrame, warp: Tensor) -> bool:
        """Return whether a match is mostly with one of the aligned frames, if there are several.

        That shows a scene, however fine, because the scene lies elsewhere in each of them.
        """
        alignment, laid = self.alignment, self.alignment.laid(frame, warp)
        each = (laid * alignment.laid(*aligned) for aligned in alignment.warps.items())
        *others, best = sorted(float(products.sum()) for products in each)
        return bool(others) and best > MOST_OF_ONE_FRAME * sum(others) / len(others)

    def _texture(self, frame: FilteredFrame, warp: Tensor) -> tuple[Tensor, Tensor]:
        """Return the frame's texture and grain, each on a small copy of the canvas."""
        alignment, canvas = self.alignment, self.alignment.canvas
        texture, scale = Texture.of(frame.picture), max(2.0, max(canvas) / MAP_SIDE)
        visible = shared_texture.map_of(
            texture, scenery.FAINTEST_TEXTURE, shrunk(frame.shape, scale)
        )
        visible = alignment.laid_maps([visible], warp, shrunk(canvas, scale))[0]
        grain = shared_texture.grain_of(texture.image)
        grain = alignment.laid_maps(grain, warp, shrunk(canvas, frame.shape[1] / grain.shape[2]))
        return torch.from_numpy(visible), torch.from_numpy(grain).half()
