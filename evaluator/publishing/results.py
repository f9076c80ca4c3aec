"""A job's result files: making them, storing them, and reading them back."""

from __future__ import annotations

import hashlib
import json
import logging
import tempfile
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyarrow as pa
import yaml

from evaluator.planning.job import Job
from evaluator.planning.outcome import Outcome
from evaluator.planning.versions import method_version
from evaluator.publishing import provenance, tables
from evaluator.statistics.metrics import compute_metrics
from evaluator.statistics.scores import Scores
from evaluator.stores.locations import Location
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.files import earlier_names

log = logging.getLogger(__name__)
FORMAT_VERSION = 1
Files = Mapping[str, bytes]
# What a run leaves. A later run into the same folder moves them all aside together.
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
OCCASIONAL_NAMES = ("misses.png", "rerun.json")
CURVES = "curves"  # how the names of a comparison's curves begin
# Every release has written these.
KEYS = {
    "metrics.json": {"auc", "counts", "devices"},
    "config.yaml": {"dataset", "method"},
    "run.json": {"name", "choices", "varied"},
}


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
            "own_code": job.own_code_digest,
            "method_version": method_version(job.settings.method),
            "denoiser": job.denoiser_record,
            "versions": provenance.versions(),
            "driver": provenance.processor(),
            "hardware": sorted(filter(None, pairs["hardware"].unique().to_pylist())),
            "machines": sorted({_machine(o) for o in job.outcomes.values() if o.hardware}),
            "cached_pairs": sum(outcome.cached for outcome in job.outcomes.values()),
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
        contents, parts = dict[str, bytes](), dict[str, Any]()
        for name, reader in readers.items():
            if not (folder / name).is_file():
                raise InputError(f"{folder}: has no {name}, so it is not a finished run's folder")
            try:
                contents[name] = (folder / name).read()
                parts[name] = reader(contents[name])
            except (OSError, ValueError, yaml.YAMLError) as error:
                raise InputError(f"{folder / name}: cannot be read ({error})") from error
        for name, keys in KEYS.items():
            if not (isinstance(parts[name], dict) and parts[name].keys() >= keys):
                cause = "is damaged, as it lacks what a run writes there"
                raise InputError(f"{folder / name}: {cause}")
        result = cls(*parts.values())
        for name, digest in result.facts.get("sha256", {}).items():
            if name in contents and hashlib.sha256(contents[name]).hexdigest() != digest:
                raise InputError(f"{folder / name}: was damaged or changed after its run wrote it")
        return result

    def files(self) -> dict[str, bytes]:
        config = yaml.safe_dump(self.config, sort_keys=False, allow_unicode=True)
        files = {
            "pairs.parquet": tables.to_parquet(self.pairs),
            "metrics.json": to_json(self.metrics),
            "config.yaml": config.encode(),
        }
        digests = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
        return files | {"run.json": to_json(self.facts | {"sha256": digests})}


def _machine(outcome: Outcome) -> str:
    """Name what a pair's time depends on: the model of the CPU, and that of any GPU."""
    if outcome.hardware == "cpu":
        return str(outcome.processor)
    return f"{outcome.hardware} with {outcome.processor}"


def to_json(values: object) -> bytes:
    return json.dumps(values, indent=2, allow_nan=False, ensure_ascii=False).encode() + b"\n"


def holds_scores(folder: Location) -> bool:
    """Whether a run has left scores in the folder, or a table that cannot be told to have none."""
    try:
        if not (file := folder / "pairs.parquet").is_file():
            return False
        return "ok" in tables.from_parquet(file.read())["status"].to_pylist()
    except (OSError, ValueError, KeyError):
        return True


def keep_earlier_files(folder: Location, replaced: Collection[str] = ()) -> None:
    """Move an earlier run's files, and others about to be `replaced`, into a new subfolder."""
    present = set(folder.names())
    is_of_a_run = "pairs.parquet" in present
    earlier = {*replaced, *(FILE_NAMES + OCCASIONAL_NAMES if is_of_a_run else ())}
    if "comparison.json" in earlier & present:  # the next may have other keys
        earlier |= {name for name in present if name.startswith(CURVES)}
    if names := sorted(present & earlier):
        kept = folder / next(name for name in earlier_names() if name not in present)
        for name in names:
            (folder / name).move_to(kept / name)
        log.warning("The earlier files in %s are kept in %s", folder, kept.name)


def write_files(files: Files, folder: Location) -> Location:
    """Write to `folder` or, failing that, to a temporary one. Returns the folder that was used."""
    try:
        keep_earlier_files(folder, files)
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
