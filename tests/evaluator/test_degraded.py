"""`dataset.copy` and `dataset.max_references`, the curves of a sweep, and the causes of misses."""

import csv
import hashlib
import json
import shutil

import av
import pytest
from browser import offline
from running import mlflow_runs, read_json, rows, scores
from support import ROOT

from evaluator.datasets.degradation import Degradation
from evaluator.datasets.folder import Folder
from evaluator.datasets.synthetic import Synthetic
from evaluator.planning.config import read_jobs
from evaluator.stores.locations import Location


def copies(tmp_path):
    return sorted(tmp_path.glob("cache/v1/copies/*/*.mp4"))


def contents(folder):
    return {f: hashlib.sha256(f.read_bytes()).digest() for f in folder.rglob("*") if f.is_file()}


def test_each_copy_is_made_once_and_the_originals_stay(evaluate, own_dataset, tmp_path):
    before = contents(own_dataset)
    copy = [f"dataset.copy.{each}" for each in ("short_side=96", "seconds=0.2", "codec=hevc")]
    first = evaluate("-m", *copy, "method.max_i_frames=1,2", "pairing=paper", root=own_dataset)
    assert {round(row["video_seconds"], 3) for row in rows(first.folder / "1")} == {0.2}
    made = {file: file.stat().st_mtime_ns for file in copies(tmp_path)}
    assert len(made) == 6 and contents(own_dataset) == before
    with av.open(copies(tmp_path)[0]) as container:
        track = container.streams.video[0]
        assert (track.codec.name, track.width, track.height, track.frames) == ("hevc", 170, 96, 6)

    damaged, whole = copies(tmp_path)[0], copies(tmp_path)[0].read_bytes()
    damaged.write_bytes(whole[:-9])
    evaluate(*copy, "method.seed=1", "pairing=paper", root=own_dataset)
    assert [f for f in made if f.stat().st_mtime_ns != made[f]] == [damaged]
    assert damaged.read_bytes() == whole


def test_a_method_that_searches_no_scale_finds_a_shrunk_copy(evaluate):
    small_search = "method=paper", "method.max_frames=1", "method.grid.separable=true"
    run = evaluate(*small_search, "dataset.copy.short_side=108", "pairing=paper")
    flat = [row for row in rows(run.folder) if "flat" in row["groups"]]
    assert [row["score"] > 60 for row in flat] == [row["hypothesis"] == "H1" for row in flat]


def test_a_video_that_is_small_enough_is_left_as_it_is(evaluate, baseline):
    assert scores(evaluate("dataset.copy.short_side=720").folder) == scores(baseline)


def test_choices_and_one_methods_keys_vary_one_at_a_time_too():
    swept = "method.denoiser=matched,wavelet", "method.effort=normal,thorough"
    jobs, _ = read_jobs([*swept, "one_at_a_time=[method.denoiser,method.effort]"], multirun=True)
    assert [list(job.varied.values()) for job in jobs] == [
        ["matched", "normal"],
        ["wavelet", "normal"],
        ["matched", "thorough"],
    ]
    swept = "method=fast,paper", "method.seed=1,2", "method.max_frames=1,2"
    jobs, _ = read_jobs([*swept, "one_at_a_time=[method.seed,method.max_frames]"], multirun=True)
    assert len(jobs) == 6 and all(job.settings for job in jobs)


def test_a_reference_is_skipped_and_a_bad_file_fails_alone(evaluate, own_dataset):
    (own_dataset / "S01/references").mkdir()
    shutil.copy(own_dataset / "S01/videos/flat/S01_002.mp4", own_dataset / "S01/references/a.mp4")
    (own_dataset / "S02/videos/flat/S02_002.mp4").write_bytes(b"no video")
    run = evaluate("dataset.copy.mbps=2", "pairing=paper", root=own_dataset)
    unscored = {(r["status"], r["reason"][:30]) for r in rows(run.folder) if r["status"] != "ok"}
    assert run.status == 0 and unscored == {
        ("skipped", "S01_002.mp4: is also a referen"),
        ("failed", "no copy: S02_002.mp4: is not a"),
    }


@pytest.mark.parametrize(
    "override",
    [
        "dataset.copy.mbps=0",
        "dataset.copy.mbps=fast",
        "dataset.copy.short_side=12",
        "dataset.copy.seconds=-1",
        "dataset.copy.codec=vp9",
        "dataset.copy.mpbs=1",
        "dataset.copy=3",
        "dataset.max_references=0",
        "dataset.max_references=1.5",
        "method.search.particles=1",
    ],
)
def test_a_bad_value_is_one_line(plan, override):
    run = plan(override)
    (line,) = run.err.splitlines()
    assert run.status == 2 and line.startswith(f"error: {override.partition('=')[0]} is ")


