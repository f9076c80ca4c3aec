"""What each part of `fast` adds and costs, on marginal videos of the kind that it is meant for."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from torch import Tensor

from evaluator.bench.marginal import FOUND, Marginal
from evaluator.console import table
from prnu_core.imaging.wavelet import wavelet_residual
from prnu_core.methods.fast import Fast
from prnu_core.observation import ranking, weighting
from prnu_core.registration.tiles.rounds import Rounds
from prnu_core.search import candidates, loop
from prnu_core.search.state import PairSearch
from prnu_core.search.steps import RefineRunnersUp, SearchTiles, Step
from prnu_core.simulation.camera import Camera, shake
from prnu_core.simulation.encoding import write_video
from prnu_core.simulation.hand import RUNNING
from prnu_core.simulation.stabilizer import Stabilizer

FRAME, CAMERAS = (360, 640), 12
THOROUGH = Fast(effort="thorough")


@dataclass(frozen=True)
class Kind:
    """`strengths` is the range of the best I-frame's z, over the cameras."""

    strengths: tuple[float, float]
    frames: int
    gop: int
    quantizer: int = 20
    adaptive: bool = False
    violence: float = 1.0
    tripod: bool = False
    running: bool = False  # behind a phone's stabilizer
    tilt_pixels: float = 0.0  # by which every frame is pushed beyond its crop
    dim_gops: int = 0  # the first so many


KINDS = {
    "hand-held": Kind((5, 9), frames=3, gop=1),
    "coarse copy": Kind((6, 9), frames=3, gop=1, quantizer=28, adaptive=True),
    "coarse GOPs": Kind((6, 10), frames=13, gop=4, quantizer=24),
    "long": Kind((4, 7), frames=12, gop=1),
    "dim at first": Kind((8, 12), frames=8, gop=1, dim_gops=5),
    "fine P-frames": Kind((6, 9), frames=12, gop=12, quantizer=14),
    "tripod": Kind((3, 6), frames=12, gop=12, quantizer=14, tripod=True),
    "shaky": Kind((9, 13), frames=3, gop=1, violence=6),
    "running": Kind((9, 13), frames=3, gop=1, running=True),
    "tilted": Kind((10, 14), frames=3, gop=1, tilt_pixels=32),
}


@dataclass(frozen=True)
class Part:
    """`method` has it. It is taken out by `settings`, or by a `change` of the code."""

    kind: str
    method: Fast = field(default_factory=Fast)
    settings: dict[str, Any] = field(default_factory=dict)
    change: Callable[[], AbstractContextManager[Any]] = nullcontext


def _wavelet(luma: Tensor, grids: int, scene: Tensor | None) -> Tensor:
    return wavelet_residual(luma) * luma / 128


def _even_weights(luma: Tensor, frame: Any, real: Any = weighting.block_weights) -> Tensor:
    weights = real(luma, frame)
    return torch.full_like(weights, float(weights.mean()))


def _unrefined(*arguments: Any, real: Any = candidates.refine) -> Any:
    return real(*arguments[:-1], replace(arguments[-1], starts=1, iterations=0))


def _without(module: object, name: str, stand_in: object) -> Callable[[], Any]:
    return lambda: patch.object(module, name, stand_in)


def _without_steps(unwanted: Callable[[Step, Rounds], bool]) -> Callable[[], Any]:
    real = loop._carry_out

    def carry_out(step: Step, pair: PairSearch) -> Sequence[Step]:
        return [] if unwanted(step, pair.rounds) else real(step, pair)

    return _without(loop, "_carry_out", carry_out)


def _without_rounds(*names: str) -> Callable[[], Any]:
    def is_one_of_them(step: Step, rounds: Rounds) -> bool:
        unwanted = [getattr(rounds, name) for name in names]
        return isinstance(step, SearchTiles) and step.settings in unwanted

    return _without_steps(is_one_of_them)


PARTS = {
    "Matched filter": Part("hand-held", change=_without(weighting, "matched_residual", _wavelet)),
    "Block weights": Part(
        "coarse copy", change=_without(weighting, "block_weights", _even_weights)
    ),
    "Taking the scene out": Part(
        "coarse GOPs", change=_without(weighting, "moved_onto", lambda *_: None)
    ),
    "Sub-pixel refinement": Part("hand-held", change=_without(candidates, "refine", _unrefined)),
    "Ranking": Part("dim at first", change=_without(ranking, "rank", lambda p, *_: range(len(p)))),
    "Further I-frames": Part("long", THOROUGH, {"further_i_frames": 0}),
    "Sums of I-frames": Part("long", THOROUGH, change=_without(loop, "sums_of", lambda *_: {})),
    "Tracks": Part(
        "fine P-frames",
        THOROUGH,
        change=_without(loop, "track_from", lambda start, *_: (start, [])),
    ),
    "The run": Part("tripod", settings={"run_frames": 0}),
    "The coarse round": Part("tilted", change=_without_rounds("coarse")),
    "The quick-turn round": Part("running", THOROUGH, change=_without_rounds("quick_turn")),
    "The large-warp round": Part("shaky", THOROUGH, change=_without_rounds("large_warp")),
    "The wobble round": Part("shaky", THOROUGH, change=_without_rounds("wobble")),
    "The fine rounds": Part("hand-held", THOROUGH, change=_without_rounds("fine", "finest")),
    "Refining runners-up": Part(
        "hand-held", THOROUGH, change=_without_steps(lambda s, _: isinstance(s, RefineRunnersUp))
    ),
    "Further passes of refinement": Part(
        "shaky", THOROUGH, change=_without(candidates, "MOST_FURTHER_PASSES", 0)
    ),
}


def run(scratch: Path, device: str) -> None:
    @cache
    def pairs(kind: str) -> list[Marginal]:
        return [_pair(kind, seed, scratch, device) for seed in range(CAMERAS)]

    @cache
    def trial(kind: str, method: Fast, change: Callable[[], Any]) -> tuple[int, float]:
        each = zip(pairs(kind), np.linspace(*KINDS[kind].strengths, CAMERAS), strict=True)
        made = [(pair.video, [pair.fingerprint(strength)]) for pair, strength in each]
        start = time.process_time()
        with change():
            found = sum(method.match(*pair, device=device)[0].score > FOUND for pair in made)
        return found, time.process_time() - start

    rows = [["Part", "Videos", "Effort", "With", "Without", "Time without"]]
    for name, part in PARTS.items():
        found, seconds = trial(part.kind, part.method, nullcontext)
        left, spent = trial(part.kind, replace(part.method, **part.settings), part.change)
        figures = str(found), str(left), f"{spent / seconds:.1f}"
        rows.append([name, part.kind, part.method.effort, *figures])
    print(f"Videos of {FRAME[1]}×{FRAME[0]} with p < 1e-4, of {CAMERAS}.\n{table(rows)}")


def _pair(name: str, seed: int, folder: Path, device: str) -> Marginal:
    kind, camera = KINDS[name], Camera(seed=seed, frame=FRAME, strength=0.006, shared_strength=0)
    pan = np.outer(np.arange(float(kind.frames)), [0, 0] if kind.tripod else [2, 1])
    frames = camera.film(_poses(kind, camera, np.random.default_rng(seed)), seed=0, pan=pan)
    lit = (luma // 2 if n < kind.dim_gops * kind.gop else luma for n, luma in enumerate(frames))
    path = folder / f"{name}{seed}.mp4"
    write_video(path, lit, gop=kind.gop, quantizer=kind.quantizer, adaptive=kind.adaptive)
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
