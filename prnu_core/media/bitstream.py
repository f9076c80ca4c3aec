"""What a keyframe's packet says of itself, without being decoded."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

H264_SPS, H264_SLICE, H264_IDR, HEVC_SPS = 7, 1, 5, 33
HEVC_SLICES, HEVC_INTRA = range(32), range(16, 24)
# Where the first bytes of other codecs' keyframes hold the picture's size.
SIZE_BYTES = {
    "vp8": slice(6, 10),
    "vp9": slice(1, 8),
    "av1": slice(0, 12),
    "libdav1d": slice(0, 12),
}


@dataclass(frozen=True)
class Key:
    """The facts that are read from a keyframe's packet.

    With intra refresh, a container calls P-frames keyframes, and `stands_alone` is false for those.

    Two keyframes with the same `header` have the same picture size.
    """

    stands_alone: bool
    header: bytes


def read_key(codec: str, extradata: bytes | None, packet: memoryview) -> Key:
    """Parse a keyframe's packet from MP4 or Matroska, in which each NAL unit follows its length."""
    if codec not in ("h264", "hevc") or not extradata or len(extradata) < 7 or extradata[0] != 1:
        return Key(True, bytes(packet[SIZE_BYTES.get(codec, slice(0))]))
    hevc, header = codec == "hevc", b""
    for unit in _units(packet, (extradata[min(21, len(extradata) - 1) if hevc else 4] & 3) + 1):
        kind = unit[0] >> 1 & 63 if hevc else unit[0] & 31
        if kind == (HEVC_SPS if hevc else H264_SPS):
            header = bytes(unit)
        elif hevc and kind in HEVC_SLICES:
            return Key(kind in HEVC_INTRA, header)
        elif not hevc and kind in (H264_SLICE, H264_IDR):
            return Key(kind == H264_IDR or _is_intra(bytes(unit[1:9])), header)
    return Key(True, header)


def _units(packet: memoryview, width: int) -> Iterator[memoryview]:
    start = 0
    while start + width < len(packet):
        length = int.from_bytes(packet[start : start + width], "big")
        if not length:
            return
        yield packet[start + width : (start := start + width + length)]


def _is_intra(header: bytes) -> bool:
    """Return whether an H.264 slice is intra-coded, given the start of its header.

    The header opens with the slice's first block and its type, as exponential-Golomb numbers.
    """
    bits, number = "".join(f"{byte:08b}" for byte in header), 0
    for _ in range(2):
        if (zeros := bits.find("1")) < 0:
            return True
        number, bits = int(bits[: 2 * zeros + 1], 2) - 1, bits[2 * zeros + 1 :]
    return number % 5 in (2, 4)
