"""`python -m evaluator.bench gpu`, as far as a machine without a GPU can show."""

import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from support import ROOT
from torch.profiler import DeviceType, ProfilerActivity

from evaluator.bench.gpu import measuring, report, trials
from evaluator.bench.gpu.measuring import Measurement, covered_length, measured
from evaluator.bench.gpu.trials import Answer, Files
from prnu_core.runtime.timing import stage

ABSENT = ("ray", "hydra", "omegaconf", "mlflow", "pyarrow", "jinja2", "chardet", "imagecodecs")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    files = Files(tmp_path_factory.mktemp("gpu"), (216, 384))
    files.write()
    return files


def test_it_counts_and_outlives_a_failure_without_the_experiments_libraries(tmp_path):
    for name in ABSENT:
        (tmp_path / f"{name}.py").write_text("raise ImportError('not on this machine')")
    script = (
        "import math, pathlib, evaluator.bench.__main__\n"
        "from evaluator.bench.gpu import run, trials\n"
        "own = {'odd': math.pow, 'paper': trials.scoring_paper}\n"
        "run(pathlib.Path('.'), 'cpu', (144, 256), own)"
    )
    variables = os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=variables, capture_output=True, text=True
    )
    assert done.returncode == 1 and done.stderr.endswith("the devices differ: odd\n")
    assert "FAILED on cpu" in done.stdout and "TypeError" in done.stdout
    assert "Launches" in done.stdout and "2 of 2 are the same, and 1 of" in done.stdout


@pytest.mark.parametrize(("name", "matches"), [("enroll", 1), ("fast", 4), ("link", 6)])
def test_each_trial_finds_its_own_cameras(files, name, matches):
    verdicts = trials.TRIALS[name](files, "cpu").verdicts
    found = [pair for pair, verdict in verdicts.items() if verdict]
    assert len(found) == matches and not any("camera0" in p and "camera1" in p for p in found)


def test_a_trial_that_hangs_is_stopped(files):
    assert "was stopped after" in measured(trials.linking, files, "cpu", 0.1).failure


def test_another_verdict_or_warp_is_a_difference():
    def is_sound(verdict, shift, frame="0"):
        cpu = Answer({"pair": True}, {"0": np.zeros((4, 2))})
        gpu = Answer({"pair": verdict}, {frame: np.full((4, 2), shift)})
        return report._comparison({"cpu": Measurement(cpu), "cuda": Measurement(gpu)})[1]

    assert is_sound(True, 0.1)
    assert not (is_sound(False, 0) or is_sound(True, 1) or is_sound(True, 0, frame="1"))


def test_the_busy_time_counts_kernels_that_overlap_once():
    assert covered_length([(5, 6), (0, 3), (1, 2), (2, 4)]) == 5


def test_a_gpus_figures_are_taken_with_the_cpu_in_its_place(monkeypatch):
    """The profiler is real, and its events on the CPU stand for kernels."""
    monkeypatch.setattr(measuring, "ProfilerActivity", SimpleNamespace(CUDA=ProfilerActivity.CPU))
    monkeypatch.setattr(measuring, "DeviceType", SimpleNamespace(CUDA=DeviceType.CPU))
    monkeypatch.setattr(torch.cuda, "synchronize", lambda _: None)
    for name in ("max_memory_allocated", "max_memory_reserved"):
        monkeypatch.setattr(torch.cuda, name, lambda _: 2 * 10**9)

    def trial(*_):
        with stage("sums"):
            return Answer({str(n): bool(torch.ones(n).sum()) for n in range(101)})

    *_, last = measuring._times(trial, None, "cuda")
    assert last.figures["Busy share"] > 0 and last.figures["Launches"] > 100
    assert last.figures["GB of tensors, at most"] == 2 and "sums" in last.stage_seconds
