"""How a fingerprint was made, which a report must say."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass


@dataclass(frozen=True, kw_only=True)
class Origin:
    """`photos` and `videos` are the references, each as its file's name and SHA-256."""

    photos: tuple[tuple[str, str], ...] = ()
    videos: tuple[tuple[str, str], ...] = ()
    left_out: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    quality: float | None = None

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Origin:
        values = json.loads(text)
        return cls(
            photos=tuple((str(name), str(digest)) for name, digest in values["photos"]),
            videos=tuple((str(name), str(digest)) for name, digest in values["videos"]),
            left_out=tuple(map(str, values["left_out"])),
            warnings=tuple(map(str, values["warnings"])),
            quality=None if values["quality"] is None else float(values["quality"]),
        )
