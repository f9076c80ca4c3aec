"""From a command line to the composed config of each job, by Hydra's own grammar.

Hydra's launchers run a sweep's jobs one after another, or give each a driver of its own. Here all
jobs go to one driver, which keeps the cluster busy and shares their common work.
"""

from __future__ import annotations

import contextlib
import difflib
import itertools
import os
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from evaluator.planning.settings import SHARED_KEYS, Settings
from evaluator.stores.locations import redact
from prnu_core.runtime.errors import InputError

GROUPS = ("dataset", "pairing", "method", "experiment")


@dataclass(frozen=True)
class JobConfig:
    """`values` is the resolved config, without credentials. A bad job has an `error` instead."""

    varied: dict[str, str]
    choices: dict[str, str]
    values: dict[str, Any]
    settings: Settings | None
    error: str = ""


def conf_folder() -> Path:
    """Inside the package once it is installed, and beside it in a checkout."""
    packaged = Path(__file__).resolve().parents[1] / "conf"
    return packaged if (packaged / "config.yaml").exists() else packaged.parent.parent / "conf"


@cache
def run_stamp() -> str:
    return f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{os.urandom(2).hex()}"


def read_jobs(
    overrides: Sequence[str], *, multirun: bool, config_dir: str | None = None
) -> tuple[list[JobConfig], bool]:
    """Every job's config, and whether they form a sweep. Raises unless at least one is good."""
    OmegaConf.register_new_resolver("run_stamp", lambda: run_stamp(), replace=True)
    search = []
    if config_dir:
        if not os.path.isdir(config_dir):
            raise InputError(f"--config-dir: {config_dir} is not a folder")
        sys.path.append(os.path.abspath(config_dir))  # a method's module may lie beside its config
        search = [f"hydra.searchpath=['file://{os.path.abspath(config_dir)}']"]
    with initialize_config_dir(str(conf_folder()), version_base="1.3"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        axes = _axes(overrides)
        if not multirun and (swept := [key for key, values in axes.items() if len(values) > 1]):
            raise InputError(
                f"{swept[0]} has several values: add --multirun to sweep them, or, if the comma is "
                f"part of the value, quote it as \"{swept[0]}='a,b'\""
            )
        if "experiment" in axes:
            preset = _compose([*search, axes["experiment"][0]]).hydra.sweeper.params or {}
            axes = _axes([f"{key}={values}" for key, values in preset.items()]) | axes
        swept = [key for key, values in axes.items() if len(values) > 1]
        if fixed := [key for key in swept if key.split(".")[0] in (*SHARED_KEYS, "experiment")]:
            raise InputError(f"{fixed[0]} is shared by all of a sweep's jobs, and cannot be swept")
        jobs = [_job([*search, *chosen], swept) for chosen in _combinations(axes, search)]
    if not any(job.settings for job in jobs):
        raise InputError(jobs[0].error)
    return jobs, multirun or len(jobs) > 1


def flatten(values: dict[str, Any], joint: str = ".") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        inner = flatten(value, joint) if isinstance(value, dict) else None
        flat |= {key: value} if inner is None else {f"{key}{joint}{k}": v for k, v in inner.items()}
    return flat


def _axes(overrides: Sequence[str]) -> dict[str, list[str]]:
    """For each key, its overrides: one, or one for each value of a sweep."""
    axes, parser = {}, OverridesParser.create()
    for text in overrides:
        key, _, value = text.partition("=")
        try:
            override = parser.parse_override(text)
        except HydraException as error:
            if not value or any(quote in value for quote in "'\"") or "/" not in value:
                raise InputError(
                    f"cannot read {text!r}: write key=value, and quote a value that holds "
                    f"brackets, commas or '=', as in \"{key}='a (b)'\""
                ) from error
            # A path or URI that the grammar chokes on can only have been meant as it stands.
            override = parser.parse_override(text := f"{key}='{value}'")
        if override.is_sweep_override():
            if not override.is_discrete_sweep():
                raise InputError(f"{key}: only lists and ranges of values can be swept")
            axes[override.key_or_group] = [f"{key}={v}" for v in override.sweep_string_iterator()]
        else:
            axes[override.key_or_group] = [text]
    return axes


def _combinations(axes: dict[str, list[str]], search: list[str]) -> Iterator[tuple[str, ...]]:
    """Where the method is swept, a key such as method.effort goes to the methods that have it."""
    lacking = {}
    if len(axes.get("method", ())) > 1:
        own = {key for key in axes if key.startswith("method.") and axes[key][0][0] != "+"}
        for choice in axes["method"]:
            with contextlib.suppress(InputError):  # its jobs report it
                lacking[choice] = own - set(_keys(_compose([*search, choice])))
        if lacking and (nowhere := set.intersection(*lacking.values())):
            raise InputError(f"{min(nowhere)} is not a config key of any of the swept methods")
    seen = set()
    for values in itertools.product(*axes.values()):
        dropped = next((lacking[value] for value in values if value in lacking), set())
        chosen = tuple(v for key, v in zip(axes, values, strict=True) if key not in dropped)
        if not (dropped and chosen in seen):
            seen.add(chosen)
            yield chosen


def _job(overrides: list[str], swept: list[str]) -> JobConfig:
    given = dict(text.lstrip("+").partition("=")[::2] for text in overrides)
    varied = {key: redact(given[key]) for key in swept if key in given}
    try:
        config = _compose(overrides)
        choices = {group: config.hydra.runtime.choices.get(group) for group in GROUPS}
        with open_dict(config):
            del config["hydra"]
        if missing := OmegaConf.missing_keys(config):
            raise InputError(f"{min(missing)} is needed: pass {min(missing)}=PATH")
        values = _without_secrets(OmegaConf.to_container(config, resolve=True))
        return JobConfig(
            varied, {g: c for g, c in choices.items() if c}, values, Settings.of(config)
        )
    except OmegaConfBaseException as error:
        return JobConfig(varied, {}, {}, None, str(error).splitlines()[0])
    except InputError as error:
        return JobConfig(varied, {}, {}, None, str(error))


def _compose(overrides: list[str]) -> DictConfig:
    try:
        return compose("config", overrides, return_hydra_config=True)
    except MissingConfigException as error:
        group, _, name = str(error.missing_cfg_file).partition("/")
        options = ", ".join(error.options or ())
        raise InputError(f"{group} is {name!r}, but must be one of: {options}") from error
    except (HydraException, OmegaConfBaseException, ValueError) as error:
        groups = [text for text in overrides if text.split("=")[0] in (*GROUPS, "hydra.searchpath")]
        if groups != overrides:
            keys = [*_keys(_compose(groups)), *GROUPS]
            for key in (text.split("=")[0] for text in overrides if text[0] not in "+~"):
                if key not in keys and not key.startswith("hydra."):
                    close = difflib.get_close_matches(key, keys, 1, 0.8)
                    hint = f"; did you mean {close[0]}?" if close else ""
                    raise InputError(f"{key} is not a config key here{hint}") from error
        raise InputError(str(error).splitlines()[0]) from error


def _keys(config: DictConfig) -> list[str]:
    values: Any = OmegaConf.to_container(config)
    return [key for key in flatten(values) if not key.startswith("hydra.")]


def _without_secrets(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_secrets(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_secrets(item) for item in value]
    return redact(value) if isinstance(value, str) else value
