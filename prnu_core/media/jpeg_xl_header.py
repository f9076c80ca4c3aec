"""The start of a JPEG XL codestream (ISO/IEC 18181-1), which imagecodecs does not report."""

from __future__ import annotations

from dataclasses import dataclass

RATIOS = (None, (1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))  # of width to height
# Two bits choose one of four codes for a number. Each is an offset, and so many bits to add to it.
Codes = tuple[tuple[int, int], ...]
SIDE: Codes = ((1, 9), (1, 13), (1, 18), (1, 30))
PREVIEW_SIDE: Codes = ((1, 6), (65, 8), (321, 10), (1345, 12))
PREVIEW_EIGHTHS: Codes = ((16, 0), (32, 0), (1, 5), (33, 9))
TICKS: Codes = ((100, 0), (1000, 0), (1, 10), (1, 30))
TICK_DIVISOR: Codes = ((1, 0), (1001, 0), (1, 8), (1, 10))
LOOPS: Codes = ((0, 0), (0, 3), (0, 16), (0, 32))
DEPTH: Codes = ((8, 0), (10, 0), (12, 0), (1, 6))


@dataclass(frozen=True)
class JpegXlHeader:
    """The facts that are read from a JPEG XL codestream's header.

    `size` is the width and the height. `white` is the value that the decoder gives white.
    """

    size: tuple[int, int]
    white: int = 255
    is_animated: bool = False

    @classmethod
    def of(cls, codestream: bytes) -> JpegXlHeader:
        bits = _Bits(codestream[2:64])  # after the signature
        size, is_animated = _size(bits), False
        if bits.take(1):  # all else has its default
            return cls(size)
        if bits.take(1):  # there are further fields
            bits.take(3)  # the orientation
            if bits.take(1):  # a size to be shown at
                _size(bits)
            if bits.take(1):  # a preview, whose width may follow from a ratio
                side = PREVIEW_EIGHTHS if bits.take(1) else PREVIEW_SIDE
                bits.number(side)
                if not bits.take(3):
                    bits.number(side)
            if is_animated := bool(bits.take(1)):
                for codes in (TICKS, TICK_DIVISOR, LOOPS):
                    bits.number(codes)
                bits.take(1)  # whether its frames have time codes
        is_float = bits.take(1)
        return cls(size, 1 if is_float else 2 ** bits.number(DEPTH) - 1, is_animated)


class _Bits:
    """A reader of a bit stream, in which the least significant bit comes first."""

    def __init__(self, content: bytes) -> None:
        self._left = int.from_bytes(content, "little")

    def take(self, count: int) -> int:
        self._left, value = divmod(self._left, 1 << count)
        return value

    def number(self, codes: Codes) -> int:
        offset, count = codes[self.take(2)]
        return offset + self.take(count)


def _size(bits: _Bits) -> tuple[int, int]:
    is_small = bits.take(1)

    def side() -> int:
        return 8 * (bits.take(5) + 1) if is_small else bits.number(SIDE)

    height, ratio = side(), RATIOS[bits.take(3)]
    return (height * ratio[0] // ratio[1] if ratio else side()), height
