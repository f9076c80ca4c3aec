"""Frames of a video file, by their position in display order."""

from __future__ import annotations

import copy
import itertools
import os
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import av
from av.video.stream import VideoStream

from prnu_core.media.container import frame_of, kind_of, open_track, other_tracks
from prnu_core.media.decoding import Decoded, Pass
from prnu_core.media.embedded import unused_videos
from prnu_core.media.excerpt import MOST_BYTES, Codec, Excerpt, Packet
from prnu_core.media.frame import Frame
from prnu_core.media.index import Index, scan
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.timing import stage

PARTLY = "the video {}, and was used as far as it decodes"
RENUMBERED = "frame numbers after the damage may differ from a player's"

LONGEST_GOP = 150  # frames that are worth decoding for the sake of the last
REORDERING = 2  # frames by which a packet's number may miss its frame's place


class Video:
    """A video file. Pixels come as they are stored: a rotation tag is ignored.

    Headers miscount frames, so opening reads the packets through once, without decoding them where
    the container allows. No method seeks. A damaged file is used as far as it decodes. Of several
    tracks or frame sizes, the one that holds most is used. `warnings` says so.

    `either_way_up` tells a method that the pixels may have been given a half turn, as they are in
    a platform's copy of a video that was tagged 180°.
    """

    def __init__(self, path: str | os.PathLike[str], *, either_way_up: bool = False) -> None:
        self.path = Path(path)
        self.either_way_up = either_way_up
        self.warnings: list[str] = []
        self._index: Index | None = None
        self._first = 0  # the place of the first frame that has the video's size
        with stage("decode"), open_track(self.path) as (container, track):
            self.shape = (track.codec_context.height, track.codec_context.width)
            self._rate = float(track.average_rate or track.guessed_rate or 30)
            aspect = track.sample_aspect_ratio or track.codec_context.sample_aspect_ratio
            self._pixel_aspect = float(aspect or 1)
            self.codec: str = track.codec_context.codec.canonical_name
            self._format = f"{self.codec} in {container.format.long_name}"
            self._codec = Codec.of(track)
            self.warnings += [f"{other} was not used" for other in other_tracks(track)]
            self.warnings += unused_videos(self.path)
            damaged = partial(self._warn, PARTLY.format("is damaged"))
            found = scan(track, Pass(self.path, None, damaged).packets(track))
            if found.packets < track.frames and not _has_edit_list(track, found.packets):
                self._warn(
                    PARTLY.format(f"is cut off after {found.packets} of its {track.frames} frames")
                )
        self._index, self._key_packets = found.index, found.key_packets
        self._shot: range | None = None  # the frames to which `shot_of` has confined it
        keys = (
            self._pass().frames(packets=found.resizing, intra_only=True) if found.resizing else ()
        )
        if any((frame.height, frame.width) != self.shape for _, frame in keys):
            self._index = None  # a frame may then need a header from long before its keyframe
        self.frame_count = len(self._index.packet_of_position) if self._index else self._survey()
        if not self.frame_count:
            raise InputError(f"{self.path.name}: no frame decodes; it is cut off or damaged")
        self.duration_seconds = found.seconds or self.frame_count / self._rate

    def is_portrait(self) -> bool:
        """Return whether a player shows the video taller than wide."""
        tag = next((frame.rotation for _, frame in self._decode()), 0)
        return (self.shape[0] > self.shape[1]) != (round(tag / 90) % 2 == 1)

    def frames(self, indices: Collection[int] | None = None) -> Iterator[Frame]:
        """Yield all frames in display order, or those at `indices`, decoding only as needed."""
        if indices is None and self._shot is None:
            return self._convert(self._decode())
        span = span_of(self)
        wanted = set(span) if indices is None else {int(n) for n in indices if int(n) in span}
        last = max(wanted, default=-1)
        if self._index:
            decoded = self._decode(packets=self._index.packets_for(wanted))
        else:
            decoded = itertools.takewhile(lambda item: item[0] <= last, self._decode())
        return self._convert(item for item in decoded if item[0] in wanted)

    def i_frames(
        self, *, limit: int | None = None, deblock: bool = True, calm: bool = False
    ) -> Iterator[Frame]:
        """Yield the I-frames, or at most `limit`, in neighbouring pairs spread over the video.

        `deblock=False` skips the codec's loop filter, which smooths the sensor pattern away.
        `calm` prefers the pairs between which little moves, where the container has an index.
        """
        if not self._index:
            decoded = self._decode(deblock=deblock)
            intra = (item for item in decoded if kind_of(item[1]) == "I")
            return self._convert(intra if limit is None else _thin(intra, limit))
        packets = set(self._index.own_packets) if self._shot else None
        if limit is not None and len(self._index.own_keys) >= limit:
            packets = self._index.calm_keys(limit) if calm else self._index.spread_keys(limit)
            limit = None
        decoded = self._decode(packets=packets, intra_only=True, deblock=deblock)
        intra = (item for item in decoded if kind_of(item[1]) == "I")
        return self._convert(intra if limit is None else _thin(intra, limit))

    def excerpt(self, frames: int) -> Excerpt:
        """Return at most so many frames, undecoded: all, or a few runs spread over the video."""
        return excerpts_of(self, frames, (), 0, ())[0]

    def _cut(self, wanted: list[Collection[int]]) -> list[Excerpt]:
        """Return an excerpt for each set of packets, in one pass over the file.

        The first may hold `MOST_BYTES`, and each of the others an eighth of that.
        """
        index, shown = self._index, self._shot
        if shown and not index:
            shown = range(shown.start + REORDERING, shown.stop - REORDERING)
        runs: list[list[list[Packet]]] = [[] for _ in wanted]
        sizes, last = [0] * len(wanted), max(max(each, default=-1) for each in wanted)
        with stage("decode"), open_track(self.path, again=bool(index)) as (_, track):
            for number, packet in enumerate(
                itertools.islice(self._pass().packets(track), last + 1)
            ):
                for which in (n for n, each in enumerate(wanted) if number in each):
                    sizes[which] += packet.size
                    if sizes[which] <= (MOST_BYTES // 8 if which else MOST_BYTES):
                        place = index.position_of_pts.get(packet.pts or 0, -1) if index else number
                        if shown is not None and place not in shown:
                            place = -1
                        if number - 1 not in wanted[which]:
                            runs[which].append([])
                        runs[which][-1].append((bytes(packet), place, packet.is_keyframe))
        return [Excerpt.of(self._codec, self.shape, each) for each in runs]

    def _survey(self) -> int:
        """Decode everything, to count the frames and to choose among their sizes."""
        sizes: Counter[tuple[int, int]] = Counter()
        firsts, place = dict[tuple[int, int], int](), -1
        for place, frame in self._pass().frames():
            sizes[size := (frame.height, frame.width)] += 1
            firsts.setdefault(size, place)
        if sizes:
            self.shape = max(sizes, key=lambda size: sizes[size] * size[0] * size[1])
            self._first = firsts[self.shape]
        for size in (size for size in sizes if size != self.shape):
            stretch = (
                f"{sizes[size]} frame(s) of {size[1]}×{size[0]}, from frame {firsts[size]} on,"
            )
            self._warn(f"the video changes its frame size; {stretch} were not used")
        return place + 1

    def _pass(self) -> Pass:
        def on_damage() -> None:
            self._warn(PARTLY.format("is damaged"))
            if not self._index:
                self._warn(RENUMBERED)

        return Pass(self.path, self._index, on_damage)

    def _decode(
        self, *, packets: set[int] | None = None, intra_only: bool = False, deblock: bool = True
    ) -> Decoded:
        decoded = self._pass().frames(packets=packets, intra_only=intra_only, deblock=deblock)
        for place, frame in decoded:
            if self._shot and place not in self._shot:
                continue
            if (frame.height, frame.width) == self.shape:
                yield place, frame
            elif self._index:
                size = f"{frame.width}×{frame.height}"
                self._warn(f"the video changes its frame size; frames of {size} were not used")

    def _convert(self, decoded: Decoded) -> Iterator[Frame]:
        return itertools.starmap(frame_of, decoded)

    def _warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)


