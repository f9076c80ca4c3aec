"""Fingerprints on disk: our own .npz, and arrays from NumPy or MATLAB. Nothing is unpickled."""

from __future__ import annotations

import io
import math
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import torch
from numpy.typing import NDArray

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.geometry import Geometry
from prnu_core.cameras.parts import Layer, Parts, owner_of
from prnu_core.media import limits
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.files import write_whole

FORMAT_VERSION = 2
PATTERN_NAMES = ("pattern", "fingerprint", "fing", "k", "prnu")
GEOMETRY_NAMES = ("scale", "left", "top", "right", "bottom")
Arrays = Mapping[str, NDArray[Any]]


def save_fingerprint(fingerprint: Fingerprint, path: str | os.PathLike[str]) -> None:
    """Write an .npz, whole or not at all. docs/results.md describes it."""
    write_whole(Path(path), to_bytes(fingerprint))


def to_bytes(fingerprint: Fingerprint) -> bytes:
    rows = [(g.scale, *g.box, *(g.frame_shape or (0, 0))) for g in fingerprint.geometries]
    buffer = io.BytesIO()
    np.savez(
        buffer,
        format_version=FORMAT_VERSION,
        pattern=fingerprint.pattern.detach().float().cpu().numpy(),
        geometries=np.array(rows, dtype=np.float64).reshape(-1, 7),
        either_way_up=fingerprint.either_way_up,
        known_videos=np.array(fingerprint.known_videos, dtype="U64"),
        **_parts_to_arrays(fingerprint.parts),
    )
    return buffer.getvalue()


def _parts_to_arrays(parts: Parts | None) -> dict[str, Any]:
    if parts is None:
        return {}
    arrays: dict[str, Any] = {"parts": [parts.plain, parts.scenes, parts.lone, len(parts.layers)]}
    for number, layer in enumerate(parts.layers):
        arrays |= {f"levels_{number}": layer.levels, f"steps_{number}": layer.steps}
    return arrays


def _parts_from_arrays(arrays: Arrays, pattern: torch.Tensor) -> Parts | None:
    if "format_version" not in arrays or "parts" not in arrays:
        return None
    plain, scenes, lone, count = map(int, arrays["parts"])
    layers = (
        Layer(np.ascontiguousarray(arrays[f"levels_{n}"]), arrays[f"steps_{n}"])
        for n in range(count)
    )
    return Parts(tuple(layers), bool(plain), scenes, bool(lone), owner_of(pattern))


def from_bytes(content: bytes) -> Fingerprint:
    return _from_arrays(_read_npz(io.BytesIO(content)))


def load_fingerprint(path: str | os.PathLike[str]) -> Fingerprint:
    """Read an .npz, .npy or .mat. It is taken as photo-sized unless it records its geometry."""
    path = Path(path)
    limits.check_file(path, limits.FINGERPRINT_BYTES)
    try:
        return _from_arrays(_read_arrays(path))
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error
    except Exception as error:  # each of the readers has errors of its own for a damaged file
        raise InputError(f"{path.name}: is not a fingerprint that can be read ({error})") from error


def _read_arrays(path: Path) -> Arrays:
    with path.open("rb") as file:
        magic = file.read(520)
        file.seek(0)
        if magic.startswith(b"\x93NUMPY"):
            return {"pattern": _read_npy(file)}
        if magic.startswith(b"PK"):
            return _read_npz(file)
    if b"\x89HDF" in (magic[:4], magic[512:516]):
        return _read_hdf5(path)
    import scipy.io

    listed = scipy.io.whosmat(path)
    numeric = {name: shape for name, shape, kind in listed if kind in ("double", "single")}
    _check_size(sum(math.prod(shape) for shape in numeric.values()))
    arrays = scipy.io.loadmat(path, variable_names=list(numeric))
    return {name: arrays[name] for name in numeric}


def _read_npz(file: IO[bytes]) -> Arrays:
    with zipfile.ZipFile(file) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        _check_size(sum(archive.getinfo(name).file_size for name in names) // 16)
        return {name[:-4]: _read_npy(archive.open(name)) for name in names}


def _read_npy(file: IO[bytes]) -> NDArray[Any]:
    old = np.lib.format.read_magic(file) == (1, 0)
    header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, _, dtype = header(file)
    if dtype.hasobject:
        raise InputError("holds pickled Python objects, which are never loaded; save a plain array")
    _check_size(math.prod(shape) * math.ceil(dtype.itemsize / 8))
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _read_hdf5(path: Path) -> Arrays:
    """MATLAB v7.3. Links and storage that lead to other files are not followed."""
    import h5py

    with h5py.File(path, "r") as file:
        own = {n: file[n] for n in file if isinstance(file.get(n, getlink=True), h5py.HardLink)}
        plain = {
            name: item
            for name, item in own.items()
            if isinstance(item, h5py.Dataset)
            and item.dtype.kind in "fiu"
            and not (item.is_virtual or item.external)
        }
        _check_size(sum(item.size for item in plain.values()))
        return {name: np.asarray(item).T for name, item in plain.items()}  # it is column-major


def _check_size(values: int) -> None:
    if values > limits.PHOTO_PIXELS:
        raise InputError(f"is over the limit of {limits.PHOTO_PIXELS / 1e6:g} megapixels")


def _from_arrays(arrays: Arrays) -> Fingerprint:
    if "format_version" in arrays and int(arrays["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"has format version {int(arrays['format_version'])}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade it"
        )
    pattern = torch.from_numpy(_pattern(arrays))
    geometries = [
        Geometry(scale, *map(int, box), frame_shape=(int(height), int(width)) if height else None)
        for scale, *box, height, width in arrays.get("geometries", np.empty((0, 7))).tolist()
    ]
    if all(name in arrays for name in GEOMETRY_NAMES):
        scale, *box = (arrays[name].item() for name in GEOMETRY_NAMES)
        geometry = Geometry(float(scale), *map(int, box))
        if geometry.shape == tuple(pattern.shape):  # already shrunk and cropped
            geometry = Geometry.whole(geometry.shape)
        geometries.append(geometry)
    return Fingerprint(
        pattern,
        tuple(geometries),
        either_way_up=bool(arrays.get("either_way_up", False)),
        known_videos=tuple(map(str, arrays.get("known_videos", ()))),
        parts=_parts_from_arrays(arrays, pattern),
    )


def _pattern(arrays: Arrays) -> NDArray[np.float32]:
    images = {
        name: array
        for name, array in arrays.items()
        if array.ndim == 2
        and array.dtype.kind in "fiu"
        and min(array.shape) >= limits.SMALLEST_SIDE
    }
    names = [name for name in images if name.lower() in PATTERN_NAMES] or list(images)
    if len(names) != 1:
        held = ", ".join(f"{name} {array.shape}" for name, array in arrays.items()) or "nothing"
        raise InputError(f"must hold one 2-D array, or one named `fingerprint`, but holds {held}")
    pattern = np.ascontiguousarray(images[names[0]], dtype=np.float32)
    finite = np.isfinite(pattern)
    if finite.mean() < 0.99:
        raise InputError("holds values that are not finite")
    pattern = np.where(finite, pattern, np.float32(0))  # 0/0 at a dead pixel
    if pattern.min() == pattern.max():
        raise InputError("is constant, so it holds no pattern")
    return pattern
