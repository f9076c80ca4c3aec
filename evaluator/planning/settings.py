"""A job's config as typed, validated objects. No DictConfig travels further in."""

from __future__ import annotations

import re
from dataclasses import dataclass, fields
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf

from evaluator.datasets.catalog import Dataset
from evaluator.datasets.degradation import Copy, Degradation
from evaluator.pairing import Pairing
from evaluator.stores.locations import Location
from prnu_core.methods.base import Method
from prnu_core.observation.denoisers import record_of
from prnu_core.runtime.errors import InputError, reason_for, require_flag, require_number

# What one sweep's jobs have in common.
SHARED_KEYS = ("output_dir", "cache_dir", "dry_run", "tracking", "ray")
KEYS = ("dataset", "pairing", "method", *SHARED_KEYS)


@dataclass(frozen=True, kw_only=True)
class RaySettings:
    address: str | None = None
    gpus_per_task: float = 0.5
    num_cpus: int | None = None
    memory_gb: float = 2.0
    max_retries: int = 2
    task_timeout_seconds: float = 7200
    wait_seconds: float = 900
    require_gpu: bool = False
    stage_times: bool = False

    def __post_init__(self) -> None:
        if self.address is not None:
            _require_text("address", self.address)
        require_number("gpus_per_task", self.gpus_per_task, least=0, most=1)
        if 0 < self.gpus_per_task < 0.001:
            raise InputError(f"gpus_per_task is {self.gpus_per_task}, but must be 0 or from 0.001")
        require_flag("stage_times", self.stage_times)
        require_flag("require_gpu", self.require_gpu)
        if self.require_gpu and not self.gpus_per_task:
            raise InputError("require_gpu is true, but ray.gpus_per_task is 0")
        if self.num_cpus is not None:
            require_number("num_cpus", self.num_cpus, least=1, most=4096, whole=True)
        require_number("memory_gb", self.memory_gb, above=0)
        require_number("max_retries", self.max_retries, least=0, most=1000, whole=True)
        require_number("task_timeout_seconds", self.task_timeout_seconds, above=0, most=1e7)
        require_number("wait_seconds", self.wait_seconds, above=0)


@dataclass(frozen=True, kw_only=True)
class TrackingSettings:
    uri: str
    experiment: str

    def __post_init__(self) -> None:
        _require_text("uri", self.uri)
        _require_text("experiment", self.experiment)
        if not re.match(r"[a-z][\w+]*://|databricks", self.uri) or self.uri.startswith("file:"):
            raise InputError(f"uri is {self.uri!r}, but must be like sqlite:///FILE or http://HOST")


@dataclass(frozen=True, kw_only=True)
class Settings:
    dataset: Dataset
    degradation: Degradation
    pairing: Pairing
    method: Method
    output_dir: Location
    cache_dir: Location
    dry_run: bool
    tracking: TrackingSettings
    ray: RaySettings

    @classmethod
    def of(cls, config: DictConfig) -> Settings:
        if unknown := set(map(str, config)) - set(KEYS):
            raise InputError(f"{min(unknown)} is not a config key")
        require_flag("dry_run", config.dry_run)
        method = _build("method", config.method)
        if not isinstance(method, Method):
            raise InputError("method._target_ must name a subclass of prnu_core.Method")
        try:
            record_of(method.reference_denoiser())  # which tries a user's own on a picture
        except Exception as error:
            raise InputError(reason_for(error, "method.denoiser")) from error
        dataset, degradation = _dataset_of(config.dataset)
        if not hasattr(pairing := _build("pairing", config.pairing), "pairs"):
            raise InputError("pairing._target_ must name a pairing")
        return cls(
            dataset=dataset,
            degradation=degradation,
            pairing=pairing,
            method=method,
            output_dir=_folder("output_dir", config.output_dir),
            cache_dir=_folder("cache_dir", config.cache_dir),
            dry_run=config.dry_run,
            tracking=_build("tracking", config.tracking, _target_=TrackingSettings),
            ray=_build("ray", config.ray, _target_=RaySettings),
        )


def _dataset_of(node: object) -> tuple[Dataset, Degradation]:
    """Build a dataset from its own keys, and apart from it those that every dataset has."""
    if not isinstance(node, DictConfig):
        raise InputError(f"dataset is {node!r}, but must be a group of keys")
    own: Any = OmegaConf.to_container(node, resolve=True)
    common = {each.name: own.pop(each.name) for each in fields(Degradation) if each.name in own}
    copy = _build("dataset.copy", node.get("copy", DictConfig({})), _target_=Copy)
    try:
        degradation = Degradation(**common | {"copy": copy})
    except InputError as error:
        raise InputError(f"dataset.{error}") from error
    if not hasattr(dataset := _build("dataset", DictConfig(own)), "catalog"):
        raise InputError("dataset._target_ must name a dataset")
    return dataset, degradation


def _build(key: str, node: object, **target: type) -> Any:
    if not OmegaConf.is_dict(node):
        raise InputError(f"{key} is {node!r}, but must be a group of keys")
    try:
        return instantiate(node, _convert_="all", **target)
    except InstantiationException as error:
        cause = error.__cause__ or error
        where = found[1] if (found := re.search(r"full_key: (\S+)", str(error))) else key
        if stray := re.search(r"unexpected keyword argument '(\w+)'", str(cause)):
            raise InputError(f"{where}.{stray[1]} is not a config key") from error
        joint = "." if isinstance(cause, InputError) else ": "
        raise InputError(f"{where}{joint}{cause}") from error


def _folder(key: str, value: object) -> Location:
    _require_text(key, str(value) if isinstance(value, int) else value)
    folder = above = Location.parse(str(value))
    while not (folder.uri or above.is_folder()):
        if above.is_file():
            raise InputError(f"{key}: {above} is a file, but must be a folder")
        above = above / ".."
    return folder


def _require_text(name: str, value: object) -> None:
    if not (isinstance(value, str) and value):
        raise InputError(f"{name} is {value!r}, but must be text")
