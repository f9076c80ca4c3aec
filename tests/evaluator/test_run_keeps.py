"""A run replaces nothing, leaks nothing, and scores no video against a fingerprint it helped."""

import os
import re
import shutil
import sqlite3
from contextlib import closing

import pytest
from running import mlflow_runs, read_json, rows, untimed
from support import open_to_others

from evaluator.datasets.synthetic import Synthetic
from evaluator.publishing.results import FILE_NAMES
from prnu_core import enroll, save_fingerprint


@pytest.fixture
def finished(baseline, tmp_path):
    """A copy of a run's folder, and of its cache."""
    shutil.copytree(baseline / "cache", tmp_path / "cache")
    return shutil.copytree(baseline, tmp_path / "done", ignore=shutil.ignore_patterns("cache"))


def test_a_dry_run_leaves_scores_where_they_are(plan, finished, baseline):
    for sweep in (
        [f"output_dir={finished}"],
        ["-m", f"output_dir={finished}/..", "hydra.sweep.subdir=done"],
    ):
        run = plan("dry_run=true", *sweep)
        assert run.status == 2 and "holds a run's scores" in run.err
    assert set(os.listdir(finished)) == set(FILE_NAMES) and untimed(finished) == untimed(baseline)


def test_a_second_run_or_comparison_keeps_the_first_whole(evaluate, cli, finished, baseline):
    assert evaluate("pairing=paper", f"output_dir={finished}").status == 0
    assert len(rows(finished)) == 12
    for name in FILE_NAMES:
        assert (finished / "earlier-1" / name).read_bytes() == (baseline / name).read_bytes()

    assert cli("compare", finished / "earlier-1", "--out=both")[0] == 0
    first = (finished / "../both/report.html").read_bytes()
    assert cli("compare", finished, "--out=both")[0] == 0
    assert (finished / "../both/earlier-1/report.html").read_bytes() == first


def test_a_shorter_sweep_moves_the_further_jobs_aside(evaluate, finished, baseline, tmp_path):
    shutil.copytree(finished, tmp_path / "sweep/1")
    assert evaluate("-m", f"output_dir={tmp_path}/sweep").status == 0
    assert os.listdir(tmp_path / "sweep/1") == ["earlier-1"]
    assert untimed(tmp_path / "sweep/1/earlier-1") == untimed(baseline)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("metrics.json", lambda text: text.replace('"auc": 1.0', '"auc": 0.0')),
        ("config.yaml", lambda text: text.replace("normal", "thorough")),
        ("config.yaml", lambda _: ""),
        ("run.json", lambda _: "[]"),
    ],
)
def test_a_damaged_result_is_not_compared(cli, finished, name, damage):
    (finished / name).write_text(damage((finished / name).read_text()))
    status, _, warned = cli("compare", finished, f"--out={finished}/../both")
    assert status == 1 and re.search(f"{name}: (is|was) damaged", warned)


def test_a_report_shows_direction_marks_as_text(evaluate, own_dataset, finished):
    (own_dataset / "S01/videos/a\u202e4pm.mp4").touch()
    page = (evaluate(root=own_dataset).folder / "report.html").read_text()
    assert "a\\u202e4pm.mp4" in page and "\u202e" not in page


def test_all_that_a_run_writes_is_private_and_its_cache_is_named(evaluate, tmp_path):
    before = os.umask(0o022)
    try:
        run = evaluate("pairing=paper", "tracking.uri=sqlite:///mlflow.db")
    finally:
        os.umask(before)
    assert run.status == 0 and str(tmp_path / "cache") in run.err
    assert list(tmp_path.glob("mlruns/*/artifacts/report.html")) and not open_to_others(tmp_path)


def test_a_store_whose_making_broke_off_is_made_again(plan, tmp_path):
    with closing(sqlite3.connect(tmp_path / "half.db")) as half:
        half.execute("create table experiments (experiment_id integer)")
    (tmp_path / "half.db.unfinished").touch()
    assert "mlflow ui" in plan("dry_run=true", "tracking.uri=sqlite:///half.db").out
    assert len(mlflow_runs(f"sqlite:///{tmp_path}/half.db", tmp_path.name)) == 1
    assert [file.suffix for file in tmp_path.glob("half.db.[eu]*")] == [".earlier-1"]


def test_a_damaged_synthetic_dataset_is_generated_again(tmp_path):
    dataset = Synthetic(root=str(tmp_path), devices=1, videos_per_device=1, width=96, height=64)
    video = dataset.catalog(dry_run=False).videos[0].location
    sound = video.read()
    video.write(sound[:-1] + b"?")
    dataset.catalog(dry_run=False)
    assert video.read() == sound


def test_a_video_that_made_a_stored_fingerprint_is_not_scored(evaluate, own_dataset):
    reference, known = (min(own_dataset.glob(f"{d}/videos/flat/*")) for d in ("S01", "S02"))
    for device, made in (
        ("S01", enroll([own_dataset / "S01/images", reference])),
        ("S02", enroll(own_dataset / "S02/images", videos=known)),
    ):
        save_fingerprint(made.fingerprint, own_dataset / device / "fingerprint.npz")
    for _ in range(2):  # the second run asks the cache
        pairs = rows(evaluate(root=own_dataset).folder)
        assert sorted(row["reason"] for row in pairs if row["status"] != "ok") == [
            *[f"{reference.name}: is also a reference video, so it is not scored"] * 3,
            *[f"{known.name}: is also a calibration video, so it is not scored"] * 3,
        ]


def test_hidden_files_of_a_dataset_are_listed(plan, own_dataset):
    (own_dataset / "S01/videos/flat").rename(own_dataset / "S01/videos/.Statuses")
    run = plan("dataset=folder", f"dataset.root={own_dataset}", "dry_run=true")
    assert list(read_json(run.folder / "passed_over.json")["files"].values()) == [
        ["S01/videos/.Statuses"]
    ]


def test_too_many_jobs_pairs_or_lines_are_refused(plan, own_dataset, monkeypatch):
    assert "limit of 10,000 jobs" in plan("-m", "method.seed=range(1000000000)").err
    folder = ("dataset=folder", f"dataset.root={own_dataset}", "pairing=all")
    monkeypatch.setattr("evaluator.pairing.MOST_PAIRS", 17)
    assert "18 pairs are over the limit of 17" in plan(*folder).err
    monkeypatch.setattr("evaluator.stores.csv_table.MOST_ROWS", 3)
    assert "geometry.csv: is over the limit of 3 lines" in plan(*folder).err
