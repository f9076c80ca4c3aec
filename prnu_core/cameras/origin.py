"""How a fingerprint was made, which a report must say."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass

from prnu_core.imaging.overlays import Box
from prnu_core.media.tags import Lens

Mask = tuple[Box, ...]


@dataclass(frozen=True, kw_only=True)
class Origin:
    """The record of how a fingerprint was made.

    `photos` and `videos` are the references, each as its file's name and SHA-256. `masks` are the
    areas of overlays that were erased, one for each size of reference that had any. `model` and
    `lens` are those that most of the photos' tags name.
    """

    photos: tuple[tuple[str, str], ...] = ()
    videos: tuple[tuple[str, str], ...] = ()
    left_out: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    quality: float | None = None
    masks: tuple[Mask, ...] = ()
    model: str = ""
    lens: Lens | None = None

    @property
    def masked_share(self) -> float:
        """The largest share of a reference's area that was erased."""
        areas = (sum((r - x) * (b - y) for x, y, r, b in mask) for mask in self.masks)
        return max(areas, default=0.0)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Origin:
        values = json.loads(text)
        lens = values.get("lens")
        if lens is not None:
            lens = Lens(str(lens["name"]), float(lens["focal_mm"]), float(lens["crop_factor"]))
        return cls(
            photos=tuple((str(name), str(digest)) for name, digest in values["photos"]),
            videos=tuple((str(name), str(digest)) for name, digest in values["videos"]),
            left_out=tuple(map(str, values["left_out"])),
            warnings=tuple(map(str, values["warnings"])),
            quality=None if values["quality"] is None else float(values["quality"]),
            masks=tuple(
                tuple((float(x), float(y), float(r), float(b)) for x, y, r, b in mask)
                for mask in values.get("masks", ())
            ),
            model=str(values.get("model", "")),
            lens=lens,
        )
