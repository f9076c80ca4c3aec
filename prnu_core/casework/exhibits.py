"""What there is to test in a questioned file."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from prnu_core.media.frame import Frame
from prnu_core.media.framing import Framing
from prnu_core.media.photo import read_header, read_photo
from prnu_core.media.sniffing import embedded_video_start, is_photo
from prnu_core.media.video import Video, format_of
from prnu_core.methods.fast import Fast
from prnu_core.methods.fast.frames.selection import Selection
from prnu_core.runtime.errors import InputError

BOTH = "this is a motion photo; its still and its video were tested, and its {} scored higher"


@dataclass(frozen=True)
class Exhibit:
    selection: Selection
    format: str
    notes: tuple[str, ...] = ()
    zoom: float = 1.0  # digital, as a photo's tags state it


def exhibits_in(path: Path, method: Fast) -> list[Exhibit]:
    """A video, a photo, or both halves of a motion photo."""

    def video(*notes: str) -> Exhibit:
        source = Video(path)
        return Exhibit(method.select(source), format_of(source), (*notes, *source.warnings))

    if not is_photo(path):
        return [video()]
    frame, header = Frame(0, "I", read_photo(path)), read_header(path)
    if frame.is_blank:
        raise InputError(f"{path.name}: is black or blank, so it holds no sensor noise")
    framing, (height, width) = Framing.of([frame]), frame.luma.shape
    picture, as_shot = framing.apply(frame) if framing else frame, header.as_shot and not framing
    still = Selection((picture,), is_photo=True, framing=framing, as_shot=as_shot)
    kind = f"{header.format} photo, {width}×{height}"
    kind += f", tagged {header.model}" if header.model else ""
    photo = Exhibit(still, kind, zoom=header.zoom)
    if embedded_video_start(path) is None:
        return [photo]
    try:
        return [replace(photo, notes=(BOTH.format("still"),)), video(BOTH.format("video"))]
    except InputError as error:
        return [replace(photo, notes=(f"the video in this motion photo was not tested: {error}",))]
