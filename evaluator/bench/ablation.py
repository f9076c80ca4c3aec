"""What each part of `fast` adds in detection and costs in time, on videos made to be marginal."""

from __future__ import annotations

import math
import time
from collections import Counter
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from torch import Tensor

from evaluator.bench.null import fingerprint_of
from evaluator.console import table
from prnu_core.imaging.wavelet import wavelet_residual
from prnu_core.methods.fast import Fast
from prnu_core.methods.fast.frames import footage, ranking
from prnu_core.methods.fast.inquiry import case, verdict
from prnu_core.methods.fast.tiles import layout
from prnu_core.simulation.camera import Camera, shake
from prnu_core.simulation.encoding import write_video

FRAME, FRAMES, GOP = (360, 640), 25, 12
STRENGTHS = np.geomspace(0.0018, 0.0034, 10)  # one camera each
KINDS = ("rigid", "bent", "shaky", "tripod")


def run(scratch: Path, device: str) -> None:
    cameras = [
        Camera(seed=n, frame=FRAME, strength=strength, shared_strength=0.0003)
        for n, strength in enumerate(STRENGTHS.tolist())
    ]
    fingerprints = [fingerprint_of(camera, scratch) for camera in cameras]
    videos = [(n, kind, _video(c, kind, scratch)) for n, c in enumerate(cameras) for kind in KINDS]
    Fast().match(videos[0][2], fingerprints, device=device)  # compiles the kernels
    rows, usual = [["Variant", *KINDS, "All", "Wrong", "Time"]], None
    for name, (method, change) in _variants().items():
        found: Counter[str] = Counter()
        start = time.perf_counter()
        with change:
            for n, kind, video in videos:
                own, other = method.match(
                    video, [fingerprints[n], fingerprints[n - 1]], device=device
                )
                found[kind] += own.score > -math.log(1e-4)
                found["wrong"] += other.score > -math.log(1e-4)
        seconds = time.perf_counter() - start
        usual = usual or seconds
        counts = [*(found[k] for k in KINDS), sum(found[k] for k in KINDS), found["wrong"]]
        rows.append([name, *map(str, counts), f"{seconds / usual:.2f}"])
    print(
        f"Videos with p < 1e-4, of {len(cameras)} of each kind; each also meets one wrong camera."
    )
    print(table(rows))


def _variants() -> dict[str, tuple[Fast, AbstractContextManager[Any]]]:
    def wavelet(frames: Tensor, grids: int = 0) -> Tensor:
        return wavelet_residual(frames) * frames

    def unrefined(residual: Tensor, reference: Any, warp: Tensor, prior: Any, climb: Any) -> Any:
        return refine(residual, reference, warp, prior, replace(climb, starts=1, iterations=0))

    refine, bent_only = case.refine, replace(layout.DEEP, swarms=layout.DEEP.swarms[:1])
    return {
        "normal": (Fast(), nullcontext()),
        "wavelet residual for the matched filter": (
            Fast(),
            patch.object(footage, "matched_residual", wavelet),
        ),
        "no sub-pixel refinement": (Fast(), patch.object(case, "refine", unrefined)),
        "no rigid swarm": (Fast(), patch.object(layout, "DEEP", bent_only)),
        "no ranking by quality": (Fast(), patch.object(ranking, "quality", lambda _: 1.0)),
        "one I-frame": (Fast(max_i_frames=1), nullcontext()),
        "no sum of I-frames": (
            Fast(),
            patch.object(verdict, "_best_sum", lambda _, best, __: ([best], best.log_evidence)),
        ),
        "no run of P- and B-frames": (Fast(run_frames=0), nullcontext()),
        "thorough": (Fast(effort="thorough"), nullcontext()),
    }


def _video(camera: Camera, kind: str, folder: Path) -> Path:
    rng = np.random.default_rng([camera.seed, KINDS.index(kind)])
    poses = shake(FRAMES, FRAME[1], rng, violence=4 if kind == "shaky" else 1)
    if kind == "rigid":
        poses = [replace(pose, shear=0, keystone=0, wobble=0) for pose in poses]
    if kind == "tripod":
        poses = poses[:1] * FRAMES
    pan = np.outer(np.arange(FRAMES), [0, 0] if kind == "tripod" else [2, 1]).astype(float)
    path = folder / f"{kind}{camera.seed}.mp4"
    write_video(path, camera.film(poses, seed=KINDS.index(kind), pan=pan), gop=GOP, b_frames=2)
    return path
