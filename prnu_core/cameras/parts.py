"""A fingerprint kept in parts, one for each scene among its references.

A sensor's pattern is in every part and a scene in one, so a match can be made to do without the
part that helps it most. docs/p-value.md has the argument.

A part shows the outlines of its scene. Noise that covers them and cancels in the sum is left over
once a part is left out, which loses faint matches. Levelling each band's local energy only makes
the outlines fainter.
"""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from prnu_core.cameras.scene_hashes import SceneHashes
from prnu_core.imaging.warps import Shape, shape_of
from prnu_core.runtime.errors import InputError

MOST_PARTS = 12
FINE_SIDE = 2304
COARSE_SIDES = (1024, 720)
SUMMED_SIDE = 1024  # a phone's video holds next to nothing in finer detail
LEVELS_PER_DEVIATION = 8  # while a fingerprint is being made
# Of a fingerprint that is kept. Rounding to n levels adds 1/(12 n²) of the variance as noise, and
# takes that share of a score: 1% here, at 3.6 bits for each value. Each halving saves one bit.
KEPT_LEVELS_PER_DEVIATION = 3


@dataclass(frozen=True, eq=False)
class Layer:
    """All of a fingerprint's parts, filtered at one size. It covers the whole photo."""

    levels: NDArray[np.int8]  # (parts, height, width)
    steps: NDArray[np.float32]  # (parts,) what one level is worth

    def __post_init__(self) -> None:
        levels, steps = self.levels, self.steps
        if not (
            levels.ndim == 3
            and levels.size
            and levels.dtype == np.int8
            and steps.shape == levels.shape[:1]
            and np.isfinite(steps).all()
        ):
            raise InputError(f"has damaged parts, of shapes {levels.shape} and {steps.shape}")

    @classmethod
    def of(cls, patterns: Tensor, levels_per_deviation: int = LEVELS_PER_DEVIATION) -> Layer:
        """Quantize `patterns` (parts, height, width) to 8 bits."""
        steps = patterns[:, ::3].std((1, 2)).clamp(min=1e-12) / levels_per_deviation
        levels = (patterns / steps[:, None, None]).round_().clamp_(-127, 127).to(torch.int8)
        return cls(levels.cpu().numpy(), steps.cpu().numpy())

    @property
    def shape(self) -> Shape:
        return shape_of(self.levels)

    def part(self, number: int, device: str) -> Tensor:
        """Return one part as a float32 tensor on the device."""
        levels = torch.from_numpy(np.array(self.levels[number])).to(device)
        return levels.float().mul_(float(self.steps[number]))


@dataclass(frozen=True, eq=False)
class Parts:
    """A fingerprint's parts, at several sizes.

    If there is a `plain` part, which holds no scene, it comes first. The `scenes` follow.

    `lone` means that the references show one textured scene, which is split into its plain areas
    and the rest. `owner` ties the parts to the pattern that they were made with. `flats` means that
    all references are flat photos: their `scenes` are only clouds or grain, and a `lone` scene is
    split by frequency. A part that has `scene_hashes` need not be left out for every file.
    """

    layers: tuple[Layer, ...]  # finest first
    plain: bool
    scenes: int
    lone: bool
    owner: str
    flats: bool = False
    scene_hashes: SceneHashes | None = None

    def __post_init__(self) -> None:
        counts = {len(layer.levels) for layer in self.layers}
        if not (0 <= self.scenes <= MOST_PARTS and self.count and counts <= {self.count}) or (
            self.scenes and not self.layers
        ):
            raise InputError(f"has damaged parts: {self.count} are declared, and {counts} stored")
        if self.lone and (self.plain, self.scenes) != (True, 1):
            raise InputError("has damaged parts: one scene must have a plain and a textured part")
        if self.scene_hashes and not set(self.scene_hashes.parts) <= set(range(self.count)):
            raise InputError("has damaged scene hashes, which name a part that it lacks")

    @property
    def count(self) -> int:
        return self.plain + self.scenes

    def layer_for(self, side: float) -> Layer | None:
        """Return the layer to use where the photo's longer side is `side` pixels.

        None means that the fingerprint's own pattern is to be used.
        """
        fine_enough = [layer for layer in self.layers if max(layer.shape) > 0.9 * side]
        if fine_enough:
            return fine_enough[-1]
        return self.layers[0] if self.scenes else None

    def turned(self, turns: int, pattern: Tensor) -> Parts:
        """Return the parts after anticlockwise quarter turns, tied to the turned `pattern`."""
        layers = (
            Layer(np.rot90(layer.levels, turns, (1, 2)).copy(), layer.steps)
            for layer in self.layers
        )
        hashes = self.scene_hashes
        hashes = hashes and replace(hashes, turns=(hashes.turns + turns) % 4)
        return replace(self, layers=tuple(layers), owner=owner_of(pattern), scene_hashes=hashes)


def rounded(pattern: Tensor) -> Tensor:
    """Return the pattern with as few distinct values as a kept layer has, so that it compresses."""
    sample = pattern[::7, ::3].abs()
    if not (sample := sample[sample > 0]).numel():  # masked areas are zero
        return pattern
    deviation = sample.median() / 0.6745  # as for a Gaussian, so that dust and hot pixels add none
    step = deviation / KEPT_LEVELS_PER_DEVIATION
    return (pattern / step).round_().mul_(step).add_(0.0)  # adding zero turns −0 into 0


def owner_of(pattern: Tensor) -> str:
    """Return a quick hash of a pattern, from a sample of its values."""
    sample = pattern.detach()[:: len(pattern) // 61 + 1].float().cpu().contiguous().numpy()
    return hashlib.sha256(repr(shape_of(pattern)).encode() + sample.tobytes()).hexdigest()


def fine_scale(photo: Shape) -> float:
    """Return the factor by which a photo is shrunk before it is filtered.

    It is a multiple of ½, so that JPEG's grid still repeats within 16 pixels.
    """
    return max(1.0, math.ceil(2 * max(photo) / FINE_SIDE) / 2)


def shrunk(shape: Shape, scale: float) -> Shape:
    return max(1, round(shape[0] / scale)), max(1, round(shape[1] / scale))


def summed_shape(stored: Shape) -> Shape:
    """Return the shape at which a video's frames are filtered and summed."""
    return shrunk(stored, math.ceil(max(stored) / SUMMED_SIDE))


def layer_shapes(photo: Shape, finest_scale: float) -> list[Shape]:
    """Return the shapes of a photo's layers, finest first."""
    fine = shrunk(photo, finest_scale)
    sides = [side for side in COARSE_SIDES if side < 0.8 * max(fine)]
    return [fine, *(shrunk(photo, max(photo) / side) for side in sides)]
