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
from prnu_core.methods.candidates import Scorer
from prnu_core.methods.fast import Fast
from prnu_core.methods.paper import Grid, Paper
from prnu_core.runtime import gpus, timing
from prnu_core.runtime.compute import Compute

SAMPLED_CANDIDATES = 60


def run(scratch: Path, device: str) -> None:
    print(common.in_fresh_process(_measure, common.full_hd(scratch), device))


def _measure(catalog: Catalog, device: str) -> str:
    with timing.recording(gpus.synchronizer(device)) as enrolling:
        fingerprints = list(common.fingerprints_of(catalog, device).values())
    photos = sum(len(own.references.photos) for own in catalog.devices.values())
    videos = [video.location.path for video in catalog.videos]
    pairs = len(videos) * len(fingerprints)
    Fast().match(videos[0], fingerprints[:2], device=device)  # compiles the kernels
    with timing.recording(gpus.synchronizer(device)) as stages:
        for video in videos:
            Fast().match(video, fingerprints, device=device)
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
    """Its fixed costs are measured whole, and its search from a sample of candidates."""
    method, compute = Paper(), Compute(device=device)
    with timing.recording(gpus.synchronizer(device)) as shared:
        _, residuals = method.prepare(method.select(source := Video(video)), compute)
    scorer = Scorer(fingerprints[0], source.shape, compute)
    cells = [(n / 10, 1.01) for n in range(SAMPLED_CANDIDATES)]
    scorer.similarities(residuals[0], cells[:3])
    start = time.perf_counter()
    scorer.similarities(residuals[0], cells)
    each = (time.perf_counter() - start) / len(cells)
    grid = Grid()
    angles, steps, later = (
        2 * grid.first_angle_steps + 1,
        2 * grid.steps + 1,
        grid.max_iterations - 1,
    )
    counts = {
        "separable": angles + steps + later * 2 * steps,
        "full": (angles + later * steps) * steps,
    }
    fixed = sum(shared.values()) / len(fingerprints)
    return {
        f"paper, {name} grid (extrapolated)": fixed + common.FRAMES_PER_GOP * count * each
        for name, count in counts.items()
    }
