"""The likelihood ratios of `identify --validation`, on cameras that the run has never seen."""

from __future__ import annotations

import json
import math
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from evaluator.bench import common
from evaluator.console import table
from evaluator.datasets.synthetic import Synthetic
from evaluator.statistics.likelihood_ratios import cllr, cllr_min
from evaluator.statistics.roc import Flags, Floats
from prnu_core.cameras.fingerprint_file import save_fingerprint

DEVICES, VIDEOS_PER_DEVICE = 10, 12
RUN_SEED, CASE_SEED = 361, 362
RATIOS = (10, 100, 1000)


def run(scratch: Path, device: str) -> None:
    folder = scratch / "validation"
    folder.mkdir()
    size = f"dataset.devices={DEVICES}", f"dataset.videos_per_device={VIDEOS_PER_DEVICE}"
    own = f"dataset.seed={RUN_SEED}", "pairing=all", "ray.address=local", "output_dir=run"
    _output_of(folder, "evaluator.run", *size, *own)
    metrics = json.loads((folder / "run/metrics.json").read_text())
    print(
        f"The run, each camera held out in turn: cllr {metrics['cllr']:.3f}, "
        f"cllr_min {metrics['cllr_min']:.3f}."
    )
    rows, is_match = _identify_new_cameras(folder, device)
    is_given = np.array([row["log10_lr"] is not None for row in rows])
    ratios = np.array([row["log10_lr"] for row in rows])[is_given].astype(float) * math.log(10)
    print(f"New cameras: {len(rows):,} tests, of which {(~is_given).sum()} got no ratio.")
    _print_figures(ratios, is_match[is_given])


def _identify_new_cameras(folder: Path, device: str) -> tuple[list[dict[str, Any]], Flags]:
    """Return the rows of `identify --json`, and which of them are of a video's own camera."""
    like_the_run = yaml.safe_load((folder / "run/config.yaml").read_text())["dataset"]
    settings = {each.name: like_the_run[each.name] for each in fields(Synthetic)}
    dataset = replace(Synthetic(**settings), root=str(folder), seed=CASE_SEED)
    catalog = dataset.catalog(dry_run=False)
    for name, fingerprint in common.fingerprints_of(catalog, device).items():
        save_fingerprint(fingerprint, folder / f"cameras/{name}.npz")
    devices = {str(video.location.path): video.device for video in catalog.videos}
    flags = "--fingerprints=cameras", "--validation=run", f"--device={device}", "--json"
    rows = json.loads(_output_of(folder, "evaluator.cli.main", "identify", *flags, *devices))
    return rows, np.array([devices[row["video"]] == row["device"] for row in rows])


def _print_figures(log_ratios: Floats, is_match: Flags) -> None:
    print(f"cllr {cllr(log_ratios, is_match):.3f}, cllr_min {cllr_min(log_ratios, is_match):.3f}.")
    own, least, most = DEVICES * VIDEOS_PER_DEVICE, log_ratios.min(), log_ratios.max()
    print(
        f"The ratios lie from 1/{np.exp(-least):.1f} to {np.exp(most):,.0f}, "
        f"and the run's size allows 1/{own + 1} to {own * (DEVICES - 1) + 1:,}."
    )
    # A true ratio misleads by a factor of k in at most 1/k of the tests, by Markov's inequality.
    header = ["Factor", "Other cameras above it", "Allowed", "Own below its inverse", "Allowed"]
    rows = [
        [
            f"{ratio:,}",
            str((log_ratios[~is_match] >= math.log(ratio)).sum()),
            f"{(~is_match).sum() / ratio:.1f}",
            str((log_ratios[is_match] <= -math.log(ratio)).sum()),
            f"{is_match.sum() / ratio:.1f}",
        ]
        for ratio in RATIOS
    ]
    print(table([header, *rows]))


def _output_of(folder: Path, module: str, *arguments: str) -> str:
    command = [sys.executable, "-m", module, *arguments]
    return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout
