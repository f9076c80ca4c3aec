"""The report of `prnu-eval link`: a single offline page that prints well."""

from __future__ import annotations

import numpy as np

from evaluator.single_case import plots
from evaluator.single_case.report import page
from prnu_core.casework.linking.result import SEARCHED, Linking


def link_report(found: Linking, command: str) -> bytes:
    """Files are numbered in the order of their groups."""
    order = [path for group in found.groups for path in group]
    numbers = {path: number for number, path in enumerate(order, 1)}
    places = {path: place for place, path in enumerate(found.files)}
    rows = [places[path] for path in order]
    searched = [
        (numbers[test.first], numbers[other])
        for test in found.links
        if test.kind == SEARCHED
        for other in test.second_files
    ]
    sizes = [len(group) for group in found.groups if len(group) > 1]
    bar = found.corrections[0].least_score
    return page(
        "link.html.j2",
        found=found,
        groups=found.groups[: len(sizes)],
        alone=[group[0] for group in found.groups[len(sizes) :]],
        numbers=numbers,
        picture=plots.score_matrix(found.scores[np.ix_(rows, rows)], sizes, searched, bar),
        command=command,
    )
