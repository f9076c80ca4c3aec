"""One case: which of these cameras shot this video or photo?"""

from __future__ import annotations

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.media.frame import Frame
from prnu_core.media.photo import read_photo
from prnu_core.media.sniffing import embedded_video_start, is_photo
from prnu_core.media.video import Video
from prnu_core.methods.base import FrameMatch, Match
from prnu_core.methods.fast import Fast
from prnu_core.methods.fast.frames.selection import Selection
from prnu_core.runtime.compute import Compute, halving_on_overflow
from prnu_core.runtime.errors import InputError, require_number
from prnu_core.runtime.files import sha256


@dataclass(frozen=True)
class Identification:
    """`p_value` is corrected for the number of tests. No match is not an exclusion."""

    device: str
    score: float
    p_value: float
    match: bool
    frames: tuple[FrameMatch, ...]
    notes: tuple[str, ...]


def identify(
    video: str | os.PathLike[str],
    fingerprints: Mapping[str, Fingerprint],
    *,
    alpha: float = 1e-4,
    effort: str = "thorough",
    skip_first_frame: bool = False,
    device: str = "cpu",
    threads: int = 1,
) -> list[Identification]:
    """Rank the cameras, best first. Each is a match if its corrected p-value is below `alpha`.

    The correction is Bonferroni's, so `alpha` bounds the chance of any wrong match for this file.
    `video` may be a photo. A motion photo's still and video are both tested, which counts twice.
    """
    require_number("alpha", alpha, above=0, most=1)
    require_number("threads", threads, least=1, whole=True)
    if not isinstance(fingerprints, Mapping):
        raise InputError("fingerprints must be a dict such as {'phone': load_fingerprint(path)}")
    if not fingerprints:
        raise InputError("there is no fingerprint to test the video against")
    path, method = Path(video), Fast(effort=effort, skip_first_frame=skip_first_frame)
    exhibits = _exhibits(path, method)
    # A geometry that was fitted to this very video would spare it a search that it must pay for.
    digest = sha256(path) if any(f.known_videos for f in fingerprints.values()) else ""
    fitted = {name for name, known in fingerprints.items() if digest in known.known_videos}
    fingerprints = {
        n: replace(f, geometries=()) if n in fitted else f for n, f in fingerprints.items()
    }

    def score(selection: Selection, compute: Compute) -> list[Match]:
        footage = method.prepare(selection, compute)
        if compute.device != "cpu":
            return method.score_all(footage, list(fingerprints.values()), compute)
        pool = ThreadPoolExecutor(threads)
        try:
            return list(
                pool.map(lambda f: method.score(footage, f, compute), fingerprints.values())
            )
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    found, compute = [], Compute(device=str(device))
    matches = [halving_on_overflow(partial(score, e.selection), compute) for e in exhibits]
    for name, *own in zip(fingerprints, *matches, strict=True):
        match, exhibit = max(zip(own, exhibits, strict=True), key=lambda item: item[0].score)
        p_value = min(1.0, (match.p_value or 1.0) * len(fingerprints) * len(exhibits))
        notes = [*exhibit.notes, match.note]
        if name in fitted:
            notes.append(f"this video calibrated {name}, so that geometry was set aside")
        kept = tuple(filter(None, notes))
        found.append(
            Identification(name, match.score, p_value, p_value < alpha, match.frames, kept)
        )
    return sorted(found, key=lambda result: -result.score)


@dataclass(frozen=True)
class _Exhibit:
    selection: Selection
    notes: tuple[str, ...]


def _exhibits(path: Path, method: Fast) -> list[_Exhibit]:
    """What there is to test in a file."""

    def video(*notes: str) -> _Exhibit:
        source = Video(path)
        return _Exhibit(method.select(source), (*notes, *source.warnings))

    if not is_photo(path):
        return [video()]
    frame = Frame(0, "I", read_photo(path))
    if frame.is_blank:
        raise InputError(f"{path.name}: is black or blank, so it holds no sensor noise")
    still = Selection((frame,), is_photo=True)
    if embedded_video_start(path) is None:
        return [_Exhibit(still, ())]
    both = "this is a motion photo; its still and its video were tested, and its {} scored higher"
    try:
        return [_Exhibit(still, (both.format("still"),)), video(both.format("video"))]
    except InputError as error:
        return [_Exhibit(still, (f"the video in this motion photo was not tested: {error}",))]
