"""One pass of the decoder over a file, which numbers the frames and goes on after damage."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import av
from av.video.stream import VideoStream

from prnu_core.media import limits
from prnu_core.media.container import SIDE_DATA, open_track
from prnu_core.media.index import Index
from prnu_core.runtime.errors import InputError, is_read_failure
from prnu_core.runtime.timing import stage

Decoded = Iterator[tuple[int, av.VideoFrame]]
LONGEST_GAP = 600  # frames. A longer jump in time is a new recording, or a damaged clock.


class Pass:
    """One pass over a file's video track. It calls `on_damage` if something cannot be read."""

    def __init__(self, path: Path, index: Index | None, on_damage: Callable[[], None]) -> None:
        self.path, self.index, self.on_damage = path, index, on_damage
        self._damaged = False

    def packets(self, track: VideoStream) -> Iterator[av.Packet[Any]]:
        try:
            for count, packet in enumerate(track.container.demux(track)):  # type: ignore[attr-defined]
                limits.check_frames(self.path, count)
                if packet.has_sidedata("encryption_info"):
                    raise InputError(f"{self.path.name}: the video is encrypted")
                if packet.is_corrupt:
                    self._damage()
                if packet.size:
                    yield packet
        except (av.FFmpegError, OSError, IndexError) as error:  # IndexError: a new stream midway
            if is_read_failure(error):
                raise InputError(f"{self.path.name}: cannot be read ({error})") from error
            self._damage()

    def frames(
        self, *, packets: set[int] | None = None, intra_only: bool = False, deblock: bool = True
    ) -> Decoded:
        """Yield each decoded frame's place in display order, and the frame.

        If the file has an index, `packets` limits decoding to the packets with those numbers.
        """
        with open_track(self.path, again=bool(self.index) and intra_only) as (_, track):
            track.codec_context.options |= SIDE_DATA
            if intra_only:
                track.codec_context.skip_frame = "NONINTRA"
            if not deblock:
                track.codec_context.options["skip_loop_filter"] = "all"
            if not self.index:
                yield from self._counted(track)
                return
            for frame in self._chosen(track, packets):
                if frame.pts in self.index.position_of_pts:
                    yield self.index.position_of_pts[frame.pts], frame

    def _chosen(self, track: VideoStream, packets: set[int] | None) -> Iterator[av.VideoFrame]:
        last = None if packets is None else max(packets, default=-1) + 1
        for number, packet in enumerate(itertools.islice(self.packets(track), last)):
            if packets is None or number in packets:
                yield from self._send(track, packet)
                if packets is not None and number + 1 not in packets:
                    yield from self._send(track, None)
                    track.codec_context.flush_buffers()
        if packets is None:
            yield from self._send(track, None)

    def _counted(self, track: VideoStream) -> Decoded:
        """Yield the frames of a file that has no index, numbered by counting them.

        After damage, the count catches up with the packets at a frame that is not reordered.
        """
        place, first = 0, None
        for packet in itertools.chain(self._numbered(track), [None]):
            for frame in self._send(track, packet):
                number = frame.pts or 0
                first = number if first is None else first
                if self._damaged and (frame.key_frame or not track.codec_context.has_b_frames):
                    place = max(place, number - first)
                yield place, frame
                place += 1

    def _numbered(self, track: VideoStream) -> Iterator[av.Packet[Any]]:
        """Yield the packets, each with its number as its timestamp. Lost packets count too."""
        number, clock, step = -1, None, 0
        for packet in self.packets(track):
            ticks = 0 if clock is None or packet.dts is None else packet.dts - clock
            gap = round(ticks / step) if step and self._damaged else 1
            number += gap if 1 < gap <= LONGEST_GAP else 1
            clock, step = packet.dts, step if self._damaged and step else max(ticks, 0)
            packet.pts = packet.dts = number
            yield packet

    def _send(self, track: VideoStream, packet: av.Packet[Any] | None) -> list[av.VideoFrame]:
        try:
            with stage("decode"):
                frames = track.codec_context.decode(packet)
        except av.FFmpegError:
            self._damage()
            return []
        if any(frame.is_corrupt for frame in frames):
            self._damage()
        return frames

    def _damage(self) -> None:
        self._damaged = True
        self.on_damage()
