"""Showing FFmpeg a codec's usual tag, where a recorder has written one of its own."""

from __future__ import annotations

import io
import re
from pathlib import Path
from typing import Any

from prnu_core.media.boxes import Content, Span, boxes_in, boxes_named, mapped

Tags = dict[int, bytes]  # by their places in the file
JPEG = b"\xff\xd8\xff"
# In MP4 and MOV, the box with the decoder's settings names the codec.
BY_SETTINGS = {b"avcC": b"avc1", b"hvcC": b"hvc1", b"av1C": b"av01", b"vpcC": b"vp09"}
PICTURE_FACTS_BYTES = 78  # between a video track's tag and such boxes
# In AVI, the start of the first frame shows the codec.
BY_FIRST_FRAME = {
    rb"\0?\0\0\x01[\x40\x46]\x01": b"HEVC",
    rb"\0?\0\0\x01[\x06\x09\x27\x47\x67]": b"H264",
    rb"\0\0\x01[\0\x20\xb0]": b"FMP4",
    JPEG: b"MJPG",
}
AVI_HEADER_BYTES = 2**22


def usual_tags(path: Path) -> Tags:
    """Return the usual tag of each video track whose content shows its codec."""
    with mapped(path) as content:
        return _of_avi(content[:AVI_HEADER_BYTES]) if content[:4] == b"RIFF" else _of_mp4(content)


def _of_mp4(content: Content) -> Tags:
    spans = boxes_named(content, b"moov")
    for name in (b"trak", b"mdia", b"minf"):
        spans = _inside(content, name, spans)
    spans = [span for span in spans if boxes_named(content, b"vmhd", span)]  # the video tracks
    first_frames = [content[start : start + 3] for start, _ in boxes_named(content, b"mdat")]
    tags = {}
    for start, end in _inside(content, b"stsd", _inside(content, b"stbl", spans)):
        for _, (first, last) in boxes_in(content, (start + 8, end)):
            names = (name for name, _ in boxes_in(content, (first + PICTURE_FACTS_BYTES, last)))
            if settings := next((name for name in names if name in BY_SETTINGS), None):
                tags[first - 4] = BY_SETTINGS[settings]
            elif JPEG in first_frames:  # which needs no settings
                tags[first - 4] = b"jpeg"
    return tags


def _inside(content: Content, name: bytes, spans: list[Span]) -> list[Span]:
    return [inside for span in spans for inside in boxes_named(content, name, span)]


def _of_avi(head: bytes) -> Tags:
    header = re.search(rb"strh....vids.*?strf.{20}(....)", head, re.DOTALL)
    frame = re.search(rb"movi.*?\d\dd[bc]....(.{8})", head, re.DOTALL)
    for start, tag in BY_FIRST_FRAME.items():
        if header and frame and re.match(start, frame[1]):
            return {header.start(1): tag}
    return {}


class Retagged(io.FileIO):
    """A file that reads as if it had these `tags`. It is never written to."""

    def __init__(self, path: Path, tags: Tags) -> None:
        super().__init__(path, "r")
        self._bytes = {at + n: byte for at, tag in tags.items() for n, byte in enumerate(tag)}

    def read(self, size: Any = -1) -> bytes:
        start, content = self.tell(), bytearray(super().read(size))
        for place, byte in self._bytes.items():
            if start <= place < start + len(content):
                content[place - start] = byte
        return bytes(content)