def shot_of(video: Video, frames: range) -> Video:
    """Return the video confined to these frames, which keep their numbers."""
    if frames == span_of(video):
        return video
    shot = copy.copy(video)
    shot._shot, shot._index = frames, video._index and replace(video._index, span=frames)
    return shot


def span_of(video: Video) -> range:
    """Return the numbers of the video's frames, or those of the shot to which it is confined."""
    return video._shot or range(video.frame_count)


def index_of(video: Video) -> Index | None:
    return video._index


def excerpts_of(
    video: Video, frames: int, starts: Collection[int], length: int, ends: Collection[int]
) -> tuple[Excerpt, dict[int, Excerpt], dict[int, Excerpt]]:
    """Cut three kinds of excerpt in one pass over the file.

    They are `Video.excerpt`, `length` frames from each keyframe among `starts`, and the GOP before
    each keyframe among `ends`.
    """
    index, start = video._index, max(video._first, span_of(video).start)
    if index is None:
        key = max([video._first, *(n for n in video._key_packets if n <= start)])
        return video._cut([range(key, start + frames)])[0], {}, {}
    firsts = {n: index.packet_of_position[n] for n in starts if n in index.key_positions}
    after = {n: range(first, first + length) for n, first in firsts.items()}
    gops = {n: index.gop_before(n) for n in ends if n in index.key_positions and n > start}
    before = {n: gop for n, gop in gops.items() if 0 < len(gop) <= LONGEST_GOP}
    whole, *others = video._cut([index.spread_runs(frames), *after.values(), *before.values()])
    sequels = dict(zip(after, others[: len(after)], strict=True))
    return whole, sequels, dict(zip(before, others[len(after) :], strict=True))


def decoded_frames_of(video: Video) -> Iterator[av.VideoFrame]:
    """Yield the frames in display order as the decoder gives them, with their colour."""
    return (frame for _, frame in video._decode())


def pixel_aspect_of(video: Video) -> float:
    """Return a pixel's width over its height."""
    return video._pixel_aspect


def format_of(video: Video) -> str:
    """Describe the video's codec, container, size and length in words."""
    size, length = f"{video.shape[1]}×{video.shape[0]}", f"{video.duration_seconds:.1f} s"
    return f"{video._format}, {size}, {video.frame_count} frames, {length}"


def _has_edit_list(track: VideoStream, packets: int) -> bool:
    """Return whether an edit list, rather than a cut-off file, explains the missing packets.

    An edit list leaves samples out of the demuxer's index, whereas a cut leaves them in it.
    """
    return len(track.index_entries) == packets and track.container.format.name != "avi"


def _thin(decoded: Decoded, limit: int) -> Decoded:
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
