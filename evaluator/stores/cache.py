"""Finished work, kept under the hash of everything that it depends on."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from evaluator.stores.locations import Location
from prnu_core.media import limits
from prnu_core.runtime.errors import InputError

FORMAT_VERSION = 1
# A file system's clock is coarse, so a file this fresh could change again without a trace.
SETTLED_SECONDS = 2.5


def key_of(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()


@dataclass(frozen=True)
class Cache:
    """Entries are written whole and never changed, so any number of runs can share them.

    An entry is a checksum line, a line of JSON, and optional bytes.
    """

    root: Location

    def get(self, kind: str, key: str) -> tuple[Any, bytes] | None:
        """None if the entry is absent, unreadable or damaged."""
        try:
            checksum, _, body = self._file(kind, key).read().partition(b"\n")
        except OSError:
            return None
        if checksum != _checksum(key, body):
            return None
        facts, _, payload = body.partition(b"\n")
        return json.loads(facts), payload

    def put(self, kind: str, key: str, facts: Any, payload: bytes = b"") -> None:
        body = json.dumps(facts).encode() + b"\n" + payload
        self._file(kind, key).write(_checksum(key, body) + b"\n" + body)

    def _file(self, kind: str, key: str) -> Location:
        return self.root / f"v{FORMAT_VERSION}/{kind}/{key[:2]}/{key}"


@dataclass(frozen=True, slots=True)
class Content:
    """What a file held, and a cheap signature that changes whenever that may have."""

    digest: str
    signature: str


def identify(file: Location, cache: Cache) -> Content:
    """Hash a file, unless the cache knows that it has not changed since it was hashed."""
    try:
        signature, settled = signature_of(file)
        if signature.startswith("etag"):  # the store's own hash of the content
            return Content(key_of(signature), signature)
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
            tag = stream.metadata().get("ETag")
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


def _checksum(key: str, body: bytes) -> bytes:
    digest = hashlib.sha256(key.encode())
    digest.update(body)
    return digest.hexdigest().encode()
