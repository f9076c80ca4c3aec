"""From a command line to the composed config of each job, by Hydra's own grammar.

Hydra's launchers run a sweep's jobs one after another, or give each a driver of its own. Here all
jobs go to one driver, which keeps the cluster busy and shares their common work.
"""

from __future__ import annotations

import contextlib
import difflib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, ListConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from evaluator.planning.composer import Composer, Sources, composing, flatten
from evaluator.planning.settings import KEYS, SHARED_KEYS, Settings
from evaluator.planning.sweep import DENOISER_GROUP, DENOISER_KEY, Axes, axes_of, combinations_of
from evaluator.stores.credentials import redact
from prnu_core.runtime.errors import InputError

GROUPS = ("dataset", "pairing", "method", "method/denoiser", "experiment")
ONE_AT_A_TIME = "one_at_a_time"
USUAL_OUTPUT = "${oc.env:PRNU_EVAL_OUTPUTS,outputs}/${run_stamp:}"


@dataclass(frozen=True)
class JobConfig:
    """`values` is the resolved config, without credentials. A bad job has an `error` instead."""

    varied: dict[str, str]
    choices: dict[str, str]
    values: dict[str, Any]
    settings: Settings | None
    error: str = ""
    subfolder: str = ""  # of a sweep's
    hydra: DictConfig = field(default_factory=lambda: DictConfig({}))


def read_jobs(
    overrides: Sequence[str], *, multirun: bool, sources: Sources | None = None
) -> tuple[list[JobConfig], bool]:
    """Every job's config, and whether they form a sweep. Raises unless at least one is good."""
    with composing(sources or Sources()) as composer:
        axes = axes_of(composer, overrides)
        steering = [values[0] for key, values in axes.items() if _steers_the_sweep(key)]
        base = _compose(composer, steering)
        own = base.hydra
        multirun |= own.mode == RunMode.MULTIRUN or bool(own.sweeper.get("params"))
        if not multirun and (swept := [key for key, values in axes.items() if len(values) > 1]):
            raise InputError(
                f"{swept[0]} has several values: add --multirun to sweep them, or, if the comma is "
                f"part of the value, quote it as \"{swept[0]}='a,b'\""
            )
        preset = (own.sweeper.get("params") or {}).items()
        axes = axes_of(composer, [f"{key}={values}" for key, values in preset]) | axes
        swept = [key for key, values in axes.items() if len(values) > 1]
        shared = (*SHARED_KEYS, "experiment", "hydra", ONE_AT_A_TIME)
        if fixed := [key for key in swept if key.split(".")[0] in shared]:
            raise InputError(f"{fixed[0]} is shared by all of a sweep's jobs, and cannot be swept")
        combinations = list(_combinations(composer, axes, _baseline(composer, base, axes)))
        sweep = multirun or len(combinations) > 1
        jobs = [
            _job(composer, [*c], swept, n if sweep else None) for n, c in enumerate(combinations)
        ]
    if not (good := [job for job in jobs if job.settings]):
        raise InputError(jobs[0].error)
    if len({job.subfolder for job in good}) < len(good):
        raise InputError("hydra.sweep.subdir gives two jobs the same folder")
    return jobs, sweep


def _steers_the_sweep(key: str) -> bool:
    return key in ("experiment", "dataset", ONE_AT_A_TIME) or key.startswith("hydra.")


def _baseline(composer: Composer, base: DictConfig, axes: Axes) -> dict[str, str]:
    """Return an override with the default of each swept key that varies one at a time."""
    listed = base.get(ONE_AT_A_TIME) or ListConfig([])
    if not isinstance(listed, ListConfig):
        raise InputError(f"{ONE_AT_A_TIME} is {listed!r}, but must be a list of keys in brackets")
    keys = [DENOISER_GROUP if key == DENOISER_KEY else str(key) for key in listed]
    if stray := [key for key in keys if key not in axes]:
        raise InputError(f"{ONE_AT_A_TIME} names {stray[0]}, which is not swept")
    if not (swept := [key for key in keys if len(axes[key]) > 1]):
        return {}
    chosen = [axes[k][0] for k in axes if (k in GROUPS or _steers_the_sweep(k)) and k not in swept]
    chosen = [each for each in chosen if not each.startswith(DENOISER_GROUP)]
    defaults: dict[str, str] = {}
    for method in (None, *axes.get("method", ())):  # a key may belong to only one of them
        config = _compose(composer, [*chosen, method] if method else chosen)
        stated: Any = OmegaConf.to_container(config)
        values = {key: _as_in_an_override(value) for key, value in flatten(stated).items()}
        defaults = values | dict(config.hydra.runtime.choices) | defaults
    if stray := [key for key in swept if key not in defaults]:
        raise InputError(f"{ONE_AT_A_TIME} names {stray[0]}, which is not a config key")
    return {key: f"{key}={defaults[key]}" for key in swept}


def _as_in_an_override(value: object) -> str:
    is_a_word = isinstance(value, str) and value.isidentifier()
    return str(value) if is_a_word else json.dumps(value, default=str)


