"""Filling the templates. Every value is escaped, so a file's name stays text."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from evaluator.console import number
from prnu_core.runtime.words import visible

REPORTS = "evaluator.publishing.report"
MOST_ROWS = 300  # in one table; the Parquet files hold the rest


def significant(value: float | None) -> str:
    if value is None:
        return "–"
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def span(interval: Sequence[float] | None, digits: int = 3) -> str:
    return f"{interval[0]:.{digits}f} to {interval[1]:.{digits}f}" if interval else "–"


def _shown(value: object) -> object:
    """Write the marks that would reorder or hide text as escapes. Markup is of another type."""
    return "\n".join(map(visible, value.split("\n"))) if type(value) is str else value


def fill(template: str, package: str = REPORTS, **values: Any) -> bytes:
    """The `template` lies in the `package`, and may extend those of this one."""
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package, "."), PackageLoader(REPORTS, ".")]),
        autoescape=True,
        finalize=_shown,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": number,
        "significant": significant,
        "span": span,
        "png": lambda image: f"data:image/png;base64,{base64.b64encode(image).decode()}",
    }
    return environment.get_template(template).render(most_rows=MOST_ROWS, **values).encode()
