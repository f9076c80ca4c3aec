"""Recognizing a copy of one of a fingerprint's references, even if it was shrunk or trimmed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from prnu_core.imaging.noise_hash import LENGTH, Hashes, unit
from prnu_core.runtime.errors import InputError

# A copy correlates with its original by this much, and by this much more than with any other
# reference, once what all references share is taken out. Chance reaches 0.2.
LEAST_CORRELATION, LEAST_LEAD = 0.4, 0.2
SURE_COPY = 0.85  # of a lone reference, in which its own noise cannot be told from the sensor's


@dataclass(frozen=True, eq=False)
class ReferenceHashes:
    """The noise hash of each reference photo, and of each frame that was taken from a video."""

    names: NDArray[np.str_]  # of each hash's file
    hashes: Hashes

    def __post_init__(self) -> None:
        if self.hashes.shape != (len(self.names), LENGTH) or not len(self.names):
            raise InputError(f"has damaged hashes of its references, of shape {self.hashes.shape}")

    @classmethod
    def of(cls, by_name: Mapping[str, Hashes]) -> ReferenceHashes:
        names = [name for name, own in by_name.items() for _ in own]
        return cls(np.array(names), np.concatenate(list(by_name.values())))

    def original_of(self, questioned: Hashes) -> str | None:
        """Return the name of the reference of which any of these hashes is a copy, or None."""
        stored, asked = unit(self.hashes), unit(questioned)
        name = self.names[(stored @ asked.T).max(1).argmax()]
        is_own = self.names == name
        if is_own.all():
            return str(name) if (stored @ asked.T).max() > SURE_COPY else None
        shared = unit(stored[~is_own].mean(0))  # the sensor's pattern, and its dust
        stored, asked = (unit(each - np.outer(each @ shared, shared)) for each in (stored, asked))
        correlations = stored @ asked.T
        own, others = correlations[is_own].max(0), correlations[~is_own].max(0)
        return (
            str(name) if (own > np.maximum(LEAST_CORRELATION, others + LEAST_LEAD)).any() else None
        )
