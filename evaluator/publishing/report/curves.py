"""A sweep's accuracy and cost against each of its swept keys."""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from evaluator.publishing.report.labels import UNSET, settings_label
from evaluator.publishing.results import Result

FIGURES = ("tpr", "auc", "etps")
# Each of their values has a line of its own. They get an axis only if nothing else is swept.
RIVALS = ("method", "method.denoiser")
GROUPS = ("method", "method/denoiser", "dataset", "pairing")
Settings = tuple[tuple[str, str], ...]  # keys with their values
Line = dict[str, Result]  # by the key's value


@dataclass(frozen=True)
class Curves:
    """The lines against one `key`, by their label. A line's runs differ only in that key."""

    key: str
    lines: dict[str, Line]

    @property
    def values(self) -> list[str]:
        """All lines' values: numbers in rising order, then words as they came, then null."""
        found = dict.fromkeys(value for line in self.lines.values() for value in line)
        return sorted(found, key=lambda value: (value == UNSET, number_in(value, math.inf)))


def curves_of(runs: Mapping[str, Result]) -> list[Curves]:
    """Return the curves against each swept key that has at least two values on some line."""
    swept = list(dict.fromkeys(key for run in runs.values() for key in run.facts["varied"]))
    keys = [key for key in swept if key not in RIVALS] or swept
    return [curves for key in keys if (curves := _against(key, runs)).lines]


def curve_rows(all_curves: list[Curves]) -> list[list[str]]:
    """Return curves.csv, with a row for each point."""
    figures = [f"{name}{end}" for name in FIGURES for end in ("", "_low", "_high")]
    rows = [["key", "value", "line", "method", "run", *figures, "videos", "pairs_without_score"]]
    for curves in all_curves:
        for label, line in curves.lines.items():
            for value in (value for value in curves.values if value in line):
                run, metrics = line[value], line[value].metrics
                numbers = [each for name in FIGURES for each in point_of(run, name)]
                numbers += [metrics["videos"], len(run.pairs) - metrics["counts"]["ok"]]
                names = [label, run.facts["choices"].get("method", ""), run.facts["name"]]
                cells = ("" if number is None else f"{number:.6g}" for number in numbers)
                rows.append([curves.key, "" if value == UNSET else value, *names, *cells])
    return rows


def point_of(run: Result, figure: str) -> list[float | None]:
    """Return one of the run's `FIGURES`, and the two ends of its 95% interval."""
    return [run.metrics[figure], *(run.metrics.get(f"{figure}_interval") or (None, None))]


def number_in(value: str, otherwise: float = math.nan) -> float:
    try:
        return float(value)
    except ValueError:
        return otherwise


def _against(key: str, runs: Mapping[str, Result]) -> Curves:
    by_settings: dict[Settings, list[Result]] = defaultdict(list)
    for run in runs.values():
        if key in run.facts["varied"]:
            by_settings[tuple(sorted(_other_settings(run, key).items()))].append(run)
    groups = {
        settings: members
        for settings, members in by_settings.items()
        if len({run.facts["varied"][key] for run in members}) > 1
    }
    lines: dict[str, Line] = defaultdict(dict)
    for settings, members in groups.items():
        label, times_seen = _label_of(settings, groups), Counter[str]()
        for run in members:
            value = run.facts["varied"][key]
            times_seen[value] += 1  # more than once if several sweeps are compared
            suffix = f" (sweep {times_seen[value]})" if times_seen[value] > 1 else ""
            lines[label + suffix][value] = run
    return Curves(key, dict(lines))


def _label_of(settings: Settings, all_settings: Iterable[Settings]) -> str:
    """Name a line by its method, and by the settings in which other lines differ from it."""
    values = defaultdict(set)
    for name, value in itertools.chain(*all_settings):
        values[name].add(value)
    shown = {name: value for name, value in settings if name == "method" or len(values[name]) > 1}
    return settings_label(shown) or "All runs"


def _other_settings(run: Result, key: str) -> dict[str, str]:
    """Return the run's choices and swept values, apart from those that the key decides."""
    choices = run.facts["choices"]
    chosen = {name.replace("/", "."): choices[name] for name in GROUPS if name in choices}
    if "method.denoiser" not in run.facts["varied"] and key == "method":
        chosen.pop("method.denoiser", None)  # each method has its own by default
    return {name: value for name, value in (chosen | run.facts["varied"]).items() if name != key}
