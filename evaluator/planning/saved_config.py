"""Composing a job from a finished run's config.yaml, which may be a stranger's.

Only its dataset, pairing and method are taken. They name no code but the built-in choices', read
no environment variable, and reach no host of their own choosing, unless an override says so.
"""

from __future__ import annotations

import re
import tempfile
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import yaml

import prnu_core
from evaluator.planning.composer import Sources, conf_folder, flatten
from evaluator.planning.config import ONE_AT_A_TIME, JobConfig, read_jobs
from evaluator.planning.settings import SHARED_KEYS
from evaluator.planning.sweep import DENOISER_GROUP, DENOISER_KEY
from prnu_core.runtime.errors import InputError

TAKEN = ("dataset", "pairing", "method")
SAVED = "as_saved"  # the name of the choice that holds a saved group
SYNTHETIC = "evaluator.datasets.synthetic.Synthetic"
# These go to the store that this user has set up. A query or a login could name any other host.
OWN_STORE = re.compile(r"(s3|gs|gcs|file)://[^?@]*")
MOST_VALUES, LONGEST_KEY = 10_000, 120


def job_from_saved(
    saved: Mapping[str, Any],
    choices: Mapping[str, str],
    overrides: Sequence[str],
    trusted: Collection[str],
    sources: Sources,
) -> JobConfig:
    """Return the job with the user's `overrides`. `choices` are the saved groups' names.

    `trusted` are those of `targets_in` the saved config that the user has named.
    """
    if stray := [key for key in saved if key not in (*TAKEN, *SHARED_KEYS)]:
        raise InputError(f"config.yaml has the key {stray[0]}, which a rerun would ignore")
    if absent := [group for group in TAKEN if not isinstance(saved.get(group), dict)]:
        raise InputError(f"config.yaml has no {absent[0]}, so it is not a run's")
    replaced = set(map(key_of_override, overrides))
    if refused := [
        k for k in replaced if k.split(".")[0] in ("experiment", "hydra", ONE_AT_A_TIME)
    ]:
        raise InputError(f"{refused[0]} does not apply to a rerun")
    groups = {group: dict(saved[group]) for group in TAKEN if group not in replaced}
    if is_synthetic := groups.get("dataset", {}).get("_target_") == SYNTHETIC:
        groups["dataset"].pop("root", None)  # it is written to, so it must be the user's own
    for key, value in _leaves(groups):
        is_in_denoiser = key.startswith(f"{DENOISER_KEY}.")
        if not (key in replaced or (is_in_denoiser and DENOISER_KEY in replaced)):
            _require_harmless(key, value, trusted)
    if is_synthetic:
        groups["dataset"]["root"] = "${cache_dir}"
    # Each saved group becomes one more choice in a temporary config folder. Hydra then applies
    # the user's overrides as in any run, also those that choose another method or denoiser.
    if isinstance(groups.get("method", {}).get("denoiser"), dict):
        groups[DENOISER_GROUP] = groups["method"].pop("denoiser")
        groups["method"]["defaults"] = [{"denoiser": SAVED}, "_self_"]
    with tempfile.TemporaryDirectory() as folder:
        for group, values in groups.items():
            Path(folder, group).mkdir(parents=True, exist_ok=True)
            Path(folder, group, f"{SAVED}.yaml").write_text(yaml.safe_dump(values, sort_keys=False))
        own = [f"hydra.searchpath=['file://{folder}']", f"dry_run={saved.get('dry_run') is True}"]
        own += [f"{group}={SAVED}" for group in TAKEN if group in groups]
        (job, *more), _ = read_jobs([*own, *overrides], multirun=True, sources=sources)
    if more:
        raise InputError(f"{min(job.varied)} has several values, but a rerun takes only one")
    names = {g: str(choices.get(g, n)) if n == SAVED else n for g, n in job.choices.items()}
    return replace(job, choices=names)


def key_of_override(override: str) -> str:
    return override.partition("=")[0].lstrip("+~").replace("/", ".")


def targets_in(saved: Mapping[str, Any]) -> set[str]:
    """Return each `_target_` of a saved config, written as the override that names it."""
    leaves = _leaves({group: saved.get(group) for group in TAKEN})
    return {f"{key}={value}" for key, value in leaves if key.endswith("._target_")}


def _require_harmless(key: str, value: object, trusted: Collection[str]) -> None:
    """Raise if a saved value could run code, read the environment or reach a host."""
    *groups, last = key.split(".")
    parts = groups if last == "_target_" else [*groups, last]
    if any(part == "defaults" or part.startswith("_") for part in parts):
        raise InputError(f"config.yaml has the key {key}, which no run writes")
    if isinstance(value, str) and "${" in value:
        raise InputError(f"{key} is {value!r}, which would be evaluated; add {key}=VALUE")
    if isinstance(value, str) and "://" in value and not OWN_STORE.fullmatch(value):
        raise InputError(f"{key} is the address {value}. If you trust it, add {key}=ADDRESS")
    if last == "_target_" and not (value in _built_in_targets() or f"{key}={value}" in trusted):
        raise InputError(
            f"{key} is {value!r}, which is not built in. If you trust that code, name it: "
            f"add {key}={value}, and give its folder with --config-dir"
        )


def _leaves(config: dict[str, Any]) -> list[tuple[str, Any]]:
    """Return each plain value with its dotted key, also within lists.

    It raises for any other kind of value or key, in which something could pass unchecked.
    """
    leaves, waiting = list[tuple[str, Any]](), deque(config.items())
    for _ in range(MOST_VALUES):  # YAML's aliases can make a small file huge, or endless
        if not waiting:
            return leaves
        key, value = waiting.popleft()
        if len(key) > LONGEST_KEY or len(waiting) > MOST_VALUES:
            break
        if isinstance(value, dict) and all(isinstance(n, str) and "." not in n for n in value):
            waiting += ((f"{key}.{name}", item) for name, item in value.items())
        elif isinstance(value, list):
            waiting += ((f"{key}.{place}", item) for place, item in enumerate(value))
        elif isinstance(value, str | int | float | None):
            leaves.append((key, value))
        else:
            raise InputError(f"config.yaml has a kind of value in {key} which no run writes")
    raise InputError("config.yaml is far larger or deeper than a run's")


@cache
def _built_in_targets() -> list[str]:
    """Return the classes that conf/ names, also by their short names in `prnu_core`.

    Any other name that begins with the package's could be a function, or a module that it imports.
    """
    configs = (flatten(yaml.safe_load(file.read_bytes())) for file in conf_folder().rglob("*.yaml"))
    targets = [v for config in configs for k, v in config.items() if k.endswith("_target_")]
    classes = {target.rpartition(".")[2] for target in targets}
    return targets + [f"prnu_core.{name}" for name in classes.intersection(dir(prnu_core))]
