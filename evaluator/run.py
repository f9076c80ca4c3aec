"""Score video–device pairs over a dataset, and log the figures to MLflow.

Settings are Hydra overrides; docs/configuration.md lists them:

    python -m evaluator.run                                  a small synthetic set
    python -m evaluator.run dataset=folder dataset.root=DIR pairing=all
    python -m evaluator.run dataset=vision dry_run=true
    python -m evaluator.run -m method=paper method.grid.max_iterations=1,2,3
    python -m evaluator.run -m experiment=methods
    python -m evaluator.run -m experiment=robustness
"""

from __future__ import annotations

import logging
import signal
import sys
from collections.abc import Sequence
from contextlib import closing

from evaluator import console
from evaluator.datasets.catalog import Catalog
from evaluator.engine.cluster import NO_GPU, connected
from evaluator.engine.pending import WorkList
from evaluator.interrupts import INTERRUPTED, Interrupts, Stopped
from evaluator.planning import command_line, estimate
from evaluator.planning.config import JobConfig, read_jobs
from evaluator.planning.job import Job, name_of, plan
from evaluator.planning.settings import Settings
from evaluator.publishing.publisher import Publisher
from evaluator.publishing.results import Result, holds_scores
from evaluator.stores.locations import COPIES
from prnu_core.runtime.errors import InputError

log = logging.getLogger("evaluator.run")
NO_SCORE, BAD_CONFIG = 1, 2
RESUME = "Finished pairs are kept: run the same command again to go on"


def main(argv: Sequence[str] | None = None) -> int:
    console.show_messages()
    try:
        args = command_line.parse(argv, __doc__)
        if args.info:
            print(command_line.info(args), end="")
            return 0
        configs, sweep = read_jobs(args.overrides, multirun=args.multirun, sources=args.sources)
        if args.cfg:
            print(command_line.shown(configs, args), end="")
            return 0
        exit_status, _ = execute(configs, sweep=sweep)
    except InputError as error:
        log.error("%s", error)
        return BAD_CONFIG
    except KeyboardInterrupt:
        return INTERRUPTED
    return exit_status


def execute(
    configs: Sequence[JobConfig], *, sweep: bool, salt: str = ""
) -> tuple[int, dict[int, Result]]:
    """Score and publish the jobs. Return the exit status, and each job's result by its number.

    Raises `InputError` if no job can be planned. `salt` is that of a `WorkList`.
    """
    jobs, errors = _plan_all(configs)
    _spare_finished_runs(jobs)
    settings = jobs[0].settings
    publisher, interrupts = Publisher(configs, settings, sweep=sweep), Interrupts()
    interrupts.listen()
    publisher.open(errors)
    status, note, exit_status = "FAILED", "the run broke off", None
    refused = False
    try:
        if settings.dry_run:
            print(estimate.in_words(estimate.of_jobs(jobs)))
        else:
            _score(jobs, settings, publisher, interrupts, salt)
        status, note = "FINISHED", ""
    except Stopped as stop:
        status, note, exit_status = "KILLED", str(stop), interrupts.exit_status
    except SystemExit:  # Ray's own handler has SIGTERM while Ray starts
        status, note, exit_status = "KILLED", "stopped by SIGTERM", 128 + signal.SIGTERM
    except InputError as error:
        note, refused = str(error), str(error).startswith(NO_GPU)
    finally:
        for job in jobs:
            publisher.publish(job, *(("FINISHED", "") if job.complete else (status, note)))
        publisher.close(status)
        interrupts.restore()
    for number, cause in errors.items():
        log.error("job %d (%s) failed: %s", number, name_of(configs[number]), cause)
    if note:
        log.error("%s. %s", note, RESUME)
    scored = any(settings.dry_run or r.metrics["counts"]["ok"] for r in publisher.results.values())
    return exit_status or (0 if scored and not refused else NO_SCORE), publisher.results


def _plan_all(configs: Sequence[JobConfig]) -> tuple[list[Job], dict[int, str]]:
    """The jobs that can run, and why each other one cannot. Raises if none can."""
    jobs, errors = [], {}
    catalogs: dict[str, Catalog] = {}
    for number, config in enumerate(configs):
        try:
            jobs.append(plan(number, config, catalogs))
        except InputError as error:
            errors[number] = str(error)
    if not jobs:
        raise InputError(errors[0])
    return jobs, errors


def _spare_finished_runs(jobs: Sequence[Job]) -> None:
    """A plan must not take the place of scores, where a script would take it for them."""
    for job in jobs:
        if job.settings.dry_run and holds_scores(job.folder):
            raise InputError(
                f"output_dir: {job.folder} holds a run's scores; give the dry run another folder"
            )


def _score(
    jobs: list[Job], settings: Settings, publisher: Publisher, interrupts: Interrupts, salt: str
) -> None:
    """Give every pair an outcome. Ray starts only if the cache leaves something to do."""
    log.info("Fingerprints and scores are kept in %s", settings.cache_dir)
    if any(video.location.uri for job in jobs for video in job.catalog.videos):
        log.info("While in use, files are copied to %s* in each node's temporary folder", COPIES)
    with closing(WorkList(jobs, settings.cache_dir, interrupts.check, salt)) as work_list:
        if not (pairs := work_list.open()):
            return
        publisher.wait_for_server()
        with connected(settings.ray) as cluster:
            from evaluator.engine.scheduler import Scheduler

            interrupts.listen()
            total, done = (sum(len(getattr(j, n)) for j in jobs) for n in ("pairs", "outcomes"))
            with console.progress_bar(total, done, "pair") as bar:

                def tick() -> None:
                    bar.update(sum(len(job.outcomes) for job in jobs) - bar.n)
                    interrupts.check()
                    if bar.n < total:
                        for job in jobs:
                            if job.complete:
                                publisher.publish(job)

                Scheduler(pairs, work_list, cluster).run(tick)
            for job in jobs:  # the reports are drawn while Ray shuts down
                publisher.publish(job)


if __name__ == "__main__":
    sys.exit(main())
