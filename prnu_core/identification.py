"""One case: which of these cameras shot this video?"""

from __future__ import annotations

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from prnu_core.compute import Compute, halving_on_overflow
from prnu_core.errors import InputError, require_number
from prnu_core.files import sha256
from prnu_core.fingerprint import Fingerprint
from prnu_core.media.video import Video
from prnu_core.methods.base import FrameMatch, Match
from prnu_core.methods.fast import Fast


@dataclass(frozen=True)
class Identification:
    """`p_value` is corrected for the number of cameras. No match is not an exclusion."""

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

    The correction is Bonferroni's, so `alpha` bounds the chance of any wrong match for this video.
    """
    require_number("alpha", alpha, above=0, most=1)
    require_number("threads", threads, least=1, whole=True)
    if not isinstance(fingerprints, Mapping):
        raise InputError("fingerprints must be a dict such as {'phone': load_fingerprint(path)}")
    if not fingerprints:
        raise InputError("there is no fingerprint to test the video against")
    method, source = Fast(effort=effort, skip_first_frame=skip_first_frame), Video(video)
    selection = method.select(source)
    # A geometry that was fitted to this very video would spare it a search that it must pay for.
    digest = sha256(source.path) if any(f.known_videos for f in fingerprints.values()) else ""
    fitted = {name for name, known in fingerprints.items() if digest in known.known_videos}
    fingerprints = {
        n: replace(f, geometries=()) if n in fitted else f for n, f in fingerprints.items()
    }

    def score(compute: Compute) -> list[Match]:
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

    found = []
    matches = halving_on_overflow(score, Compute(device=str(device)))
    for name, match in zip(fingerprints, matches, strict=True):
        p_value = min(1.0, (match.p_value or 1.0) * len(fingerprints))
        own = f"this video calibrated {name}, so that geometry was set aside and the scale searched"
        notes = (*source.warnings, *filter(None, [own if name in fitted else match.note]))
        found.append(
            Identification(name, match.score, p_value, p_value < alpha, match.frames, notes)
        )
    return sorted(found, key=lambda result: -result.score)
