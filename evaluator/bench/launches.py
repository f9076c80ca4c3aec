"""What the GPU path asks of a GPU at 1080p. It is counted on CPU tensors, and nothing is timed."""

from __future__ import annotations

from itertools import product
from pathlib import Path

import numpy as np

from evaluator.bench.counting import (
    OTHER,
    READS,
    SEARCH,
    UPLOADS,
    WAITS,
    Tally,
    counting_the_gpu_path,
)
from evaluator.bench.marginal import true_fingerprint
from evaluator.console import table
from evaluator.engine.scoring import Decoded, Scorer
from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.media.video import Video
from prnu_core.methods.fast import Fast
from prnu_core.runtime.compute import Compute
from prnu_core.simulation.camera import Camera
from prnu_core.simulation.encoding import write_video
from prnu_core.simulation.hand import PANNING, RUNNING, STANDING, WALKING
from prnu_core.simulation.stabilizer import Stabilizer

HANDS = STANDING, PANNING, WALKING, RUNNING
I_FRAMES, GOP = 3, 10  # only the I-frames are filmed
BUDGET_BYTES = 2**34  # about what a task gets of an H100


def run(scratch: Path, device: str) -> None:
    cameras = [Camera(seed=seed, frame=(1080, 1920), scale=1.0) for seed in range(2)]
    fingerprints, videos = [true_fingerprint(camera) for camera in cameras], []
    for seed, (camera, hand) in enumerate(product(cameras, HANDS)):
        poses = Stabilizer().poses(camera, hand, I_FRAMES * GOP, np.random.default_rng(seed))
        videos.append(scratch / f"launches{seed}.mp4")
        write_video(videos[-1], camera.film(poses[::GOP], seed=seed), gop=1, quantizer=20)
    compute = Compute(memory_bytes=BUDGET_BYTES)
    count(videos[:: len(HANDS)], fingerprints, compute)  # a warm worker has tables and fingerprints
    rows = [["A pair's", "Search launches", "Other launches", "Uploads", "Read-backs", "Waits"]]
    for name, some, stage_times in (
        (f"{len(videos)} videos in a task", videos, False),
        ("One video, with stage times", videos[:1], True),
    ):
        tally, pairs = count(some, fingerprints, compute, stage_times), 2 * len(some)
        rows.append(
            [name, *(f"{tally[k] / pairs:.1f}" for k in (SEARCH, OTHER, UPLOADS, READS, WAITS))]
        )
    print(f"Each video meets its own camera and one other, as in pairing=paper.\n{table(rows)}")


def count(
    videos: list[Path], fingerprints: list[Fingerprint], compute: Compute, stage_times: bool = False
) -> Tally:
    """Return the counts of one task that scores these videos against these fingerprints."""
    method = Fast()
    selections = (method.decode_ahead(method.select(Video(path))) for path in videos)
    work = [(Decoded("", each, 1.0, 1, [], {}), fingerprints) for each in selections]
    with counting_the_gpu_path() as tally:
        outcomes = Scorer(method, "", stage_times).outcomes(work, compute)
    if reasons := [outcome.reason for outcome in outcomes if outcome.status != "ok"]:
        raise RuntimeError(reasons[0])
    return tally
