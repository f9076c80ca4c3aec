"""Telling which of a fingerprint's parts show nothing that a file shows."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from prnu_core.cameras.placement import stored_to_turned, turned
from prnu_core.imaging import scene_hash
from prnu_core.imaging.scene_hash import Bits, Picture
from prnu_core.imaging.warps import Matrix, Shape
from prnu_core.runtime.errors import InputError

# In deviations. An area of an eighth of the photo's width gets there at a correlation of 0.55, and
# a whole frame at 0.12. Unrelated real scenes often reach 4, and each that does costs its part.
MAY_BE_SHARED = 5.0


@dataclass(frozen=True, eq=False)
class SceneHashes:
    """The scene hash of each photo in the parts that are confirmed to be the camera's.

    `parts` has each photo's part. The hashes are of the photos in landscape, and the fingerprint
    has had so many anticlockwise quarter `turns` since.
    """

    bits: Bits  # (photos, rows, columns, bits)
    parts: NDArray[np.int64]
    turns: int = 0

    def __post_init__(self) -> None:
        bits, parts = self.bits, self.parts
        if not (
            parts.size
            and parts.ndim == 1
            and parts.dtype.kind == "i"
            and (len(bits), *bits.shape[2:]) == (len(parts), scene_hash.COLUMNS, scene_hash.BITS)
        ):
            raise InputError(f"has damaged scene hashes, of shapes {bits.shape} and {parts.shape}")

    def unlike(
        self, views: Iterable[tuple[Picture, Matrix]], stored: Shape, fingerprint: Shape
    ) -> frozenset[int]:
        """Return the parts whose photos share no scene with any of the views.

        Each view is a reduced picture of a frame of the `stored` shape, and the homography from
        that frame's pixels to those of the `fingerprint`.
        """
        back, photo = -self.turns % 4, turned(fingerprint, self.turns)
        if self.bits.shape[1] * scene_hash.CELL != scene_hash.shape_for(photo)[0]:
            return frozenset()
        is_shared = np.zeros(len(self.parts), bool)
        for picture, matrix in views:
            to_photo = stored_to_turned(fingerprint, back) @ matrix
            is_shared |= (
                scene_hash.likeness(self.bits, picture, stored, to_photo, photo) > MAY_BE_SHARED
            )
        return frozenset(self.parts.tolist()) - frozenset(self.parts[is_shared].tolist())
