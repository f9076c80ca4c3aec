"""The scales that were measured on the user's cameras, for others of the same model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.models import ModelScale
from prnu_core.cameras.placement import native_frame


@dataclass(frozen=True)
class ModelScales:
    """The scales in these `groups` of fingerprints, which are read only if a camera lacks one.

    A scale that was measured on the video whose SHA-256 is `questioned` is left out, because it
    would spare that video a search which its score must pay for.
    """

    groups: Sequence[Mapping[str, Fingerprint]]
    questioned: str

    def added_to(self, fingerprint: Fingerprint) -> Fingerprint:
        """Return the fingerprint with the scales of its model, if it has no geometry of its own."""
        origin = fingerprint.origin
        if fingerprint.geometries or not (origin and origin.model):
            return fingerprint
        own = tuple(each for each in self._all if each.is_for(origin.model, fingerprint.shape))
        return replace(fingerprint, model_scales=own) if own else fingerprint

    @cached_property
    def _all(self) -> list[ModelScale]:
        scales = []
        for name, fingerprint in (item for group in self.groups for item in group.items()):
            if fingerprint.origin and self.questioned not in fingerprint.known_videos:
                model, side = fingerprint.origin.model, max(fingerprint.shape)
                for geometry in fingerprint.geometries:
                    short, long = sorted(map(round, native_frame(geometry)))
                    source = f"the fingerprint {name}"
                    scales.append(ModelScale(model, side, (short, long), geometry.scale, source))
        return scales
