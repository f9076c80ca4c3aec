"""Frames of a video file, by their position in display order."""

from __future__ import annotations

import bisect
import itertools
import os
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.container import InputContainer
from av.video.stream import VideoStream

from prnu_core.media.container import WITH_QUANTIZERS, frame_of, kind_of, open_track
from prnu_core.media.excerpt import MOST_BYTES, Excerpt, Packet
from prnu_core.media.frame import Frame
from prnu_core.runtime.errors import InputError, is_read_failure
from prnu_core.runtime.timing import stage

# In these containers a packet is a frame, so timestamps give display order without decoding.
INDEXED_FORMATS = ("mov", "matroska")
EXCERPT_RUNS = 4


@dataclass(frozen=True)
class _Index:
    """Where each shown frame lies among the packets."""

    position_of_pts: dict[int, int]
    packet_of_position: list[int]
    key_packets: list[int]
    key_positions: list[int]


class Video:
    """A video file. Pixels come as they are stored: a rotation tag is ignored.

    Headers miscount frames, so opening reads the packets through once, without decoding them where
    the container allows. No method seeks. A damaged file is used as far as it decodes, and
    `warnings` says so.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.warnings: list[str] = []
        with stage("decode"), open_track(self.path) as (container, track):
            self.shape = (track.height, track.width)
            rate = track.average_rate or track.guessed_rate or 30
            self._index, seconds = self._scan(container, track)
        if self._index:
            self.frame_count = len(self._index.packet_of_position)
        else:
            self.frame_count = sum(1 for _ in self._decode())
        if not self.frame_count:
            raise InputError(f"{self.path.name}: no frame decodes; it is cut off or damaged")
        self.duration_seconds = seconds or self.frame_count / float(rate)

    def is_portrait(self) -> bool:
        """Whether a player shows it taller than wide."""
        tag = next((frame.rotation for _, frame in self._decode()), 0)
        return (self.shape[0] > self.shape[1]) != (round(tag / 90) % 2 == 1)

    def frames(self, indices: Collection[int] | None = None) -> Iterator[Frame]:
        """All frames in display order, or those at `indices`, decoding only what they need."""
        if indices is None:
            return self._convert(self._decode())
        wanted = {index for index in indices if 0 <= index < self.frame_count}
        last = max(wanted, default=-1)
        if self._index:
            decoded = self._decode(packets=self._packets_for(self._index, wanted))
        else:
            decoded = itertools.takewhile(lambda item: item[0] <= last, self._decode())
        return self._convert(item for item in decoded if item[0] in wanted)

    def i_frames(self, *, limit: int | None = None, deblock: bool = True) -> Iterator[Frame]:
        """The I-frames, or at most `limit` of them, in neighbouring pairs spread over the video.

        `deblock=False` skips the codec's loop filter, which smooths the sensor pattern away.
        """
        if not self._index:
            decoded = self._decode(deblock=deblock)
            intra: Iterable[tuple[int, av.VideoFrame]] = (
                item for item in decoded if kind_of(item[1]) == "I"
            )
            return self._convert(intra if limit is None else self._thin(intra, limit))
        keys, packets = self._index.key_positions, None
        if limit is not None and len(keys) >= limit:
            packets = {self._index.packet_of_position[keys[n]] for n in _spread(len(keys), limit)}
        decoded = self._decode(packets=packets, intra_only=True, deblock=deblock)
        intra = (item for item in decoded if kind_of(item[1]) == "I")
        return self._convert(intra if limit is None or packets else self._thin(intra, limit))

    def excerpt(self, frames: int) -> Excerpt:
        """At most so many frames, undecoded: all, or a few runs spread over the video."""
        return self.excerpts(frames, (), 0)[0]

    def excerpts(
        self, frames: int, starts: Collection[int], length: int
    ) -> tuple[Excerpt, dict[int, Excerpt]]:
        """`excerpt`, and in the same pass `length` frames from each keyframe among `starts`."""
        index = self._index
        keys = (
            {n: index.packet_of_position[n] for n in starts if n in index.key_positions}
            if index
            else {}
        )
        wanted = [self._spread_runs(frames), *(range(n, n + length) for n in keys.values())]
        runs: list[list[list[Packet]]] = [[] for _ in wanted]
        sizes, last = [0] * len(wanted), max(max(each, default=-1) for each in wanted)
        with stage("decode"), open_track(self.path) as (container, track):
            for number, packet in enumerate(
                itertools.islice(self._packets(container, track), last + 1)
            ):
                for which in (n for n, each in enumerate(wanted) if number in each):
                    sizes[which] += packet.size
                    if sizes[which] <= (MOST_BYTES // 8 if which else MOST_BYTES):
                        place = index.position_of_pts.get(packet.pts or 0, -1) if index else number
                        runs[which] += [[]] * (number - 1 not in wanted[which])
                        runs[which][-1].append((bytes(packet), place, packet.is_keyframe))
            whole, *sequels = (Excerpt.of(track, each) for each in runs)
        return whole, dict(zip(keys, sequels, strict=True))

    def _spread_runs(self, frames: int) -> Collection[int]:
        if not (self._index and self.frame_count > frames):
            return range(frames)
        length = max(1, frames // EXCERPT_RUNS)
        keys = [n for n in self._index.key_packets if n + length <= self.frame_count] or [0]
        wanted: set[int] = set()
        end = 0
        for place in np.linspace(0, len(keys) - 1, min(frames, EXCERPT_RUNS)).astype(int):
            start = max(keys[place], end)  # with few keyframes, one run goes on
            wanted.update(range(start, end := start + length))
        return wanted

    def _thin(
        self, decoded: Iterable[tuple[int, av.VideoFrame]], limit: int
    ) -> Iterator[tuple[int, av.VideoFrame]]:
        """Keep neighbouring pairs, ever further apart, of a stream whose length is unknown."""
        kept: dict[int, tuple[int, av.VideoFrame]] = {}
        stride = 1
        for count, item in enumerate(decoded):
            if count // 2 % stride == 0:
                kept[count] = item
            if len(kept) > max(limit, 2):
                stride *= 2
                kept = {n: kept[n] for n in kept if n // 2 % stride == 0}
        yield from list(kept.values())[:limit]

    def _scan(self, container: InputContainer, track: VideoStream) -> tuple[_Index | None, float]:
        shown: list[tuple[int, int]] = []
        key_packets, ticks, count = [], 0, 0
        usable = container.format.name.startswith(INDEXED_FORMATS)
        for count, packet in enumerate(self._packets(container, track), 1):
            if packet.is_keyframe:
                key_packets.append(count - 1)
            if packet.pts is None:
                usable = False
            elif not packet.is_discard:
                shown.append((packet.pts, count - 1))
                ticks = packet.duration or ticks
        if count < track.frames and not self._has_edit_list(track, count):
            self._warn(f"is cut off after {count} of its {track.frames} frames")
        shown.sort()
        position_of_pts = {pts: position for position, (pts, _) in enumerate(shown)}
        if not (usable and shown and key_packets and len(position_of_pts) == len(shown)):
            return None, 0.0
        keys = set(key_packets)
        key_positions = [position for position, (_, n) in enumerate(shown) if n in keys]
        index = _Index(position_of_pts, [n for _, n in shown], key_packets, key_positions)
        return index, float((shown[-1][0] - shown[0][0] + ticks) * (track.time_base or 0))

    @staticmethod
    def _has_edit_list(track: VideoStream, packets: int) -> bool:
        """An edit list leaves samples out of the demuxer's index; a cut leaves them in it."""
        return len(track.index_entries) == packets and track.container.format.name != "avi"

    @staticmethod
    def _packets_for(index: _Index, positions: Collection[int]) -> set[int]:
        """The packets that decode these frames: each one's own, back to the keyframe before it."""
        packets: set[int] = set()
        for position in positions:
            # By display order: in an open GOP, a B-frame depends on the GOP before its packet's.
            key = bisect.bisect_right(index.key_positions, position) - 1
            first = index.packet_of_position[index.key_positions[key]] if key >= 0 else 0
            packets.update(range(first, index.packet_of_position[position] + 1))
        return packets

    def _packets(self, container: InputContainer, track: VideoStream) -> Iterator[av.Packet[Any]]:
        try:
            for packet in container.demux(track):
                if packet.is_corrupt:
                    self._warn("is damaged")
                if packet.size:
                    yield packet
        except (av.FFmpegError, OSError, IndexError) as error:  # IndexError: a new stream midway
            if is_read_failure(error):
                raise InputError(f"{self.path.name}: cannot be read ({error})") from error
            self._warn("is damaged")

    def _decode(
        self, *, packets: set[int] | None = None, intra_only: bool = False, deblock: bool = True
    ) -> Iterator[tuple[int, av.VideoFrame]]:
        with open_track(self.path) as (container, track):
            track.codec_context.options |= WITH_QUANTIZERS
            if intra_only:
                track.codec_context.skip_frame = "NONINTRA"
            if not deblock:
                track.codec_context.options["skip_loop_filter"] = "all"
            for count, frame in enumerate(self._feed(container, track, packets)):
                if frame.is_corrupt:
                    self._warn("is damaged")
                if not self._index:
                    yield count, frame
                elif frame.pts in self._index.position_of_pts:
                    yield self._index.position_of_pts[frame.pts], frame

    def _feed(
        self, container: InputContainer, track: VideoStream, packets: set[int] | None
    ) -> Iterator[av.VideoFrame]:
        last = None if packets is None else max(packets, default=-1) + 1
        for number, packet in enumerate(itertools.islice(self._packets(container, track), last)):
            if packets is None or number in packets:
                yield from self._send(track, packet)
                if packets is not None and number + 1 not in packets:
                    yield from self._send(track, None)
                    track.codec_context.flush_buffers()
        if packets is None:
            yield from self._send(track, None)

    def _send(self, track: VideoStream, packet: av.Packet[Any] | None) -> list[av.VideoFrame]:
        try:
            with stage("decode"):
                return track.codec_context.decode(packet)
        except av.FFmpegError:
            self._warn("is damaged")
            return []

    def _convert(self, decoded: Iterable[tuple[int, av.VideoFrame]]) -> Iterator[Frame]:
        for position, frame in decoded:
            if (frame.height, frame.width) == self.shape:
                yield frame_of(position, frame)
            else:
                self._warn("changes its frame size")

    def _warn(self, cause: str) -> None:
        warning = f"the video {cause}, and was used as far as it decodes"
        if warning not in self.warnings:
            self.warnings.append(warning)


def _spread(count: int, limit: int) -> list[int]:
    """`limit` of `count` places, as neighbouring pairs from the first place to the last."""
    if count <= limit or limit < 2:
        return list(range(limit))
    starts = np.linspace(0, count - 2, limit // 2).astype(int)
    return [int(start) + step for start in starts for step in (0, 1)]
