"""What the GPU path asks of a GPU at 1080p. It is counted on CPU tensors, and nothing is timed."""

from __future__ import annotations

from pathlib import Path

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
from prnu_core.simulation.camera import Camera, Pose
from prnu_core.simulation.encoding import write_video

VIDEOS = 8


def run(scratch: Path, device: str) -> None:
    cameras = [Camera(seed=seed, frame=(1080, 1920), scale=1.0) for seed in range(2)]
    fingerprints = [true_fingerprint(camera) for camera in cameras]
    videos = [scratch / f"launches{n}.mp4" for n in range(1 + VIDEOS)]
    for seed, path in enumerate(videos):
        frames = cameras[seed % 2].film([Pose(angle_deg=0.5)] * 3, seed=seed)
        write_video(path, frames, gop=1, quantizer=14)
    compute = Compute()
    count(videos[:1], fingerprints, compute)  # a warm worker has its tables and fingerprints
    rows = [["A pair's", "Search launches", "Other launches", "Uploads", "Read-backs", "Waits"]]
    for name, some, stage_times in (
        (f"{VIDEOS} videos in a task", videos[1:], False),
        ("One video, with stage times", videos[1:2], True),
    ):
        tally, pairs = (
            count(some, fingerprints, compute, stage_times),
            len(some) * len(fingerprints),
        )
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
