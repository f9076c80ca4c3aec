"""The report of one case: a single offline page that prints well."""

from __future__ import annotations

import math
import time
from typing import Any

from evaluator.publishing import provenance
from evaluator.publishing.report.rendering import fill
from evaluator.single_case import plots
from evaluator.single_case.findings import (
    Findings,
    Questioned,
    claimed,
    grade,
    p_text,
    weakest_p_value,
)
from prnu_core.runtime.words import so_many, spans_of, visible
from prnu_core.search.outlook import MEANINGS

# Below this the p-value rests on its model alone, so the finding claims no more than it.
LEAST_STATED = 1e-9
USED = ("prnu-eval", "code", "commit", "python", "torch", "av", "numpy", "numba")


def case_report(findings: Findings) -> bytes:
    alpha = findings.settings["alpha"]
    return page(
        "case.html.j2",
        findings=findings,
        pictures=[_pictures(file, len(findings.cameras), alpha) for file in findings.files],
        draw_mask=plots.mask,
        meanings=MEANINGS,
        grade=grade,
        claimed=claimed,
        weakest_p_value=weakest_p_value,
        spans_of=spans_of,
    )


def page(template: str, **values: Any) -> bytes:
    """Fill a template of this package with the `values`, and with what every report says."""
    return fill(
        template,
        package="evaluator.single_case",
        versions={name: value for name, value in provenance.versions().items() if name in USED},
        processor=provenance.processor(),
        made=time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime()),
        p_text=p_text,
        odds=odds,
        so_many=so_many,
        text=visible,
        **values,
    )


def odds(p_value: float) -> str:
    """Such as "1 in 20,000", rounded towards the larger chance."""
    if p_value > 0.1:
        return f"{math.ceil(100 * p_value)} in 100"
    cases = 1 / max(p_value, LEAST_STATED) * (1 + 1e-9)
    step = 10 ** int(math.log10(cases))
    return f"1 in {int(cases // step) * step:,}"


def _pictures(file: Questioned, cameras: int, alpha: float) -> dict[str, Any]:
    """The scores, and the alignment of each camera that reached `alpha`, or else of the best."""
    if not (file.examination and file.results):
        return {}
    shown = [result for result in file.results if result.p_value < alpha] or file.results[:1]
    logs = [(result, file.examination.logs[result.device]) for result in shown]
    tests = cameras * file.examination.exhibits
    unexamined = file.examination.unexamined
    has_timeline = unexamined or len(shown[0].shots) > 1
    return {
        "timeline": plots.timeline(shown, unexamined) if has_timeline else None,
        "scores": plots.scores(file.results, file.controls, math.log(tests / alpha)),
        "alignments": [
            (
                result,
                log,
                plots.peak(log.peak),
                plots.evidence_map(log.cells, log.masked),
            )
            for result, log in logs
            if log.peak is not None and log.cells is not None
        ],
    }
