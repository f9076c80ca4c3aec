"""A camera's reference pattern."""

from __future__ import annotations

import hashlib
import warnings
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor

from prnu_core.cameras.denoiser_record import BUILT_IN, DenoiserRecord
from prnu_core.cameras.geometry import Geometry
from prnu_core.cameras.models import ModelScale
from prnu_core.cameras.origin import Origin
from prnu_core.cameras.parts import Parts, owner_of
from prnu_core.cameras.reference_hashes import ReferenceHashes
from prnu_core.imaging.inputs import as_images
from prnu_core.imaging.warps import Shape, shape_of, shrink
from prnu_core.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class Fingerprint:
    """The PRNU estimate `pattern` (H, W) at photo size, and how it maps onto the camera's videos.

    `either_way_up` is set when the photos do not tell which way up the sensor is.
    `known_videos` are the SHA-256 of the videos from which geometries were measured.
    `parts` lets a match be checked for a shared scene. `enroll` makes it, and it is dropped when
    the pattern is replaced. So are `origin`, which says how it was made, and
    `reference_hashes`, by which a copy of a reference is known.
    `denoiser` records which one filtered the references.
    `model_scales` are those that the user measured on other cameras. They are not saved.
    """

    pattern: Tensor
    geometries: tuple[Geometry, ...] = ()
    either_way_up: bool = field(default=False, kw_only=True)
    known_videos: tuple[str, ...] = field(default=(), kw_only=True)
    parts: Parts | None = field(default=None, kw_only=True, repr=False)
    origin: Origin | None = field(default=None, kw_only=True, repr=False)
    denoiser: DenoiserRecord = field(default=BUILT_IN, kw_only=True, repr=False)
    reference_hashes: ReferenceHashes | None = field(default=None, kw_only=True, repr=False)
    model_scales: tuple[ModelScale, ...] = field(default=(), kw_only=True, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "pattern", as_images(self.pattern, "a fingerprint, which is 2-D,"))
        if self.pattern.ndim != 2:
            raise InputError(f"a fingerprint must be 2-D, not of shape {tuple(self.pattern.shape)}")
        for geometry in self.geometries:
            geometry.check_within(self.shape)
        if self.parts and self.parts.owner != owner_of(self.pattern):
            object.__setattr__(self, "parts", None)
            object.__setattr__(self, "origin", None)
            object.__setattr__(self, "reference_hashes", None)

    @property
    def shape(self) -> Shape:
        return shape_of(self.pattern)

    @cached_property
    def digest(self) -> str:
        """A hash of the pattern and its parts, which must not be changed in place afterwards."""
        digest = hashlib.sha256(self.pattern.detach().cpu().contiguous().numpy().data)
        for layer in self.parts.layers if self.parts else ():
            digest.update(layer.levels.data)
        return f"{self.shape}{digest.hexdigest()}"

    def with_geometry(self, geometry: Geometry) -> Fingerprint:
        """Return a copy with `geometry` first, in place of any for the same video resolution."""
        others = (g for g in self.geometries if g.frame_shape != geometry.frame_shape)
        height, width = self.shape
        if self.either_way_up and height > width and geometry.right > width / geometry.scale + 2:
            # Every photo was turned to portrait, and the geometry is the sensor's own.
            return replace(self.turned(1), geometries=(geometry,))
        return replace(self, geometries=(geometry, *others))

    def turned(self, turns: int) -> Fingerprint:
        """Return a copy after so many anticlockwise quarter turns, without the geometries."""
        pattern = self.pattern.rot90(turns).contiguous()
        parts = self.parts and self.parts.turned(turns, pattern)
        return replace(self, pattern=pattern, geometries=(), known_videos=(), parts=parts)

    def geometry_for(self, frame_shape: Shape) -> Geometry | None:
        """Return the first geometry that fits frames of this shape, or None."""
        return next((g for g in self.geometries if g.holds(frame_shape)), None)

    def cropped(self, geometry: Geometry, device: str | None = None) -> Tensor:
        """Return the pattern at video scale, shrunk and cropped as `geometry` says."""
        return shrink(self.pattern.to(device).float(), geometry.scale, geometry.box)

    def __reduce__(self) -> tuple[Any, ...]:
        # As a NumPy array, the pattern is shared between processes rather than copied.
        values = self.pattern.detach().cpu().contiguous().numpy()
        others = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "pattern"}
        return _restore, (values, others, self.digest)


def _restore(values: NDArray[Any], others: dict[str, Any], digest: str) -> Fingerprint:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The given NumPy array is not writable")
        pattern = torch.from_numpy(values)
    fingerprint = Fingerprint(pattern, **others)
    fingerprint.__dict__["digest"] = digest
    return fingerprint
