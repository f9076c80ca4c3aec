"""The figures of a case's report. They must read well in grey, as a court's copy may be."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from numpy.typing import NDArray

from prnu_core.cameras.origin import Mask
from prnu_core.casework.verdicts import Identification
from prnu_core.runtime.words import visible

BLUE, ORANGE = "#0072b2", "#d55e00"
LEAST_HEIGHT = 12  # deviations on the peak's axis, so that chance does not fill the picture
MOST_BARS, LONGEST_NAME = 30, 28


def peak(surface: NDArray[Any]) -> bytes:
    figure = Figure(figsize=(4.2, 3.1))
    axes: Any = figure.add_axes((-0.06, 0.05, 1, 1.02), projection="3d")
    shifts = np.arange(len(surface)) - len(surface) // 2
    top = max(LEAST_HEIGHT, float(surface.max()))
    x, y = np.meshgrid(shifts, shifts)
    axes.plot_surface(x, y, surface, rstride=1, cstride=1, color="#56b4e9", linewidth=0)
    axes.set(xlabel="Shift across, pixels", ylabel="Shift down", zlabel="Strength", zlim=(-3, top))
    axes.view_init(18, -60)
    axes.locator_params(nbins=4)
    axes.tick_params(labelsize=8, pad=0)
    return _png(figure)


def evidence_map(cells: NDArray[Any], masked: NDArray[Any] | None) -> bytes:
    figure = Figure(figsize=(4.2, 3.1), layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(cells, cmap="Blues", vmin=0, vmax=max(4.0, float(cells.max())))
    if masked is not None:
        style: dict[str, Any] = {"colors": ["0.85"], "hatches": ["////"], "origin": "upper"}
        axes.contourf(
            masked, [0.5, 1.5], extent=(-0.5, cells.shape[1] - 0.5, len(cells) - 0.5, -0.5), **style
        )
    axes.set(xticks=[], yticks=[])
    figure.colorbar(
        image, location="bottom", label="Strength in each part of the frame", shrink=0.7
    )
    return _png(figure)


def mask(boxes: Mask, aspect: float) -> bytes:
    """A reference's outline, whose height is `aspect` times its width, with its masked area."""
    figure = Figure(figsize=(2.6, 0.1 + 2.5 * aspect), layout="constrained")
    axes = figure.subplots()
    for left, top, right, bottom in boxes:
        axes.fill_between([left, right], top, bottom, color="0.35", linewidth=0, antialiased=False)
    axes.set(xlim=(0, 1), ylim=(1, 0), xticks=[], yticks=[])
    return _png(figure)


def scores(
    results: Sequence[Identification], controls: Sequence[Identification], bar: float
) -> bytes:
    """The best cameras and controls, against the score `bar` that a match takes."""
    rows = [(each, False) for each in results[:MOST_BARS]]
    rows += [(each, True) for each in controls[:MOST_BARS]]
    figure = Figure(figsize=(7, 1.0 + 0.26 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for place, (result, is_control) in enumerate(rows):
        marker, colour = ("s", ORANGE) if is_control else ("o", BLUE)
        axes.plot(
            result.score, place, marker, color=colour, fillstyle="none" if is_control else "full"
        )
    names = [
        _short(each.device) + (" (control)" if is_control else "") for each, is_control in rows
    ]
    axes.set_yticks(range(len(rows)), names, parse_math=False)
    axes.axvline(bar, color="black", linestyle="--", linewidth=1)
    axes.annotate(" match →", (bar, 1), xycoords=("data", "axes fraction"), va="bottom")
    axes.set_xscale("symlog", linthresh=20)
    most = max(30.0, *(1.5 * each.score for each, _ in rows))
    least = min(-25.0, *(1.2 * each.score for each, _ in rows))
    ticks = [-20, -10, 0, 10, 20, *(10**n for n in range(2, 1 + int(math.log10(most))))]
    axes.set_xticks(ticks, list(map(str, ticks)))
    axes.set(
        xlim=(least, most),
        ylim=(len(rows) - 0.5, -0.5),
        xlabel="Score (the scale is logarithmic above 20)",
    )
    axes.grid(axis="y", color="0.9")
    axes.spines[["top", "right"]].set_visible(False)
    return _png(figure)


def timeline(results: Sequence[Identification], unexamined: Sequence[range]) -> bytes:
    """Draw a video's shots for each camera, and the stretches in which a cut may be hidden."""
    results = results[:MOST_BARS]
    figure = Figure(figsize=(7, 1.1 + 0.32 * len(results)), layout="constrained")
    axes = figure.subplots()
    styles: dict[str, dict[str, Any]] = {
        "match": {"facecolor": BLUE},
        "no match": {"facecolor": "0.85"},
        "not tested": {"facecolor": "white", "hatch": "xx"},
        "not examined for cuts": {"facecolor": "white", "hatch": "////"},
    }
    for place, result in enumerate(results):
        bars = [(each.start, len(each), "not examined for cuts") for each in unexamined]
        for shot in result.shots:
            kind = "match" if shot.match else "not tested" if shot.p_value is None else "no match"
            bars.insert(0, (shot.first_frame, shot.last_frame + 1 - shot.first_frame, kind))
        for start, length, kind in bars:
            axes.barh(place, length, 0.7, start, edgecolor="black", linewidth=0.8, **styles[kind])
    keys = [Patch(label=kind, edgecolor="black", **style) for kind, style in styles.items()]
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys), frameon=False)
    axes.set_yticks(range(len(results)), [_short(r.device) for r in results], parse_math=False)
    axes.set(xlim=(0, results[0].shots[-1].last_frame + 1), ylim=(len(results) - 0.5, -0.5))
    axes.set_xlabel("Frame, counting from 0")
    axes.spines[["top", "right", "left"]].set_visible(False)
    return _png(figure)


