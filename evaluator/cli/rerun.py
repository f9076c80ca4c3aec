"""`prnu-eval rerun`."""

from __future__ import annotations

import logging
import tempfile
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from evaluator import provenance
from evaluator.planning.composer import Sources
from evaluator.planning.config import JobConfig, read_jobs
from evaluator.planning.saved_config import job_from_saved
from evaluator.planning.settings import TrackingSettings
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
        configs = [_config_of(each, args) for each in saved]
        # The saved run's own entries in the cache would agree with it whatever the code now does.
        salt = key_of([each.digest for each in saved], provenance.versions())
        status, results = execute(configs, sweep=bool(saved[0].subfolder), salt=salt)
    except InputError as error:
        log.error("%s", error)
        return BAD_CONFIG
    for number, result in sorted(results.items()):
        agreement = Agreement.of(saved[number], result)
        print(f"\nRerun of {visible(result.facts['name'])}\n{agreement.in_words()}")
        (_folder_of(configs[number]) / "rerun.json").write(agreement.to_json())
    return status


def _config_of(saved: SavedRun, args: Namespace) -> JobConfig:
    sources = Sources(folder=args.config_dir)
    config = job_from_saved(saved.config, saved.fact("choices"), args.overrides, sources)
    config = replace(config, subfolder=saved.subfolder)
    if saved.subfolder:
        config = replace(config, varied=saved.fact("varied"))
    if (folder := _folder_of(config)) == saved.folder:
        raise InputError(f"output_dir: {folder} is the saved run's own; a rerun needs a new folder")
    return config


def _folder_of(config: JobConfig) -> Location:
    assert config.settings
    return config.settings.output_dir / config.subfolder


def _own_tracking(overrides: list[str]) -> TrackingSettings:
    (config,), _ = read_jobs([o for o in overrides if o.startswith("tracking.")], multirun=False)
    assert config.settings
    return config.settings.tracking