@pytest.mark.parametrize("name", ["synthetic", "folder", "manifest", "vision", "floreview"])
def test_robustness_varies_one_key_at_a_time_on_every_dataset(name):
    overrides = "experiment=robustness", f"dataset={name}", "dataset.root=x", "method=fast,paper"
    jobs, _ = read_jobs([*overrides, "dataset.copy.seconds=5"], multirun=False)
    wanted = [job.settings.degradation for job in jobs]
    changed = [sum(map(bool, (d.copy.mbps, d.copy.short_side, d.max_references))) for d in wanted]
    assert changed[:2] == [0, 0] and set(changed[2:]) == {1} and len(jobs) == 2 * len(set(wanted))
    assert {each.copy.seconds for each in wanted} == {5}


def test_fewer_references_are_a_seeded_part_of_more(dataset):
    catalog = Folder(str(dataset)).catalog(dry_run=True)

    def drawn(most, seed=0):
        fewer = Degradation(max_references=most, references_seed=seed).with_fewer_references(
            catalog
        )
        return {file for device in fewer.devices.values() for file in device.references.sources}

    assert drawn(1) < drawn(3) < drawn(9) == drawn(None) and len(drawn(3)) == 9
    assert drawn(2) == drawn(2) != drawn(2, seed=1)


def test_a_stored_fingerprint_has_no_references_to_draw(plan, own_dataset):
    (own_dataset / "S02/fingerprint.npy").touch()
    run = plan("dataset=folder", f"dataset.root={own_dataset}", "dataset.max_references=2")
    assert run.status == 2 and "cannot apply to S02" in run.err


def test_a_sweep_draws_its_curves(evaluate, baseline, store, tmp_path, page):
    sweep = "dataset.copy.mbps=1,0.03", "dataset.max_references=1,2"
    run = evaluate("-m", *sweep, "one_at_a_time=[dataset.copy.mbps,dataset.max_references]")
    assert scores(run.folder / "0") == scores(baseline)
    with (run.folder / "curves.csv").open() as file:
        points = {(row["key"], row["value"]): row for row in csv.DictReader(file)}
    assert [value for _, value in points] == ["0.03", "1", "", "1", "2", ""]
    worst, metrics = points["dataset.copy.mbps", "0.03"], read_json(run.folder / "2/metrics.json")
    for name in ("tpr", "auc", "etps"):
        found = [float(worst[name + end]) for end in ("", "_low", "_high")]
        assert found == pytest.approx([metrics[name], *metrics[f"{name}_interval"]], rel=1e-5)
    assert metrics["tpr"] <= 0.5 and float(points["dataset.copy.mbps", ""]["tpr"]) == 1
    assert metrics["misses"] == {"too faint": 6 - round(6 * metrics["tpr"])}
    qualities = [rows(run.folder / job)[0]["fingerprint_quality"] for job in "40"]
    assert qualities[0] < qualities[1]
    latex = (run.folder / "table1.tex").read_text()
    assert "Bitrate 0.03 Mbit/s &" in latex and "& 1.00 (0.61--1.00) &" in latex
    with offline(page, run.folder / "report.html"):
        assert (
            page.locator("img[id^=curves_]").count() == 2 and not page.locator(".warning").count()
        )

    from mlflow import MlflowClient

    (parent,) = (r for r in mlflow_runs(store, tmp_path.name) if not r.data.params)
    names = {each.path for each in MlflowClient(store).list_artifacts(parent.info.run_id)}
    assert {"curves.csv", "curves_dataset.copy.mbps.pdf", "curves_dataset.copy.mbps.png"} <= names


@pytest.mark.parametrize("copy", ["dataset.copy.seconds=1", "dataset.copy.short_side=120"])
def test_a_search_that_fails_is_told_from_a_faint_video(evaluate, tmp_path, copy):
    data, size = (
        tmp_path / "data",
        {"devices": 2, "videos_per_device": 3, "width": 320, "height": 180},
    )
    Synthetic(root="", kinds=["flat", "lost", "textured"], **size).generate(Location.parse(data))
    truth = data / "truth/S01_001.json"
    truth.write_text(json.dumps(read_json(truth)["transforms"]))  # the form of a bare list
    (data / "truth/S02_001.json").write_text("{}")
    run = evaluate(copy, "--config-dir", ROOT / "tests/plugins", "method=blind", root=data)
    own = {row["video"][-11:-4]: row for row in rows(run.folder) if row["hypothesis"] == "H1"}
    assert [own[name]["miss_cause"] for name in ("S01_001", "S01_002", "S01_003", "S02_001")] == [
        "the search failed",
        "too faint",
        "the search failed",
        "unknown",
    ]
    assert "true warps cannot be used" in own["S02_001"]["reason"]
    assert own["S01_001"]["outlook"] is None


def test_each_scored_pair_says_what_it_had_to_go_on(baseline):
    for row in rows(baseline):
        assert 0 < row["noise_level"] < 1 and 0 < row["fingerprint_quality"] < 1
        assert row["outlook"] in ("may show", "should show") and "frame" in row["searched"]
        assert row["miss_cause"] is row["true_warp_score"] is None