def tippett(log10_lrs: NDArray[Any], is_match: NDArray[Any], marked: Sequence[float]) -> bytes:
    """Draw the share of tests that reach each likelihood ratio. `marked` are the case's own."""
    figure = Figure(figsize=(7, 3.2), layout="constrained")
    axes = figure.subplots()
    shown = np.concatenate([log10_lrs, marked, [0]])
    least, most = math.floor(shown.min() - 0.1), math.ceil(shown.max() + 0.1)
    curves = (
        (log10_lrs[is_match], "against the video's own camera", BLUE, "-"),
        (log10_lrs[~is_match], "against another camera", ORANGE, "--"),
    )
    for ratios, label, colour, style in curves:
        edges, shares = [least, *np.sort(ratios), most], np.linspace(100, 0, len(ratios) + 1)
        label = f"{len(ratios):,} tests {label}"
        axes.stairs(shares, edges, baseline=None, color=colour, ls=style, lw=1.8, label=label)
    for number, each in enumerate(marked):
        axes.axvline(each, color="black", linestyle=":", label=None if number else "This case")
    powers = range(least, most + 1)
    axes.set_xticks(powers, [f"{10**n:,}" if n >= 0 else f"1/{10**-n:,}" for n in powers])
    axes.set(xlim=(least, most), xlabel="Likelihood ratio", ylabel="Tests that reach it, %")
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=8)
    return _png(figure)


def score_matrix(
    scores: NDArray[Any], sizes: Sequence[int], searched: Sequence[tuple[int, int]], bar: float
) -> bytes:
    """Files count from 1, and the groups of these `sizes` come first. A link takes the `bar`."""
    count = len(scores)
    figure = Figure(figsize=(7, 6), layout="constrained")
    axes = figure.subplots()
    edges = (0.5, count + 0.5, count + 0.5, 0.5)
    image = axes.imshow(
        scores, cmap="Blues", vmin=0, vmax=max(2 * bar, 1), extent=edges, interpolation="nearest"
    )
    for start, size in zip(np.cumsum([0.5, *sizes]), sizes, strict=False):
        axes.add_patch(Rectangle((start, start), size, size, fill=False, edgecolor="black"))
    if searched:
        rows, columns = zip(*searched, strict=True)
        axes.plot(rows + columns, columns + rows, "o", color=ORANGE, markersize=min(8, 200 / count))
    axes.set(xlabel="File", ylabel="File")
    axes.locator_params(integer=True)
    scale = figure.colorbar(image, label="Score without alignment", shrink=0.7, extend="max")
    scale.ax.axhline(bar, color="black")
    return _png(figure)


def _short(name: str) -> str:
    name = visible(name)
    return name if len(name) <= LONGEST_NAME else f"{name[: LONGEST_NAME - 1]}…"


def _png(figure: Figure) -> bytes:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=170)
    return buffer.getvalue()
