"""Whole runs, on a real Ray and a real MLflow store."""

import os
import shutil
import sys
import time

import numpy as np
import psutil
import pyarrow.parquet as pq
import pytest
import yaml
from running import PLUGINS, mlflow_runs, notes, read_json, rows, scores, untimed
from support import ROOT, film, free_port

from evaluator.engine.scheduler import Scheduler
from evaluator.publishing.results import FILE_NAMES
from evaluator.stores import cache
from evaluator.stores.locations import Location
from prnu_core import enroll
from prnu_core.simulation.camera import Camera


def cached(run):
    return read_json(run.folder / "run.json")["cached_pairs"]


def test_a_run_leaves_its_tables_and_an_mlflow_run(baseline, store):
    from mlflow import MlflowClient

    pairs, metrics = rows(baseline), read_json(baseline / "metrics.json")
    assert len(pairs) == 18 and {(r["status"], r["hardware"]) for r in pairs} == {("ok", "cpu")}
    assert all((row["p_value"] < 1e-4) == (row["hypothesis"] == "H1") for row in pairs)
    assert "start-up" not in read_json(baseline / "run.json")["stage_seconds"]
    assert all(row["video_seconds"] == pytest.approx(0.3) for row in pairs)
    assert sum(row["same_model"] for row in pairs if row["hypothesis"] == "H0") == 4
    assert metrics["etps"] == pytest.approx(sum(row["seconds"] for row in pairs) / (18 * 0.3))
    assert (metrics["auc"], metrics["tpr"], metrics["rank1"]) == (1, 1, 1)
    frames = pq.read_table(baseline / "frames.parquet")
    assert len(frames) >= 6 and not any(column.null_count for column in frames.columns)
    assert yaml.safe_load((baseline / "config.yaml").read_text())["method"]["effort"] == "normal"

    (run,) = mlflow_runs(store, "baseline")
    assert run.info.status == "FINISHED" and run.info.run_name.startswith("fast on folder")
    assert run.data.metrics["auc"] == run.data.metrics["devices/S02/tpr"] == 1
    assert run.data.params["method.max_i_frames"] == "3" and run.data.params["method"] == "fast"
    assert run.data.tags["dataset.digest"] and run.data.tags["version.code"]
    assert {a.path for a in MlflowClient(store).list_artifacts(run.info.run_id)} == set(FILE_NAMES)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("method.efort=thorough", "did you mean method.effort"),
        ("method=fats", "must be one of: fast"),
        (
            "method.effort=extreme",
            "method.effort is 'extreme', but must be one of: normal, thorough",
        ),
        ("method=paper method.grid.max_iterations=0", "method.grid.max_iterations is 0"),
        ("method=paper method.grid.angle_step_deg=abc", "angle_step_deg is 'abc'"),
        ("+method.extra=1", "method.extra is not a config key"),
        ("+extra=1", "extra is not a config key"),
        ("ray.gpus_per_task=-1", "ray.gpus_per_task is -1"),
        ("dry_run=maybe", "dry_run is 'maybe'"),
        ("dataset=folder", "dataset.root is needed"),
        ("dataset=folder dataset.root=/no/such(1)", "/no/such(1) is not a folder"),
        ("dataset.root=nothing://a", "cannot be opened"),
        ("tracking.uri=./mlruns", "tracking.uri is"),
        ("method.seed=1,2", "add --multirun"),
        ("-m cache_dir=a,b", "cannot be swept"),
        ("-m experiment=methods method.nothing=1", "not a config key"),
        ("ray.require_gpu=true", "but ray.gpus_per_task is 0"),
        ("hydra/launcher=joblib", "hydra/launcher=joblib is not supported"),
        ("hydra.job.chdir=true", "hydra.job.chdir is not supported"),
        ("+hydra.job.env_set.A=1", "hydra.job.env_set.A is not supported"),
        ("hydra.sweep.dir=a", "does not apply to a single run"),
        ("hydra.run.dir=a", "name two folders"),
        ("-m method.seed=0,1 hydra.sweep.subdir=a", "the same folder"),
        ("-m method=glob(x*)", "matches no choice"),
        ("--config-name absent", "there is no config 'absent'"),
        ("--experimental-rerun a", "unrecognized arguments"),
        ("dataset.kinds=[wild]", "kinds is 'wild'"),
        ("nonsense", "write key=value"),
    ],
)
def test_a_bad_config_is_one_line(plan, overrides, message):
    run = plan(*overrides.split())
    assert run.status == 2 and len(run.err.splitlines()) == 1 and message in run.err
    assert not run.folder.exists()


