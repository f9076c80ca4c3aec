"""A video's I-frames, filtered once and ready to be searched against any number of fingerprints."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from prnu_core.cameras.parts import Layer
from prnu_core.cameras.placement import oriented
from prnu_core.imaging import scenery
from prnu_core.imaging.cleaning import remove_block_pattern, remove_linear_pattern
from prnu_core.imaging.scenery import Picture
from prnu_core.imaging.warps import Shape, resized, shape_of
from prnu_core.media.frame import Frame
from prnu_core.observation.filtering import NoiseFilter
from prnu_core.observation.observation import AMPLE_NOISE_LEVEL, Observation
from prnu_core.observation.ranking import Noise
from prnu_core.observation.residuals import Residuals, of_unit_energy
from prnu_core.pooling.orientation import in_landscape


@dataclass(frozen=True, eq=False)
class FilteredFrame:
    """One I-frame's residual, in landscape and binned as for a search.

    `picture` is the frame itself, reduced. A frame that was stored in portrait may be
    `either_way_up` now.
    """

    video: Path
    index: int
    levels: NDArray[np.int8]  # of its weighted residual
    picture: Picture
    noise_level: float
    either_way_up: bool
    is_half_turned: bool = False

    @classmethod
    def of(cls, path: Path, frame: Frame, video: Residuals) -> FilteredFrame:
        """Filter one of the `video`'s anchors."""
        # Any two videos of one size share the codec's grid, so it must not join a fingerprint.
        residual = remove_block_pattern(remove_linear_pattern(video.extract(frame, turns=0)))
        levels = in_landscape(Layer.of(residual[None]).levels[0])
        picture = in_landscape(scenery.reduced(frame.luma, scenery.TEXTURE_SIDE)).astype(np.float16)
        is_portrait = len(frame.luma) > frame.luma.shape[1]
        return cls(path, frame.index, levels, picture, Noise.of(frame).level, is_portrait)

    @property
    def shape(self) -> Shape:
        return shape_of(self.levels)

    def residual(self, device: str) -> Tensor:
        """Return the frame's residual on the device, scaled to unit energy."""
        return of_unit_energy(Frame(self.index, "I", self.levels).tensor(device))

    def half_turned(self) -> FilteredFrame:
        levels, picture = np.flip(self.levels).copy(), np.flip(self.picture).copy()
        return replace(self, levels=levels, picture=picture, is_half_turned=not self.is_half_turned)

    def at_size(self, shape: Shape) -> FilteredFrame:
        if shape == self.shape:
            return self
        return replace(self, levels=Layer.of(resized(self.levels, shape)[None]).levels[0])


class FilteredVideo(Residuals):
    """The `Residuals` of frames that are already filtered.

    A search cannot follow a track from them, or test them at rest.
    """

    def __init__(self, frames: Sequence[FilteredFrame], device: str, *, moving: bool = False):
        """Wrap the `frames` of one video, of which the best must come first."""
        observation = Observation(
            tuple(Frame(frame.index, "I", frame.levels) for frame in frames),
            faint=frames[0].noise_level < AMPLE_NOISE_LEVEL,
            noise_level=frames[0].noise_level,
            either_way_up=frames[0].either_way_up,
            moving=moving,
        )
        super().__init__(observation, NoiseFilter(device))

    def extract(self, frame: Frame, turns: int, grids: int = 4) -> Tensor:
        return of_unit_energy(oriented(frame.tensor(self.noise_filter.device), turns))
