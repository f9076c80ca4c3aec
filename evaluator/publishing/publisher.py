"""Turning finished jobs into files, a summary and MLflow runs, while the others go on."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from tqdm import tqdm

from evaluator.datasets import file_filter
from evaluator.planning.config import JobConfig
from evaluator.planning.job import Job, name_of
from evaluator.planning.outcome import planned
from evaluator.planning.settings import Settings
from evaluator.publishing import tables
from evaluator.publishing.results import (
    FORMAT_VERSION,
    Result,
    keep_earlier_files,
    to_json,
    write_files,
)
from evaluator.publishing.saved_views import SavedView
from evaluator.publishing.summary import summary
from evaluator.publishing.tracking import Tracker, safe_name
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.words import visible

log = logging.getLogger(__name__)


class Publisher:
    """One thread writes files and another talks to MLflow, so a slow MLflow delays no file."""

    def __init__(self, configs: Sequence[JobConfig], settings: Settings, *, sweep: bool) -> None:
        self.configs, self.settings, self.sweep = configs, settings, sweep
        self.results: dict[int, Result] = {}
        self._tracker = Tracker(settings.tracking)
        self._writer, self._logger = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._written: dict[int, Future[None]] = {}
        self._parent: str | None = None
        self._runs: dict[int, str | None] = {}

    def open(self, errors: Mapping[int, str]) -> None:
        """Open the MLflow runs, and close those of the jobs that could not be planned."""
        self._logger.submit(self._open, errors)

    def wait_for_server(self) -> None:
        """Wait until the runs are open, if that takes the network, which a starting Ray blocks."""
        if not self._tracker.database:
            self._logger.submit(lambda: None).result()

    def publish(self, job: Job, status: str = "FINISHED", note: str = "") -> None:
        """Publish the job, unless that was done. Pairs without an outcome stay planned."""
        if job.number not in self._written:
            for place in range(len(job.pairs)):
                job.outcomes.setdefault(place, planned(note))
            self._written[job.number] = self._writer.submit(self._publish, job, status, note)

    def close(self, status: str) -> None:
        try:
            for written in self._written.values():
                written.result()
            if self.sweep and not self.settings.dry_run:
                self._keep_further_jobs()
            files = self._compare() if self.sweep and status == "FINISHED" else {}
            self._logger.submit(lambda: self._tracker.finish(self._parent, status, files))
        finally:
            self._writer.shutdown()
            self._logger.shutdown()
        if not self._tracker.broken:
            print(f"MLflow: {self._tracker.how_to_open}")

    def _open(self, errors: Mapping[int, str]) -> None:
        view = SavedView.of_all_runs()
        if self.sweep:
            first = next(config for config in self.configs if config.settings)
            title = first.choices.get("experiment") or ", ".join(first.varied) or "one job"
            name = f"sweep of {title} ({self.settings.output_dir.name})"
            self._parent = self._tracker.start(name, None)
            swept = dict.fromkeys(safe_name(key) for c in self.configs for key in c.varied)
            view = SavedView.of_sweep(self._parent or "", name, list(swept))
        for number, config in enumerate(self.configs):
            self._runs[number] = self._tracker.start(name_of(config), config, self._parent)
            if number in errors:
                self._tracker.finish(self._runs[number], "FAILED", {}, errors[number])
        self._tracker.save_view(view)

    def _keep_further_jobs(self) -> None:
        """Move aside an earlier sweep's other jobs, which `compare` would take for this one's."""
        folder = self.settings.output_dir
        own = {self.configs[number].subfolder for number in self._written}
        try:
            for name in folder.names():
                if name.isdecimal() and name not in own:
                    keep_earlier_files(folder / name)
        except OSError as error:
            log.warning("An earlier sweep's jobs in %s cannot be moved aside (%s)", folder, error)

    def _compare(self) -> dict[str, bytes]:
        results = [r for _, r in sorted(self.results.items()) if r.metrics["counts"]["ok"]]
        if not results:
            return {}
        from evaluator.publishing.report.comparison import comparison_files, comparison_summary

        files = _reporting("comparison", lambda: comparison_files(results))
        try:
            folder = write_files(files, self.settings.output_dir)
        except InputError as error:
            log.error("%s", error)
        else:
            print(f"\n{comparison_summary(results)}\nComparison: {visible(folder / 'report.html')}")
        return files

    def _publish(self, job: Job, status: str, note: str) -> None:
        result = Result.of(job)
        files = result.files() | {"frames.parquet": tables.to_parquet(tables.frames_table(job))}
        left = {"format_version": FORMAT_VERSION, "files": job.catalog.passed_over}
        files[file_filter.FILE_NAME] = to_json(left)
        if not self.settings.dry_run:
            files |= _reporting("report", lambda: _run_report(result))
        if status == "FINISHED" and not (result.metrics["counts"]["ok"] or self.settings.dry_run):
            status = "FAILED"
        try:
            folder = write_files(files, job.folder)
        except InputError as error:
            log.error("%s", error)
            status, note = "FAILED", str(error)
        else:
            self.results[job.number] = result
            tqdm.write(f"{summary(result)}\nResults: {visible(folder)}")

        def track() -> None:
            self._tracker.log_result(self._runs[job.number], result)
            self._tracker.finish(self._runs[job.number], status, files, note)

        self._logger.submit(track)


def _run_report(result: Result) -> dict[str, bytes]:
    from evaluator.publishing.report.run_report import report_files

    return report_files(result)


def _reporting(what: str, draw: Callable[[], dict[str, bytes]]) -> dict[str, bytes]:
    """A plot that cannot be drawn must not cost the tables."""
    try:
        return draw()
    except Exception as error:
        log.warning("The %s could not be drawn: %r", what, error)
        return {}