def test_broken_files_become_rows_and_leave_good_scores_alone(evaluate, own_dataset, baseline):
    videos = own_dataset / "S01/videos"
    (videos / "empty.mp4").touch()
    (videos / "cut.mp4").write_bytes((videos / "flat/S01_002.mp4").read_bytes()[:3000])
    (videos / "dangling.mp4").symlink_to("nowhere")
    os.mkfifo(videos / "pipe.mp4")
    (videos / os.fsdecode(b"latin\xe9.mp4")).write_text("junk")
    (own_dataset / "S01/images/flat/bad.jpg").write_text("junk")
    shutil.copytree(videos / "flat", own_dataset / "NoPhotos/videos")
    (own_dataset / "BadFile").mkdir()
    (own_dataset / "BadFile/fingerprint.npy").write_text("junk")
    run = evaluate(root=own_dataset)
    assert run.status == 0 and scores(baseline).items() <= scores(run.folder).items()
    reasons = {
        (r["video"].rpartition("/")[2], r["fingerprint_device"]): r["reason"]
        for r in rows(run.folder)
    }
    causes = {
        "empty": "is empty",
        "cut": "cut off",
        "dangling": "No such",
        "pipe": "regular",
        "latin\\xe9": "not a video",
    }
    for name, cause in causes.items():
        assert cause in reasons[f"{name}.mp4", "S02"] and reasons[f"{name}.mp4", "S02"] in run.out
    assert "has no photos" in reasons["S02_001.mp4", "NoPhotos"]
    assert "fingerprint.npy: is not a fingerprint" in reasons["S02_001.mp4", "BadFile"]
    assert "S01: left out bad.jpg" in run.err


def test_a_run_without_any_score_exits_with_1(evaluate, tmp_path):
    (tmp_path / "data/A/videos").mkdir(parents=True)
    (tmp_path / "data/A/videos/a.mp4").touch()
    run = evaluate(root=tmp_path / "data")
    assert run.status == 1 and read_json(run.folder / "metrics.json")["auc"] is None


