"""A sweep's accuracy and cost against each of its swept keys."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from evaluator.publishing.report.labels import UNSET, settings_label
from evaluator.publishing.results import Result

FIGURES = ("tpr", "auc", "etps")
# Each of their values has a line of its own. They get an axis only if nothing else is swept.
RIVALS = ("method", "method.denoiser")
GROUPS = ("method", "method/denoiser", "dataset", "pairing")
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
    alike: dict[frozenset[tuple[str, str]], list[Result]] = defaultdict(list)
    for run in runs.values():
        if key in run.facts["varied"]:
            alike[frozenset(_other_settings(run, key).items())].append(run)
    groups = [own for own in alike.values() if len({r.facts["varied"][key] for r in own}) > 1]
    settings = [_other_settings(own[0], key) for own in groups]
    lines: dict[str, Line] = {}
    for own, others in zip(groups, settings, strict=True):
        telling = {
            name: value
            for name, value in others.items()
            if name == "method" or any(each.get(name, value) != value for each in settings)
        }
        for run in own:
            label, value = settings_label(telling) or "All runs", run.facts["varied"][key]
            while value in lines.setdefault(label, {}):  # as when two sweeps are compared
                label += "′"
            lines[label][value] = run
    return Curves(key, lines)


def _other_settings(run: Result, key: str) -> dict[str, str]:
    """Return the run's choices and swept values, apart from those that the key decides."""
    choices = run.facts["choices"]
    chosen = {name.replace("/", "."): choices[name] for name in GROUPS if name in choices}
    if "method.denoiser" not in run.facts["varied"] and key == "method":
        chosen.pop("method.denoiser", None)  # each method has its own by default
    return {name: value for name, value in (chosen | run.facts["varied"]).items() if name != key}
