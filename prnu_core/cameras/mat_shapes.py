"""The shapes of a MATLAB file's arrays, before any is loaded.

SciPy lists only those at the top. A few kilobytes can hold gigabytes inside a struct or a cell.
"""

from __future__ import annotations

import io
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from prnu_core.runtime.errors import InputError

MATRIX, COMPRESSED = 14, 15  # kinds of element
CELL, STRUCT, OBJECT, OPAQUE = 1, 2, 3, 17  # classes of array
HEADER_BYTES, CHUNK_BYTES = 128, 2**20
SHORT_ELEMENT_BYTES = 2**20  # more than any name, list of fields or shape needs
MOST_CELLS = 100_000  # each becomes a Python object


def shapes_in_mat(path: Path) -> Iterator[tuple[int, ...]]:
    """Yield each shape as soon as it is met, so that a caller can refuse it before its data."""
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(HEADER_BYTES)[-2:])
        if order:
            yield from _shapes(file, order)
            return
    import scipy.io

    yield from (shape for _, shape, _ in scipy.io.whosmat(path))  # version 4 has no structs


def _shapes(stream: IO[bytes], order: str) -> Iterator[tuple[int, ...]]:
    """Yield the shape of each array in a stream of MATLAB elements, nested ones included.

    An array's elements follow its tag, and so do those of the arrays inside it.
    """
    values = 0  # of the array whose elements these are
    while len(tag := stream.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        if kind == COMPRESSED:
            end = stream.tell() + size
            yield from _shapes(io.BufferedReader(_Inflated(stream)), order)
            stream.seek(end)
        elif kind == MATRIX:
            shape = _shape(stream, order) if size else ()
            yield shape
            values = math.prod(shape)
        elif kind < 2**16:  # otherwise the tag holds its own data
            if size > max(8 * values + 8, SHORT_ELEMENT_BYTES):
                raise InputError("is damaged: an array holds more than its shape allows")
            size += -size % 8
            while size and (chunk := stream.read(min(size, CHUNK_BYTES))):
                size -= len(chunk)


def _shape(stream: IO[bytes], order: str) -> tuple[int, ...]:
    """Read an array's first two elements, which are its class and its shape."""
    array_class = struct.unpack(f"{order}8xI4x", stream.read(16))[0] % 256
    if array_class == OPAQUE:  # such as a string or a date, which has no shape
        return ()
    (size,) = struct.unpack(f"{order}4xI", stream.read(8))
    data = stream.read(min(size + -size % 8, SHORT_ELEMENT_BYTES))
    shape = struct.unpack_from(f"{order}{size // 4}I", data)
    if array_class in (CELL, STRUCT, OBJECT) and math.prod(shape) > MOST_CELLS:
        raise InputError(f"is over the limit of {MOST_CELLS:,} cells")
    return shape


class _Inflated(io.RawIOBase):
    """A reader that inflates the zlib stream which begins at a file's current position."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._zlib = file, zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._zlib.eof:
            packed = self._zlib.unconsumed_tail or self._file.read(2**14)
            if (data := self._zlib.decompress(packed, len(buffer))) or not packed:
                buffer[: len(data)] = data
                return len(data)
        return 0
