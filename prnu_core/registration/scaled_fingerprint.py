"""One fingerprint at the sizes and places at which a file meets it."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.parts import Layer, shrunk
from prnu_core.cameras.placement import turned
from prnu_core.imaging.chance import radial_power, whitened
from prnu_core.imaging.cleaning import (
    period_of,
    remove_block_pattern,
    standardize,
    standardize_parts,
    without_peaks,
)
from prnu_core.imaging.filters import low_passed
from prnu_core.imaging.warps import Matrix, Shape, resample, shape_of
from prnu_core.observation.observation import binning
from prnu_core.registration.correlator import Correlator
from prnu_core.registration.placements import Box, Placement, field_of
from prnu_core.registration.tiles.layout import Cell, Tiling
from prnu_core.registration.tiles.propose import Windows
from prnu_core.registration.tiles.settings import RoundSettings
from prnu_core.registration.tiles.surfaces import window_spectra
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.memo import T
from prnu_core.runtime.timing import FINGERPRINT_SPECTRA, stage

OVERSAMPLING = 4 / 3  # of a pattern from which windows are interpolated. Less would dim its detail.


@dataclass(frozen=True)
class ScaledParts:
    """A fingerprint's parts (P, H, W) on one grid of pixels, whose sum is standardized.

    Each of the last `scenes` parts holds one scene. `lone` is as in `Parts`. The `cleared` parts
    are confirmed to be the camera's, and show nothing that the file at hand shows.
    """

    patterns: Tensor
    scenes: int = 0
    lone: bool = False
    cleared: frozenset[int] = frozenset()


@dataclass(frozen=True, eq=False)
class ScaledFingerprint:
    """Cuts a fingerprint for the placements of frames of one `stored` shape.

    What belongs to a known geometry is kept in the `compute`'s memo, for other files too. The
    parts that are `aside` are left out of the search, because their scene drew it away.
    """

    fingerprint: Fingerprint
    stored: Shape
    room_pixels: int
    compute: Compute
    aside: frozenset[int] = frozenset()
    # The last tensor of each kind, which the next step is likely to need again.
    _held: dict[str, tuple[Hashable, Tensor]] = field(default_factory=dict)

    @property
    def binning(self) -> int:
        return binning(self.stored)

    @property
    def has_scenes(self) -> bool:
        return bool(self.fingerprint.parts and self.fingerprint.parts.scenes)

    def without(self, numbers: Collection[int]) -> ScaledFingerprint:
        """Return a copy that also sets these parts aside, unless that would leave none."""
        parts, aside = self.fingerprint.parts, self.aside.union(numbers)
        return replace(self, aside=aside) if parts and len(aside) < parts.count else self

    def box(self, placement: Placement) -> Box:
        """Return the part of the shrunk and binned fingerprint that is searched."""
        frame = turned(self.stored, placement.turns)
        edges = field_of(placement, frame, self.fingerprint.shape, self.room_pixels)
        left, top, right, bottom = (edge // self.binning for edge in edges)
        return left, top, right, bottom

    def field_shape(self, placement: Placement) -> Shape:
        left, top, right, bottom = self.box(placement)
        return bottom - top, right - left

    def centre(self, placement: Placement) -> Matrix:
        """Return the crop's middle (x, y), from the photo's corner and in the photo's pixels."""
        middle = np.reshape(self.box(placement), (2, 2)).mean(0)
        centre: Matrix = middle * placement.geometry.scale * self.binning
        return centre

    def windows(self, placement: Placement, tiling: Tiling, settings: RoundSettings) -> Windows:
        """Return a function that gives the fingerprint's `window_spectra` in any cell."""
        coarseness = tiling.sphere.coarseness
        # A scan meets many scales and refines few, so each is cut no finer than its tiles need.
        pixel = coarseness / OVERSAMPLING if settings.any_zoom and coarseness > 2 else 1.0

        def smooth() -> Tensor:
            cut = self._searched(placement) if pixel == 1 else self._coarse(placement, pixel)
            return low_passed(cut, coarseness / pixel)

        def pattern() -> Tensor:
            if coarseness == 1:
                return self._searched(placement)
            return self._keep(placement, (coarseness, pixel), smooth, always=True)

        held = cache(pattern)

        def spectra(cell: Cell) -> Tensor:
            def make() -> Tensor:
                return window_spectra(held(), tiling, cell, pixel)

            if settings.zoom:  # too many cells to keep
                return make()
            return self._keep(placement, (tiling, cell), make)

        return spectra

    def correlator(self, placement: Placement) -> Correlator:
        height, width = turned(self.stored, placement.turns)
        frame = height // self.binning, width // self.binning
        return Correlator(
            self._searched(placement), frame, lambda name, make: self._keep(placement, name, make)
        )

    def for_guards(self, placement: Placement) -> Correlator | ScaledParts:
        """Return the `correlator`, or all parts on its pixels if any of them holds a scene."""
        if not self.has_scenes:
            return self.correlator(placement)

        def make() -> Tensor:
            return self._padded(placement, self._cut_parts(*self._crop(placement)))

        parts = self._hold(
            "parts", self._place(placement), lambda: self._keep(placement, "parts", make)
        )
        return self._as_parts(parts)

    def parts_at_rest(self, placement: Placement, shape: Shape) -> ScaledParts:
        """Return all parts, whitened, under a frame in the crop's middle, resized to `shape`."""
        frame = turned(self.stored, placement.turns)
        geometry, shrinking = placement.geometry, np.divide(frame, shape)
        corner = (geometry.top, geometry.left) + np.subtract(geometry.shape, frame) / 2

        def make() -> Tensor:
            parts = self._cut_parts(geometry.scale * shrinking, corner / shrinking, shape)
            colour = radial_power(parts.sum(0))
            for part in parts:
                part.copy_(whitened(part, colour=colour))
            return parts

        return self._as_parts(self._remember((geometry, frame, shape), make))

    def overview(self, side: float) -> Tensor:
        """Return the whole fingerprint, whitened, with a longer side of at most `side` pixels."""
        scale = max(1.0, max(self.fingerprint.shape) / side)

        def make() -> Tensor:
            scales, shape = np.full(2, scale), shrunk(self.fingerprint.shape, scale)
            with stage(FINGERPRINT_SPECTRA):
                cut = self._cut(self._whole(self._layer(scales)), scales, np.zeros(2), shape)
                return whitened(standardize(cut))

        return self._remember(("overview", scale, self.aside), make)

    def _as_parts(self, patterns: Tensor) -> ScaledParts:
        parts = self.fingerprint.parts
        return ScaledParts(patterns, parts.scenes, parts.lone) if parts else ScaledParts(patterns)

    def _searched(self, placement: Placement) -> Tensor:
        def make() -> Tensor:
            with stage(FINGERPRINT_SPECTRA):
                scales, corner, shape = self._crop(placement)
                layer = self._layer(scales) if self.has_scenes else None
                cut = self._cut(self._whole(layer), scales, corner, shape)
                return self._padded(placement, standardize(cut))

        key = self._place(placement), self.aside
        return self._hold("searched", key, lambda: self._keep(placement, "pattern", make))

    def _coarse(self, placement: Placement, pixel: float) -> Tensor:
        """Return what `_searched` does, with the same centre and pixels that are so much larger."""
        scales = np.full(2, placement.geometry.scale * self.binning * pixel)
        shape = shrunk(self.field_shape(placement), pixel)
        corner = self.centre(placement)[::-1] / scales - np.divide(shape, 2)
        layer = self._layer(scales / pixel) if self.has_scenes else None
        with stage(FINGERPRINT_SPECTRA):
            return standardize(self._cut(self._whole(layer), scales, corner, shape))

    def _place(self, placement: Placement) -> Hashable:
        return placement.geometry.scale, self.box(placement)

    def _on_sensor(self, placement: Placement) -> Box:
        """Return the placement's `box`, cut to the sensor.

        Where a crop is off centre, its `box` reaches past the sensor's nearer edge.
        """
        left, top, right, bottom = self.box(placement)
        scale = placement.geometry.scale * self.binning
        height, width = (math.ceil(n / scale) for n in self.fingerprint.shape)
        return max(left, 0), max(top, 0), min(right, width), min(bottom, height)

    def _crop(self, placement: Placement) -> tuple[Matrix, Matrix, Shape]:
        left, top, right, bottom = self._on_sensor(placement)
        scales = np.full(2, placement.geometry.scale * self.binning)
        return scales, np.array([top, left], float), (bottom - top, right - left)

    def _padded(self, placement: Placement, cut: Tensor) -> Tensor:
        left, top, right, bottom = np.abs(
            np.subtract(self.box(placement), self._on_sensor(placement))
        )
        return F.pad(cut, (left, right, top, bottom))

    def _cut_parts(self, scales: Matrix, corner: Matrix, shape: Shape) -> Tensor:
        with stage(FINGERPRINT_SPECTRA):
            if layer := self._layer(scales):
                parts = (layer.part(n, self.compute.device) for n in range(len(layer.levels)))
                cut = [self._cut(part, scales, corner, shape) for part in parts]
            else:
                cut = [self._cut(self._whole(None), scales, corner, shape)]
            return standardize_parts(torch.stack(cut))

    def _cut(self, image: Tensor, scales: Matrix, corner: Matrix, shape: Shape) -> Tensor:
        """Resample a part of an `image` that covers the photo to this `shape`.

        `scales` are in the photo's pixels, whatever the size of `image`.
        """
        down, across = (scales * np.divide(shape_of(image), self.fingerprint.shape)).tolist()
        return resample(image, (down, across), (corner[0], corner[1]), shape)

    def _layer(self, scales: Matrix) -> Layer | None:
        side = max(self.fingerprint.shape) / scales.mean()
        return self.fingerprint.parts.layer_for(side) if self.fingerprint.parts else None

    def _whole(self, layer: Layer | None) -> Tensor:
        def make() -> Tensor:
            device = self.compute.device
            if layer is None:
                photo = remove_block_pattern(self.fingerprint.pattern.to(device).float())
                # Resampling would alias each peak into many that are too faint to find.
                return without_peaks(photo[None])[0] if period_of(photo) else photo
            total = torch.zeros(layer.shape, device=device)
            for number in sorted(set(range(len(layer.levels))) - self.aside):
                total += layer.part(number, device)
            return total

        return self._hold("whole", (layer, self.aside), make)

    def _hold(self, slot: str, key: Hashable, make: Callable[[], Tensor]) -> Tensor:
        if slot not in self._held or self._held[slot][0] != key:
            self._held[slot] = key, make()
        return self._held[slot][1]

    def _keep(
        self, placement: Placement, name: Hashable, make: Callable[[], T], *, always: bool = False
    ) -> T:
        if not (placement.given or always) or self.aside:
            return make()
        return self._remember((self._place(placement), self.binning, name), make)

    def _remember(self, key: Hashable, make: Callable[[], T]) -> T:
        compute = self.compute
        whole_key = self.fingerprint.digest, compute.device, key
        return compute.memo.get(whole_key, make, compute.memory_bytes // 2)
