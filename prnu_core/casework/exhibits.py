"""What there is to test in a questioned file: a photo, a video's shots, or a motion photo."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from prnu_core.media.embedded import videos_in_photo
from prnu_core.media.frame import Frame
from prnu_core.media.framing import Framing
from prnu_core.media.photo import read_header, read_photo
from prnu_core.media.sniffing import is_photo
from prnu_core.media.tags import Tags
from prnu_core.media.video import Video, format_of, shot_of, span_of
from prnu_core.observation.observation import Observation
from prnu_core.observation.shots import UNEXAMINED, Shots, find_shots
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.words import spans_of

Observer = Callable[[Video], Observation]
MOST_SHOTS = 12  # that are tested. Each costs as much time as a video.
BOTH = "this is a motion photo; its still and its video were tested, and its {} scored higher"
UNTESTED = "the shots in frames {} were not tested, as they are too short or blank, or too many"


@dataclass(frozen=True)
class VideoKind:
    """A video's codec, and the longer and the shorter side of its frames."""

    codec: str
    long_side: int
    short_side: int

    @classmethod
    def of(cls, codec: str, shape: tuple[int, int]) -> VideoKind:
        return cls(codec, max(shape), min(shape))

    def __str__(self) -> str:
        return f"{self.codec} at {self.long_side}×{self.short_side}"


@dataclass(frozen=True, eq=False)
class Exhibit:
    """One shot or still picture from a questioned file, ready to be tested.

    `frames` is its own place among the `shots` of the video that it belongs to. A still picture has
    no `kind`.
    """

    observation: Observation
    format: str
    frames: range
    shots: Shots
    notes: tuple[str, ...] = ()
    tags: Tags = field(default_factory=Tags)
    kind: VideoKind | None = None


def exhibits_in(path: Path, observe: Observer) -> list[Exhibit]:
    """Return a video's shots, a photo, or both halves of a motion photo."""
    if not is_photo(path):
        return _shots(Video(path), observe)
    still = of_photo(path)
    if not videos_in_photo(path):
        return [still]
    try:
        video = of_video(Video(path), observe)
    except InputError as error:
        return [_noted(still, f"the video in this motion photo was not tested: {error}")]
    return [_noted(still, BOTH.format("still")), _noted(video, BOTH.format("video"))]


def of_video(video: Video, observe: Observer) -> Exhibit:
    """Return a video that is taken as one shot."""
    observation, frames = observe(video), span_of(video)
    kind, notes = VideoKind.of(video.codec, video.shape), tuple(video.warnings)
    return Exhibit(observation, format_of(video), frames, Shots((frames,)), notes, kind=kind)


def of_photo(path: Path, *, whole: bool = False) -> Exhibit:
    """Return a photo. Bars are cut off, unless it is to stay `whole` or has its camera's size."""
    frame, header = Frame(0, "I", read_photo(path)), read_header(path)
    if frame.is_blank:
        raise InputError(f"{path.name}: is black or blank, so it holds no sensor noise")
    framing = None if whole or header.as_shot else Framing.of([frame])
    picture, (height, width) = framing.apply(frame) if framing else frame, frame.luma.shape
    still = Observation((picture,), is_photo=True, framing=framing, as_shot=header.as_shot)
    kind = f"{header.format} photo, {width}×{height}"
    kind += f", tagged {header.tags.model}" if header.tags.model else ""
    return Exhibit(still, kind, range(1), Shots((range(1),)), header.warnings, header.tags)


def _shots(video: Video, observe: Observer) -> list[Exhibit]:
    whole = of_video(video, observe)
    shots = find_shots(video, () if whole.observation.framing else whole.observation.sampled)
    observed = {whole.frames: whole.observation} if len(shots.frames) == 1 else {}
    for frames in () if observed else shots.longest_first():
        if len(observed) < MOST_SHOTS:
            with suppress(InputError):  # it is blank or damaged
                observed[frames] = observe(shot_of(video, frames))
    if not observed:
        raise InputError(f"{video.path.name}: none of its shots is long enough and not blank")
    notes = [*video.warnings]
    if untested := [frames for frames in shots.frames if frames not in observed]:
        notes.append(UNTESTED.format(spans_of(untested)))
    if shots.unexamined:
        notes.append(UNEXAMINED.format(spans_of(shots.unexamined)))
    return [
        replace(whole, observation=observation, frames=frames, shots=shots, notes=tuple(notes))
        for frames, observation in observed.items()
    ]


def _noted(exhibit: Exhibit, note: str) -> Exhibit:
    return replace(exhibit, notes=(note, *exhibit.notes))
