"""Whether another device's rounding could change a verdict, on pairs that are hard to find."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.overrides import TorchFunctionMode

from evaluator.bench.common import fresh_processes
from evaluator.bench.marginal import FOUND, Marginal
from evaluator.console import table
from prnu_core import Fast
from prnu_core.imaging.warps import Shape
from prnu_core.runtime.compute import usable_cores
from prnu_core.simulation.camera import Camera, shake
from prnu_core.simulation.encoding import write_video

FRAME, VIDEOS, STRENGTHS, REPEATS = (1080, 1920), 12, (10, 11, 12, 13), 3
ROUNDING = 2.0**-23  # of a float32
# The operations that add many numbers, which each device does in an order of its own.
SUMS = ("fft_", "matmul", "sum", "cumsum", "mean", "logsumexp", "log_softmax", "grid_sample")
CLEAR = math.log(100)  # a score's distance from the threshold, beyond which no verdict may change


class OtherRounding(TorchFunctionMode):
    """Changes the last bits of every floating-point result of the `SUMS`, at random."""

    def __init__(self, seed: int) -> None:
        self._generator = torch.Generator().manual_seed(seed)

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **kwargs or {})
        is_sum = getattr(func, "__name__", "").lstrip("_").startswith(SUMS)
        if is_sum and result.dtype in (torch.float32, torch.complex64):
            errors = (
                torch.rand(result.shape, generator=self._generator).sub_(0.5).mul_(4 * ROUNDING)
            )
            result += result * errors.to(result.device)
        return result


def run(scratch: Path, device: str) -> None:
    with fresh_processes(min(usable_cores(), VIDEOS)) as pool:
        trials = [pool.submit(scores_of, seed, FRAME, scratch, device) for seed in range(VIDEOS)]
        scores = [each for trial in trials for each in trial.result()]
    figures = {
        "Pairs": len(scores),
        "Found": sum(each[0] > FOUND for each in scores),
        "A score moves by over 1": sum(max(each) - min(each) > 1 for each in scores),
        "A clear verdict changes": sum(map(changes_a_clear_verdict, scores)),
    }
    print(f"Each pair is scored once as it is, and {REPEATS} times with noise in its sums.")
    print(table([list(figures), list(map(str, figures.values()))]))


def scores_of(seed: int, frame: Shape, folder: Path, device: str) -> list[list[float]]:
    """Return one frame's scores against ever stronger fingerprints, first without any noise."""
    camera = Camera(seed=seed, frame=frame, strength=0.006, shared_strength=0)
    poses = shake(1, frame[1], np.random.default_rng(seed), violence=1.5)
    write_video(path := folder / f"rounding{seed}.mp4", camera.film(poses, seed=0))
    fingerprints = list(map(Marginal.of(camera, path, device).fingerprint, STRENGTHS))

    def scores() -> list[float]:
        return [match.score for match in Fast().match(path, fingerprints, device=device)]

    runs = [scores()]
    for number in range(REPEATS):
        with OtherRounding(number):
            runs.append(scores())
    return [list(each) for each in zip(*runs, strict=True)]


def changes_a_clear_verdict(scores: Sequence[float]) -> bool:
    """Return whether they lie on both sides of the threshold, and any is 100 times from it."""
    return min(scores) < FOUND < max(scores) and max(abs(s - FOUND) for s in scores) > CLEAR
