"""One MLflow run for each job, under a parent in a sweep. MLflow failing loses no result."""

from __future__ import annotations

import json
import logging
import os
import re
import shlex
import shutil
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from filelock import FileLock

from evaluator.planning.composer import flatten
from evaluator.planning.config import JobConfig
from evaluator.planning.settings import TrackingSettings
from evaluator.publishing import provenance
from evaluator.publishing.results import Files, Result
from evaluator.publishing.saved_views import SavedView
from evaluator.stores.credentials import redact
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.files import keep_earlier, make_private, write_whole

if TYPE_CHECKING:
    from mlflow import MlflowClient

log = logging.getLogger(__name__)
SQLITE = "sqlite:///"
IF_DAMAGED = ". If that file is damaged, rename or delete it, and a new one is made"
LONGEST_VALUE = 6000
LOCAL_DASHBOARD = "http://127.0.0.1:5000"  # where `mlflow ui` listens by default
# The dashboard then opens on the table of runs, not on its view of language-model traces.
EXPERIMENT_TAGS = {"mlflow.experimentKind": "custom_model_development"}


class Tracker:
    """After MLflow's first error it warns once, and only tries to close the runs that it opened."""

    def __init__(self, settings: TrackingSettings) -> None:
        self.uri, self.experiment, self.broken = settings.uri, settings.experiment, False
        self.database: Path | None = None
        if self.uri.startswith(SQLITE):
            self.database = Path(self.uri.removeprefix(SQLITE)).expanduser().absolute()
            self.uri = f"{SQLITE}{self.database}"
        self._experiment_id, self._unreachable = "", False
        self._view: SavedView | None = None

    @property
    def how_to_open(self) -> str:
        """A link to the runs and, unless a server holds them, the command that serves it."""
        if self.uri.startswith("http"):
            server = urlsplit(redact(self.uri))
            host = server.netloc.rpartition("@")[2]  # a browser would send the masked credentials
            return self._link(f"{server.scheme}://{host}{server.path.rstrip('/')}")
        beside = Path(sys.executable).with_name("mlflow")  # in a venv that is not activated
        program = "mlflow" if shutil.which("mlflow") or not beside.exists() else str(beside)
        command = shlex.join([program, "ui", "--backend-store-uri", redact(self.uri)])
        return f"{command}\n  then open {self._link(LOCAL_DASHBOARD)}"

    def save_view(self, view: SavedView) -> None:
        """Store the view on which the link opens. A server that refuses it still gets the runs."""
        if self._experiment_id and not self.broken:
            try:
                self._client.set_experiment_tag(self._experiment_id, *view.tag())
            except Exception as error:
                log.warning("MLflow did not save the view of the runs (%s)", _brief(error))
            else:
                self._view = view

    def start(self, name: str, config: JobConfig | None, parent: str | None = None) -> str | None:
        """Open a run, and return its id."""
        with self._guard():
            if not self.broken:
                client, versions = self._client, provenance.versions()
                tags = {f"version.{key}": value for key, value in versions.items()}
                if "commit" in versions:
                    tags["mlflow.source.git.commit"] = versions["commit"]
                tags |= {"mlflow.source.name": "evaluator.run"}
                tags |= {"mlflow.parentRunId": parent} if parent else {}
                run = client.create_run(self._experiment_id, tags=tags, run_name=name[:250])
                if config:
                    self._log_parameters(run.info.run_id, config)
                return str(run.info.run_id)
        return None

    def log_result(self, run: str | None, result: Result) -> None:
        with self._guard():
            if run and not self.broken:
                from mlflow.entities import Dataset, DatasetInput, Metric

                now, digest = int(time.time() * 1000), result.facts["dataset_digest"]
                metrics = [Metric(k, v, now, 0) for k, v in metric_names(result.metrics).items()]
                self._client.log_batch(run, metrics=metrics)
                if machines := result.facts["machines"]:
                    self._client.set_tag(run, "hardware", "; ".join(machines))
                if digest:
                    self._client.set_tag(run, "dataset.digest", digest)
                    name, root = (
                        result.facts["choices"]["dataset"],
                        result.config["dataset"].get("root"),
                    )
                    dataset = Dataset(name, digest[:16], "local", json.dumps({"uri": str(root)}))
                    self._client.log_inputs(run, [DatasetInput(dataset, tags=[])])

    def finish(self, run: str | None, status: str, files: Files, note: str = "") -> None:
        """`status` is FINISHED, FAILED or KILLED."""
        if not run or self._unreachable:
            return
        with self._guard():
            if files and not self.broken:
                with tempfile.TemporaryDirectory() as folder:
                    for name, content in files.items():
                        write_whole(Path(folder) / name, content)
                    self._client.log_artifacts(run, folder)
        with self._guard():
            self._unreachable = True  # unless this works, spare the other runs the wait
            if note:
                self._client.set_tag(run, "error", redact(note)[:LONGEST_VALUE])
            self._client.set_terminated(run, status)
            self._unreachable = False

    def download(self, run: str, names: Sequence[str], folder: Path) -> None:
        """Put a run's artifacts of these names in the folder, or a sweep's in one for each job."""
        try:
            client = self._client
            experiment = client.get_run(run).info.experiment_id
            search = f"tags.`mlflow.parentRunId` = '{run}'"
            jobs = client.search_runs([experiment], search, order_by=["attributes.start_time"])
            targets = {job.info.run_id: folder / str(n) for n, job in enumerate(jobs)}
            for own, target in (targets or {run: folder}).items():
                target.mkdir(exist_ok=True)
                for artifact in client.list_artifacts(own):
                    if artifact.path in names:
                        client.download_artifacts(own, artifact.path, str(target))
        except Exception as error:
            cause = f"cannot be fetched from MLflow at {redact(self.uri)} ({_brief(error)})"
            raise InputError(f"runs:/{run}: {cause}") from error

    @cached_property
    def _client(self) -> MlflowClient:
        # By default, MLflow retries a dead server for minutes.
        os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")
        os.environ.setdefault("MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR", "1")
        os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "20")
        os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
        os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
        os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "ERROR")
        from mlflow import MlflowClient
        from mlflow.exceptions import MlflowException

        artifacts = (self.database.parent / "mlruns").as_uri() if self.database else None
        with _opening(self.database) if self.database else nullcontext():
            client = MlflowClient(self.uri)
            if not client.get_experiment_by_name(self.experiment):
                with suppress(MlflowException):  # another run was first
                    client.create_experiment(self.experiment, artifacts, EXPERIMENT_TAGS)
            found = client.get_experiment_by_name(self.experiment)
        if found is None:
            raise MlflowException(f"cannot create the experiment {self.experiment!r}")
        self._experiment_id = found.experiment_id
        return client

    def _link(self, dashboard: str) -> str:
        return self._view.link(dashboard, self._experiment_id) if self._view else dashboard

    def _log_parameters(self, run: str, config: JobConfig) -> None:
        from mlflow.entities import Param

        values = config.varied | config.choices | flatten(config.values)
        parameters = [Param(safe_name(k), str(v)[:LONGEST_VALUE]) for k, v in values.items()]
        self._client.log_batch(run, params=parameters)

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self.broken:
                log.warning(
                    "MLflow at %s failed (%s). Results are still written and cached: once it is "
                    "back, or with another tracking.uri, run the same command again to log them%s",
                    *(self.uri, _brief(error), IF_DAMAGED if self.database else ""),
                )
            self.broken = True


@contextmanager
def _opening(database: Path) -> Iterator[None]:
    """Let one process at a time open a SQLite store, which is made private with its artifacts.

    MLflow cannot finish a store whose making broke off. So a mark lies beside a new one until it
    is whole, and a store that still has the mark is moved aside.
    """
    database.parent.mkdir(parents=True, exist_ok=True)
    mark, artifacts = database.with_name(f"{database.name}.unfinished"), database.parent / "mlruns"
    with FileLock(f"{database}.lock"):
        if mark.exists() and database.exists():
            keep_earlier(database)
        if not (database.exists() and database.stat().st_size):
            mark.touch()
        database.open("ab").close()  # MLflow would retry an unwritable path for minutes
        artifacts.mkdir(exist_ok=True)
        make_private(database)
        make_private(artifacts)
        yield
        mark.unlink(missing_ok=True)


def metric_names(metrics: Mapping[str, Any], prefix: str = "") -> dict[str, float]:
    """The numbers of metrics.json, by names such as `auc` and `devices/D02/tpr`."""
    flat: dict[str, float] = {}
    for key, value in metrics.items():
        name = f"{prefix}{safe_name(key)}"
        if isinstance(value, list):
            value = dict(zip(("low", "high"), value, strict=True))
        if isinstance(value, dict):
            flat |= metric_names(value, f"{name}/")
        elif isinstance(value, int | float) and key != "format_version":
            flat[name] = float(value)
    return flat


def _brief(error: Exception) -> str:
    if "Invalid Host header" in str(error):
        return "it refuses this host name; start the server with the name in --allowed-hosts"
    return " ".join(redact(str(error)).partition("[SQL:")[0].split())[:200]


def safe_name(name: str) -> str:
    """A name that MLflow takes. One that had to change keeps a hash, so that none collide."""
    safe = re.sub(r"[^\w .-]|^\.+", "_", name)[:100]
    return safe if safe == name else f"{safe}_{zlib.crc32(name.encode()):08x}"
