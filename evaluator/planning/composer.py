"""Hydra, set up to compose configs, and what a run makes of Hydra's own settings."""

from __future__ import annotations

import contextlib
import io
import logging
import os
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import DictConfig, OmegaConf

from prnu_core.runtime.errors import InputError

SUPPORTED = ("run", "sweep", "sweeper.params", "searchpath", "mode", "job.name", "job.config")
FILLED_BY_HYDRA = ("runtime", "overrides", "job.override_dirname", "job.config_name")
# What these would turn off, a run never does.
ALREADY_SO: dict[str, tuple[object, ...]] = {"job.chdir": (False,), "output_subdir": (None,)}
LOGGING_GROUPS, NO_LOGGING = ("job_logging", "hydra_logging"), ("disabled", "none")


@dataclass(frozen=True, kw_only=True)
class Sources:
    """Hydra's --config-name, --config-path and --config-dir."""

    name: str = "config"
    path: str | None = None
    folder: str | None = None


_own_folders: ContextVar[Sources | None] = ContextVar("own_folders", default=None)


class OwnFolders(SearchPathPlugin):
    """Adds the folders of the command line while `composing`. Hydra builds it with no arguments."""

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        sources = _own_folders.get() or Sources()
        if sources.path:
            ours = SearchPathQuery(provider="main")
            search_path.prepend("command-line", f"file://{os.path.abspath(sources.path)}", ours)
        if sources.folder:
            search_path.append("command-line", f"file://{os.path.abspath(sources.folder)}")


class Composer:
    def __init__(self, name: str) -> None:
        self.name = name
        self._defaults = flatten(_plain(compose(return_hydra_config=True).hydra))

    def compose(self, overrides: Sequence[str]) -> DictConfig:
        config = compose(self.name, list(overrides), return_hydra_config=True)
        for entry in config.hydra.searchpath:
            if os.path.isdir(folder := entry.removeprefix("file://")):
                _make_importable(folder)
        return config

    def options(self, group: str) -> list[str]:
        return (
            GlobalHydra.instance()
            .config_loader()
            .get_group_options(group, ObjectType.CONFIG, self.name, [])
        )

    def info(self, topic: str, overrides: Sequence[str]) -> str:
        """What Hydra prints for --info."""
        root, hydra = logging.getLogger(), GlobalHydra.instance().hydra
        assert hydra
        before = root.handlers[:], root.level
        try:
            with contextlib.redirect_stdout(said := io.StringIO()):
                hydra.show_info(topic, self.name, list(overrides))
        finally:
            root.handlers[:], root.level = before
        return said.getvalue()

    def refuse_hidden_files(self, config: DictConfig) -> None:
        """Raise if a config that is used has a namesake of the user's, which Hydra passes over."""
        runtime = config.hydra.runtime
        chosen = (f"{group}/{name}" for group, name in runtime.choices.items() if name)
        sources = (each for each in runtime.config_sources if each.schema == "file")
        folders = [Path(each.path) for each in sources]
        for name in (self.name.removesuffix(".yaml"), *chosen):
            files = [file for folder in folders if (file := folder / f"{name}.yaml").is_file()]
            if not (files and files[0].is_relative_to(conf_folder())):
                continue
            if hidden := [file for file in files if file.read_bytes() != files[0].read_bytes()]:
                raise InputError(
                    f"{hidden[0]} would be ignored, as the built-in {name}.yaml comes first; "
                    "rename it, or give its folder with --config-path"
                )

    def changed(self, config: DictConfig) -> dict[str, Any]:
        """Hydra's own settings that are not its defaults. Raises for one that would be ignored."""
        choices = config.hydra.runtime.choices
        silenced = [group for group in LOGGING_GROUPS if choices[f"hydra/{group}"] in NO_LOGGING]
        now = flatten(_plain(config.hydra))
        changed = {
            key: value
            for key, value in now.items()
            if value != self._defaults.get(key) and not _within(key, (*FILLED_BY_HYDRA, *silenced))
        }
        for key, value in changed.items():
            if not (_within(key, SUPPORTED) or value in ALREADY_SO.get(key, ())):
                raise unsupported(f"hydra.{key}")
        return changed


def unsupported(key: str) -> InputError:
    why = "one driver runs all jobs on Ray, in this folder and with its own messages"
    return InputError(f"{key} is not supported: {why}")


@contextlib.contextmanager
def composing(sources: Sources) -> Iterator[Composer]:
    for flag, folder in (("--config-path", sources.path), ("--config-dir", sources.folder)):
        if folder and not os.path.isdir(folder):
            raise InputError(f"{flag}: {folder} is not a folder")
        if folder and sources.name.removesuffix(".yaml") == "config" and _is_a_run(folder):
            raise InputError(f"{flag}: {folder} holds a run; repeat it with `prnu-eval rerun`")
        if folder:
            _make_importable(folder)
    GlobalHydra.instance().clear()
    Plugins.instance().register(OwnFolders)
    token = _own_folders.set(sources)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            initialize_config_dir(str(conf_folder()), job_name="run", version_base="1.3")
            # Each job is composed at another moment, and all must name one folder.
            started = time.localtime()
            resolvers = {
                "run_stamp": lambda: run_stamp(),
                "now": lambda f: time.strftime(f, started),
            }
            for name, resolver in resolvers.items():
                OmegaConf.register_new_resolver(name, resolver, replace=True)  # type: ignore[arg-type]
            yield Composer(sources.name)
    except HydraException as error:
        raise InputError(str(error).partition("\n")[0]) from error
    finally:
        _own_folders.reset(token)
        GlobalHydra.instance().clear()


def conf_folder() -> Path:
    """Inside the package once it is installed, and beside it in a checkout."""
    packaged = Path(__file__).resolve().parents[1] / "conf"
    return packaged if (packaged / "config.yaml").exists() else packaged.parent.parent / "conf"


@cache
def run_stamp() -> str:
    return f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{os.urandom(2).hex()}"


def flatten(values: dict[str, Any], joint: str = ".") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        inner = flatten(value, joint) if isinstance(value, dict) else None
        flat |= {key: value} if inner is None else {f"{key}{joint}{k}": v for k, v in inner.items()}
    return flat


def _is_a_run(folder: str) -> bool:
    return all(Path(folder, name).is_file() for name in ("config.yaml", "run.json"))


def _make_importable(folder: str) -> None:
    """A method's module may lie beside its configs."""
    if (path := os.path.abspath(folder)) not in sys.path:
        sys.path.append(path)


def _plain(node: DictConfig) -> Any:
    return OmegaConf.to_container(node, enum_to_str=True)


def _within(key: str, prefixes: Sequence[str]) -> bool:
    return any(f"{key}.".startswith(f"{prefix}.") for prefix in prefixes)
