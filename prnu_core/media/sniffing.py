"""Telling photos from videos by their content, and finding the video in a motion photo."""

from __future__ import annotations

import mmap
import re
from pathlib import Path

from prnu_core.runtime.files import PHOTO_SUFFIXES, RAW_SUFFIXES, VIDEO_SUFFIXES

PHOTO, VIDEO, RAW = "photo", "video", "raw"
HEAD_BYTES = 512
SIGNATURES = (
    (RAW, rb"II\*\0....CR|IIR[OS]|MMOR|IIU\0|FUJIFILMCCD|FOVb|....ftypcrx "),
    (
        PHOTO,
        rb"\xff\xd8\xff|\x89PNG|II[*+]\0|MM\0[*+]|RIFF....WEBP|....ftyp(hei[cxms]|mif[12]|avif)",
    ),
    (VIDEO, rb"....(ftyp(?!M4[ABP] )|moov|mdat|wide\0|free\0|styp)|\x1aE\xdf\xa3|RIFF....AVI "),
    (
        VIDEO,
        rb"\0?\0\0\x01[\x09\x27\x40\x46\x67\xb0\xb3\xba]|(....)?G[\0-\x5f].{186}(....)?G.{187}(....)?G",
    ),
    (VIDEO, rb"0&\xb2u|FLV\x01|\x06\x0e\+4|DKIF|YUV4MPEG2|DHAV|DAHUA|IMKH|\.RMF|nut/multimedia"),
)
IS_FINGERPRINT = "is a fingerprint, where a photo or video belongs"
MOTION_JPEG_SUFFIXES = (".mjpeg", ".mjpg")
# An `ftyp` box of a plausible size, with a video's brand.
VIDEO_START = re.compile(rb"\0\0\0[\x10-\x40]ftyp(?:iso[m2-9]|mp4[12]|qt  |avc1|3gp.)")


def kind_of(head: bytes, suffix: str) -> str | None:
    """By a file's first bytes or, where they tell nothing, by its name."""
    suffix = suffix.lower()
    found = next((kind for kind, magic in SIGNATURES if re.match(magic, head, re.DOTALL)), None)
    if suffix in RAW_SUFFIXES and not (found and head[:2] not in (b"II", b"MM")):
        return RAW
    if suffix in MOTION_JPEG_SUFFIXES:
        return VIDEO
    return found or (
        PHOTO if suffix in PHOTO_SUFFIXES else VIDEO if suffix in VIDEO_SUFFIXES else None
    )


def kind_of_file(path: Path) -> str | None:
    return kind_of(head_of(path), path.suffix)


def is_photo(path: Path) -> bool:
    """A raw file counts, so that it is refused as one."""
    return kind_of_file(path) in (PHOTO, RAW)


def is_video(path: Path) -> bool:
    return kind_of_file(path) == VIDEO


def is_fingerprint(path: Path) -> bool:
    """By its first bytes and, as any zip file opens alike, by its name."""
    head = head_of(path)
    is_npz = head.startswith(b"PK") and path.suffix.lower() == ".npz"
    return is_npz or head.startswith((b"\x93NUMPY", b"MATLAB"))


def embedded_video_start(path: Path) -> int | None:
    """The byte at which a motion photo's video begins. Each maker appends it in its own way."""
    try:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            return next((found.start() for found in VIDEO_START.finditer(data, 1)), None)
    except (OSError, ValueError):  # reading the photo reports it
        return None


def head_of(path: Path) -> bytes:
    try:
        if path.is_file():  # opening a pipe would wait for ever
            with path.open("rb") as file:
                return file.read(HEAD_BYTES)
    except OSError:
        pass
    return b""
