"""The driver's cost per pair, with a method that does next to nothing."""

from __future__ import annotations

import contextlib
import io
import time
from pathlib import Path
from typing import Any

import numpy as np

from evaluator.bench.common import in_fresh_process, resident_megabytes
from evaluator.console import table
from prnu_core.methods.base import Match, Method
from prnu_core.runtime.compute import Compute
from prnu_core.simulation.encoding import write_video

DEVICES = 10
PAIRS = (1_000, 10_000)
SHARES_PER_GPU = 2


class Idle(Method):
    """A task for every two pairs, as under the paper's pairing: the driver's worst usual case."""

    fingerprints_per_task = 2

    def select(self, video: Any) -> int:
        return int(video.path.stat().st_size)

    def score(self, prepared: int, fingerprint: Any, compute: Compute) -> Match:
        return Match(score=float(fingerprint.pattern[0, prepared % 64]), frames_analysed=1)


def run(scratch: Path, device: str) -> None:
    roots = [_dataset(scratch / f"idle{pairs}", pairs // DEVICES) for pairs in (100, *PAIRS)]
    small, large = in_fresh_process(_measure, roots)
    rows = [
        [f"{pairs:,}", f"{wall:.1f}", f"{1e3 * cpu / pairs:.2f}", f"{memory:.0f}"]
        for pairs, (wall, cpu, memory) in zip(PAIRS, (small, large), strict=True)
    ]
    print(table([["Pairs", "Seconds", "Driver CPU, ms per pair", "Driver MB"], *rows]))
    extra = PAIRS[1] - PAIRS[0]
    cost, growth = (large[1] - small[1]) / extra, 1e3 * (large[2] - small[2]) / extra
    print(
        f"Ten times the pairs: {large[0] / small[0]:.1f}× the time. Each further pair costs the "
        f"driver {1e3 * cost:.2f} ms and {growth:.1f} kB, so it can feed {1 / cost:.0f} pairs a "
        f"second: {0.1 / cost / SHARES_PER_GPU:.0f} GPUs, if a task takes 0.1 s per pair."
    )


def _dataset(root: Path, videos: int) -> Path:
    rng = np.random.default_rng(0)
    write_video(root / "clip.mp4", [np.full((64, 64), 128, np.uint8)])
    for device in range(DEVICES):
        (root / f"C{device}/videos").mkdir(parents=True)
        np.save(root / f"C{device}/fingerprint.npy", rng.standard_normal((64, 64), np.float32))
    clip = (root / "clip.mp4").read_bytes()
    for number in range(videos):
        (root / f"C{number % DEVICES}/videos/{number}.mp4").write_bytes(clip + bytes(number))
    return root


def _measure(roots: list[Path]) -> list[tuple[float, float, float]]:
    """Whole runs on one warm Ray. The first only warms it."""
    from evaluator.engine.cluster import connected
    from evaluator.planning.settings import RaySettings
    from evaluator.run import main

    figures = []
    with connected(RaySettings(address="local", gpus_per_task=0)):
        for root in roots:
            (root / "method").mkdir()
            (root / "method/idle.yaml").write_text(f"_target_: {__name__}.Idle")
            overrides = ["dataset=folder", f"dataset.root='{root}'", "pairing=all", "method=idle"]
            overrides += [f"{key}='{root}/.{key}'" for key in ("output_dir", "cache_dir")]
            overrides += [f"tracking.uri='sqlite:///{root.parent}/idle.db'", "ray.gpus_per_task=0"]
            wall, cpu = time.perf_counter(), time.process_time()
            with (
                contextlib.redirect_stdout(io.StringIO()),
                contextlib.redirect_stderr(said := io.StringIO()),
            ):
                if main([*overrides, "--config-dir", str(root)]):
                    raise RuntimeError(said.getvalue())
            figures.append(
                (time.perf_counter() - wall, time.process_time() - cpu, resident_megabytes())
            )
    return figures[1:]
