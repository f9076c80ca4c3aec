"""What there is to test in a questioned file."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from prnu_core.media.embedded import videos_in_photo
from prnu_core.media.frame import Frame
from prnu_core.media.framing import Framing
from prnu_core.media.photo import read_header, read_photo
from prnu_core.media.sniffing import is_photo
from prnu_core.media.video import Video, format_of
from prnu_core.observation.observation import Observation
from prnu_core.runtime.errors import InputError

Observer = Callable[[Video], Observation]
BOTH = "this is a motion photo; its still and its video were tested, and its {} scored higher"


@dataclass(frozen=True)
class Exhibit:
    """One video or still picture from a questioned file, ready to be tested."""

    observation: Observation
    format: str
    notes: tuple[str, ...] = ()
    zoom: float = 1.0  # digital, as a photo's tags state it


def exhibits_in(path: Path, observe: Observer) -> list[Exhibit]:
    """Return a video, a photo, or both halves of a motion photo."""
    main = main_exhibit(path, observe)
    if not (main.observation.is_photo and videos_in_photo(path)):
        return [main]
    try:
        return [
            _noted(main, BOTH.format("still")),
            _noted(_video(path, observe), BOTH.format("video")),
        ]
    except InputError as error:
        return [_noted(main, f"the video in this motion photo was not tested: {error}")]


def main_exhibit(path: Path, observe: Observer) -> Exhibit:
    """Return a video, a photo, or the still of a motion photo."""
    return _photo(path) if is_photo(path) else _video(path, observe)


def _video(path: Path, observe: Observer) -> Exhibit:
    source = Video(path)
    return Exhibit(observe(source), format_of(source), tuple(source.warnings))


def _photo(path: Path) -> Exhibit:
    frame, header = Frame(0, "I", read_photo(path)), read_header(path)
    if frame.is_blank:
        raise InputError(f"{path.name}: is black or blank, so it holds no sensor noise")
    framing, (height, width) = Framing.of([frame]), frame.luma.shape
    picture, as_shot = framing.apply(frame) if framing else frame, header.as_shot and not framing
    still = Observation((picture,), is_photo=True, framing=framing, as_shot=as_shot)
    kind = f"{header.format} photo, {width}×{height}"
    kind += f", tagged {header.tags.model}" if header.tags.model else ""
    return Exhibit(still, kind, header.warnings, zoom=header.tags.zoom or 1.0)


def _noted(exhibit: Exhibit, note: str) -> Exhibit:
    return replace(exhibit, notes=(note, *exhibit.notes))
