"""The largest input that is accepted. Larger input is refused from its size or its header."""

from __future__ import annotations

import stat
from pathlib import Path

from prnu_core.runtime.errors import InputError

VIDEO_PIXELS = 50_000_000  # 8K is 35 million
PHOTO_PIXELS = 260_000_000
SMALLEST_SIDE = 64
VIDEO_BYTES = 500 * 10**9
VIDEO_FRAMES = 10_000_000  # 92 hours at 30 a second
PHOTO_BYTES = 2 * 10**9
FINGERPRINT_BYTES = 5 * 10**9


def check_file(path: Path, most_bytes: int) -> None:
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path.name}: cannot be opened ({error.strerror})") from error
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path.name}: is not a regular file")
    if status.st_size == 0:
        raise InputError(f"{path.name}: the file is empty")
    if status.st_size > most_bytes:
        raise InputError(f"{path.name}: the file is over the limit of {most_bytes / 1e9:g} GB")


def check_pixels(path: Path, width: int, height: int, most: int) -> None:
    if width * height > most:
        raise InputError(
            f"{path.name}: {width}×{height} is over the limit of {most / 1e6:g} megapixels"
        )
    if min(width, height) < SMALLEST_SIDE:
        raise InputError(
            f"{path.name}: {width}×{height} is too small; a side needs {SMALLEST_SIDE} pixels"
        )


def check_frames(path: Path, frames: int) -> None:
    if frames > VIDEO_FRAMES:
        raise InputError(f"{path.name}: the video is over the limit of {VIDEO_FRAMES:,} frames")
