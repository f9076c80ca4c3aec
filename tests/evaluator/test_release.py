"""Runs with what each release left its users: results, a cache, configs and examples."""

import shutil

import pytest
import yaml
from hydra.utils import instantiate
from running import read_json, rows, scores
from support import DATA, RELEASES, open_to_others

from evaluator.cli.main import main
from prnu_core import load_fingerprint

# Each different config of a method once, with the first release that has it.
CONFIGS = {
    file.read_text(): file for r in RELEASES[::-1] for file in sorted(r.glob("conf/method/*"))
}
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@each_release
def test_an_old_cache_is_kept_but_not_served_and_old_results_compare(release, evaluate, tmp_path):
    shutil.copytree(release / "cache", tmp_path / "cache")
    before = {f: f.read_bytes() for f in (tmp_path / "cache").rglob("*") if f.is_file()}
    run = evaluate(root=DATA)
    assert read_json(run.folder / "run.json")["cached_pairs"] == 0
    assert all(file.read_bytes() == content for file, content in before.items())
    assert not open_to_others(tmp_path / "cache/v1")
    assert scores(run.folder).keys() == scores(release / "run").keys()
    assert rows(release / "run")[0].keys() <= rows(run.folder)[0].keys()
    for name in ("metrics.json", "run.json"):
        assert read_json(release / "run" / name).keys() <= read_json(run.folder / name).keys()

    assert not main(["compare", str(release / "run"), str(run.folder), "--out", "both"])
    (paired,) = read_json(tmp_path / "both/comparison.json")["paired"].values()
    assert paired["common_pairs"] == 8 and paired["auc"]["difference"] == 0


@each_release
def test_the_released_example_runs(release, evaluate):
    run = evaluate("--config-dir", release / "examples", "method=unwarped", root=DATA)
    assert [row["status"] for row in rows(run.folder)] == ["ok"] * 8


@pytest.mark.parametrize("config", CONFIGS.values(), ids=lambda f: f"{f.stem}-{f.parts[-4]}")
def test_a_copy_of_a_released_method_config_runs(config):
    method, release = instantiate(yaml.safe_load(config.read_text())), config.parents[2]
    own, other = (
        method.match(video, [load_fingerprint(release / "S01.npz")])[0].score
        for video in sorted(DATA.glob("*/videos/flat/*"))
    )
    assert own > other


@each_release
def test_a_copy_of_all_released_configs_plans_a_run(release, plan):
    run = plan(
        "--config-path", release / "conf", "dataset=folder", f"dataset.root={DATA}", "dry_run=true"
    )
    assert run.status == 0 and len(rows(run.folder)) == 8
