"""The named arrays in a NumPy or MATLAB file. Nothing is unpickled, and no link is followed."""

from __future__ import annotations

import itertools
import math
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from prnu_core.cameras.mat_shapes import shapes_in_mat
from prnu_core.media import limits, sniffing
from prnu_core.runtime.errors import InputError

Arrays = Mapping[str, NDArray[Any]]
DEEPEST = 4  # structs within structs
CHANNELS = 3
MOST_ARRAYS = 100_000
WHAT_IT_IS = "a fingerprint is an .npz, .npy or .mat, which `enroll` makes from photos or videos"


def read_arrays(path: Path) -> Arrays:
    with path.open("rb") as file:
        magic = file.read(520)
        file.seek(0)
        if magic.startswith(b"\x93NUMPY"):
            return {"pattern": _read_npy(file)}
        if magic.startswith(b"PK"):
            return read_npz(file)
    if b"\x89HDF" in (magic[:4], magic[512:516]):
        return _read_hdf5(path)
    if kind := sniffing.kind_of(magic, ""):
        raise InputError(f"is a {kind} file; {WHAT_IT_IS}")
    if magic[126:128] not in (b"IM", b"MI") and path.suffix.lower() != ".mat":  # v4 has no header
        raise InputError(f"is not a fingerprint; {WHAT_IT_IS}")
    import scipy.io

    _check_shapes(shapes_in_mat(path))
    held = {name: value for name, value in scipy.io.loadmat(path).items() if name[:2] != "__"}
    return dict(item for name, value in held.items() for item in _leaves(name, value))


def _leaves(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, NDArray[Any]]]:
    """Yield the name and array of each leaf in MATLAB's structs and cells, in MATLAB's notation."""
    value = np.asarray(value)
    if not (value.dtype.names or value.dtype.hasobject) or depth == DEEPEST or value.size > 64:
        yield name, value
        return
    for number, item in enumerate(value.flat, 1):
        for field in value.dtype.names or ():
            place = f"({number})" if value.size > 1 else ""
            yield from _leaves(f"{name}{place}.{field}", item[field], depth + 1)
        if not value.dtype.names:
            yield from _leaves(f"{name}{{{number}}}", item, depth + 1)


def read_npz(file: IO[bytes]) -> Arrays:
    with zipfile.ZipFile(file) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()) // 16)
        if any(member.comment for member in archive.infolist()):  # a comment can hide later entries
            raise InputError("is damaged: its list of arrays is cut short")
        arrays = {}
        for name in archive.namelist():
            try:
                with archive.open(name) as member:
                    if name.endswith(".npy"):
                        arrays[name.removesuffix(".npy")] = _read_npy(member)
                    while member.read(2**20):  # the checksum is tested only at the end
                        pass
            except (zipfile.BadZipFile, zlib.error) as error:
                raise InputError(
                    f"is damaged: {name} in it has a wrong checksum or name"
                ) from error
        return arrays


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
    """Read a MATLAB v7.3 file's arrays. Links and storage in other files are not followed."""
    import h5py

    def datasets(group: h5py.Group, above: tuple[str, ...]) -> Iterator[tuple[str, h5py.Dataset]]:
        for name in (n for n in group if isinstance(group.get(n, getlink=True), h5py.HardLink)):
            if isinstance(item := group[name], h5py.Group) and len(above) < DEEPEST:
                yield from datasets(item, (*above, name))
            elif isinstance(item, h5py.Dataset) and not (item.is_virtual or item.external):
                yield ".".join((*above, name)), item

    with h5py.File(path, "r") as file:
        listed = itertools.islice(datasets(file, ()), MOST_ARRAYS + 1)
        plain = {name: item for name, item in listed if item.dtype.kind in "fiu"}
        _check_shapes(item.shape or () for item in plain.values())
        return {name: np.asarray(item).T for name, item in plain.items()}  # it is column-major


def _check_shapes(shapes: Iterable[Sequence[int]]) -> None:
    """Raise `InputError` if the arrays are too large or too many.

    Each may have the largest photo's pixels, and all together three times as many.
    """
    values = 0
    for count, shape in enumerate(shapes, 1):
        values += math.prod(shape)
        _check_size(max(math.prod(sorted(shape)[-2:]), values // CHANNELS))
        if count > MOST_ARRAYS:
            raise InputError(f"is over the limit of {MOST_ARRAYS:,} arrays")


def _check_size(values: int) -> None:
    if values > limits.PHOTO_PIXELS:
        raise InputError(f"is over the limit of {limits.PHOTO_PIXELS / 1e6:g} megapixels")
