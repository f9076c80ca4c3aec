"""The figure of a sweep's curves against one key."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evaluator.publishing.report import plots
from evaluator.publishing.report.curves import FIGURES, Curves, number_in, point_of
from evaluator.publishing.report.labels import UNSET, axis_label, value_label
from evaluator.statistics.roc import Floats
from evaluator.statistics.scores import FPR

TITLES = {"tpr": f"TPR at FPR ≤ {FPR:g}", "auc": "AUC", "etps": "ETPS (s per video second)"}
LOGARITHMIC_RATIO = 5.0  # of the largest value to the smallest, from which the axis is logarithmic
SIDE_STEP = 0.012  # of the axis, between lines, so that their intervals do not hide each other


def curve_figure(curves: Curves) -> Figure:
    """Draw TPR, AUC and ETPS side by side, each with its 95% intervals."""
    figure = Figure((10.5, 3.1 + 0.21 * len(curves.lines)), layout="constrained")
    values = curves.values
    places, are_numbers = _places_of(values)
    for name, axes in zip(FIGURES, figure.subplots(1, len(FIGURES)), strict=True):
        for number, (label, line) in enumerate(curves.lines.items()):
            own = [n for n, value in enumerate(values) if value in line]
            points = np.array([point_of(line[values[n]], name) for n in own], float)
            aside = SIDE_STEP * (number - (len(curves.lines) - 1) / 2)
            shown = plots.short(label) if name == FIGURES[0] else None
            _draw_line(axes, places[own] + aside, points, number, shown, joined=are_numbers)
        labels = [plots.short(value_label(curves.key, value)) for value in values]
        axes.set_xticks(places, labels, parse_math=False)
        axes.set_xlabel(axis_label(curves.key), parse_math=False)
        axes.set_ylabel(TITLES[name])
        axes.margins(x=0.08 if are_numbers else 0.3)
        if name == "etps":
            axes.set_ylim(bottom=0)
        else:
            axes.set_ylim(-0.02 if name == "tpr" else min(0.5, axes.get_ylim()[0]), 1.02)
        plots.tidy(axes)
    plots.add_legend(figure, figure.axes[0])
    return figure


def _draw_line(
    axes: Axes, places: Floats, points: Floats, number: int, label: str | None, *, joined: bool
) -> None:
    colour, style = plots.colour(number), plots.LINES[number % len(plots.LINES)]
    marker = plots.MARKERS[number % len(plots.MARKERS)]
    axes.vlines(places, points[:, 1], points[:, 2], color=colour, linewidth=1, alpha=0.6)
    style = style if joined else "none"
    axes.plot(places, points[:, 0], linestyle=style, marker=marker, color=colour, label=label)


def _places_of(values: list[str]) -> tuple[Floats, bool]:
    """Return each value's place on an axis from 0 to 1, and whether they are numbers.

    Null, which leaves a video as it is, stands one step beyond the largest number.
    """
    numbers = np.array([number_in(value) for value in values if value != UNSET])
    are_numbers = bool(np.isfinite(numbers).all())
    if not (are_numbers and np.ptp(numbers)):
        return np.linspace(0, 1, len(values)), are_numbers
    if numbers[0] > 0 and numbers[-1] >= LOGARITHMIC_RATIO * numbers[0]:
        numbers = np.log(numbers)
    if UNSET in values:
        numbers = np.append(numbers, numbers[-1] + np.diff(numbers).max())
    return (numbers - numbers[0]) / np.ptp(numbers), True
