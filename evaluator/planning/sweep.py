"""From overrides with several values to the overrides of each of a sweep's jobs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob
from hydra.errors import HydraException

from evaluator.planning.composer import Composer, unsupported
from prnu_core.runtime.errors import InputError

# Hydra names a group within a group with a slash. Users may write a dot, as for any other key.
DENOISER_GROUP, DENOISER_KEY = "method/denoiser", "method.denoiser"
MOST_JOBS = 10_000
Axes = dict[str, list[str]]  # for each key, its overrides: one, or one for each value of a sweep


def axes_of(composer: Composer, overrides: Sequence[str]) -> Axes:
    """Sort the overrides by their key, and spell out each list, range and glob of values."""
    axes, parser = {}, OverridesParser.create()
    for text in overrides:
        key, _, value = text.partition("=")
        if key == DENOISER_KEY:
            key, text = DENOISER_GROUP, f"{DENOISER_GROUP}={value}"
        if key.lstrip("+") in ("hydra/launcher", "hydra/sweeper") and value != "basic":
            raise unsupported(text)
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
        if isinstance(pattern := override.value(), Glob):
            if not (names := pattern.filter(composer.options(override.key_or_group))):
                raise InputError(f"{text} matches no choice of a group such as method")
            axes[override.key_or_group] = [f"{key}={name}" for name in names]
        elif override.is_sweep_override():
            if not override.is_discrete_sweep():
                raise InputError(f"{key}: only lists, ranges and globs of values can be swept")
            values = itertools.islice(override.sweep_string_iterator(), MOST_JOBS + 1)
            axes[override.key_or_group] = [f"{key}={v}" for v in values]
        else:
            axes[override.key_or_group] = [text]
    return axes


def combinations_of(axes: Axes, baseline: dict[str, str]) -> Iterator[dict[str, str]]:
    """Yield each job's override for each key.

    `baseline` has an override with the default of each key that varies one at a time. While one of
    those varies, the others keep that default. All further keys take every combination.

    >>> [" ".join(job.values()) for job in combinations_of(
    ...     {"a": ["a=1", "a=2"], "b": ["b=1"], "c": ["c=1"]}, {"a": "a=0", "b": "b=0"}
    ... )]
    ['a=0 b=0 c=1', 'a=1 b=0 c=1', 'a=2 b=0 c=1', 'a=0 b=1 c=1']
    """
    steps = [baseline]
    for key, usual in baseline.items():
        steps += [baseline | {key: value} for value in axes[key] if value != usual]
    crossed = {key: values for key, values in axes.items() if key not in baseline}
    if len(steps) * math.prod(map(len, crossed.values())) > MOST_JOBS:
        raise InputError(f"the sweep is over the limit of {MOST_JOBS:,} jobs")
    for step, values in itertools.product(steps, itertools.product(*crossed.values())):
        job = step | dict(zip(crossed, values, strict=True))
        yield {key: job[key] for key in axes}
