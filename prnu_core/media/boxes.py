"""The nested boxes of which MP4, HEIF and JPEG XL files are made. They are only ever read."""

from __future__ import annotations

import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

Content = bytes | mmap.mmap
Span = tuple[int, int]  # the first byte of a box's inside, and the one after its last


@contextmanager
def mapped(path: Path) -> Iterator[mmap.mmap]:
    """Yield a file's bytes, of which only those that are used are read."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        yield content


def boxes_in(content: Content, span: Span | None = None) -> Iterator[tuple[bytes, Span]]:
    """Yield the name and the inside of each box in the `span`, which defaults to the whole file."""
    start, end = span or (0, len(content))
    while start + 8 <= end:
        size, head = number_at(content, start, 4), 8
        if size == 0:
            size = end - start
        elif size == 1:
            size, head = number_at(content, start + 8, 8), 16
        if size < head:
            return
        yield content[start + 4 : start + 8], (start + head, min(start + size, end))
        start += size


def boxes_named(content: Content, name: bytes, span: Span | None = None) -> list[Span]:
    return [inside for found, inside in boxes_in(content, span) if found == name]


def number_at(content: Content, start: int, length: int) -> int:
    return int.from_bytes(content[start : start + length], "big")
