"""What `link` keeps in the cache: each file's filtered arrays, and each finished test."""

from __future__ import annotations

import io
import json
import os
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from prnu_core.methods.fast import Fast
from prnu_core.runtime.cache import Cache, PrivateFolder, UnnamedFile, key_of
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.listing import is_litter

FORMAT_VERSION = 2
ALGORITHM_VERSION = 4  # raise this when a filter or a test changes, so that old ones are not served


class StoreError(OSError):
    """The store cannot be written, which is no fault of the file that was being read."""


def folder_in(cache_dir: str | os.PathLike[str]) -> Path:
    """Return the store's folder. Raises if the user has a folder of their own by that name."""
    folder = Path(cache_dir, "link").resolve()
    names = [path.name for path in folder.glob("[!.]*") if not is_litter(path.name)]
    if not all(re.fullmatch(r"v\d+", name) for name in names):
        cause = "holds files that do not belong to the cache; choose another cache folder"
        raise InputError(f"{folder}: {cause}")
    return folder


@contextmanager
def open_store(cache_dir: str | os.PathLike[str] | None) -> Iterator[Store]:
    """Yield the store in `cache_dir` or, without that, one of which nothing is left afterwards."""
    if cache_dir:
        yield Store(Cache(PrivateFolder(folder_in(cache_dir))))
    else:
        with tempfile.TemporaryFile() as file:
            yield Store(Cache(UnnamedFile(file)))


@dataclass(frozen=True)
class Store:
    """The filtered arrays and finished tests of a `link` job, kept in a cache."""

    cache: Cache

    def save_arrays(self, digest: str, arrays: Mapping[str, ArrayLike]) -> None:
        for name, values in arrays.items():
            np.save(buffer := io.BytesIO(), values)
            self._put("arrays", [digest, name], None, buffer.getvalue())

    def array(self, digest: str, name: str) -> NDArray[Any] | None:
        """Return one array of the file with this SHA-256, or None if it is absent or damaged."""
        entry = self._get("arrays", [digest, name])
        return np.load(io.BytesIO(entry[1])) if entry else None

    def remembered(self, key: object, compute: Callable[[], Any]) -> Any:
        """Return what `compute` gives, or gave for this key before. Both must suit JSON."""
        if entry := self._get("results", key):
            return entry[0]
        self._put("results", key, result := compute())
        return json.loads(json.dumps(result))  # as a later call will get it

    def _get(self, kind: str, key: object) -> tuple[Any, bytes] | None:
        return self.cache.get(*_entry(kind, key))

    def _put(self, kind: str, key: object, facts: Any, payload: bytes = b"") -> None:
        try:
            self.cache.put(*_entry(kind, key), facts, payload)
        except OSError as error:
            cause = f"cannot be written ({error.strerror}); free some space, and run this again"
            raise StoreError(f"the cache {self.cache.storage} {cause}") from error


def _entry(kind: str, key: object) -> tuple[str, str]:
    return f"v{FORMAT_VERSION}/{kind}", key_of(ALGORITHM_VERSION, Fast.version, key)
