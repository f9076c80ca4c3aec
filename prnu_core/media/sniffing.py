"""Telling photos from videos and other files by their content."""

from __future__ import annotations

import re
from pathlib import Path

from prnu_core.runtime.files import PHOTO_SUFFIXES, RAW_SUFFIXES, VIDEO_SUFFIXES

PHOTO, VIDEO, RAW = "photo", "video", "raw"
PHOTO_FORMATS = "JPEG, PNG, TIFF, HEIC, AVIF, WebP, JPEG XL or BMP"
HEAD_BYTES = 512
SIGNATURES = (
    (RAW, rb"II\*\0....CR|IIR[OS]|MMOR|IIU\0|FUJIFILMCCD|FOVb|....ftypcrx "),
    (
        PHOTO,
        rb"\xff\xd8\xff|\x89PNG|II[*+]\0|MM\0[*+]|RIFF....WEBP|....ftyp(hei[cxms]|mif[12]|avif)",
    ),
    (PHOTO, rb"\xff\x0a|\0\0\0\x0cJXL |BM....\0\0\0\0"),
    (VIDEO, rb"....(ftyp(?!M4[ABP] )|moov|mdat|wide\0|free\0|styp)|\x1aE\xdf\xa3|RIFF....AVI "),
    (
        VIDEO,
        rb"\0?\0\0\x01[\x09\x27\x40\x46\x67\xb0\xb3\xba]|(....)?G[\0-\x5f].{186}(....)?G.{187}(....)?G",
    ),
    (VIDEO, rb"0&\xb2u|FLV\x01|\x06\x0e\+4|DKIF|YUV4MPEG2|DHAV|DAHUA|IMKH|\.RMF|nut/multimedia"),
)
IS_RAW = "is a raw file, which holds only a preview of the photo; use the camera's JPEG or HEIC"
IS_FINGERPRINT = "is a fingerprint, where a photo or video belongs"
IS_ARCHIVE = "is {} archive, which may hold several cameras' files; unpack it, and give those"
IS_DOCUMENT = "is {} document; export the pictures in it, and give those"
IS_OTHER_PICTURE = f"is {{}} picture, and that format is not read; those are {PHOTO_FORMATS}"
IS_NEITHER = "is not a photo or video of a kind that can be read"
# FFmpeg would take some of these for a video, because it finds JPEGs or a stream inside them.
NOT_READ = (
    (IS_FINGERPRINT, rb"\x93NUMPY|MATLAB"),
    (IS_DOCUMENT.format("an office"), rb"\xd0\xcf\x11\xe0|PK.{28}(\[Content_Types|mimetype)"),
    (IS_ARCHIVE.format("a ZIP"), rb"PK(\x03\x04|\x05\x06|\x07\x08)"),
    (IS_ARCHIVE.format("a tar"), rb".{257}ustar[\0 ]"),
    (IS_ARCHIVE.format("a RAR"), rb"Rar!\x1a\x07"),
    (IS_ARCHIVE.format("a 7z"), rb"7z\xbc\xaf"),
    (IS_ARCHIVE.format("a cpio or ar"), rb"07070[127]|!<arch>"),
    (IS_ARCHIVE.format("a compressed"), rb"\x1f\x8b\x08|BZh\d1AY|\xfd7zXZ|\(\xb5/\xfd"),
    (IS_DOCUMENT.format("a PDF"), rb"%PDF-"),
    (IS_OTHER_PICTURE.format("a GIF"), rb"GIF8[79]a"),
    (IS_OTHER_PICTURE.format("a JPEG 2000"), rb"\0\0\0\x0cjP  |\xffO\xffQ"),
    (IS_OTHER_PICTURE.format("a JPEG XR"), rb"II\xbc\x01"),
    (IS_OTHER_PICTURE.format("a Photoshop"), rb"8BPS"),
    (IS_OTHER_PICTURE.format("a Netpbm"), rb"P[1-7]\s"),
    (IS_OTHER_PICTURE.format("an OpenEXR"), rb"v/1\x01"),
)
MOTION_JPEG_SUFFIXES = (".mjpeg", ".mjpg")


def why_not_read(head: bytes, suffix: str) -> str:
    """Return what a file is, if it is of a known kind that is not read, and otherwise ""."""
    if head.startswith(b"PK") and suffix.lower() == ".npz":
        return IS_FINGERPRINT
    return IS_RAW if kind_of(head, suffix) == RAW else _other_kind(head)


def _other_kind(head: bytes) -> str:
    return next((cause for cause, magic in NOT_READ if re.match(magic, head, re.DOTALL)), "")


def kind_of(head: bytes, suffix: str) -> str | None:
    """Return PHOTO, VIDEO, RAW or None, by a file's first bytes or else by its name."""
    if _other_kind(head):
        return None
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
    """Return whether the file is a photo. A raw file counts, so that it is refused as raw."""
    return kind_of_file(path) in (PHOTO, RAW)


def is_video(path: Path) -> bool:
    return kind_of_file(path) == VIDEO


def head_of(path: Path) -> bytes:
    """Return the file's first bytes, or none if it is not a regular file that can be read."""
    try:
        if path.is_file():  # opening a pipe would wait for ever
            with path.open("rb") as file:
                return file.read(HEAD_BYTES)
    except OSError:
        pass
    return b""
