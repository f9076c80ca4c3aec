"""Fingerprints on disk: our own .npz, and arrays from NumPy or MATLAB. Nothing is unpickled."""

from __future__ import annotations

import io
import os
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from prnu_core.cameras.array_files import Arrays, read_arrays, read_npz
from prnu_core.cameras.denoiser_record import BUILT_IN, DenoiserRecord
from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.geometry import Geometry
from prnu_core.cameras.origin import Origin
from prnu_core.cameras.parts import Layer, Parts, owner_of
from prnu_core.cameras.reference_hashes import ReferenceHashes
from prnu_core.cameras.scene_hashes import SceneHashes
from prnu_core.imaging.inputs import LUMA
from prnu_core.media import limits
from prnu_core.runtime.errors import InputError, lacks_memory
from prnu_core.runtime.files import write_whole

FORMAT_VERSION = 8
PATTERN_NAMES = ("pattern", "fingerprint", "fing", "k", "prnu")
GEOMETRY_NAMES = ("scale", "left", "top", "right", "bottom")


def save_fingerprint(fingerprint: Fingerprint, path: str | os.PathLike[str]) -> None:
    """Write an .npz that only its owner can read, whole or not at all. See docs/files.md."""
    write_whole(Path(path), to_bytes(fingerprint))


def to_bytes(fingerprint: Fingerprint, *, compressed: bool = True) -> bytes:
    """Return the content of the fingerprint's .npz. Compressing it takes seconds."""
    rows = [(g.scale, *g.box, *(g.frame_shape or (0, 0))) for g in fingerprint.geometries]
    buffer, references = io.BytesIO(), fingerprint.reference_hashes
    hashes: dict[str, Any] = {}
    if references:
        hashes = {"hashed_files": references.names, "hashes": references.hashes}
    save = np.savez_compressed if compressed else np.savez
    save(
        buffer,
        format_version=FORMAT_VERSION,
        pattern=fingerprint.pattern.detach().float().cpu().numpy(),
        geometries=np.array(rows, dtype=np.float64).reshape(-1, 7),
        either_way_up=fingerprint.either_way_up,
        known_videos=np.array(fingerprint.known_videos, dtype="U64"),
        origin=fingerprint.origin.to_json() if fingerprint.origin else "",
        denoiser=fingerprint.denoiser.to_json(),
        **_parts_to_arrays(fingerprint.parts),
        **hashes,
    )
    return buffer.getvalue()


def _parts_to_arrays(parts: Parts | None) -> dict[str, Any]:
    if parts is None:
        return {}
    arrays: dict[str, Any] = {"parts": [parts.plain, parts.scenes, parts.lone, len(parts.layers)]}
    arrays["flats"] = parts.flats
    if hashes := parts.scene_hashes:
        arrays["scene_hashes"] = np.packbits(hashes.bits, -1)
        arrays |= {"hashed_parts": hashes.parts, "turns_since_hashing": hashes.turns}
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
    flats, hashes = bool(arrays.get("flats", False)), None
    if "scene_hashes" in arrays:
        bits = np.unpackbits(arrays["scene_hashes"], -1).astype(bool)
        hashes = SceneHashes(bits, arrays["hashed_parts"], int(arrays["turns_since_hashing"]))
    return Parts(tuple(layers), bool(plain), scenes, bool(lone), owner_of(pattern), flats, hashes)


def from_bytes(content: bytes) -> Fingerprint:
    return _from_arrays(read_npz(io.BytesIO(content)))


def load_fingerprint(path: str | os.PathLike[str]) -> Fingerprint:
    """Read an .npz, .npy or .mat. It is taken as photo-sized unless it records its geometry."""
    path = Path(path)
    limits.check_file(path, limits.FINGERPRINT_BYTES)
    try:
        return _from_arrays(read_arrays(path))
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error
    except Exception as error:  # each of the readers has errors of its own for a damaged file
        if lacks_memory(error):
            raise
        raise InputError(f"{path.name}: is not a fingerprint that can be read ({error})") from error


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
    ours = arrays if "format_version" in arrays else {}
    origin, denoiser = (str(ours.get(name, "")) for name in ("origin", "denoiser"))
    hashes = ReferenceHashes(ours["hashed_files"], ours["hashes"]) if "hashes" in ours else None
    return Fingerprint(
        pattern,
        tuple(geometries),
        either_way_up=bool(arrays.get("either_way_up", False)),
        known_videos=tuple(map(str, arrays.get("known_videos", ()))),
        parts=_parts_from_arrays(arrays, pattern),
        origin=Origin.from_json(origin) if origin else None,
        denoiser=DenoiserRecord.from_json(denoiser) if denoiser else BUILT_IN,
        reference_hashes=hashes,
    )


def _pattern(arrays: Arrays) -> NDArray[np.float32]:
    images = {name: array for name, array in arrays.items() if _is_image(array)}
    planes = {name: array for name, array in images.items() if array.ndim == 2}
    named = [name for name in images if name.lower().rpartition(".")[2] in PATTERN_NAMES]
    names = [name for name in named if name in planes] or named or list(planes) or list(images)
    if len(names) != 1:
        held = ", ".join(
            f"{name} ({_describe(array)})" for name, array in list(arrays.items())[:20]
        )
        raise InputError(
            "must hold one 2-D array of real numbers, in one or three channels, or one named "
            f"`fingerprint`, but holds {held or 'no variable'}"
        )
    pattern = np.ascontiguousarray(images[names[0]], dtype=np.float32)
    if pattern.ndim == 3:
        pattern = np.moveaxis(pattern, int(np.argmin(pattern.shape)), -1)
        pattern = (
            pattern @ np.array(LUMA, np.float32)
            if pattern.shape[-1] == 3
            else pattern[..., 0].copy()
        )
    finite = np.isfinite(pattern)
    if finite.mean() < 0.99:
        raise InputError("holds values that are not finite")
    pattern = np.where(finite, pattern, np.float32(0))  # 0/0 at a dead pixel
    if pattern.min() == pattern.max():
        raise InputError("is constant, so it holds no pattern")
    return pattern


def _is_image(array: NDArray[Any]) -> bool:
    *channels, short = sorted(array.shape)[:-1] or [0]
    return (
        array.dtype.kind in "fiu" and channels in ([], [1], [3]) and short >= limits.SMALLEST_SIDE
    )


def _describe(array: NDArray[Any]) -> str:
    kind = {"U": "text", "O": "objects", "V": "records"}.get(array.dtype.kind, array.dtype.name)
    return f"{'×'.join(map(str, array.shape)) or 1} {kind}"
