"""Our settings and files, put through the classes of the libraries that will read them."""

import contextlib
import json
import os
import re
import shlex
import sys
import time
import tomllib
from importlib.resources import files

import jsonschema
import psutil
import pytest
import ray
import requests
import yaml
from packaging.specifiers import SpecifierSet
from ray.autoscaler._private import util
from ray.autoscaler.v2.instance_manager.config import AutoscalingConfig
from support import ROOT, free_port

from evaluator.engine import checkup, worker
from evaluator.engine.environment import KEEP_WORKERS, NO_WEB_REQUESTS


def test_cluster_yaml_is_valid_pinned_and_private():
    config = yaml.safe_load((ROOT / "cluster.yaml").read_text())
    jsonschema.validate(
        config, json.loads((files("ray") / "autoscaler/ray-schema.json").read_text())
    )
    pinned = (ROOT / "constraints.txt").read_text().partition("ray==")[2].split()[0]
    assert all(f":{pinned}-" in config["docker"][image] for image in ("head_image", "worker_image"))
    for node in config["available_node_types"].values():
        (interface,) = node["node_config"]["NetworkInterfaces"]
        assert node["node_config"]["ImageId"]
        assert interface["Groups"] and not interface["AssociatePublicIpAddress"]
    assert "--dashboard-host=127.0.0.1" in config["head_start_ray_commands"][-1]


def test_the_autoscaler_finds_an_image_for_each_node_of_cluster_yaml():
    config = yaml.safe_load((ROOT / "cluster.yaml").read_text())
    with contextlib.chdir(ROOT):
        util.validate_config(util.prepare_config(config))
    autoscaling = AutoscalingConfig(config, skip_content_hash=True)
    images = [autoscaling.get_docker_config(node)["image"] for node in ("head", "gpu_worker")]
    assert [image.rpartition("-")[2] for image in images] == ["cpu", "gpu"]


def test_ray_up_reads_all_of_the_source_and_nothing_else(tmp_path, monkeypatch):
    mounts = yaml.safe_load((ROOT / "cluster.yaml").read_text())["file_mounts"]
    assert all((ROOT / here).is_dir() for here in mounts.values())  # Docker keeps a file stale
    source = ["conf/a", "evaluator/a", "prnu_core/a", "cluster/pyproject.toml"]
    others = [".venv/a", "data/a", "cache/a"]
    monkeypatch.chdir(tmp_path)

    def hash_with(changed):
        for name in source + others:
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(str(name == changed))
        return util.hash_runtime_conf(mounts, [], [], generate_file_mounts_contents_hash=True)[1]

    assert [name for name in source + others if hash_with(name) != hash_with("")] == source


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # from all that Ray's commands import
def test_the_head_of_cluster_yaml_keeps_idle_workers():
    from ray.scripts.scripts import start

    command = yaml.safe_load((ROOT / "cluster.yaml").read_text())["head_start_ray_commands"][-1]
    options = start.make_context("start", shlex.split(command)[2:]).params
    assert {f"RAY_{k}": str(v) for k, v in options["system_config"].items()} == KEEP_WORKERS


def test_ray_up_gives_the_token_to_the_nodes_of_cluster_yaml():
    from ray.autoscaler._private.commands import _ships_local_auth_token

    assert _ships_local_auth_token(yaml.safe_load((ROOT / "cluster.yaml").read_text()))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_slurm_recipe_suits_rays_commands_and_keeps_idle_workers():
    from ray.scripts.scripts import start
    from ray.scripts.symmetric_run import curate_and_validate_ray_start_args

    recipe = (ROOT / "docs/cluster.md").read_text().partition("```bash")[2].partition("```")[0]
    assert all(f"export {name}={value}" in recipe for name, value in KEEP_WORKERS.items())
    words = shlex.split(re.sub(r"\$SLURM\w+", "4", recipe.replace("\\\n", "")), comments=True)
    own = words[words.index("symmetric-run") + 1 : words.index("--")]
    options = start.make_context("start", curate_and_validate_ray_start_args(own)).params
    # Every node gets these options, and only a head may have --system-config.
    assert options["num_cpus"] == 4 and not options["system_config"]


def test_a_local_ray_can_make_no_web_request_but_its_tasks_can(local_ray):
    @ray.remote
    def proxies():
        inherited = {name: os.environ[name] for name in NO_WEB_REQUESTS}
        worker.set_up()
        return inherited, os.environ.get("http_proxy")

    # A process of its own, as a warm one has been set up already.
    inherited, restored = ray.get(proxies.options(runtime_env={"env_vars": {"A": "1"}}).remote())
    assert restored == os.environ.get("http_proxy")
    with pytest.MonkeyPatch.context() as patched:
        for name, value in inherited.items():
            patched.setenv(name, value)
        with pytest.raises(requests.exceptions.InvalidProxyURL):
            requests.get(f"http://127.0.0.1:{free_port()}", timeout=1)


def test_no_private_part_of_ray_or_hydra_is_used():
    sources = [path.read_text() for path in (ROOT / "evaluator").rglob("*.py")]
    assert sources and not any(re.search(r"\b(ray|hydra)\._\w", source) for source in sources)


def test_a_worker_beyond_rays_soft_limit_outlives_idle_seconds(local_ray):
    @ray.remote(num_cpus=0)  # as a GPU's tasks ask for none
    def worker():
        time.sleep(1.5)
        return os.getpid()

    workers = set()
    while len(workers) < 3:  # one more than there are cores
        workers = set(ray.get([worker.remote() for _ in range(3)]))
    time.sleep(3)
    assert all(map(psutil.pid_exists, workers))


def test_the_doctor_notices_a_second_opencv_wheel(tmp_path, monkeypatch):
    assert [check.status for check in checkup._opencv()] == ["ok"]
    (folder := tmp_path / "opencv_python-4.10.0.dist-info").mkdir()
    (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: opencv-python\nVersion: 4.10.0")
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    (check,) = checkup._opencv()
    assert check.status == "failed" and "and opencv-python overwrite" in check.detail


def test_pip_refuses_the_python_on_which_hydra_fails():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pythons = ["3.10", "3.11", "3.12", "3.13.5", "3.14"]
    assert list(SpecifierSet(project["requires-python"]).filter(pythons)) == pythons[1:4]
