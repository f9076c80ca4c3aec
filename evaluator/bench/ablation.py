"""What each part of `fast` adds, on marginal 1080p videos of the kind that it is meant for."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from evaluator.bench.common import fresh_processes
from evaluator.bench.marginal import FOUND, Marginal
from evaluator.console import table
from prnu_core import Fast, Wavelet
from prnu_core.observation.denoisers import record_of
from prnu_core.runtime.compute import usable_cores
from prnu_core.simulation.camera import Camera, shake
from prnu_core.simulation.encoding import write_video
from prnu_core.simulation.hand import RUNNING
from prnu_core.simulation.stabilizer import Stabilizer

FRAME, CAMERAS = (1080, 1920), 8
WAVELET = "matched filter"  # which is not left out, but replaced


@dataclass(frozen=True)
class Kind:
    """`parts` are those that are left out in turn. The best I-frame's z spans the `strengths`."""

    parts: tuple[str, ...]
    strengths: tuple[float, float]
    effort: str = "normal"
    frames: int = 3
    gop: int = 1
    quantizer: int = 20
    codec: str = "libx264"
    adaptive: bool = False
    violence: float = 1.0
    tripod: bool = False
    running: bool = False  # behind a phone's stabilizer
    tilt_pixels: float = 0.0  # by which every frame is pushed beyond its crop
    dim_gops: int = 0  # the first so many


KINDS = {
    "hand-held": Kind((WAVELET, "refinement", "further_passes", "fine"), (8, 13)),
    "coarse copy": Kind(("block_weights",), (8, 13), quantizer=28, adaptive=True),
    "very faint": Kind(("runners_up",), (8.5, 11), quantizer=31),
    "coarse GOPs": Kind(("scene_removal",), (8, 12), frames=9, gop=4, quantizer=27),
    "dim at first": Kind(("ranking",), (11, 15), frames=6, dim_gops=4),
    "fine P-frames": Kind(("tracks",), (7.5, 10), "thorough", frames=10, gop=10, quantizer=14),
    "tripod": Kind(("run",), (4, 8), frames=12, gop=12, quantizer=12, codec="libx265", tripod=True),
    "tilted": Kind(("coarse",), (18, 30), tilt_pixels=96),
    "faint": Kind(("fine", "sums", "runners_up"), (7, 10), "thorough"),
    "running": Kind(("quick_turn", "fine"), (10, 14), "thorough", running=True),
    "shaky": Kind(("large_warp", "wobble", "further_passes"), (11, 16), "thorough", violence=4),
}


def run(scratch: Path, device: str) -> None:
    rows = [["Videos", "Effort", "Found", "Part", "Found without it"]]
    with fresh_processes(min(usable_cores(), CAMERAS)) as pool:
        for name, kind in KINDS.items():
            trials = [pool.submit(trial, name, seed, scratch, device) for seed in range(CAMERAS)]
            found = Counter(part for each in trials for part in each.result())
            counts = ([str(found[""]), part, str(found[part])] for part in kind.parts)
            rows += [[name, kind.effort, *each] for each in counts]
    print(f"Videos of {FRAME[1]}×{FRAME[0]} with p < 1e-4, of {CAMERAS}.\n{table(rows)}")


def trial(name: str, seed: int, scratch: Path, device: str) -> list[str]:
    """Return each part without which one video is still found, and "" if it is found with all.

    A video that the whole method misses is counted as missed without each part too.
    """
    kind, pair = KINDS[name], _pair(name, seed, scratch, device)
    fingerprint = pair.fingerprint(np.linspace(*kind.strengths, CAMERAS)[seed])
    whole = Fast(effort=kind.effort)

    def is_found(part: str) -> bool:
        method, own = (
            replace(whole, without=[part] if part not in ("", WAVELET) else []),
            fingerprint,
        )
        if part == WAVELET:
            method = replace(method, denoiser=Wavelet())
            own = replace(fingerprint, denoiser=record_of(method.denoiser))
        return method.match(pair.video, [own], device=device)[0].score > FOUND

    return ["", *filter(is_found, kind.parts)] if is_found("") else []


def _pair(name: str, seed: int, folder: Path, device: str) -> Marginal:
    kind, camera = KINDS[name], Camera(seed=seed, frame=FRAME, strength=0.006, shared_strength=0)
    pan = np.outer(np.arange(float(kind.frames)), [0, 0] if kind.tripod else [2, 1])
    frames = camera.film(_poses(kind, camera, np.random.default_rng(seed)), seed=0, pan=pan)
    lit = (luma // 2 if n < kind.dim_gops * kind.gop else luma for n, luma in enumerate(frames))
    path = folder / f"{name}{seed}.mp4"
    write_video(
        path, lit, codec=kind.codec, gop=kind.gop, quantizer=kind.quantizer, adaptive=kind.adaptive
    )
    return Marginal.of(camera, path, device)


def _poses(kind: Kind, camera: Camera, rng: np.random.Generator) -> Sequence[Any]:
    # Where each frame is an I-frame, it stands for a whole GOP of ten.
    step = 10 if kind.gop == 1 else 1
    if kind.running:
        return Stabilizer().poses(camera, RUNNING, kind.frames * step, rng)[::step]
    poses = shake(kind.frames * step, FRAME[1], rng, kind.violence)[::step]
    if kind.tripod:
        return poses[:1] * kind.frames
    return [replace(pose, y=pose.y + kind.tilt_pixels) for pose in poses]
