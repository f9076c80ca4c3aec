"""Tables as CSV and as LaTeX, in which a user's names stay text."""

from __future__ import annotations

import csv
import io
import re

from prnu_core.runtime.words import visible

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


def as_csv(table: Rows) -> bytes:
    def cell(text: str) -> str:
        """A spreadsheet would run a name that starts like a formula."""
        formula = re.match(r"\s*[=+@-]", text) and not re.fullmatch(r"-[\d.e+-]+", text)
        return f"'{text}" if formula else "" if text == "–" else text

    buffer = io.StringIO()
    csv.writer(buffer).writerows([map(cell, row) for row in table])
    return buffer.getvalue().encode()


def as_latex(table: Rows) -> bytes:
    escapes = str.maketrans(LATEX)
    head, *body = (" & ".join(visible(c).translate(escapes) for c in row) + r" \\" for row in table)
    start = rf"\begin{{tabular}}{{l{'r' * (len(table[0]) - 1)}}}"
    return "\n".join(
        [start, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""]
    ).encode()
