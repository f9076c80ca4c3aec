"""Hydra's own flags and settings."""

import time

import pytest
import yaml
from support import ROOT

from evaluator.run import main


@pytest.fixture
def said(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        assert main(list(map(str, arguments))) == 0
        return capsys.readouterr().out

    return run


def test_glob_covers_a_users_own_methods(said):
    sweep = ("-m", "method=glob(*,exclude=[m*,paper])", "-cd", ROOT / "examples")
    methods = yaml.safe_load_all(said(*sweep, "--cfg", "job", "--package", "method._target_"))
    assert [name.rpartition(".")[2] for name in methods] == ["Fast", "Hybrid", "Unwarped"]


def test_hydras_folders_get_the_results(said, tmp_path, store):
    dry = ("dry_run=true", f"tracking.uri={store}", "hydra/job_logging=disabled")
    said(
        *dry,
        "hydra.run.dir=${now:%Y}/${hydra.job.name}",
        "hydra.job.name=a",
        "hydra.job.chdir=false",
    )
    said(
        *dry,
        "-m",
        "method=fast,paper",
        "hydra.sweep.dir=b",
        "hydra.sweep.subdir=${hydra:runtime.choices.method}",
    )
    said(*dry, "hydra.mode=MULTIRUN", "method.seed=1,2", "hydra.sweep.dir=c")
    found = {str(file.parent.relative_to(tmp_path)) for file in tmp_path.rglob("pairs.parquet")}
    assert found == {f"{time.strftime('%Y')}/a", "b/fast", "b/paper", "c/0", "c/1"}


def test_a_primary_config_of_ones_own(said, tmp_path):
    own = {"defaults": ["config", {"override method": "paper"}, "_self_"], "cache_dir": "/mine"}
    own["hydra"] = {"sweeper": {"params": {"method.sigma": "1,3"}}}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(own))
    jobs = yaml.safe_load_all(said("-cd", tmp_path, "--config-name", "study", "--cfg", "job"))
    assert [(job["cache_dir"], job["method"]["sigma"]) for job in jobs] == [
        ("/mine", 1),
        ("/mine", 3),
    ]


def test_cfg_resolve_and_info_print_and_keep_secrets(said):
    secret = "tracking.uri=https://me:hunter2@host/a"
    plain, resolved = (yaml.safe_load(said(secret, "-c", "all", *r)) for r in ([], ["--resolve"]))
    assert [each["hydra"]["sweep"]["subdir"] for each in (plain, resolved)] == [
        "${hydra.job.num}",
        0,
    ]
    assert plain["method"]["effort"] == "normal" and list(yaml.safe_load(said("-c", "hydra"))) == [
        "hydra"
    ]
    assert "method: paper" in said("method=paper", "--info", "defaults-tree")
    assert "hunter2" not in said(secret, "--info") + str(resolved)


def test_the_environment_of_cluster_yaml_moves_everything_off_the_head(said, monkeypatch, tmp_path):
    options = yaml.safe_load((ROOT / "cluster.yaml").read_text())["docker"]["run_options"]
    for option in (each for each in options if "PRNU_EVAL" in each):
        monkeypatch.setenv(*option.split()[1].replace("s3://", f"{tmp_path}/").split("="))
    config = yaml.safe_load(said("--cfg", "job"))
    assert config["ray"]["require_gpu"] is True
    assert all(
        "REPLACE" in where
        for where in (config["output_dir"], config["cache_dir"], config["tracking"]["uri"])
    )


def test_a_setting_in_a_config_that_replaces_ours_is_not_ignored(tmp_path, capsys):
    ours = yaml.safe_load((ROOT / "conf/config.yaml").read_text())
    (tmp_path / "config.yaml").write_text(yaml.dump(ours | {"hydra": {"job": {"chdir": True}}}))
    assert main(["-cp", str(tmp_path), "--cfg", "job"]) == 2
    assert "hydra.job.chdir is not supported" in capsys.readouterr().err


def test_a_sweep_can_be_set_through_hydras_key(said):
    sweep = "+hydra.sweeper.params={method.seed:'4,5'}"
    assert list(yaml.safe_load_all(said(sweep, "-c", "job", "-p", "method.seed"))) == [4, 5]


def test_a_method_on_the_searchpath_is_importable(said, tmp_path, store):
    (tmp_path / "own/method").mkdir(parents=True)
    (tmp_path / "own/sought.py").write_text((ROOT / "examples/unwarped.py").read_text())
    (tmp_path / "own/method/sought.yaml").write_text("_target_: sought.Unwarped")
    own = ("hydra.searchpath=[file://own]", "method=sought")
    assert "32 planned" in said(*own, "dry_run=true", f"tracking.uri={store}")
