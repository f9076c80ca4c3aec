"""Some of a video's frames, still compressed, so that they cost little until they are needed."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import av
from av.video.codeccontext import VideoCodecContext
from av.video.stream import VideoStream

from prnu_core.media.container import PIXEL_LIMIT, SIDE_DATA, frame_of
from prnu_core.media.frame import Frame
from prnu_core.media.framing import Framing
from prnu_core.runtime.timing import stage

MOST_BYTES = 2**26
# A packet's bytes, its frame's place in display order (negative if not shown), and whether that is
# a keyframe.
Packet = tuple[bytes, int, bool]


@dataclass(frozen=True)
class Codec:
    """What a decoder needs to know of a track."""

    name: str
    settings: dict[str, Any]

    @classmethod
    def of(cls, track: VideoStream) -> Codec:
        names, context = ("extradata", "pix_fmt", "bits_per_coded_sample"), track.codec_context
        return cls(context.name, {name: getattr(context, name) for name in names})


@dataclass(frozen=True)
class Excerpt:
    """Runs of a video's compressed frames, with what is needed to decode them.

    It refers to no file, so it can be sent to another machine.
    """

    codec: str
    settings: dict[str, Any]
    runs: tuple[tuple[Packet, ...], ...]  # each opens with a keyframe
    framing: Framing | None = None

    @classmethod
    def of(cls, codec: Codec, shape: tuple[int, int], runs: list[list[Packet]]) -> Excerpt:
        settings = codec.settings | {"width": shape[1], "height": shape[0]}
        return cls(codec.name, settings, tuple(map(tuple, runs)))

    def last(self) -> Frame | None:
        """Return the last frame that is shown, or None if none decodes.

        The frames before it are decoded, but not converted.
        """
        last = deque(self._pictures(), maxlen=1)
        if not last:
            return None
        frame = frame_of(last[0].pts or 0, last[0])
        return self.framing.apply(frame) if self.framing else frame

    def frames(self) -> Iterator[Frame]:
        """Yield the frames that decode at the video's own size, with any `framing` applied."""
        return map(self.framing.apply, self._stored()) if self.framing else self._stored()

    def _stored(self) -> Iterator[Frame]:
        return (frame_of(picture.pts or 0, picture) for picture in self._pictures())

    def _pictures(self) -> Iterator[av.VideoFrame]:
        shape = self.settings["height"], self.settings["width"]
        for run in self.runs:
            decoder = self._decoder()
            for packet in (*run, None):
                for frame in _decode(decoder, packet):
                    shown = frame.pts is not None and frame.pts >= 0
                    if shown and (frame.height, frame.width) == shape:
                        yield frame

    def _decoder(self) -> VideoCodecContext:
        decoder = av.CodecContext.create(self.codec, "r")
        assert isinstance(decoder, VideoCodecContext)
        for name, value in self.settings.items():
            if value:
                setattr(decoder, name, value)
        decoder.thread_count, decoder.options = 1, PIXEL_LIMIT | SIDE_DATA
        return decoder


def _decode(decoder: VideoCodecContext, stored: Packet | None) -> list[av.VideoFrame]:
    packet = None
    if stored:
        packet = av.Packet(len(stored[0]))  # with the padding that decoders read into
        packet.update(stored[0])
        packet.pts, packet.is_keyframe = stored[1:]
    try:
        with stage("decode"):
            return decoder.decode(packet)
    except av.FFmpegError:
        return []
