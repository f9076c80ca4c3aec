"""Filtered files and finished tests on disk. Each is named by content, and written whole."""

from __future__ import annotations

import hashlib
import io
import json
import os
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from prnu_core.methods.fast import Fast
from prnu_core.runtime.files import write_whole

FORMAT_VERSION = 1
ALGORITHM_VERSION = 1  # raise this when a filter or a test changes, so that old ones are not served


@dataclass(frozen=True)
class Store:
    folder: Path

    @classmethod
    def in_cache(cls, cache_dir: str | os.PathLike[str]) -> Store:
        return cls(Path(cache_dir, "link").resolve())

    def holds(self, path: str | os.PathLike[str]) -> bool:
        return Path(path).resolve().is_relative_to(self.folder)

    def has_arrays(self, digest: str) -> bool:
        """False also if they were damaged."""
        try:
            with zipfile.ZipFile(self._path(digest, ".npz")) as archive:
                return archive.testzip() is None
        except (OSError, zipfile.BadZipFile):
            return False

    def save_arrays(self, digest: str, arrays: Mapping[str, ArrayLike]) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)  # type: ignore[arg-type]
        write_whole(self._path(digest, ".npz"), buffer.getvalue())

    def array(self, digest: str, name: str) -> NDArray[Any]:
        with np.load(self._path(digest, ".npz")) as arrays:
            values: NDArray[Any] = arrays[name]
            return values

    def remembered(self, key: object, compute: Callable[[], Any]) -> Any:
        """What `compute` gives, or gave for this key before. Both must suit JSON."""
        path = self._path(key, ".json")
        try:
            return json.loads(path.read_bytes())
        except (FileNotFoundError, ValueError):
            content = json.dumps(compute()).encode()
        write_whole(path, content)
        return json.loads(content)

    def _path(self, key: object, suffix: str) -> Path:
        name = hashlib.sha256(json.dumps([ALGORITHM_VERSION, Fast.version, key]).encode())
        return self.folder / f"v{FORMAT_VERSION}" / f"{name.hexdigest()}{suffix}"
