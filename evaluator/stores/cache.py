"""A run's cache, and the hashes of the input files by which its entries are found."""

from __future__ import annotations

import contextlib
import hashlib
import os
import time
from dataclasses import dataclass
from pathlib import Path

from evaluator.stores.locations import Location
from prnu_core.media import limits
from prnu_core.runtime.cache import Cache, PrivateFolder, key_of
from prnu_core.runtime.errors import InputError

FORMAT_VERSION = 1
# A file system's clock is coarse, so a file this fresh could change again without a trace.
SETTLED_SECONDS = 2.5


def cache_in(cache_dir: Location) -> Cache:
    folder = cache_dir / f"v{FORMAT_VERSION}"
    return Cache(_RemoteFolder(folder) if folder.uri else PrivateFolder(Path(folder.path)))


@dataclass(frozen=True)
class _RemoteFolder:
    folder: Location

    def __str__(self) -> str:
        return str(self.folder)

    def read(self, name: str) -> bytes:
        return (self.folder / name).read()

    def write(self, name: str, content: bytes) -> None:
        (self.folder / name).write(content)


@dataclass(frozen=True, slots=True)
class Content:
    """What a file held, and a cheap signature that changes whenever that may have."""

    digest: str
    signature: str
    is_sha256: bool = True  # or else the digest is made from S3's ETag


def identify(file: Location, cache: Cache, *, sha256: bool = False) -> Content:
    """Hash a file, unless the cache knows that it has not changed since it was hashed.

    S3's ETag is a hash of the content too, and spares the download unless `sha256` is asked for.
    """
    try:
        signature, settled = signature_of(file)
        if file.uri.startswith("s3:") and settled and not sha256:
            return Content(key_of(signature), signature, is_sha256=False)
        key = key_of(repr(file), signature)
        if settled and (known := cache.get("files", key)):
            return Content(known[0], signature)
        digest = _hash(file)
    except OSError as error:
        cause = "no such file" if isinstance(error, FileNotFoundError) else error.strerror or error
        raise InputError(f"{file.name}: cannot be opened ({cause})") from error
    if settled:
        with contextlib.suppress(OSError):  # storing results reports an unwritable cache
            cache.put("files", key, digest)
    return Content(digest, signature)


def signature_of(file: Location) -> tuple[str, bool]:
    """The signature, and whether a later change is sure to alter it."""
    if file.uri:
        with file.open_remote() as stream:
            tag = stream.metadata().get("ETag") or stream.metadata().get("etag")  # as GCS has it
            return f"etag {tag!r} {stream.size()}" if tag else f"size {stream.size()}", bool(tag)
    limits.check_file(Path(file.path), limits.VIDEO_BYTES)
    status = os.stat(file.path)
    signature = f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
    # Windows reports the time of creation as ctime, and mtime can be set back.
    return signature, os.name == "posix" and time.time() - status.st_ctime > SETTLED_SECONDS


def unchanged(file: Location, content: Content) -> bool:
    """Another node may hold its own copy of the file, whose signature differs."""
    try:
        return signature_of(file)[0] == content.signature or _hash(file) == content.digest
    except (OSError, InputError):
        return False


def _hash(file: Location) -> str:
    with file.open_remote() if file.uri else open(file.path, "rb") as stream:
        digest = hashlib.sha256()
        while chunk := stream.read(2**22):
            digest.update(chunk)
    return digest.hexdigest()
