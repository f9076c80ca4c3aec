"""Making the degraded copies that `dataset.copy` asks for, and keeping them in the cache."""

from __future__ import annotations

import hashlib
import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from evaluator.datasets.degradation import CopyOrder
from evaluator.engine.failures import reason_for
from evaluator.engine.worker import Limits, guarded
from evaluator.stores.cache import cache_in, unchanged
from evaluator.stores.locations import COPIES, Location, TransferError
from prnu_core.runtime.cache import Cache
from prnu_core.runtime.files import sha256

if TYPE_CHECKING:
    from prnu_core.cameras.fingerprint import Fingerprint

LEAST_SHRINKING = 1.005  # a smaller factor only made a side even
NOTED_MISS = 0.25  # a copy that misses its bitrate by a larger share gets a note


@dataclass(frozen=True)
class CopiedVideo:
    """A copy as it travels between workers. `warnings` include those about its original."""

    mp4: bytes
    shrunk_by: list[float]  # its original's height and width, over its own
    warnings: list[str]
    original_sha256: str | None = None  # if the original is remote


def make_copy(order: CopyOrder, cache_dir: Location, limits: Limits) -> CopiedVideo | str:
    """Return the copy, from the cache if it is there, or the reason why it cannot be made."""
    with guarded(limits):
        cache = cache_in(cache_dir)
        if known := _cached(order.key, cache):
            return known
        try:
            made = _made(order)
        except TransferError:
            raise
        except Exception as error:
            return f"no copy: {reason_for(error, order.video.name)}"
        if unchanged(order.video, order.content):
            with suppress(OSError):  # storing the scores reports an unwritable cache
                _store(order.key, made, cache)
        return made


@contextmanager
def local_video(original: Location, copy: CopiedVideo | None) -> Iterator[Path]:
    """Yield the file to score on this machine. A copy has the name of its original."""
    if copy is None:
        with original.local() as path:
            yield path
        return
    with tempfile.TemporaryDirectory(prefix=COPIES) as folder:
        path = Path(folder, original.name)
        path.write_bytes(copy.mp4)
        yield path


def for_shrunk_video(fingerprint: Fingerprint, shrunk_by: Sequence[float]) -> Fingerprint:
    """Return the fingerprint with the geometries of a video's copy.

    Most methods cannot search for a scale, so they would otherwise lose every shrunk copy.
    """
    if (factor := min(shrunk_by)) < LEAST_SHRINKING:
        return fingerprint
    return replace(fingerprint, geometries=tuple(g.shrunk(factor) for g in fingerprint.geometries))


def _made(order: CopyOrder) -> CopiedVideo:
    from prnu_core.media.video import Video
    from prnu_core.simulation.degrading import shrunk_shape, write_cut, write_encoded

    wanted = order.settings
    with order.video.local() as path, tempfile.TemporaryDirectory(prefix=COPIES) as folder:
        video, target = Video(path), Path(folder, "copy.mp4")
        shape, warnings = video.shape, list(video.warnings)
        is_shrunk = wanted.short_side and wanted.short_side < min(shape)
        if not (wanted.mbps or wanted.codec or is_shrunk):
            write_cut(video, target, wanted.seconds or math.inf)
        else:
            shape = shrunk_shape(shape, wanted.short_side)
            mbps = write_encoded(
                video,
                target,
                codec=wanted.codec or "h264",
                mbps=wanted.mbps,
                short_side=wanted.short_side,
                seconds=wanted.seconds,
            )
            if wanted.mbps and not math.isclose(mbps, wanted.mbps, rel_tol=NOTED_MISS):
                warnings.append(f"its copy has {mbps:.2g} Mbit/s, as near as the encoder came")
        shrunk_by = [own / copys for own, copys in zip(video.shape, shape, strict=True)]
        digest = sha256(path) if order.video.uri else None
        return CopiedVideo(target.read_bytes(), shrunk_by, warnings, digest)


def _store(key: str, copy: CopiedVideo, cache: Cache) -> None:
    """The video is a plain file, so that a player can show it. Its entry has its checksum."""
    cache.storage.write(_file_name(key), copy.mp4)
    facts = {name: value for name, value in vars(copy).items() if name != "mp4"}
    cache.put("copies", key, facts, hashlib.sha256(copy.mp4).digest())


def _cached(key: str, cache: Cache) -> CopiedVideo | None:
    if not (entry := cache.get("copies", key)):
        return None
    facts, checksum = entry
    try:
        mp4 = cache.storage.read(_file_name(key))
    except OSError:
        return None
    return CopiedVideo(mp4, **facts) if hashlib.sha256(mp4).digest() == checksum else None


def _file_name(key: str) -> str:
    return f"copies/{key[:2]}/{key}.mp4"
