"""The flags of `python -m evaluator.run`, which are Hydra's, and those that only print."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

import yaml
from omegaconf import OmegaConf

from evaluator.planning.composer import Sources, composing
from evaluator.planning.config import JobConfig, without_secrets
from evaluator.stores.credentials import redact
from prnu_core.runtime.errors import InputError

TOPICS = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; --help lists what is supported")


def parse(argv: Sequence[str] | None, description: str | None) -> argparse.Namespace:
    parser = _Parser(
        "python -m evaluator.run",
        description=description,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("overrides", nargs="*", metavar="KEY=VALUE")
    add("-m", "--multirun", action="store_true", help="sweep lists, ranges and globs of values")
    add(
        "-c",
        "--cfg",
        nargs="?",
        const="job",
        choices=["job", "hydra", "all"],
        help="print the config, and stop",
    )
    add("-p", "--package", help="with --cfg: print only this part, such as method")
    add("--resolve", action="store_true", help="with --cfg: resolve Hydra's own part too")
    add("-i", "--info", nargs="?", const="all", choices=TOPICS, help="print how Hydra composes it")
    add("-cn", "--config-name", default="config", metavar="NAME", help="another primary config")
    add("-cd", "--config-dir", metavar="DIR", help="more configs, such as method/mine.yaml")
    add("-cp", "--config-path", metavar="DIR", help="the same, but they win over the built-in ones")
    args = parser.parse_intermixed_args(argv)
    if (args.package or args.resolve) and not args.cfg:
        parser.error("--package and --resolve need --cfg")
    args.sources = Sources(name=args.config_name, path=args.config_path, folder=args.config_dir)
    return args


def info(args: argparse.Namespace) -> str:
    with composing(args.sources) as composer:
        return redact(composer.info(args.info, args.overrides))


def shown(configs: Sequence[JobConfig], args: argparse.Namespace) -> str:
    """Each job's config, as --cfg prints it."""
    return yaml.safe_dump_all([_part(config, args) for config in configs], sort_keys=False)


def _part(config: JobConfig, args: argparse.Namespace) -> Any:
    part: Any = {} if args.cfg == "hydra" else config.values
    if args.cfg != "job" and config.settings:
        whole = OmegaConf.create(
            {**config.values, "hydra": OmegaConf.to_container(config.hydra, enum_to_str=True)}
        )
        whole.hydra.runtime.output_dir = config.values.get("output_dir", "")
        whole.hydra.help = whole.hydra.hydra_help = None
        hydra = OmegaConf.to_container(whole.hydra, resolve=args.resolve, enum_to_str=True)
        part = {"hydra": without_secrets(hydra)} | part
    for key in args.package.split(".") if args.package not in (None, "_global_") else ():
        if not isinstance(part, dict) or key not in part:
            raise InputError(f"--package: the config has no {args.package}")
        part = part[key]
    return part
