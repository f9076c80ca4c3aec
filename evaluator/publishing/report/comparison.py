"""Several runs side by side: the paper's Figure 2 and Table 1, and a sweep's curves."""

from __future__ import annotations

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from evaluator import console
from evaluator.console import number
from evaluator.publishing.report import plots
from evaluator.publishing.report.curve_plots import curve_figure
from evaluator.publishing.report.curves import curve_rows, curves_of
from evaluator.publishing.report.labels import UNSET, axis_label, settings_label
from evaluator.publishing.report.rendering import fill, significant, span
from evaluator.publishing.report.sequel import sequel_table
from evaluator.publishing.report.text_tables import Rows, as_csv, as_latex
from evaluator.publishing.results import CURVES, Result, to_json
from evaluator.statistics.metrics import compare_paired
from evaluator.statistics.misses import MEANINGS
from prnu_core.runtime.words import visible

FORMAT_VERSION = 1
WHOLE_RUN_COLUMNS = 5  # of Table 1, before those of the devices


def comparison_files(results: Sequence[Result]) -> dict[str, bytes]:
    runs = _named(results)
    labelled = _in_words(runs)
    figures = {"roc": plots.roc_curves(labelled), "cost": plots.accuracy_against_cost(labelled)}
    all_curves, swept = curves_of(runs), {}
    for curves in all_curves:
        name = f"{CURVES}_{re.sub(r'[^A-Za-z0-9_.]', '_', curves.key)[:100]}"
        figures[name], swept[name] = curve_figure(curves), axis_label(curves.key)
    files = {
        f"{name}.{kind}": plots.render(figure, kind)
        for name, figure in figures.items()
        for kind in ("png", "pdf")
    }
    first, *others = runs
    paired = {name: compare_paired(runs[first].scores, runs[name].scores) for name in others}
    table, halves = _table_one(runs)
    for_a_paper = _for_a_paper(labelled, table)
    warning = hardware_warning(results)
    page = fill(
        "comparison.html.j2",
        overview=_overview(runs),
        table=halves,
        images=files,
        first=first,
        paired=paired,
        sequel=sequel_table(runs),
        alike=_have_the_same_pairs(results),
        hardware_warning=warning,
        swept=swept,
        misses=_misses(runs),
        meanings=MEANINGS,
    )
    summary = {"format_version": FORMAT_VERSION, "baseline": first, "paired": paired}
    summary["hardware_warning"] = warning
    if all_curves:
        files[f"{CURVES}.csv"] = as_csv(curve_rows(all_curves))
    return files | {
        "report.html": page,
        "table1.html": fill("table1.html.j2", table=halves),
        "table1.csv": as_csv(table),
        "table1.tex": as_latex(for_a_paper),
        "summary.tex": as_latex([row[:WHOLE_RUN_COLUMNS] for row in for_a_paper]),
        "comparison.json": to_json(summary),
    }


def comparison_summary(results: Sequence[Result]) -> str:
    rows = _overview(_named(results))
    shown = [title not in ("95% interval", "Hardware") for title in rows[0]]
    table = console.table([list(itertools.compress(row, shown)) for row in rows])
    return f"{table}\nWARNING: {warning}" if (warning := hardware_warning(results)) else table


def hardware_warning(results: Sequence[Result]) -> str | None:
    """Return a warning if the pairs' seconds were not all measured alike, and otherwise None."""
    machines: set[str] = set()
    for facts in (result.facts for result in results):
        earlier = (f"{each} by an earlier release's wall clock" for each in facts["hardware"])
        machines.update(facts.get("machines", earlier))
    if len(machines) < 2:
        return None
    listed = visible("; ".join(sorted(machines)))
    return f"These costs cannot be compared, as they are from different hardware: {listed}."


def _have_the_same_pairs(results: Sequence[Result]) -> bool:
    """Runs that draw different references from one dataset have different digests."""
    pair_sets = {
        frozenset(zip(r.scores.video, r.scores.fingerprint_device, strict=True)) for r in results
    }
    digests = defaultdict(set)
    for result in results:
        dataset = result.config["dataset"]
        draw = (most := dataset.get("max_references")) and (most, dataset.get("references_seed"))
        digests[draw].add(result.facts["dataset_digest"])
    return len(pair_sets) == 1 and all(len(own) == 1 for own in digests.values())


def _misses(runs: Mapping[str, Result]) -> Rows:
    """Each run's number of misses by cause. It is empty if there are none."""
    counts = {name: run.metrics.get("misses") for name, run in runs.items()}
    causes = [cause for cause in MEANINGS if any(cause in (own or ()) for own in counts.values())]
    rows = [
        [name, *("–" if own is None else str(own.get(cause, 0)) for cause in causes)]
        for name, own in counts.items()
    ]
    return [["Run", *causes], *rows] if causes else []


def _in_words(runs: Mapping[str, Result]) -> Mapping[str, Result]:
    """Return the runs under labels that suit a paper, if their swept values tell them apart."""
    labelled = {settings_label(run.facts["varied"]) or "Baseline": run for run in runs.values()}
    is_a_sweep = all(run.facts["varied"] for run in runs.values())
    return labelled if is_a_sweep and len(labelled) == len(runs) else runs


def _for_a_paper(runs: Mapping[str, Result], table_one: Rows) -> Rows:
    """Table 1 with these runs' labels, and the 95% interval beside each figure of a whole run."""
    formats = {"auc": "{:.3f}".format, "tpr": "{:.2f}".format, "etps": significant}
    head, *body = (list(row) for row in table_one)
    for label, run, row in zip(runs, runs.values(), body, strict=True):
        row[0] = label
        for name, shown in formats.items():
            if interval := run.metrics.get(f"{name}_interval"):
                row[head.index(name.upper())] += f" ({'–'.join(map(shown, interval))})"
    return [[f"{t} (95% interval)" if t.lower() in formats else t for t in head], *body]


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
    is_one_at_a_time = len(keys) > 1 and all(len(own) - own.count(UNSET) < 2 for own in values)
    if all(varied) and len(set(map(tuple, values))) == len(runs) and not is_one_at_a_time:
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
