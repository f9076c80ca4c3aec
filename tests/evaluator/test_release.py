"""Runs with what the first release left its users: results, a cache, configs and examples."""

import shutil

import pytest
import yaml
from hydra.utils import instantiate
from running import read_json, rows, scores
from support import RELEASE

from evaluator.cli.main import main
from prnu_core import load_fingerprint


def test_an_old_cache_is_kept_but_not_served_and_old_results_compare(evaluate, tmp_path):
    shutil.copytree(RELEASE / "cache", tmp_path / "cache")
    before = {f: f.read_bytes() for f in (tmp_path / "cache").rglob("*") if f.is_file()}
    run = evaluate(root=RELEASE / "data")
    assert read_json(run.folder / "run.json")["cached_pairs"] == 0
    assert all(file.read_bytes() == content for file, content in before.items())
    assert scores(run.folder).keys() == scores(RELEASE / "run").keys()
    assert rows(RELEASE / "run")[0].keys() <= rows(run.folder)[0].keys()
    for name in ("metrics.json", "run.json"):
        assert read_json(RELEASE / "run" / name).keys() <= read_json(run.folder / name).keys()

    assert not main(["compare", str(RELEASE / "run"), str(run.folder), "--out", "both"])
    (paired,) = read_json(tmp_path / "both/comparison.json")["paired"].values()
    assert paired["common_pairs"] == 8 and paired["auc"]["difference"] == 0


def test_the_released_example_runs(evaluate):
    run = evaluate("--config-dir", RELEASE / "examples", "method=unwarped", root=RELEASE / "data")
    assert [row["status"] for row in rows(run.folder)] == ["ok"] * 8


@pytest.mark.parametrize("name", ["fast", "paper", "m2019", "mfm", "hybrid"])
def test_a_copy_of_a_released_method_config_runs(name):
    method = instantiate(yaml.safe_load((RELEASE / f"conf/method/{name}.yaml").read_text()))
    own, other = (
        method.match(video, [load_fingerprint(RELEASE / "S01.npz")])[0].score
        for video in sorted(RELEASE.glob("data/*/videos/flat/*"))
    )
    assert own > other
