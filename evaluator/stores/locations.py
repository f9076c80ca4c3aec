"""Files on a local disk or behind any URI that pyarrow knows, such as s3://."""

from __future__ import annotations

import os
import posixpath
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path, PurePosixPath
from urllib.parse import parse_qsl, unquote, urlsplit

import pyarrow as pa
from pyarrow import fs

from evaluator.stores.credentials import redact
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.files import write_whole
from prnu_core.runtime.listing import Listing, check_entries, list_folder
from prnu_core.runtime.words import printable, visible

S3_ATTEMPTS = 6  # which take up to half a minute. Arrow's own three end within three seconds.
OBJECT_STORES = ("s3", "gcs", "abfs")  # which have no folders
COPIES = "prnu-eval-copies-"  # how the temporary folders with copies of remote files begin


class TransferError(OSError):
    """A remote store failed to deliver a file that it has, so another try may work."""


@lru_cache(maxsize=32)
def _filesystem(uri: str) -> tuple[fs.FileSystem, str]:
    try:
        filesystem, path = fs.FileSystem.from_uri(uri)
        if filesystem.type_name == "s3":
            filesystem = _patient_s3(uri, filesystem.region)
    except (OSError, ValueError, TypeError, pa.ArrowException) as error:
        raise InputError(redact(f"{uri}: cannot be opened ({error})")) from None
    return filesystem, path


def _patient_s3(uri: str, region: str) -> fs.FileSystem:
    """Return what `from_uri` gives, but with more attempts, for which a URI has no option."""
    parts = urlsplit(uri)
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    options: dict[str, object] = {"region": region, "endpoint_override": endpoint}
    for name, value in parse_qsl(parts.query):
        options[name] = value.lower() in ("true", "1") if name.startswith("allow_") else value
    if parts.username:
        options["access_key"] = unquote(parts.username)
        options["secret_key"] = unquote(parts.password or "")
    return fs.S3FileSystem(**options, retry_strategy=fs.AwsStandardS3RetryStrategy(S3_ATTEMPTS))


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

    def listing(self) -> Listing:
        """Return every file below this folder, and what is hidden in it."""
        if not self.uri:
            return list_folder(Path(self.path))
        selector = fs.FileSelector(self.path, allow_not_found=True, recursive=True)
        paths = [info.path for info in self._remote.get_file_info(selector) if info.is_file]
        check_entries(self, len(paths))
        return Listing.of(PurePosixPath(path).relative_to(self.path) for path in paths)

    def size(self) -> int:
        return (
            int(self._remote.get_file_info(self.path).size)
            if self.uri
            else os.path.getsize(self.path)
        )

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
        if remote.type_name in OBJECT_STORES:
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

    def move_to(self, target: Location) -> None:
        """Move this file within its filesystem."""
        if not self.uri:
            Path(target.path).parent.mkdir(parents=True, exist_ok=True)
            os.replace(self.path, target.path)
            return
        if self._remote.type_name not in OBJECT_STORES:
            self._remote.create_dir(posixpath.dirname(target.path))
        self._remote.move(self.path, target.path)

    @contextmanager
    def local(self) -> Iterator[Path]:
        """Yield the file on this machine: itself, or a temporary copy under the same name."""
        with local_files([self]) as (path,):
            yield path


@contextmanager
def local_files(files: Sequence[Location]) -> Iterator[list[Path]]:
    """Yield the files on this machine. Remote ones are copied, with their folders, for so long."""
    if not any(file.uri for file in files):
        yield [Path(file.path) for file in files]
        return
    with tempfile.TemporaryDirectory(prefix=COPIES) as folder:
        yield [_copied(file, Path(folder)) if file.uri else Path(file.path) for file in files]


def _copied(file: Location, folder: Path) -> Path:
    copy = folder.joinpath(*(part for part in file.path.split("/") if part != ".."))
    copy.parent.mkdir(parents=True, exist_ok=True)
    try:
        with file.open_remote() as source, copy.open("wb") as target:
            shutil.copyfileobj(source, target, 2**24)
    except FileNotFoundError:
        raise
    except OSError as error:
        # Ray itself prints this message before each retry.
        raise TransferError(visible(redact(f"{file.name}: cannot be fetched ({error})"))) from None
    return copy
