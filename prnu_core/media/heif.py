"""A HEIF file without its turns and mirrors, which its reader would apply and not report."""

from __future__ import annotations

from collections.abc import Iterator

Span = tuple[int, int]


def unturned(content: bytes) -> bytes:
    """Each image's link to such a property is cleared. Nothing moves, so offsets still hold."""
    data = bytearray(content)
    for start, end in _named(data, (0, len(data)), b"meta"):
        for properties in _named(data, (start + 4, end), b"iprp"):
            listed = (
                box for span in _named(data, properties, b"ipco") for box in _boxes(data, span)
            )
            turns = {n for n, (name, _) in enumerate(listed, 1) if name in (b"irot", b"imir")}
            for links in _named(data, properties, b"ipma"):
                _unlink(data, links, turns)
    return bytes(data)


def _unlink(data: bytearray, span: Span, properties: set[int]) -> None:
    start, end = span
    id_bytes, link_bytes = 4 if data[start] else 2, 1 + data[start + 3] % 2
    place = start + 8
    while place + id_bytes < end:
        first = place + id_bytes + 1
        place = min(first + data[first - 1] * link_bytes, end)
        for at in range(first, place - link_bytes + 1, link_bytes):
            link = int.from_bytes(data[at : at + link_bytes], "big")
            if link % 2 ** (8 * link_bytes - 1) in properties:  # the top bit means "essential"
                data[at : at + link_bytes] = bytes(link_bytes)


def _named(data: bytearray, span: Span, name: bytes) -> list[Span]:
    return [
        inside
        for found, inside in _boxes(data, span)
        if found == name and inside[1] - inside[0] >= 8
    ]


def _boxes(data: bytearray, span: Span) -> Iterator[tuple[bytes, Span]]:
    start, end = span
    while start + 8 <= end:
        size, head = int.from_bytes(data[start : start + 4], "big"), 8
        if size == 1:
            size, head = int.from_bytes(data[start + 8 : start + 16], "big"), 16
        if size < head:
            return
        yield bytes(data[start + 4 : start + 8]), (start + head, min(start + size, end))
        start += size
