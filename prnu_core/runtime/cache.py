"""The cache on disk, in which runs and `link` keep finished work under the hash of its inputs."""

from __future__ import annotations

import hashlib
import json
import logging
import os
import threading
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, Protocol

from prnu_core.runtime.files import PRIVATE_FOLDER, make_private, write_whole

log = logging.getLogger(__name__)


def key_of(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()


class Storage(Protocol):
    """A store for a cache's entries. Reading one that is absent raises `FileNotFoundError`."""

    def read(self, name: str) -> bytes: ...

    def write(self, name: str, content: bytes) -> None: ...


@dataclass(frozen=True)
class Cache:
    """A cache whose entries are written whole, so that any number of processes can share it.

    An entry is a checksum line, a line of JSON, and optional bytes. `problems` are the warnings
    that were given, each of them once.
    """

    storage: Storage
    problems: list[str] = field(default_factory=list)

    def get(self, kind: str, key: str) -> tuple[Any, bytes] | None:
        """Return an entry's facts and bytes, or None if it is absent, unreadable or damaged."""
        try:
            checksum, _, body = self.storage.read(_name(kind, key)).partition(b"\n")
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            self._warn(f"cannot be read ({error.strerror or 'its store gives an error'})")
            return None
        if checksum != _checksum(key, body):
            self._warn("is damaged")
            return None
        facts, _, payload = body.partition(b"\n")
        return json.loads(facts), payload

    def put(self, kind: str, key: str, facts: Any, payload: bytes = b"") -> None:
        body = json.dumps(facts).encode() + b"\n" + payload
        self.storage.write(_name(kind, key), _checksum(key, body) + b"\n" + body)

    def _warn(self, cause: str) -> None:
        problem = f"A part of the cache {self.storage} {cause}, so that work is done again"
        if problem not in self.problems:
            self.problems.append(problem)
            log.warning("%s", problem)


class PrivateFolder:
    """A folder that only its owner can enter, even if an earlier release left it open."""

    def __init__(self, path: Path) -> None:
        self.path = path
        make_private(path)

    def __str__(self) -> str:
        return str(self.path)

    def read(self, name: str) -> bytes:
        return (self.path / name).read_bytes()

    def write(self, name: str, content: bytes) -> None:
        self.path.mkdir(PRIVATE_FOLDER, parents=True, exist_ok=True)
        write_whole(self.path / name, content)


class UnnamedFile:
    """Storage in one `tempfile.TemporaryFile`, which is gone however the process ends."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._lock = file, threading.Lock()
        self._places: dict[str, tuple[int, int]] = {}  # the start and the length, by name

    def __str__(self) -> str:
        return "in a temporary file"

    def read(self, name: str) -> bytes:
        with self._lock:
            if name not in self._places:
                raise FileNotFoundError(name)
            start, length = self._places[name]
            self._file.seek(start)
            return self._file.read(length)

    def write(self, name: str, content: bytes) -> None:
        with self._lock:
            start = self._file.seek(0, os.SEEK_END)
            self._file.write(content)
            self._file.flush()
            self._places[name] = start, len(content)


def _name(kind: str, key: str) -> str:
    return f"{kind}/{key[:2]}/{key}"


def _checksum(key: str, body: bytes) -> bytes:
    digest = hashlib.sha256(key.encode())
    digest.update(body)
    return digest.hexdigest().encode()