def _combinations(
    composer: Composer, axes: Axes, baseline: dict[str, str]
) -> Iterator[tuple[str, ...]]:
    """Where the method is swept, a key such as method.effort goes to the methods that have it."""
    lacking = {}
    if len(axes.get("method", ())) > 1:
        own = {
            key for key in axes if key.startswith(("method.", "method/")) and axes[key][0][0] != "+"
        }
        for choice in axes["method"]:
            with contextlib.suppress(InputError):  # its jobs report it
                chosen = [*axes.get("hydra.searchpath", ()), choice]
                config = _compose(composer, chosen)
                lacking[choice] = own - {*_keys(config), *config.hydra.runtime.choices}
        if lacking and (nowhere := set.intersection(*lacking.values())):
            raise InputError(f"{min(nowhere)} is not a config key of any of the swept methods")
    seen = set()
    for job in combinations_of(axes, baseline):
        dropped = lacking.get(job.get("method", ""), set())
        kept = tuple(value for key, value in job.items() if key not in dropped)
        if not (dropped and kept in seen):
            seen.add(kept)
            yield kept


def _job(
    composer: Composer, overrides: list[str], swept: list[str], number: int | None
) -> JobConfig:
    """`number` is its place in a sweep."""
    given = dict(text.lstrip("+").partition("=")[::2] for text in overrides)
    varied = {key.replace("/", "."): redact(given[key]) for key in swept if key in given}
    try:
        config = _compose(composer, overrides)
        composer.refuse_hidden_files(config)
        changed, hydra = composer.changed(config), config.hydra
        choices = {
            group: choice for group in GROUPS if (choice := hydra.runtime.choices.get(group))
        }
        hydra.job.num = hydra.job.id = number or 0
        OmegaConf.register_new_resolver(
            "hydra", lambda key: OmegaConf.select(hydra, key), replace=True
        )
        _place_output(config, changed, given, sweep=number is not None)
        subfolder = "" if number is None else redact(str(hydra.sweep.subdir))
        with open_dict(config):
            del config["hydra"]
            config.pop(ONE_AT_A_TIME, None)
        if missing := OmegaConf.missing_keys(config):
            raise InputError(f"{min(missing)} is needed: pass {min(missing)}=PATH")
        values = without_secrets(OmegaConf.to_container(config, resolve=True))
        return JobConfig(varied, choices, values, Settings.of(config), "", subfolder, hydra)
    except OmegaConfBaseException as error:
        return JobConfig(varied, {}, {}, None, str(error).partition("\n")[0])
    except InputError as error:
        return JobConfig(varied, {}, {}, None, str(error))


def _place_output(
    config: DictConfig, changed: dict[str, Any], given: dict[str, str], *, sweep: bool
) -> None:
    """`hydra.run.dir`, or in a sweep `hydra.sweep.dir`, is another name for `output_dir`."""
    own, other = ("sweep", "run") if sweep else ("run", "sweep")
    if f"{own}.dir" not in changed and (
        stray := [k for k in given if k.startswith(f"hydra.{other}.")]
    ):
        kind = "a sweep" if sweep else "a single run"
        raise InputError(f"{stray[0]} does not apply to {kind}; set hydra.{own}.dir")
    if absent := set(KEYS) - set(config):
        raise InputError(f"the config has no {min(absent)}; begin its defaults with `- config`")
    stated: Any = OmegaConf.to_container(config)
    if f"{own}.dir" not in changed:
        config.hydra[own].dir = str(config.output_dir)
    elif stated["output_dir"] == USUAL_OUTPUT:
        config.output_dir = str(config.hydra[own].dir)
    elif str(config.output_dir) != str(config.hydra[own].dir):
        raise InputError(f"output_dir and hydra.{own}.dir name two folders; set only one")


def _compose(composer: Composer, overrides: list[str]) -> DictConfig:
    try:
        return composer.compose(overrides)
    except MissingConfigException as error:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        if not (group and error.options):
            advice = "give its folder with --config-dir"
            raise InputError(f"there is no config {error.missing_cfg_file!r}; {advice}") from error
        options = ", ".join(error.options)
        raise InputError(
            f"{group.replace('/', '.')} is {name!r}, but must be one of: {options}"
        ) from error
    except (HydraException, OmegaConfBaseException, ValueError) as error:
        groups = [text for text in overrides if text.split("=")[0] in (*GROUPS, "hydra.searchpath")]
        if groups != overrides:
            keys = [*_keys(_compose(composer, groups)), *GROUPS]
            for key in (text.split("=")[0] for text in overrides if text[0] not in "+~"):
                if key not in keys and not key.startswith("hydra"):
                    close = difflib.get_close_matches(key, keys, 1, 0.8)
                    hint = f"; did you mean {close[0]}?" if close else ""
                    raise InputError(f"{key} is not a config key here{hint}") from error
        raise InputError(str(error).partition("\n")[0]) from error


def _keys(config: DictConfig) -> list[str]:
    values: Any = OmegaConf.to_container(config)
    return [key for key in flatten(values) if not key.startswith("hydra.")]


def without_secrets(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: without_secrets(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_secrets(item) for item in value]
    return redact(value) if isinstance(value, str) else value
