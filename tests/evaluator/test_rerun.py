"""`prnu-eval rerun`, on one's own runs and on a stranger's."""

import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import yaml
from running import mlflow_runs, read_json, rows, scores
from support import DATA, RELEASES, ROOT

PAIRS = "!!pairs [{a: {_target_: os.mkdir, path: trap}}]"
ENDLESS = "&a [*a, *a]"


@pytest.fixture
def rerun(cli, local_ray, store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own = ["output_dir=again", f"tracking.uri={store}", f"tracking.experiment={tmp_path.name}"]
    return lambda run, *more: cli("rerun", run, *own, "ray.gpus_per_task=0", *more)


@pytest.fixture
def edited(baseline, tmp_path):
    """Return a copy of the baseline's folder, with these dotted keys set in its config."""

    def copy(**values):
        folder = tmp_path / "theirs"
        shutil.copytree(baseline, folder, ignore=shutil.ignore_patterns("cache"))
        config = yaml.safe_load((folder / "config.yaml").read_text())
        for key, value in values.items():
            *groups, last = key.split(".")
            node = config
            for group in groups:
                node = node[group]
            node[last] = value
        text = yaml.safe_dump(config, width=999)
        for raw in (PAIRS, ENDLESS):
            text = text.replace(f"'{raw}'", raw)
        (folder / "config.yaml").write_text(text)
        return folder

    return copy


def test_it_computes_afresh_even_with_the_runs_own_cache(evaluate, rerun, tmp_path):
    first = evaluate(root=DATA)
    status, said, _ = rerun(first.folder)
    assert status == 0 and "Nothing differs" in said and "8 of 8 are identical" in said
    assert scores(tmp_path / "again") == scores(first.folder)
    assert not any(row["cached"] for row in rows(tmp_path / "again"))
    facts = [read_json(folder / "run.json") for folder in (first.folder, tmp_path / "again")]
    assert facts[0]["choices"] == facts[1]["choices"]
    assert rerun(first.folder, f"output_dir={first.folder}")[0] == 2


def test_it_names_what_differs(evaluate, rerun, tmp_path):
    data = shutil.copytree(DATA, tmp_path / "data")
    first = evaluate(root=data)
    pairs = pq.read_table(first.folder / "pairs.parquet")
    forged = pa.array([row["score"] + 5 * (n == 2) for n, row in enumerate(pairs.to_pylist())])
    pq.write_table(pairs.set_column(6, "score", forged), first.folder / "pairs.parquet")
    (data / "S02/videos/flat/S02_002.mp4").unlink()
    said = rerun(first.folder, "method.rest_frames=97")[1]
    found = read_json(tmp_path / "again/rerun.json")
    assert found["differences"] == [
        "pairs.parquet was changed after its run wrote it",
        "method.rest_frames: 96, now 97",
        "the dataset's files differ",
        "this run lacks 2 pairs of the saved one",
    ]
    assert found["scores_agree"] is False and "DIFFER in 1 of 6" in said


def test_a_sweep_is_repeated_from_mlflow(evaluate, rerun, store, tmp_path):
    first = evaluate("-m", "dataset.max_references=1,2", "pairing=paper", root=DATA)
    (parent,) = (run for run in mlflow_runs(store, tmp_path.name) if not run.data.params)
    status, said, _ = rerun(f"runs:/{parent.info.run_id}")
    assert status == 0 and said.count("8 of 8 are identical") == 2
    assert scores(tmp_path / "again/0") == scores(first.folder / "0") != scores(first.folder / "1")
    assert (tmp_path / "again/curves.csv").exists()
    assert rerun(first.folder / "0", f"output_dir={first.folder}")[0] == 2
    rerun(first.folder, "dataset.max_references=2", "output_dir=alike")
    assert read_json(tmp_path / "alike/0/run.json")["varied"] == {}


@pytest.mark.parametrize("release", RELEASES)
def test_each_releases_run_is_repeated(rerun, release, tmp_path):
    status, said, _ = rerun(release / "run", f"dataset.root={DATA}")
    assert status == 0 and "version of code" in said
    assert scores(tmp_path / "again").keys() == scores(release / "run").keys()


def test_a_strangers_places_are_not_used(edited, rerun, tmp_path):
    trap = str(tmp_path / "trap")
    theirs = {
        "dataset": {"_target_": "evaluator.datasets.synthetic.Synthetic", "root": trap},
        "cache_dir": trap,
        "output_dir": trap,
        "tracking.uri": f"sqlite:///{trap}/mlflow.db",
        "ray.address": "127.0.0.1:1",
    }
    assert rerun(edited(**theirs), "dry_run=true")[0] == 0
    config = (tmp_path / "again/config.yaml").read_text()
    assert trap not in config and "127.0.0.1" not in config


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("method", {"_target_": "os.mkdir", "path": "trap"}, "not built in"),
        (
            "method",
            {"_target_": "evaluator.publishing.provenance.os.mkdir", "path": "trap"},
            "not built in",
        ),
        ("method.without", [{"_target_": "os.mkdir", "path": "trap"}], "not built in"),
        ("method.denoiser._target_", "trap.Trap", "not built in"),
        ("pairing._args_", ["trap"], "no run writes"),
        ("method.denoiser.defaults", ["/config"], "no run writes"),
        ("dataset.root", "${oc.env:HOME}", "would be evaluated"),
        ("dataset.root", "s3://a/b?endpoint_override=127.0.0.1:1", "is the address"),
        ("method.without", {"a", "b"}, "no run writes"),
        ("method.without", PAIRS, "no run writes"),
        ("method.without", ENDLESS, "far larger or deeper"),
        ("dataset", {"root": "."}, "must name a dataset"),
        ("pairing", {"_target_": "prnu_core.Matched"}, "must name a pairing"),
        ("hydra", {"searchpath": ["."]}, "would ignore"),
        ("method.efort", "thorough", "not a config key"),
    ],
)
def test_what_a_stranger_slips_in_is_refused(edited, rerun, tmp_path, key, value, cause):
    status, _, shown = rerun(edited(**{key: value}))
    assert status == 2 and cause in shown and len(shown.splitlines()) == 1
    assert not (tmp_path / "trap").exists() and not (tmp_path / "again").exists()


def test_ones_own_code_is_loaded_once_it_is_named(evaluate, rerun):
    first = evaluate("--config-dir", ROOT / "examples", "-m", "method=unwarped,fast", root=DATA)
    assert rerun(first.folder, "--config-dir", ROOT / "examples")[0] == 2
    named = "--config-dir", ROOT / "examples", "method._target_=unwarped.Unwarped"
    assert rerun(first.folder, *named)[1].count("8 of 8 are identical") == 2


def test_a_config_that_hydra_would_pass_over_is_refused(plan, baseline, tmp_path):
    for flag in ("--config-dir", "--config-path"):
        assert "prnu-eval rerun" in plan(flag, baseline).err
    (tmp_path / "own/method").mkdir(parents=True)
    (tmp_path / "own/method/paper.yaml").write_text("_target_: prnu_core.Paper")
    assert plan("--config-dir", "own", "dry_run=true").status == 0
    assert "would be ignored" in plan("--config-dir", "own", "method=paper").err
    assert plan("--config-path", "own", "method=paper", "dry_run=true").status == 0
    (tmp_path / "own/config.yaml").write_text("dry_run: true")
    assert "own/config.yaml would be ignored" in plan("--config-dir", "own").err
