"""The report of one case: a single offline page that prints well."""

from __future__ import annotations

import math
import time
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from evaluator.publishing import provenance
from evaluator.publishing.report.rendering import fill
from evaluator.single_case import plots
from evaluator.single_case.cameras import geometry_in_words
from evaluator.single_case.findings import (
    Findings,
    Questioned,
    claimed,
    p_text,
    weakest_p_value,
)
from evaluator.single_case.ratios import VERBAL_SCALE, Ratio
from prnu_core.casework.advice import quality_in_words
from prnu_core.runtime.words import so_many, spans_of, visible
from prnu_core.search.outlook import MEANINGS

if TYPE_CHECKING:
    from evaluator.single_case.validation import LikeVideos

# `bench null` checks the p-value down to here, so a finding claims no smaller chance.
LEAST_STATED = 1e-4
LONGEST_FOOTER = 60  # characters of the case number
USED = ("prnu-eval", "code", "commit", "python", "torch", "av", "numpy", "numba")


def case_report(findings: Findings) -> bytes:
    alpha = findings.settings["alpha"]
    return page(
        "case.html.j2",
        findings=findings,
        pictures=[_pictures(file, len(findings.cameras), alpha) for file in findings.files],
        draw_mask=plots.mask,
        meanings=MEANINGS,
        calibrations=_calibrations(findings),
        stated_p=_stated_p,
        percent=_percent,
        verbal_scale=VERBAL_SCALE,
        footer=_as_css_text(
            visible(findings.case.number)[:LONGEST_FOOTER] if findings.case else ""
        ),
        quality_in_words=quality_in_words,
        geometry_in_words=lambda geometry: geometry_in_words(asdict(geometry)),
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
    """Return a chance such as "1 in 2,000", rounded up, and never below `LEAST_STATED`."""
    if p_value > 0.1:
        return f"{math.ceil(100 * p_value)} in 100"
    cases = 1 / max(p_value, LEAST_STATED) * (1 + 1e-9)
    step = 10 ** int(math.log10(cases))
    return f"1 in {int(cases // step) * step:,}"


def _stated_p(p_value: float, alpha: float) -> str:
    """Return a p-value only as far down as it was checked, or as the user's `alpha` asks."""
    least = min(LEAST_STATED, alpha)
    return f"below {least:g}" if p_value < least else p_text(p_value)


def _percent(share: float) -> str:
    return f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def _as_css_text(text: str) -> str:
    """Escape every character, as HTML's escapes mean nothing in a style sheet."""
    return "".join(f"\\{ord(each):06x}" for each in text)


def _calibrations(findings: Findings) -> list[tuple[LikeVideos, bytes]]:
    """Return each set of the validation run's videos that was used, with its Tippett plot."""
    calibrations = []
    for like in dict.fromkeys(file.like for file in findings.files if file.like):
        assert like.calibration
        ratios = like.held_out
        if ratios is None:
            ratios = like.calibration.log_ratios(like.scores.score)
        own = (f.ratios[r.device] for f in findings.files if f.like is like for r in f.foremost)
        marked = [ratio.log10 for ratio in own if isinstance(ratio, Ratio)]
        calibrations.append(
            (like, plots.tippett(ratios / np.log(10), like.scores.is_match, marked))
        )
    return calibrations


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
