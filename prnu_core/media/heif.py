"""Undoing a HEIF picture's turns and mirrors, which its reader applies and does not report."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from prnu_core.media.boxes import Content, Span, boxes_in, boxes_named, mapped, number_at


def as_stored(shown: NDArray[Any], path: Path) -> NDArray[Any]:
    """Return the file's main picture in the order in which its pixels are stored."""
    with mapped(path) as content:
        properties = list(_properties_of_main_picture(content))
    for name, value in reversed(properties):
        if name == b"irot":  # anticlockwise quarter turns
            shown = np.rot90(shown, -(value % 4))
        elif name == b"imir":  # 0 swaps the top and the bottom, and 1 the left and the right
            shown = np.flip(shown, value % 2)
    return np.ascontiguousarray(shown)


def _properties_of_main_picture(content: Content) -> Iterator[tuple[bytes, int]]:
    """Yield each property's name and first byte, in the order in which a reader applies them."""
    start, end = boxes_named(content, b"meta")[0]
    meta = start + 4, end  # after its version and flags
    (start, _), *_ = boxes_named(content, b"pitm", meta)
    main = number_at(content, start + 4, 4 if content[start] else 2)
    properties = boxes_named(content, b"iprp", meta)[0]
    listed = list(boxes_in(content, boxes_named(content, b"ipco", properties)[0]))
    for links in boxes_named(content, b"ipma", properties):
        for number in _linked_to(main, content, links):
            name, (start, _) = listed[number - 1]
            yield name, number_at(content, start, 1)


def _linked_to(picture: int, content: Content, links: Span) -> Iterator[int]:
    """Yield the numbers, counted from 1, of the properties that an `ipma` box gives a picture."""
    start, end = links
    id_bytes, link_bytes = 4 if content[start] else 2, 1 + content[start + 3] % 2
    place = start + 8
    while place + id_bytes < end:
        owner, first = number_at(content, place, id_bytes), place + id_bytes + 1
        place = first + content[first - 1] * link_bytes
        if owner == picture:
            for at in range(first, place, link_bytes):
                # The top bit only says that the property is essential, and 0 links nothing.
                if number := number_at(content, at, link_bytes) % 2 ** (8 * link_bytes - 1):
                    yield number
