"""One job: its config, its pairs, and their outcomes as they arrive."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

from evaluator.datasets.catalog import Catalog
from evaluator.pairing import Pair
from evaluator.planning.config import JobConfig
from evaluator.planning.outcome import Outcome
from evaluator.planning.settings import Settings
from evaluator.stores.locations import Location
from prnu_core.runtime.errors import InputError

# These keys are clear without their group, and then fit the dashboard's column of names.
PLAIN_GROUP = re.compile(r"^method\.|^dataset\.(?=copy\.|max_references)")


@dataclass(eq=False)
class Job:
    number: int
    name: str
    config: JobConfig
    settings: Settings
    folder: Location
    catalog: Catalog
    pairs: list[Pair]
    outcomes: dict[int, Outcome] = field(default_factory=dict)  # by place in `pairs`
    dataset_digest: str = ""
    own_code_digest: str = ""  # of a user's method or denoiser
    denoiser_record: str = ""  # as JSON
    video_sha256: dict[Location, str] = field(default_factory=dict)  # if the driver has read it
    fingerprint_seconds: dict[str, float] = field(default_factory=dict)  # by device

    @cached_property
    def pairs_per_video(self) -> Counter[str]:
        return Counter(pair.video.name for pair in self.pairs)

    @property
    def complete(self) -> bool:
        return len(self.outcomes) == len(self.pairs)


def name_of(config: JobConfig) -> str:
    """What varies in a sweep; otherwise the choices, and the stamp of the output folder."""
    if config.varied:
        named = (f"{key}={value}" for key, value in config.varied.items() if value != "null")
        return " ".join(PLAIN_GROUP.sub("", each) for each in named) or "baseline"
    if not config.settings:
        return "job"
    method, dataset, pairing = (
        config.choices.get(group, "none") for group in ("method", "dataset", "pairing")
    )
    return f"{method} on {dataset}, pairing={pairing} ({config.settings.output_dir.name})"


def plan(number: int, config: JobConfig, catalogs: dict[str, Catalog]) -> Job:
    """List the job's pairs. `catalogs` lets a sweep's jobs list a dataset once."""
    if (settings := config.settings) is None:
        raise InputError(config.error)
    try:
        if (key := repr(settings.dataset)) not in catalogs:
            catalog = settings.dataset.catalog(dry_run=settings.dry_run)
            catalogs[key] = catalog if settings.dry_run else catalog.with_models()
        catalog = settings.degradation.with_fewer_references(catalogs[key])
        pairs = settings.pairing.pairs(catalog)
    except OSError as error:
        raise InputError(f"the dataset cannot be read or written: {error}") from error
    folder = settings.output_dir / config.subfolder
    return Job(number, name_of(config), config, settings, folder, catalog, pairs)
