"""Composing a job from a finished run's config.yaml, which may be a stranger's.

Only its dataset, pairing and method are taken. They name no code but the built-in choices', read
no environment variable, and reach no host of their own choosing, unless an override says so.
"""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import yaml

import prnu_core
from evaluator.planning.composer import Sources, conf_folder, flatten
from evaluator.planning.config import JobConfig, read_jobs
from evaluator.planning.settings import SHARED_KEYS
from evaluator.planning.sweep import DENOISER_GROUP, DENOISER_KEY
from prnu_core.runtime.errors import InputError

TAKEN = ("dataset", "pairing", "method")
SAVED = "as_saved"  # the name of the choice that holds a saved group
SYNTHETIC = "evaluator.datasets.synthetic.Synthetic"
# These go to the store that this user has set up. A query or a login could name any other host.
OWN_STORE = re.compile(r"(s3|gs|gcs|file)://[^?@]*")
MOST_VALUES = 10_000


def job_from_saved(
    saved: Mapping[str, Any], choices: Mapping[str, str], overrides: Sequence[str], sources: Sources
) -> JobConfig:
    """Return the job with the user's `overrides`. `choices` are the saved groups' names."""
    if stray := [key for key in saved if key not in (*TAKEN, *SHARED_KEYS)]:
        raise InputError(f"config.yaml has the key {stray[0]}, which a rerun would ignore")
    if absent := [group for group in TAKEN if not isinstance(saved.get(group), dict)]:
        raise InputError(f"config.yaml has no {absent[0]}, so it is not a run's")
    named = {text.partition("=")[0].lstrip("+~").replace("/", ".") for text in overrides}
    if refused := [key for key in named if key.split(".")[0] in ("experiment", "hydra")]:
        raise InputError(f"{refused[0]} does not apply to a rerun")
    groups = {group: dict(saved[group]) for group in TAKEN if group not in named}
    if is_synthetic := groups.get("dataset", {}).get("_target_") == SYNTHETIC:
        groups["dataset"].pop("root", None)  # it is written to, so it must be the user's own
    _check(groups, named)
    if is_synthetic:
        groups["dataset"]["root"] = "${cache_dir}"
    if isinstance(groups.get("method", {}).get("denoiser"), dict):
        groups[DENOISER_GROUP] = groups["method"].pop("denoiser")
        groups["method"]["defaults"] = [{"denoiser": SAVED}, "_self_"]
    with tempfile.TemporaryDirectory() as folder:
        for group, values in groups.items():
            Path(folder, group).mkdir(parents=True, exist_ok=True)
            Path(folder, group, f"{SAVED}.yaml").write_text(yaml.safe_dump(values, sort_keys=False))
        own = [f"hydra.searchpath=['file://{folder}']", f"dry_run={saved.get('dry_run') is True}"]
        own += [f"{group}={SAVED}" for group in TAKEN if group in groups]
        (job,), _ = read_jobs([*own, *overrides], multirun=False, sources=sources)
    names = {g: str(choices.get(g, n)) if n == SAVED else n for g, n in job.choices.items()}
    return replace(job, choices=names)


def _check(groups: dict[str, Any], named: set[str]) -> None:
    """Raise for the first value that needs the user's consent, and is not `named` by one."""
    for count, (key, value) in enumerate(_leaves(groups)):
        parts = key.split(".")
        if count > MOST_VALUES:
            raise InputError(f"config.yaml has over {MOST_VALUES:,} values")
        if key in named or (DENOISER_KEY in named and key.startswith(f"{DENOISER_KEY}.")):
            continue
        if parts[-1] == "_target_":
            if value not in _built_in_targets():
                raise InputError(
                    f"{key} is {value!r}, which is not built in. If you trust that code, name it: "
                    f"add {key}={value}, and give its folder with --config-dir"
                )
        elif "defaults" in parts or any(part.startswith("_") for part in parts):
            raise InputError(f"config.yaml has the key {key}, which no run writes")
        elif isinstance(value, str) and "${" in value:
            raise InputError(f"{key} is {value!r}, which would be evaluated; add {key}=VALUE")
        elif isinstance(value, str) and "://" in value and not OWN_STORE.fullmatch(value):
            raise InputError(f"{key} is the address {value}. If you trust it, add {key}=ADDRESS")


def _leaves(value: Any, key: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Yield each plain value with its dotted key, also within lists."""
    if depth > 20:
        raise InputError("config.yaml is nested too deeply to be a run's")
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            if "." in str(name):
                raise InputError(f"config.yaml has the key {name}, which no run writes")
            yield from _leaves(item, f"{key}.{name}" if key else str(name), depth + 1)
    else:
        yield key, value


@cache
def _built_in_targets() -> list[str]:
    """Return the classes that conf/ names, also by their short names in `prnu_core`.

    Any other name that begins with the package's could be a function, or a module that it imports.
    """
    configs = (flatten(yaml.safe_load(file.read_bytes())) for file in conf_folder().rglob("*.yaml"))
    targets = [v for config in configs for k, v in config.items() if k.endswith("_target_")]
    classes = {target.rpartition(".")[2] for target in targets}
    return targets + [f"prnu_core.{name}" for name in classes.intersection(dir(prnu_core))]
