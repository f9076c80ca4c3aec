"""A job's result files: making them, storing them, and reading them back."""

from __future__ import annotations

import json
import logging
import tempfile
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyarrow as pa
import yaml

from evaluator.planning.job import Job
from evaluator.publishing import provenance, tables
from evaluator.statistics.metrics import Scores, compute_metrics
from evaluator.stores.locations import Location
from prnu_core.runtime.errors import InputError

log = logging.getLogger(__name__)
FORMAT_VERSION = 1
Files = Mapping[str, bytes]
# What a run leaves. A later run into the same folder must not leave some of these behind.
FILE_NAMES = (
    "pairs.parquet",
    "frames.parquet",
    "metrics.json",
    "config.yaml",
    "run.json",
    "passed_over.json",
    "report.html",
    "roc.png",
    "scores.png",
    "stages.png",
)


@dataclass(frozen=True)
class Result:
    """`facts` is run.json: the name, versions, hardware and time per stage."""

    pairs: pa.Table
    metrics: dict[str, Any]
    config: dict[str, Any]
    facts: dict[str, Any]

    @cached_property
    def scores(self) -> Scores:
        return Scores.of(self.pairs)

    @classmethod
    def of(cls, job: Job) -> Result:
        pairs = tables.pairs_table(job)
        stages: Counter[str] = Counter()
        for outcome in job.outcomes.values():
            stages.update(outcome.stages)
        facts = {
            "format_version": FORMAT_VERSION,
            "name": job.name,
            "choices": job.config.choices,
            "varied": job.config.varied,
            "dataset_digest": job.dataset_digest,
            "versions": provenance.versions(),
            "driver": provenance.processor(),
            "hardware": sorted(filter(None, pairs["hardware"].unique().to_pylist())),
            "cached_pairs": job.cached,
            "stage_seconds": dict(stages.most_common()),
        }
        built = job.fingerprint_seconds
        metrics = compute_metrics(pairs) | {
            "fingerprint_seconds": sum(built.values()) if built else None
        }
        return cls(pairs, metrics, job.config.values, facts)

    @classmethod
    def read(cls, folder: Location) -> Result:
        readers = {
            "pairs.parquet": tables.from_parquet,
            "metrics.json": json.loads,
            "config.yaml": yaml.safe_load,
            "run.json": json.loads,
        }
        parts: list[Any] = []
        for name, reader in readers.items():
            if not (folder / name).is_file():
                raise InputError(f"{folder}: has no {name}, so it is not a finished run's folder")
            try:
                parts.append(reader((folder / name).read()))
            except (OSError, ValueError, yaml.YAMLError) as error:
                raise InputError(f"{folder / name}: cannot be read ({error})") from error
        return cls(*parts)

    def files(self) -> dict[str, bytes]:
        return {
            "pairs.parquet": tables.to_parquet(self.pairs),
            "metrics.json": to_json(self.metrics),
            "config.yaml": yaml.safe_dump(
                self.config, sort_keys=False, allow_unicode=True
            ).encode(),
            "run.json": to_json(self.facts),
        }


def to_json(values: object) -> bytes:
    return json.dumps(values, indent=2, allow_nan=False, ensure_ascii=False).encode() + b"\n"


def write_files(files: Files, folder: Location) -> Location:
    """Write to `folder` or, failing that, to a temporary one. Returns the folder that was used."""
    try:
        for name, content in files.items():
            (folder / name).write(content)
        return folder
    except OSError as error:
        problem = f"{folder} cannot be written ({error.strerror or error})"
    advice = (
        "Finished pairs stay in the cache: free some space or set output_dir, and run the same "
        "command again"
    )
    try:
        spare = Location.parse(tempfile.mkdtemp(prefix="prnu-eval-"))
        for name, content in files.items():
            (spare / name).write(content)
    except OSError as error:
        raise InputError(f"{problem}. {advice}") from error
    log.warning("%s, so the results are in %s. %s", problem, spare, advice)
    return spare
