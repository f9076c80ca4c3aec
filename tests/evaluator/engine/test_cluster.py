"""A Ray cluster of several nodes with logical GPUs, as real processes on loopback."""

import contextlib
import itertools
import json
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psutil
import pytest
from running import (
    BIN,
    EVALUATE,
    PLUGINS,
    kill_tree,
    mlflow_runs,
    notes,
    read_json,
    rows,
    started,
    untimed,
)
from support import ROOT, answers, free_port, wait_for

from evaluator.engine.environment import NO_WEB_REQUESTS
from prnu_core.runtime.gpus import why_unusable

NODE = ["--block", "--disable-usage-stats", "--object-store-memory=200000000"]
NODE += ["--min-worker-port=0", "--max-worker-port=0", "--include-log-monitor=false"]


class Cluster:
    def __init__(self, stack):
        self.stack, self.nodes = stack, []
        self.home = Path(tempfile.mkdtemp(prefix="ray"))  # short, for the sockets' paths
        stack.callback(shutil.rmtree, self.home, ignore_errors=True)
        # Without a launcher's config in its home, the dashboard queries the clouds' metadata.
        (self.home / "ray_bootstrap_config.yaml").write_text("max_workers: 2")
        self.address, self.dashboard = f"127.0.0.2:{free_port()}", free_port()
        ports = [f"--port={self.address.split(':')[1]}", f"--dashboard-port={self.dashboard}"]
        ports += [f"--ray-client-server-port={free_port()}"]
        self._start("--head", "--num-cpus=0", f"--temp-dir={self.home}", *ports)

    def grow_to(self, count):
        while len(self.workers) < count:
            self._start(f"--address={self.address}", "--num-cpus=1", "--num-gpus=1")

    @property
    def workers(self):
        return [node for node in self.nodes[1:] if node.poll() is None]

    def _start(self, *options, cwd=None, **own):
        log = self.home / f"node{len(self.nodes)}.log"
        command = [
            BIN / "ray",
            "start",
            *NODE,
            f"--dashboard-agent-listen-port={free_port()}",
            *options,
        ]
        command.append(f"--node-ip-address=127.0.0.{len(self.nodes) + 2}")
        variables = {"HOME": str(self.home), "PYTHONUNBUFFERED": "1", "CUDA_VISIBLE_DEVICES": "7"}
        variables |= {
            "RAY_health_check_period_ms": "500",
            "RAY_health_check_initial_delay_ms": "1000",
        }
        variables["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "1"
        node = self.stack.enter_context(started(command, log, cwd=cwd, **variables | own))
        self.nodes.append(node)
        wait_for(lambda: "Ray runtime started" in log.read_text() or node.poll() is not None)
        assert node.poll() is None, log.read_text()
        return node


@pytest.fixture(scope="module")
def cluster():
    with contextlib.ExitStack() as stack:
        yield Cluster(stack)


@pytest.fixture
def command(dataset, tmp_path, store):
    usual = [*EVALUATE, "dataset=folder", f"dataset.root={dataset}", "pairing=all"]
    usual += [f"output_dir={tmp_path}/out", f"cache_dir={tmp_path}/cache", f"tracking.uri={store}"]
    return [*usual, f"tracking.experiment={tmp_path.name}"]


@pytest.fixture
def probing(command, tmp_path):
    return [*command, *PLUGINS, "method=probe", f"method.folder={tmp_path}"]


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def finish(command, folder, status=0):
    with started(command, folder / "log") as process:
        assert process.wait(240) == status, (folder / "log").read_text()
    return (folder / "log").read_text()


def test_a_request_that_cannot_be_met_is_explained(cluster, command, tmp_path):
    assert not cluster.workers
    said = finish([*command, f"ray.address={cluster.address}", "ray.wait_seconds=1"], tmp_path, 1)
    assert "Waiting up to 1 s" in said and "no node with a GPU joined" in said
    assert {row["status"] for row in rows(tmp_path / "out")} == {"planned"}


def test_two_tasks_share_each_gpu_and_scores_equal_a_local_runs(
    cluster, probing, baseline, tmp_path
):
    cluster.grow_to(2)
    (tmp_path / "gate").touch()
    with started(
        [*probing, f"ray.address={cluster.address}", "method.free_pairs=0", "method.pause=0.3"],
        tmp_path / "log",
    ) as driver:
        wait_for(
            lambda: len(notes(tmp_path, "waiting")) >= 4 and len(notes(tmp_path, "decode")) >= 5
        )
        (tmp_path / "gate").unlink()
        assert driver.wait(120) == 0
    assert untimed(tmp_path / "out") == untimed(baseline)
    assert (tmp_path / "log").read_text().count("no CUDA") == 1
    pairs = notes(tmp_path, "pair")
    nodes = {note["node"] for note in pairs}
    assert len(nodes) == 2
    for node in nodes:
        own = [note for note in pairs if note["node"] == node]
        changes = sorted(
            (note[key], step) for note in own for key, step in (("start", 1), ("end", -1))
        )
        assert max(itertools.accumulate(step for _, step in changes)) == 2
        assert len({note["pid"] for note in own}) <= 3  # workers stay warm
    assert all(len(note["gpus"]) == 1 for note in pairs)
    assert not any(note["gpus"] for note in notes(tmp_path, "decode"))


def test_a_required_gpu_without_cuda_ends_the_run_with_the_cause(cluster, probing, tmp_path):
    cluster.grow_to(1)
    for address in (cluster.address, "local"):
        said = finish([*probing, f"ray.address={address}", "ray.require_gpu=true"], tmp_path, 1)
        assert "no GPU can be used" in said and why_unusable("cuda") in said
        assert {row["status"] for row in rows(tmp_path / "out")} == {"planned"}
        assert not notes(tmp_path, "decode") and not list(tmp_path.glob("cache/v1/fingerprints/*"))


def test_nothing_is_lost_to_a_dead_worker_node_or_driver(cluster, probing, baseline, tmp_path):
    cluster.grow_to(2)
    probing += [f"ray.address={cluster.address}", "method.free_pairs=9", "ray.max_retries=4"]
    (tmp_path / "gate").touch()
    with started(probing, tmp_path / "log") as driver:
        wait_for(
            lambda: notes(tmp_path, "waiting") and list(tmp_path.glob("cache/v1/pairs/*/[!.]*"))
        )
        driver.kill()
    kept = len(list(tmp_path.glob("cache/v1/pairs/*/[!.]*")))
    old = {note["pid"] for note in notes(tmp_path, "waiting")}
    wait_for(lambda: not any(is_alive(p) for p in psutil.process_iter() if p.pid in old))
    before = len(notes(tmp_path, "pair"))

    def next_waiting():
        old.add(pid := wait_for(lambda: {n["pid"] for n in notes(tmp_path, "waiting")} - old).pop())
        return psutil.Process(pid)

    with started(probing, tmp_path / "log") as driver:
        next_waiting().kill()
        parents = {parent.pid for parent in next_waiting().parents()}
        kill_tree(next(node for node in cluster.workers if node.pid in parents))
        (tmp_path / "gate").unlink()
        assert driver.wait(180) == 0
    assert untimed(tmp_path / "out") == untimed(baseline)
    assert 0 < kept == read_json(tmp_path / "out/run.json")["cached_pairs"] < 18
    assert len(notes(tmp_path, "pair")) - before == 18 - kept


def test_a_submitted_sweep_outlives_a_failing_job(
    cluster, probing, dataset, store, baseline, tmp_path
):
    cluster.grow_to(1)
    sweep = [*probing, "-m", f"dataset.root={dataset},{tmp_path}/absent", "method.seed=0,1"]
    submit = [BIN / "ray", "job", "submit", f"--address=http://127.0.0.1:{cluster.dashboard}", "--"]
    said = finish([*submit, *sweep], tmp_path)
    assert "succeeded" in said and "job 2" in said and "absent is not a folder" in said
    assert untimed(tmp_path / "out/0") == untimed(baseline) != untimed(tmp_path / "out/1")
    assert (tmp_path / "out/table1.csv").exists() and not (tmp_path / "out/2").exists()
    # Built once: both jobs report the very same time for it.
    built = [read_json(tmp_path / f"out/{n}/metrics.json")["fingerprint_seconds"] for n in (0, 1)]
    assert built[0] == built[1] and len(list(tmp_path.glob("cache/v1/fingerprints/*/*"))) == 3
    assert len(notes(tmp_path, "pair")) == 36

    runs = mlflow_runs(store, tmp_path.name)
    (parent,) = (run for run in runs if "mlflow.parentRunId" not in run.data.tags)
    children = [
        run for run in runs if run.data.tags.get("mlflow.parentRunId") == parent.info.run_id
    ]
    assert {run.info.run_name: run.info.status for run in children} == {
        f"dataset.root={root} seed={seed}": status
        for root, status in ((dataset, "FINISHED"), (tmp_path / "absent", "FAILED"))
        for seed in (0, 1)
    }


def test_an_odd_node_is_caught_by_the_doctor_and_keeps_its_cores_busy(cluster, probing, tmp_path):
    """It has a GPU that torch cannot use, three cores, other code, and a file named `cache`."""
    cluster.grow_to(1)
    for surplus in cluster.workers[1:]:
        kill_tree(surplus)
    (odd := tmp_path / "odd").mkdir()
    for name in ("prnu_core", "evaluator"):
        shutil.copytree(ROOT / name, odd / name)
    (odd / "evaluator/newer.py").write_text("# another version")
    (odd / "cache").touch()
    node = [f"--address={cluster.address}", "--num-cpus=3", "--num-gpus=1"]
    cluster._start(*node, cwd=odd, PYTHONPATH=str(odd))
    there = f"127.0.0.{len(cluster.nodes) + 1} "
    doctor = [BIN / "prnu-eval", "doctor", f"--address={cluster.address}", "--json"]
    said = finish([*doctor, "--cache-dir=/proc/self/cwd/cache"], tmp_path, 1)
    checks = json.loads(said[said.index("[\n") :])
    failed = [check for check in checks if check["status"] == "failed"]
    assert [(c["check"], c["node"].startswith(there)) for c in failed] == [
        ("versions", True),
        ("cache", True),
    ]
    assert all(check["remedy"] for check in checks if check["status"] != "ok")
    assert [c["status"] for c in checks if c["check"] in ("driver", "planted case")] == [
        "warning",
        "ok",
    ] * 2

    finish([*probing, f"ray.address={cluster.address}"], tmp_path)
    assert {len(note["gpus"]) for note in notes(tmp_path, "pair")} == {0, 1}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_run_and_leaves_no_process(probing, store, tmp_path, number):
    (tmp_path / "gate").touch()
    with started([*probing, "method.free_pairs=6", "ray.num_cpus=1"], tmp_path / "log") as driver:
        wait_for(lambda: notes(tmp_path, "waiting"))
        family = psutil.Process(driver.pid).children(recursive=True)
        # Ray's public interface cannot leave this process out, so it must be kept off the network.
        (dashboard,) = (p for p in family if "dashboard/dashboard.py" in " ".join(p.cmdline()))
        assert NO_WEB_REQUESTS.items() <= dashboard.environ().items()
        (os.killpg if number == signal.SIGINT else os.kill)(driver.pid, number)
        assert driver.wait(60) == 128 + number
    wait_for(lambda: not any(map(is_alive, family)), 15)
    assert {row["status"] for row in rows(tmp_path / "out")} == {"ok", "planned"}
    assert [run.info.status for run in mlflow_runs(store, tmp_path.name)] == ["KILLED"]
    assert "Traceback" not in (tmp_path / "log").read_text()


def test_three_runs_start_at_once_on_a_new_cache_and_store(tmp_path):
    small = ["dataset.devices=2", "dataset.videos_per_device=1", "ray.num_cpus=1"]
    with contextlib.ExitStack() as stack:
        runs = [
            stack.enter_context(started([*EVALUATE, *small], tmp_path / f"log{n}"))
            for n in range(3)
        ]
        assert [run.wait(240) for run in runs] == [0, 0, 0]
    first, second, third = map(untimed, (tmp_path / "outputs").iterdir())
    assert first == second == third
    assert [run.info.status for run in mlflow_runs(f"sqlite:///{tmp_path}/mlflow.db")] == [
        "FINISHED"
    ] * 3


def test_a_whole_run_on_s3_keeps_its_credentials_to_itself(
    evaluate, dataset, baseline, store, tmp_path
):
    from pyarrow import fs

    port = free_port()
    options = f"?endpoint_override=127.0.0.1:{port}&scheme=http&region=us-east-1"
    uri = f"s3://AKIAKEY:hunter2@bucket/{{}}{options}".format
    with started([BIN / "moto_server", "-H", "127.0.0.1", "-p", port], tmp_path / "log"):
        wait_for(lambda: answers(port))
        s3, _ = fs.FileSystem.from_uri(f"{uri('')}&allow_bucket_creation=true")
        s3.create_dir("bucket")
        fs.copy_files(str(dataset), "bucket/data", destination_filesystem=s3, use_threads=False)
        runs = [
            evaluate(f"cache_dir={uri('cache')}", f"output_dir={uri(n)}", root=uri("data"))
            for n in "ab"
        ]
        (tmp_path / "copy").mkdir()
        fs.copy_files("bucket/b", str(tmp_path / "copy"), source_filesystem=s3, use_threads=False)
    assert untimed(tmp_path / "copy") == untimed(baseline)
    assert read_json(tmp_path / "copy/run.json")["cached_pairs"] == 18
    assert not (tmp_path / "cache").exists()
    written = [path.read_bytes().decode("latin-1") for path in (tmp_path / "copy").iterdir()]
    logged = [str(run.to_dictionary()) for run in mlflow_runs(store, tmp_path.name)]
    everything = "".join([*written, *logged, *(run.out + run.err for run in runs)])
    assert (
        "bucket/data" in everything and "hunter2" not in everything and "AKIAKEY" not in everything
    )


def test_the_wheel_runs_from_an_unrelated_folder(tmp_path):
    for name in ("conf", "evaluator", "prnu_core"):
        shutil.copytree(ROOT / name, tmp_path / "source" / name)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path / "source")
    pip = [EVALUATE[0], "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--target", tmp_path / "site", tmp_path / "source"], check=True)
    for folder, installed in (("conf", "evaluator/conf"), ("evaluator",) * 2, ("prnu_core",) * 2):
        for file in (ROOT / folder).rglob("*"):
            if file.suffix in (".py", ".yaml", ".j2", ".jxl"):
                assert (tmp_path / "site" / installed / file.relative_to(ROOT / folder)).exists()
    with started(
        [*EVALUATE, "dry_run=true"], tmp_path / "log", PYTHONPATH=str(tmp_path / "site")
    ) as run:
        assert run.wait(120) == 0
    assert "commit" not in read_json(next(tmp_path.glob("outputs/*/run.json")))["versions"]
