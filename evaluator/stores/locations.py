"""Files on a local disk or behind any URI that pyarrow knows, such as s3://."""

from __future__ import annotations

import logging
import os
import posixpath
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path, PurePosixPath

import pyarrow as pa
from pyarrow import fs

from evaluator.stores.credentials import redact
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.files import is_litter, walk, write_whole
from prnu_core.runtime.words import printable

log = logging.getLogger(__name__)


@lru_cache(maxsize=32)
def _filesystem(uri: str) -> tuple[fs.FileSystem, str]:
    try:
        filesystem, path = fs.FileSystem.from_uri(uri)
    except (OSError, ValueError, pa.ArrowException) as error:
        raise InputError(redact(f"{uri}: cannot be opened ({error})")) from None
    return filesystem, path


@dataclass(frozen=True, slots=True, repr=False)
class Location:
    """`path` on the filesystem of `uri`; or an absolute local path, if there is no `uri`."""

    path: str
    uri: str = ""

    @classmethod
    def parse(cls, text: str | os.PathLike[str]) -> Location:
        text = str(text)
        if not re.match(r"[a-zA-Z][\w+.-]+://", text):
            return cls(Path(os.path.abspath(os.path.expanduser(text))).as_posix())
        filesystem, path = _filesystem(text)
        return cls(path.rstrip("/"), "" if isinstance(filesystem, fs.LocalFileSystem) else text)

    def __truediv__(self, relative: str) -> Location:
        return Location(posixpath.normpath(posixpath.join(self.path, relative)), self.uri)

    def __repr__(self) -> str:
        return printable(f"{self.uri.partition('://')[0]}://{self.path}" if self.uri else self.path)

    @property
    def name(self) -> str:
        return posixpath.basename(self.path)

    @property
    def suffix(self) -> str:
        return posixpath.splitext(self.path)[1].lower()

    @property
    def _remote(self) -> fs.FileSystem:
        return _filesystem(self.uri)[0]

    def is_folder(self) -> bool:
        if self.uri:
            return bool(self._remote.get_file_info(self.path).type == fs.FileType.Directory)
        return os.path.isdir(self.path)

    def is_file(self) -> bool:
        if self.uri:
            return bool(self._remote.get_file_info(self.path).is_file)
        return os.path.isfile(self.path)

    def names(self) -> list[str]:
        """What this folder holds directly; nothing, if it is no folder."""
        if not self.is_folder():
            return []
        if self.uri:
            return [
                info.base_name for info in self._remote.get_file_info(fs.FileSelector(self.path))
            ]
        _, folders, files = next(os.walk(self.path), ("", [], []))
        return folders + files

    def files(self) -> list[PurePosixPath]:
        """Every file below this folder, relative to it and sorted, without a system's litter."""
        if self.uri:
            selector = fs.FileSelector(self.path, allow_not_found=True, recursive=True)
            paths = [info.path for info in self._remote.get_file_info(selector) if info.is_file]
        else:
            paths = list(walk(self.path))
        found = (PurePosixPath(path).relative_to(self.path) for path in paths)
        return sorted(path for path in found if not is_litter(path))

    def read(self) -> bytes:
        if not self.uri:
            return Path(self.path).read_bytes()
        with self.open_remote() as file:
            return bytes(file.read())

    def open_remote(self) -> pa.NativeFile:
        return self._remote.open_input_file(self.path)

    def write(self, content: bytes) -> None:
        """The file appears whole or not at all. An object store does that by itself."""
        if not self.uri:
            write_whole(Path(self.path), content)
            return
        remote = self._remote
        if remote.type_name in ("s3", "gcs", "abfs"):
            target = self.path
        else:
            remote.create_dir(posixpath.dirname(self.path))
            target = posixpath.join(posixpath.dirname(self.path), f".{os.urandom(8).hex()}.partial")
        with remote.open_output_stream(target, compression=None) as file:
            file.write(content)
        if target != self.path:
            remote.move(target, self.path)

    def remove(self) -> None:
        if not self.uri:
            Path(self.path).unlink(missing_ok=True)
        elif self.is_file():
            self._remote.delete_file(self.path)

    @contextmanager
    def local(self) -> Iterator[Path]:
        """The file on this machine: itself, or a temporary copy under the same name."""
        if not self.uri:
            yield Path(self.path)
            return
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder) / self.name
            with self.open_remote() as source, copy.open("wb") as target:
                shutil.copyfileobj(source, target, 2**24)
            yield copy
