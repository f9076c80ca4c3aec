"""Where each frame lies among a track's packets, where the container tells without decoding."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import av
import numpy as np
from av.video.stream import VideoStream

from prnu_core.media.bitstream import read_key

# In these containers a packet is a frame, so timestamps give display order without decoding.
INDEXED_FORMATS = ("mov", "matroska")
EXCERPT_RUNS = 4
MOST_HEADERS = 16
BLANK_SHARE = 0.02


@dataclass(frozen=True)
class Index:
    """The tables that link a track's timestamps, packet numbers and positions in display order.

    Frames are chosen only among the positions in `span`, which is one shot or the whole video.
    """

    position_of_pts: dict[int, int]
    packet_of_position: list[int]
    key_packets: list[int]
    key_positions: list[int]
    packet_bytes: list[int]
    span: range

    @property
    def own_keys(self) -> list[int]:
        """The packets of the keyframes in the span."""
        return [self.packet_of_position[n] for n in self.key_positions if n in self.span]

    @property
    def own_packets(self) -> range:
        """The packets that decode all frames in the span."""
        last = max(self.packet_of_position[self.span.start : self.span.stop])
        return range(min(self.packets_for([self.span.start])), last + 1)

    def packets_for(self, positions: Collection[int]) -> set[int]:
        """Return the packets that decode these frames: each one's own, back to its keyframe."""
        packets: set[int] = set()
        for position in positions:
            # By display order: in an open GOP, a B-frame depends on the GOP before its packet's.
            key = bisect.bisect_right(self.key_positions, position) - 1
            first = self.packet_of_position[self.key_positions[key]] if key >= 0 else 0
            packets.update(range(first, self.packet_of_position[position] + 1))
        return packets

    def spread_keys(self, limit: int) -> set[int]:
        """Return the packets of up to `limit` keyframes, as neighbouring pairs spread evenly.

        The pairs reach from the first keyframe to the last. The video must have at least `limit`.
        """
        keys, places = self.own_keys, list(range(limit))
        if len(keys) > limit >= 2:
            starts = np.linspace(0, len(keys) - 2, limit // 2).astype(int)
            places = [int(start) + step for start in starts for step in (0, 1)]
        return {keys[place] for place in places}

    def calm_keys(self, limit: int) -> set[int]:
        """Choose keyframes as `spread_keys` does, but take the calmest pair of each stretch.

        Where little moves, a predicted frame takes few bytes against a keyframe. So every GOP can
        be judged, and none is decoded. The first pair stays, as many phones do not stabilize it.
        """
        keys = self.own_keys
        if len(keys) <= limit or limit < 4:
            return self.spread_keys(limit)
        sizes = np.array(self.packet_bytes)
        # A blank stretch has small keyframes too, and must not count as calm.
        floor = BLANK_SHARE * np.median(sizes[keys])
        unrest = [
            (sizes[first + 1 : last].sum() / max(1, last - first - 1) + floor)
            / min(sizes[first], sizes[last])
            for first, last in itertools.pairwise(keys)
        ]
        chosen = keys[:2]
        for stretch in np.array_split(np.arange(2, len(keys)), limit // 2 - 1):
            calmest = min(stretch[:-1], key=lambda gop: unrest[gop])
            chosen += keys[calmest : calmest + 2]
        return set(chosen)

    def gop_before(self, position: int) -> range:
        """Return the packets of the GOP before the keyframe at `position`. There may be none.

        An open GOP gives none, because its last frames are predicted from that very keyframe.
        """
        packet = self.packet_of_position[position]
        if position and self.packet_of_position[position - 1] > packet:
            return range(0)
        place = bisect.bisect_left(self.key_packets, packet)
        return range(self.key_packets[place - 1] if place else packet, packet)

    def spread_runs(self, frames: int) -> Collection[int]:
        """Return the packets of up to so many frames: all, or a few runs across the video."""
        packets = self.own_packets
        if len(self.span) <= frames:
            return packets
        length, opening = max(1, frames // EXCERPT_RUNS), self.packet_of_position[self.span.start]
        lowest = opening if self.span.start else 0
        keys = [n for n in self.key_packets if lowest <= n <= packets.stop - length]
        if not keys:
            return range(packets.start, opening + frames)
        wanted: set[int] = set()
        end = 0
        for place in np.linspace(0, len(keys) - 1, min(frames, EXCERPT_RUNS)).astype(int):
            start = max(keys[place], end)  # with few keyframes, one run goes on
            wanted.update(range(start, end := start + length))
        return wanted


@dataclass(frozen=True)
class Scan:
    """What one pass over a track's packets tells, without decoding.

    `resizing` holds the packets of keyframes with headers of their own, which may have other sizes.
    """

    packets: int
    index: Index | None
    seconds: float
    resizing: set[int]
    key_packets: list[int]


def scan(track: VideoStream, packets: Iterable[av.Packet[Any]]) -> Scan:
    """Count the packets, and index them if the container gives their display order."""
    shown: list[tuple[int, int]] = []
    headers: dict[bytes, int] = {}
    sizes: list[int] = []
    flagged: list[int] = []
    keys, ticks, count, codec = set(), 0, 0, track.codec_context
    usable, extradata = track.container.format.name.startswith(INDEXED_FORMATS), codec.extradata
    for count, packet in enumerate(packets, 1):
        sizes.append(packet.size)
        if packet.is_keyframe:
            flagged.append(count - 1)
        if usable and packet.is_keyframe:
            key = read_key(codec.name, extradata, memoryview(packet))
            keys |= {count - 1} if key.stands_alone or count == 1 else set()
            if key.header and key.header not in (extradata or b""):
                headers.setdefault(key.header, count - 1)
            elif packet.has_sidedata("new_extradata"):
                headers.setdefault(bytes(packet.get_sidedata("new_extradata")), count - 1)
        if packet.pts is None:
            usable = False
        elif not packet.is_discard:
            shown.append((packet.pts, count - 1))
            ticks = packet.duration or ticks
    shown.sort()
    position_of_pts = {pts: position for position, (pts, _) in enumerate(shown)}
    if not (usable and shown and keys and len(position_of_pts) == len(shown)):
        return Scan(count, None, 0.0, set(), flagged)
    key_positions = [position for position, (_, n) in enumerate(shown) if n in keys]
    in_order, span = [n for _, n in shown], range(len(shown))
    index = Index(position_of_pts, in_order, sorted(keys), key_positions, sizes, span)
    seconds = float((shown[-1][0] - shown[0][0] + ticks) * (track.time_base or 0))
    resizing = set([n for n in headers.values() if n][:MOST_HEADERS])
    return Scan(count, index, seconds, resizing, flagged)
