"""Running the evaluator and its servers as real processes, and reading what they leave."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pyarrow.parquet as pq
from support import ROOT

PLUGINS = ["--config-dir", str(ROOT / "tests/plugins")]
BIN = Path(sys.executable).parent
EVALUATE = [sys.executable, "-m", "evaluator.run"]


def rows(folder):
    return pq.read_table(Path(folder) / "pairs.parquet").to_pylist()


def untimed(folder):
    """Both tables, without what may differ between two runs."""
    frames = pq.read_table(Path(folder) / "frames.parquet").to_pylist()
    return [row | {"seconds": None, "cached": None} for row in rows(folder)], frames


def scores(folder):
    return {(row["video"], row["fingerprint_device"]): row["score"] for row in rows(folder)}


def read_json(path):
    return json.loads(Path(path).read_text())


def notes(folder, kind):
    """What the probe method wrote."""
    return [read_json(path) for path in folder.glob(f"{kind}-*")]


def mlflow_runs(uri, experiment="prnu-eval"):
    from mlflow import MlflowClient

    client = MlflowClient(uri)
    return client.search_runs([client.get_experiment_by_name(experiment).experiment_id])


def kill_tree(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        family = [root := psutil.Process(process.pid), *root.children(recursive=True)]
        for member in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.send_signal(signal.SIGKILL)
    process.wait()


@contextlib.contextmanager
def started(command, log, *, cwd=None, **variables):
    """A process whose output goes to `log`. It and its children are ended on leaving."""
    with Path(log).open("w") as output:
        process = subprocess.Popen(
            list(map(str, command)),
            cwd=cwd or Path(log).parent,
            env=os.environ | variables,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        if process.poll() is None:
            kill_tree(process)
