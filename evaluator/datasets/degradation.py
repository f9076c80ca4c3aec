"""What can be done to any dataset: scoring degraded copies, and using fewer references."""

from __future__ import annotations

import random
from dataclasses import astuple, dataclass, replace

from evaluator.datasets.catalog import Catalog, References
from evaluator.stores.cache import Content
from evaluator.stores.locations import Location
from prnu_core.runtime.cache import key_of
from prnu_core.runtime.errors import InputError, require_choice, require_number

COPY_VERSION = 1  # raise it when the same settings would give another copy
CODECS = ("h264", "hevc")
LEAST_SIDE = 64  # pixels


@dataclass(frozen=True, kw_only=True)
class Copy:
    """`dataset.copy`. It is false if it asks for nothing, so that the originals are scored."""

    mbps: float | None = None
    short_side: int | None = None
    seconds: float | None = None
    codec: str | None = None

    def __post_init__(self) -> None:
        if self.mbps is not None:
            require_number("mbps", self.mbps, least=0.001, most=1000)
            object.__setattr__(self, "mbps", float(self.mbps))  # so that 2 and 2.0 are one copy
        if self.short_side is not None:
            require_number("short_side", self.short_side, least=LEAST_SIDE, most=8192, whole=True)
        if self.seconds is not None:
            require_number("seconds", self.seconds, above=0, most=1e6)
            object.__setattr__(self, "seconds", float(self.seconds))
        if self.codec is not None:
            require_choice("codec", self.codec, CODECS)

    def __bool__(self) -> bool:
        return any(astuple(self))


@dataclass(frozen=True)
class CopyOrder:
    """A copy that is to be made of a `video`, which had this `content` when the run began."""

    video: Location
    content: Content
    settings: Copy

    @property
    def key(self) -> str:
        return key_of(COPY_VERSION, self.content.digest, self.settings)


@dataclass(frozen=True, kw_only=True)
class Degradation:
    """The keys that every dataset has, beside its own."""

    copy: Copy = Copy()
    max_references: int | None = None
    references_seed: int = 0

    def __post_init__(self) -> None:
        if self.max_references is not None:
            require_number("max_references", self.max_references, least=1, whole=True)
        require_number("references_seed", self.references_seed, least=0, whole=True)

    def with_fewer_references(self, catalog: Catalog) -> Catalog:
        """Return the catalog with at most `max_references` reference files for each device."""
        if self.max_references is None:
            return catalog
        devices = {
            name: replace(device, references=self._drawn(name, device.references))
            for name, device in catalog.devices.items()
        }
        return replace(catalog, devices=devices)

    def _drawn(self, device: str, references: References) -> References:
        """With the same seed, a larger draw holds every smaller one."""
        if references.stored:
            raise InputError(
                f"dataset.max_references cannot apply to {device}, which has a stored fingerprint"
            )
        files = sorted(references.sources, key=lambda file: file.path)
        random.Random(f"{self.references_seed} {device}").shuffle(files)
        kept = set(files[: self.max_references])
        return replace(
            references,
            photos=tuple(file for file in references.photos if file in kept),
            everyday=tuple(file for file in references.everyday if file in kept),
        )
