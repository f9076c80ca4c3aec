"""What one reference contributes to a fingerprint."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from prnu_core.cameras.parts import Layer
from prnu_core.imaging.cleaning import cleaned
from prnu_core.imaging.scenery import Picture, Scenery
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.words import with_folders

Rejected = dict[Path, InputError | str]


@dataclass(frozen=True, eq=False)
class Sample:
    """A residual at each of the fingerprint's sizes, and the scene in it, if it has one.

    Photos of scenes have small `pictures` of themselves, from which those scenes are hashed.
    """

    files: tuple[Path, ...]
    layers: tuple[Layer, ...]  # of one part each
    scenery: Scenery | None
    pictures: tuple[Picture, ...] = ()

    @classmethod
    def of(
        cls, files: Iterable[Path], residuals: Iterable[Tensor], scenery: Scenery | None
    ) -> Sample:
        return cls(tuple(files), tuple(Layer.of(cleaned(r)[None]) for r in residuals), scenery)

    def residual(self, layer: int, device: str) -> Tensor:
        return self.layers[layer].part(0, device)

    def half_turned(self) -> Sample:
        layers = tuple(Layer(_over(layer.levels), layer.steps) for layer in self.layers)
        pictures = tuple(picture[::-1, ::-1].copy() for picture in self.pictures)
        scenery = self.scenery and self.scenery.half_turned()
        return replace(self, layers=layers, scenery=scenery, pictures=pictures)


def _over(levels: NDArray[np.int8]) -> NDArray[np.int8]:
    return levels[:, ::-1, ::-1].copy()


def require_any(kept: object, rejected: Rejected, kind: str) -> None:
    """Raise `InputError` if nothing was `kept`, with the reason for the first rejected file."""
    if not kept:
        cause = next(iter(with_folders(rejected, ()).values()), "none was given")
        raise InputError(f"no {kind} can be used: {cause}")
