"""A video of 200 s against one of 20 s."""

from __future__ import annotations

import statistics
import time
from pathlib import Path

from evaluator.bench import common
from evaluator.console import table
from evaluator.stores.cache import cache_in, identify
from evaluator.stores.locations import Location
from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.media.video import Video
from prnu_core.methods.fast import Fast
from prnu_core.simulation.encoding import repeat_video

REPEATS = 3


def run(scratch: Path, device: str) -> None:
    catalog = common.full_hd(scratch)
    fingerprints = list(common.fingerprints_of(catalog, device).values())[:2]
    rows, figures = [["Video", "MB", "Seconds", "Hashing, s", "Peak GB"]], []
    for laps in (10, 100):
        path = scratch / "long.mp4"
        repeat_video(Path(catalog.videos[0].location.path), path, laps)
        seconds, peak = common.in_fresh_process(_measure, path, fingerprints, device)
        start = time.perf_counter()
        identify(Location.parse(path), cache_in(Location.parse(scratch / f"hashes{laps}")))
        hashing = time.perf_counter() - start
        figures.append((seconds, seconds + hashing, peak))
        size, length = path.stat().st_size / 1e6, Video(path).duration_seconds
        rows.append(
            [f"{length:.0f} s", f"{size:.0f}", *(f"{n:.2f}" for n in (seconds, hashing, peak))]
        )
    work, hashed, memory = (long / short for short, long in zip(*figures, strict=True))
    print(f"One 1080p video against its own camera and one other.\n{table(rows)}")
    print(
        f"Ten times the length: {work:.2f}× the time ({hashed:.2f}× with hashing), "
        f"{memory:.2f}× the memory."
    )


def _measure(path: Path, fingerprints: list[Fingerprint], device: str) -> tuple[float, float]:
    times = []
    for _ in range(REPEATS + 1):
        start = time.perf_counter()
        Fast().match(path, fingerprints, device=device)
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:]), common.peak_gigabytes()
