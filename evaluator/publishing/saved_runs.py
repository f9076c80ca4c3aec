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
    folder = Location.parse(scratch if found else given)
    for own in (folder, folder / "artifacts"):
        if (own / "config.yaml").is_file():
            return [_read(own, "")]
    names = sorted(folder.names(), key=lambda name: name.zfill(9))
    jobs = [n for n in names if n.isdecimal() and (folder / n / "config.yaml").is_file()]
    if not jobs:
        raise InputError(f"{given}: has no config.yaml, so it is neither a run nor a sweep")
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

    config, facts, pairs = parsed("config.yaml", yaml.safe_load, dict), {}, None
    try:
        pairs = parsed("pairs.parquet", _pairs_from, pa.Table)
        facts = parsed("run.json", json.loads, dict)
    except InputError as error:
        log.warning("%s, so less can be compared", error)
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}
    stated = facts["sha256"] if isinstance(facts.get("sha256"), dict) else {}
    changed = [name for name, digest in digests.items() if stated.get(name, digest) != digest]
    return SavedRun(folder, subfolder, config, facts, pairs, changed, "".join(digests.values()))


def _pairs_from(content: bytes) -> pa.Table | None:
    pairs = tables.from_parquet(content)
    return pairs if COMPARED.issubset(pairs.column_names) else None
