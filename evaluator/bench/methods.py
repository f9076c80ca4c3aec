"""Time per stage and peak memory of `fast`, beside `paper` with both grids."""

from __future__ import annotations

import time
from pathlib import Path

import torch

from evaluator.bench import common
from evaluator.console import table
from evaluator.datasets.catalog import Catalog
from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.media.video import Video
from prnu_core.methods.fast import Fast
from prnu_core.methods.paper import Grid, Paper
from prnu_core.runtime import gpus, timing
from prnu_core.runtime.compute import Compute

SAMPLE = Grid(max_iterations=1, angle_range_deg=0.3, steps=4)  # 63 candidates


def run(scratch: Path, device: str) -> None:
    print(common.in_fresh_process(_measure, common.full_hd(scratch), device))


def _measure(catalog: Catalog, device: str) -> str:
    with timing.recording(gpus.synchronizer(device)) as enrolling:
        fingerprints = list(common.fingerprints_of(catalog, device).values())
    photos = sum(len(own.references.photos) for own in catalog.devices.values())
    videos = [video.location.path for video in catalog.videos]
    pairs = len(videos) * len(fingerprints)
    method = Fast()
    method.match(videos[0], fingerprints[:2], device=device)  # compiles the kernels
    with timing.recording(gpus.synchronizer(device)) as stages:
        for video in videos:
            method.match(video, fingerprints, device=device)
    fast, memory = sum(stages.values()) / pairs, f"{common.peak_gigabytes():.2f} GB resident"
    if device != "cpu":
        memory += f", {torch.cuda.max_memory_allocated() / 1e9:.2f} GB on the GPU"
    start = time.perf_counter()
    Fast(effort="thorough").match(videos[0], fingerprints, device=device)
    costs = {"fast": fast, "fast, thorough": (time.perf_counter() - start) / len(fingerprints)}
    costs |= _paper(videos[0], fingerprints, device)
    by_stage = sorted(stages.items(), key=lambda item: -item[1])
    return "\n\n".join(
        [
            f"{len(videos)} videos of 1080p × {len(fingerprints)} cameras, on one thread. "
            f"Fingerprints: {sum(enrolling.values()) / photos:.2f} s per photo. Peak: {memory}.",
            table(
                [["Stage", "ms per pair"], *([n, f"{1e3 * s / pairs:.0f}"] for n, s in by_stage)]
            ),
            table(
                [
                    ["Method", "s per pair", "Times fast"],
                    *([name, f"{cost:.2f}", f"{cost / fast:.0f}"] for name, cost in costs.items()),
                ]
            ),
        ]
    )


def _paper(video: str, fingerprints: list[Fingerprint], device: str) -> dict[str, float]:
    """Return its seconds per pair. Fixed costs are measured whole, and the search from a sample."""
    method, compute = Paper(), Compute(device=device)
    with timing.recording(gpus.synchronizer(device)) as shared:
        method.prepare(method.select(Video(video)), compute)
    sample = Paper(grid=SAMPLE, max_frames=1)
    for _ in range(2):  # the first makes a GPU's FFT plans, for batches of these very sizes
        with timing.recording(gpus.synchronizer(device)) as stages:
            sample.match(video, fingerprints[:1], device=device)
    each = stages["candidates"] / SAMPLE.candidates
    counts = {"separable": Grid(separable=True).candidates, "full": Grid().candidates}
    fixed = sum(shared.values()) / len(fingerprints)
    return {
        f"paper, {name} grid (extrapolated)": fixed + common.FRAMES_PER_GOP * count * each
        for name, count in counts.items()
    }