def test_the_cache_serves_only_what_is_unchanged(evaluate, own_dataset, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "SETTLED_SECONDS", 0)  # so that remembered hashes are in play
    first, again = evaluate(root=own_dataset), evaluate(root=own_dataset)
    assert (cached(first), cached(again)) == (0, 18)
    assert not any(row["cached"] for row in rows(first.folder))
    assert rows(again.folder) == [row | {"cached": True} for row in rows(first.folder)]
    assert read_json(again.folder / "metrics.json") == read_json(first.folder / "metrics.json")
    moved = own_dataset.rename(tmp_path / "moved")
    fewer = evaluate("pairing=paper", "ray.max_retries=1", root=moved)
    assert cached(fewer) == 12
    before = {(r["video"], r["fingerprint_device"]): r["seconds"] for r in rows(first.folder)}
    for row in rows(fewer.folder):  # two pairs now split the work that three did
        assert row["seconds"] > before[row["video"], row["fingerprint_device"]]
    assert cached(evaluate("method.seed=1", root=moved)) == 0

    for name, affected in (("S01/videos/flat/S01_002.mp4", 3), ("S02/images/flat/S02_001.jpg", 6)):
        before, content = (moved / name).stat(), bytearray((moved / name).read_bytes())
        content[len(content) // 2] ^= 1
        time.sleep(0.02)
        (moved / name).write_bytes(content)
        os.utime(moved / name, ns=(before.st_atime_ns, before.st_mtime_ns))
        assert cached(evaluate(root=moved)) == 18 - affected
    geometry = moved / "geometry.csv"
    geometry.write_text(geometry.read_text().replace("S03,1.25", "S03,1.251"))
    assert cached(last := evaluate(root=moved)) == 12

    for entry in (tmp_path / "cache").glob("v1/*/*/*"):
        entry.write_bytes(entry.read_bytes()[:-2] + b"9}")
    assert cached(repaired := evaluate(root=moved)) == 0
    assert untimed(repaired.folder) == untimed(last.folder)


def test_a_video_that_crashes_or_hangs_its_worker_fails_alone(
    evaluate, own_dataset, baseline, tmp_path, monkeypatch
):
    monkeypatch.setattr(Scheduler, "_is_for_gpus", lambda _: True)  # several videos to a task
    source = own_dataset / "S01/videos/flat/S01_002.mp4"
    for name in ("crash", "hang", "fatal"):
        shutil.copy(source, source.with_name(f"{name}.mp4"))
    limits = ["ray.max_retries=1", "ray.task_timeout_seconds=12", f"method.fits_bytes={2**29}"]
    run = evaluate(*PLUGINS, "method=probe", f"method.folder={tmp_path}", *limits, root=own_dataset)
    failed = [row for row in rows(run.folder) if row["status"] == "failed"]
    assert len(failed) == 6 and all("in each of 2 tries" in row["reason"] for row in failed)
    assert [note["video"] for note in notes(tmp_path, "decode")].count("crash.mp4") >= 2
    assert scores(baseline).items() <= scores(run.folder).items()  # after halving, too
    (fatal,) = notes(tmp_path, "fatal")
    retried = {note["pid"] for note in notes(tmp_path, "pair") if note["video"] == "fatal.mp4"}
    assert retried and fatal["pid"] not in retried and not psutil.pid_exists(fatal["pid"])


def test_results_survive_a_dead_mlflow_and_a_full_disk(evaluate, baseline, monkeypatch):
    run = evaluate(f"tracking.uri=http://127.0.0.1:{free_port()}")
    assert run.status == 0 and "run the same command again" in run.err
    assert untimed(run.folder) == untimed(baseline)

    from evaluator.stores import locations as storage

    def full(path, content, write=storage.write_whole):
        if "prnu-eval-" not in str(path):
            raise OSError(28, "No space left on device")
        write(path, content)

    monkeypatch.setattr(storage, "write_whole", full)
    run = evaluate("cache_dir=elsewhere")
    spare = run.out.partition("Results: ")[2].splitlines()[0]
    assert run.status == 0 and "No space left" in run.err and untimed(spare) == untimed(baseline)
    shutil.rmtree(spare)


def test_geometry_is_calibrated_or_searched_and_fingerprints_may_be_stored(evaluate, own_dataset):
    (own_dataset / "geometry.csv").unlink()
    (own_dataset / "S01/calibration").mkdir()
    shutil.copy(own_dataset / "S01/videos/flat/S01_002.mp4", own_dataset / "S01/calibration")
    pattern = enroll((own_dataset / "S03/images/flat").iterdir()).fingerprint.pattern
    shutil.rmtree(own_dataset / "S03/images")
    np.save(own_dataset / "S03/fingerprint.npy", pattern.numpy())
    for row in rows(evaluate(root=own_dataset).folder):
        if row["video"].endswith("S01_002.mp4"):
            assert row["status"] == "skipped" and "calibration" in row["reason"]
        else:
            assert (row["p_value"] < 1e-4) == (row["hypothesis"] == "H1")
            assert ("slower" in row["reason"]) == (row["fingerprint_device"] != "S01")


def test_a_vision_run_on_files_with_its_names(evaluate, tmp_path):
    root, lines = tmp_path / "VISION", ["device,scale,left,top,right,bottom"]
    for seed, folder in enumerate(["D02_Apple_iPhone4s", "D10_Apple_iPhone4s"]):
        camera, device = Camera(seed=seed, frame=(144, 256)), folder[:3]
        for n in range(3):
            camera.write_flat(root / folder / f"images/flat/{device}_I_flat_000{n + 1}.jpg", n)
        film(root / folder / f"videos/flat/{device}_V_flat_still_0001.mov", camera)
        film(root / f"{device}_V_indoor_move_0001.mov", camera, rotation_tag=90)
        lines.append(",".join(map(str, (device, camera.scale, *camera.geometry.box))))
    (root / "geometry.csv").write_text("\n".join(lines))
    run = evaluate("dataset=vision", "pairing=paper", root=root)
    metrics = read_json(run.folder / "metrics.json")
    assert (
        metrics["counts"]["ok"] == 8 and metrics["tpr"] == 1 and metrics["same_model"]["auc"] == 1
    )
    assert set(metrics["groups"]) == {"flat", "indoor", "still", "move"}
    assert "Published: M2019" in (run.folder / "report.html").read_text()
    run = evaluate("dataset=vision", "dataset.skip_portrait=true", root=root)
    assert all(
        (row["status"] == "skipped") == ("indoor" in row["video"]) for row in rows(run.folder)
    )


def test_a_users_own_method_plugs_in(evaluate):
    run = evaluate("--config-dir", ROOT / "examples", "method=unwarped", "method.sigma=2")
    metrics = read_json(run.folder / "metrics.json")
    assert metrics["counts"]["ok"] == 18 and metrics["auc"] > 0.8


def test_editing_a_helper_of_ones_own_method_voids_its_scores(evaluate, tmp_path):
    (folder := tmp_path / "mine/method").mkdir(parents=True)
    (folder / "mine.yaml").write_text("_target_: my_method.Mine")
    (folder.parent / "my_helper.py").write_text("def value():\n    return 4.0\n")
    (folder.parent / "my_method.py").write_text(
        "import my_helper, prnu_core\n"
        "class Mine(prnu_core.Method):\n"
        "    def score(self, *_):\n"
        "        return prnu_core.Match(score=my_helper.value())\n"
    )
    arguments = ("--config-dir", folder.parent, "method=mine", "pairing=paper")
    assert set(scores(evaluate(*arguments).folder).values()) == {4}
    (folder.parent / "my_helper.py").write_text("def value():\n    return 55.0\n")
    del sys.modules["my_helper"], sys.modules["my_method"]
    assert set(scores(evaluate(*arguments).folder).values()) == {55}


def test_a_copy_on_another_node_counts_as_unchanged(tmp_path):
    file = Location.parse(tmp_path / "a")
    file.write(b"one")
    content = cache.identify(file, cache.cache_in(file / "../cache"))
    elsewhere = cache.Content(content.digest, "another inode")
    assert cache.unchanged(file, elsewhere)
    file.write(b"two")
    assert not cache.unchanged(file, elsewhere)


def test_named_sweeps(plan):
    def configs(*overrides):
        return list(yaml.safe_load_all(plan("-m", "--cfg", "job", *overrides).out))

    grids = [
        c["method"]["grid"]
        for c in configs("experiment=search_grid", "method.grid.max_iterations=2")
    ]
    assert len({tuple(grid.values()) for grid in grids}) == 4 and {
        g["max_iterations"] for g in grids
    } == {2}
    methods = [c["method"] for c in configs("experiment=methods", "method.effort=normal,thorough")]
    assert [m["_target_"].split(".")[2] for m in methods] == [
        "fast",
        "fast",
        "paper",
        "m2019",
        "mfm",
        "hybrid",
    ]


def test_references_serve_and_a_camera_under_two_names_raises_the_alarm(evaluate, own_dataset):
    for name in ("S01", "S03"):
        (own_dataset / name / "references").mkdir()
        (own_dataset / name / "images").rename(own_dataset / name / "references/old")
    used = next((own_dataset / "S03/videos").rglob("*.mp4"))
    shutil.copy(used, own_dataset / "S03/references")
    run = evaluate(root=own_dataset)
    pairs = rows(run.folder)
    skipped = [row for row in pairs if row["status"] == "skipped"]
    assert len(skipped) == 3 and "also a reference" in skipped[0]["reason"]
    scored = [row for row in pairs if row["status"] == "ok"]
    assert all((row["p_value"] < 1e-4) == (row["hypothesis"] == "H1") for row in scored)
    assert len(scored) == 15 and "WARNING" not in run.out
    assert 'id="alarm"' not in (run.folder / "report.html").read_text()

    shutil.copytree(own_dataset / "S01/references", own_dataset / "again/references")
    run = evaluate(root=own_dataset)
    assert run.out.index("WARNING: Do not trust") < run.out.index("Device")
    page = (run.folder / "report.html").read_text()
    assert page.index("2 of ") < page.index('class="cards"')
