"""Several runs side by side: the paper's Figure 2 and Table 1."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Mapping, Sequence

from evaluator import console
from evaluator.console import number
from evaluator.publishing.report import plots
from evaluator.publishing.report.rendering import fill, significant, span
from evaluator.publishing.report.sequel import sequel_table
from evaluator.publishing.results import Result, to_json
from evaluator.statistics.metrics import compare_paired
from prnu_core.runtime.words import visible

FORMAT_VERSION = 1
Rows = list[list[str]]
LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "–": "--",
}


def comparison_files(results: Sequence[Result]) -> dict[str, bytes]:
    runs = _named(results)
    figures = {"roc": plots.roc_curves(runs), "cost": plots.accuracy_against_cost(runs)}
    files = {
        f"{name}.{kind}": plots.render(figure, kind)
        for name, figure in figures.items()
        for kind in ("png", "pdf")
    }
    first, *others = runs
    paired = {name: compare_paired(runs[first].scores, runs[name].scores) for name in others}
    table, halves = _table_one(runs)
    pair_sets = {
        frozenset(zip(r.scores.video, r.scores.fingerprint_device, strict=True)) for r in results
    }
    digests = {result.facts["dataset_digest"] for result in results}
    page = fill(
        "comparison.html.j2",
        overview=_overview(runs),
        table=halves,
        images=files,
        first=first,
        paired=paired,
        sequel=sequel_table(runs),
        alike=len(pair_sets) == len(digests) == 1,
    )
    summary = {"format_version": FORMAT_VERSION, "baseline": first, "paired": paired}
    return files | {
        "report.html": page,
        "table1.html": fill("table1.html.j2", table=halves),
        "table1.csv": _as_csv(table),
        "table1.tex": _as_latex(table),
        "comparison.json": to_json(summary),
    }


def comparison_summary(results: Sequence[Result]) -> str:
    rows = _overview(_named(results))
    shown = [title not in ("95% interval", "Hardware") for title in rows[0]]
    return console.table([list(itertools.compress(row, shown)) for row in rows])


def _named(results: Sequence[Result]) -> dict[str, Result]:
    names = [visible(result.facts["name"]) for result in results]
    counts = Counter(names)
    return {
        name if counts[name] == 1 else f"{name} #{n + 1}": result
        for n, (name, result) in enumerate(zip(names, results, strict=True))
    }


def _overview(runs: Mapping[str, Result]) -> Rows:
    """Each run's accuracy beside its cost."""
    titles, *labels = _labels(runs)
    accuracy = ["Above every impostor", "AUC", "95% interval", "TPR", "95% interval"]
    rows = [[*titles, *accuracy, "ETPS", "Seconds per pair", "No score", "Hardware"]]
    for label, run in zip(labels, runs.values(), strict=True):
        m, found = run.metrics, run.metrics["above_every_impostor"]
        rows.append(
            [
                *label,
                "–" if found is None else f"{found} of {m['videos']}",
                *(number(m["auc"]), span(m["auc_interval"])),
                *(number(m["tpr"], 2), span(m["tpr_interval"], 2)),
                *(significant(m["etps"]), significant(m["seconds_per_pair"])),
                str(len(run.pairs) - m["counts"]["ok"]),
                ", ".join(run.facts["hardware"]),
            ]
        )
    return rows


def _labels(runs: Mapping[str, Result]) -> Rows:
    """A column for each swept key, if their values tell the runs apart; otherwise their names."""
    varied = [run.facts["varied"] for run in runs.values()]
    keys = list(dict.fromkeys(itertools.chain(*varied)))
    values = [[visible(own.get(key, "–")) for key in keys] for own in varied]
    if all(varied) and len(set(map(tuple, values))) == len(runs):
        return [keys, *values]
    return [["Run"], *([name] for name in runs)]


def _table_one(runs: Mapping[str, Result]) -> tuple[Rows, dict[str, Rows]]:
    """Table 1 whole, and with accuracy and cost apart, which fits a page."""
    devices = sorted({device for run in runs.values() for device in run.metrics["devices"]})
    paired = [f"{device} {figure}" for device in devices for figure in ("TPR", "ETPS")]
    whole = [["Run", "Threshold", "AUC", "TPR", "ETPS", *paired]]
    accuracy, cost = [["Run", "Threshold", "AUC", "All", *devices]], [["Run", "All", *devices]]
    for name, run in runs.items():
        start = [name, significant(run.metrics["threshold"]), number(run.metrics["auc"])]
        parts = [run.metrics, *(run.metrics["devices"].get(device, {}) for device in devices)]
        tprs = [number(part.get("tpr"), 2) for part in parts]
        times = [significant(part.get("etps")) for part in parts]
        whole.append([*start, *itertools.chain(*zip(tprs, times, strict=True))])
        accuracy.append([*start, *tprs])
        cost.append([name, *times])
    return whole, {"tpr": accuracy, "etps": cost}


def _as_csv(table: Rows) -> bytes:
    def cell(text: str) -> str:
        """A spreadsheet would run a name that starts like a formula."""
        formula = re.match(r"\s*[=+@-]", text) and not re.fullmatch(r"-[\d.e+-]+", text)
        return f"'{text}" if formula else "" if text == "–" else text

    buffer = io.StringIO()
    csv.writer(buffer).writerows([map(cell, row) for row in table])
    return buffer.getvalue().encode()


def _as_latex(table: Rows) -> bytes:
    escapes = str.maketrans(LATEX)
    head, *body = (" & ".join(visible(c).translate(escapes) for c in row) + r" \\" for row in table)
    start = rf"\begin{{tabular}}{{l{'r' * (len(table[0]) - 1)}}}"
    return "\n".join(
        [start, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""]
    ).encode()
