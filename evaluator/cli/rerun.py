"""`prnu-eval rerun`."""

from __future__ import annotations

import logging
import tempfile
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from evaluator.planning.composer import Sources
from evaluator.planning.config import JobConfig, read_jobs
from evaluator.planning.saved_config import job_from_saved, key_of_override, targets_in
from evaluator.planning.settings import TrackingSettings
from evaluator.publishing import provenance
from evaluator.publishing.agreement import Agreement
from evaluator.publishing.saved_runs import SavedRun, saved_runs
from evaluator.run import BAD_CONFIG, execute
from evaluator.stores.locations import Location
from prnu_core.runtime.cache import key_of
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.words import visible

log = logging.getLogger(__name__)


def run(args: Namespace) -> int:
    try:
        with tempfile.TemporaryDirectory() as scratch:
            saved = saved_runs(args.run, lambda: _own_tracking(args.overrides), Path(scratch))
        # An override that repeats a saved `_target_` says that it is trusted. It must not replace
        # the targets of a sweep's other jobs.
        trusted = set(args.overrides) & set().union(*(targets_in(each.config) for each in saved))
        overrides = [each for each in args.overrides if each not in trusted]
        sources = Sources(folder=args.config_dir)
        configs = [_config_of(each, overrides, trusted, sources) for each in saved]
        # The saved run's own entries in the cache would agree with it whatever the code now does.
        salt = key_of([each.digest for each in saved], provenance.versions())
        status, results = execute(configs, sweep=bool(saved[0].subfolder), salt=salt)
    except InputError as error:
        log.error("%s", error)
        return BAD_CONFIG
    for number, result in sorted(results.items()):
        agreement = Agreement.of(saved[number], result)
        print(f"\n{visible(result.facts['name'])} against the saved run:\n{agreement.in_words()}")
        (_folder_of(configs[number]) / "rerun.json").write(agreement.to_json())
    return status


def _config_of(
    saved: SavedRun, overrides: list[str], trusted: set[str], sources: Sources
) -> JobConfig:
    config = job_from_saved(saved.config, saved.fact("choices"), overrides, trusted, sources)
    varied = _still_varied(saved, overrides) if saved.subfolder else {}
    config = replace(config, subfolder=saved.subfolder, varied=varied)
    # Beside a sweep's jobs, a run's files would hide them.
    if (folder := _folder_of(config)) == saved.folder or (folder / "comparison.json").is_file():
        raise InputError(f"output_dir: {folder} holds a run or a sweep; a rerun needs a new folder")
    return config


def _still_varied(saved: SavedRun, overrides: list[str]) -> dict[str, str]:
    """Return the job's swept values, without those that an override has changed."""
    keys = set(map(key_of_override, overrides))
    return {
        swept: value
        for swept, value in saved.fact("varied").items()
        if not any(f"{swept}.".startswith(f"{key}.") or key == f"{swept}._target_" for key in keys)
    }


def _folder_of(config: JobConfig) -> Location:
    assert config.settings
    return config.settings.output_dir / config.subfolder


def _own_tracking(overrides: list[str]) -> TrackingSettings:
    (config,), _ = read_jobs([o for o in overrides if o.startswith("tracking.")], multirun=False)
    assert config.settings
    return config.settings.tracking
