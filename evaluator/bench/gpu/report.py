"""Running every trial on both devices, and printing how they compare."""

from __future__ import annotations

import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import torch

from evaluator.bench.gpu.measuring import COUNTED, Measurement, measured
from evaluator.bench.gpu.trials import TRIALS, Answer, Files, Trial
from evaluator.console import table
from prnu_core.imaging.warps import Shape

MOST_SECONDS = 450  # for all of it, which leaves half a minute of eight for starting
LEAST_SECONDS = 30  # that are kept for each later measurement, in case that one hangs
SAME_WARP_PIXELS = 1.0  # at a frame's corner. A greater error would lose the pattern there.


def run(
    scratch: Path, device: str, frame: Shape = (1080, 1920), trials: Mapping[str, Trial] = TRIALS
) -> None:
    """Print a table for each trial, and exit with 1 at the end if one failed or differed."""
    deadline, other = time.monotonic() + MOST_SECONDS, COUNTED if device == "cpu" else device
    if other == COUNTED:
        print("There is no GPU, so its code path runs on the CPU, and is counted instead of timed.")
    else:
        print(f"{torch.cuda.get_device_name(device)}, with torch {torch.__version__}.")
    print(f"The videos are {frame[1]}×{frame[0]}. The CPU works on one thread.", flush=True)
    files = Files(scratch / "gpu", frame)
    files.write()

    troubled, later = [], 2 * len(trials)
    for name, trial in trials.items():
        by_device = {}
        for each in ("cpu", other):
            later -= 1
            seconds = deadline - time.monotonic() - later * LEAST_SECONDS
            by_device[each] = measured(trial, files, each, seconds)
        lines, is_sound = _comparison(by_device)
        print("\n".join(["", _figures(name, by_device), *lines]), flush=True)
        if not is_sound:
            troubled.append(name)
    if troubled:
        raise SystemExit(f"\nThese trials failed, or the devices differ: {', '.join(troubled)}")
    print("\nThe devices agree in every trial.")


def _figures(name: str, by_device: Mapping[str, Measurement]) -> str:
    columns = [
        each.figures | {f"  {stage}, s": s for stage, s in sorted(each.stage_seconds.items())}
        for each in by_device.values()
    ]
    headings = sorted({heading: None for c in columns for heading in c}, key=lambda h: h[0] == " ")
    rows = [
        [heading, *(_number(column.get(heading)) for column in columns)] for heading in headings
    ]
    return table([[name, *by_device], *rows])


def _number(value: float | None) -> str:
    if value is None:
        return "–"
    return f"{value:,}" if isinstance(value, int) else f"{value:.3f}"


def _comparison(by_device: Mapping[str, Measurement]) -> tuple[list[str], bool]:
    """Return the lines that compare the two devices, and whether all is well."""
    lines = [f"FAILED on {name}: {m.failure}" for name, m in by_device.items() if m.failure]
    is_sound = not lines
    first, second = (each.answer for each in by_device.values())
    if first and second:
        differing = [p for p, verdict in first.verdicts.items() if second.verdicts[p] != verdict]
        lines.append(
            f"Verdicts: {len(first.verdicts) - len(differing)} of {len(first.verdicts)} are the "
            f"same, and {sum(first.verdicts.values())} of the CPU's are a match."
        )
        lines += [f"DIFFERS: {pair}" for pair in differing]
        gaps = _gaps_in_pixels(first, second)
        if gaps:
            lines.append(f"Warps: {len(gaps)} compared, at most {max(gaps):.2f} pixels apart.")
        elif first.corners:
            lines.append("DIFFERS: the devices matched no frame in common")
            is_sound = False
        is_sound = is_sound and not differing and all(gap <= SAME_WARP_PIXELS for gap in gaps)
    return lines, is_sound


def _gaps_in_pixels(first: Answer, second: Answer) -> list[float]:
    return [
        float(np.linalg.norm(corners - second.corners[frame], axis=-1).max())
        for frame, corners in first.corners.items()
        if frame in second.corners
    ]
