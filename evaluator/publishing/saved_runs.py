"""Reading what a run left, from its folder or from MLflow, in order to repeat it."""

from __future__ import annotations

import hashlib
import json
import logging
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import yaml

from evaluator.planning.settings import TrackingSettings
from evaluator.publishing import tables
from evaluator.publishing.tracking import Tracker
from evaluator.stores.locations import Location
from prnu_core.runtime.errors import InputError

log = logging.getLogger(__name__)
MLFLOW_RUN = re.compile(r"runs:/+([0-9a-f]{32})/?")
FILE_NAMES = ("config.yaml", "run.json", "pairs.parquet")
MOST_TEXT_BYTES = 2**20
COMPARED = {"video", "fingerprint_device", "status", "score", "p_value"}  # of the pairs' columns


@dataclass(frozen=True)
class SavedRun:
    """`facts` is run.json, or empty. `changed` names the files that no longer have its checksum."""

    folder: Location
    subfolder: str  # its name within a sweep
    config: dict[str, Any]
    facts: dict[str, Any]
    pairs: pa.Table | None
    changed: list[str]
    digest: str

    def fact(self, name: str) -> dict[str, str]:
        """Return a mapping from run.json as text, whatever a stranger has put there."""
        found = self.facts.get(name)
        return {str(k): str(v) for k, v in found.items()} if isinstance(found, dict) else {}


def saved_runs(
    given: str, tracking: Callable[[], TrackingSettings], scratch: Path
) -> list[SavedRun]:
    """Return the run that is `given` by its folder or as runs:/ID, or all of a sweep's jobs."""
    if found := MLFLOW_RUN.fullmatch(given):
        Tracker(tracking()).download(found[1], FILE_NAMES, scratch)
    elif given.startswith("runs:") or not Location.parse(given).is_folder():
        raise InputError(f"{given}: is not a folder, nor runs:/ and the 32 digits of an MLflow run")
    folder = Location.parse(scratch if found else given)
    for own in (folder, folder / "artifacts"):
        if (own / "config.yaml").is_file():
            return [_read(own, "")]
    numbered = sorted(filter(str.isdecimal, folder.names()), key=lambda name: name.zfill(9))
    jobs = [name for name in numbered if (folder / name / "config.yaml").is_file()]
    if not jobs:
        advice = "for a sweep in MLflow, give runs:/ and the id of its parent run"
        raise InputError(f"{given}: holds neither a run nor a sweep's jobs; {advice}")
    for name in sorted(set(numbered) - set(jobs)):
        log.warning("%s: has no config.yaml, so that job is not repeated", folder / name)
    return [_read(folder / name, name) for name in jobs]


def _read(folder: Location, subfolder: str) -> SavedRun:
    contents: dict[str, bytes] = {}

    def parsed(name: str, parse: Callable[[bytes], Any], kind: type) -> Any:
        file = folder / name
        try:
            if kind is dict and file.size() > MOST_TEXT_BYTES:
                raise ValueError("it is far larger than a run's")
            contents[name] = file.read()
            if not isinstance(value := parse(contents[name]), kind):
                raise ValueError("it lacks what a run writes there")
        except (OSError, ValueError, RecursionError, yaml.YAMLError) as error:
            raise InputError(f"{file}: cannot be read ({' '.join(str(error).split())})") from error
        return value

    def if_readable(name: str, parse: Callable[[bytes], Any], kind: type) -> Any:
        try:
            return parsed(name, parse, kind)
        except InputError as error:
            log.warning("%s, so less can be compared", error)
            return None

    config = parsed("config.yaml", yaml.safe_load, dict)
    pairs = if_readable("pairs.parquet", _pairs_from, pa.Table)
    facts = if_readable("run.json", json.loads, dict) or {}
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}
    stated = facts["sha256"] if isinstance(facts.get("sha256"), dict) else {}
    changed = [name for name, digest in digests.items() if stated.get(name, digest) != digest]
    return SavedRun(folder, subfolder, config, facts, pairs, changed, "".join(digests.values()))


def _pairs_from(content: bytes) -> pa.Table | None:
    pairs = tables.from_parquet(content)
    return pairs if COMPARED.issubset(pairs.column_names) else None
