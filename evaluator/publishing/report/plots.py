"""The reports' figures."""

from __future__ import annotations

import io
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from evaluator.publishing.results import Result
from evaluator.statistics.misses import MEANINGS
from evaluator.statistics.scores import FPR, Scores

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
LINES, MARKERS = ("-", "--", "-.", ":"), "osD^vP"
PLAIN = FuncFormatter(lambda value, _: f"{value:g}")


def render(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a run's name in a script that the font lacks
        figure.savefig(buffer, format=kind, dpi=150)
    return buffer.getvalue()


def roc_curves(runs: Mapping[str, Result]) -> Figure:
    figure, axes = _axes("False-positive rate", "True-positive rate", legend_rows=len(runs))
    impostors = max(run.metrics["impostors"] for run in runs.values())
    least = min(0.01, 0.5 / max(impostors, 1))
    for n, (name, run) in enumerate(runs.items()):
        if roc := run.scores.roc():
            label = f"{short(name)} (AUC {roc.auc:.3f})"
            style = LINES[n % len(LINES)]
            axes.plot(np.maximum(roc.fpr, least), roc.tpr, style, color=colour(n), label=label)
    chance = np.geomspace(least, 1)
    axes.plot(chance, chance, color="0.75", linewidth=0.8)
    axes.axvline(FPR, color="0.4", linewidth=0.8, linestyle=":")
    axes.set(xscale="log", xlim=(least, 1), ylim=(-0.02, 1.02))
    _plain_log(axes)
    add_legend(figure, axes)
    return figure


def score_strips(scores: Scores, threshold: float | None) -> Figure:
    figure, axes = _axes("Score", "", legend_rows=1)
    kinds = {
        "H1: own\ncamera": scores.is_match,
        "H0: same\nmodel": scores.twin,
        "H0: other\ncameras": ~scores.is_match & ~scores.twin,
    }
    shown = [(n, name, kept) for n, (name, kept) in enumerate(kinds.items()) if kept.any()]
    rng = np.random.default_rng(0)
    for row, (n, _, kept) in enumerate(shown):
        heights = rng.uniform(-0.3, 0.3, kept.sum()) - row
        axes.plot(scores.score[kept], heights, "o", markersize=4, alpha=0.6, color=colour(n))
    if threshold is not None:
        label = f"Threshold at FPR ≤ {FPR:g}: {threshold:.4g}"
        axes.axvline(threshold, color="k", linestyle="--", linewidth=1, label=label)
    if np.abs(scores.score).max() > 200:
        axes.set_xscale("symlog", linthresh=10)
        axes.autoscale_view()
    axes.xaxis.set_major_formatter(PLAIN)
    axes.set_yticks(-np.arange(len(shown)), [name for _, name, _ in shown])
    add_legend(figure, axes)
    return figure


def stage_bars(seconds: Mapping[str, float]) -> Figure:
    figure, axes = _axes("Seconds of work, summed over workers", "")
    bars = axes.barh(list(seconds)[::-1], list(seconds.values())[::-1], color=COLOURS[0])
    axes.bar_label(bars, fmt="%.3g", padding=3)
    axes.margins(x=0.12)
    axes.grid(False, axis="y")
    return figure


def miss_causes(own_pairs: Sequence[Mapping[str, Any]]) -> Figure:
    """Count the H1 rows' misses by cause, and place each row by its noise level and quality."""
    figure = Figure((10.5, 3.4), layout="constrained")
    bars, plane = figure.subplots(1, 2, width_ratios=(2, 3))
    counts = Counter(row["miss_cause"] for row in own_pairs)
    known = [r for r in own_pairs if None not in (r["noise_level"], r["fingerprint_quality"])]
    for n, cause in enumerate([None, *MEANINGS]):
        shade, marker = (colour(n), MARKERS[n % len(MARKERS)]) if cause else ("0.7", ".")
        if cause and counts[cause]:
            bars.bar_label(bars.barh(cause, counts[cause], 0.5, color=shade), padding=3)
        if own := [r for r in known if r["miss_cause"] == cause and r["status"] == "ok"]:
            levels, qualities = (
                [r[c] for r in own] for c in ("noise_level", "fingerprint_quality")
            )
            plane.plot(levels, qualities, marker, color=shade, label=cause or "found")
    bars.set(xlabel="Misses", ylim=(len(bars.patches), -1))
    bars.xaxis.set_major_locator(MaxNLocator(integer=True))
    plane.set(xlabel="Noise level of the video", ylabel="Fingerprint quality", visible=bool(known))
    plane.set(xlim=(0, None), ylim=(0, 1))
    for axes in (bars, plane):
        tidy(axes)
    if known:
        plane.legend(frameon=False, fontsize=8.5, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def accuracy_against_cost(runs: Mapping[str, Result]) -> Figure:
    figure, axes = _axes("Seconds per pair", f"TPR at FPR ≤ {FPR:g}", legend_rows=len(runs))
    for n, (name, run) in enumerate(runs.items()):
        cost, tpr, span = (run.metrics[key] for key in ("seconds_per_pair", "tpr", "tpr_interval"))
        if cost and tpr is not None:
            if span:
                axes.plot([cost, cost], span, color=colour(n), linewidth=1)
            axes.plot(cost, tpr, MARKERS[n % len(MARKERS)], color=colour(n), label=short(name))
    axes.set(xscale="log", ylim=(-0.02, 1.04))
    low, high = axes.get_xlim()
    axes.set_xlim(low / 2, high * 2)  # so that similar costs still get several ticks
    _plain_log(axes)
    add_legend(figure, axes)
    return figure


def _axes(x: str, y: str, legend_rows: int = 0) -> tuple[Figure, Axes]:
    figure = Figure((5.6, 3.5 + 0.21 * legend_rows), layout="constrained")
    axes = figure.add_subplot(xlabel=x, ylabel=y)
    tidy(axes)
    return figure, axes


def tidy(axes: Axes) -> None:
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92")


def _plain_log(axes: Axes) -> None:
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=(1,) if high > 500 * low else (1, 2, 5)))
    axes.xaxis.set_major_formatter(PLAIN)
    axes.xaxis.set_minor_formatter(NullFormatter())


def add_legend(figure: Figure, axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        for text in figure.legend(
            loc="outside lower center", frameon=False, fontsize=8.5
        ).get_texts():
            text.set_parse_math(False)


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def short(name: str) -> str:
    """A leading underscore would hide a label."""
    name = name if len(name) <= 72 else f"{name[:30]}…{name[-40:]}"
    return f" {name}" if name.startswith("_") else name
