"""`prnu-eval compare`."""

from __future__ import annotations

import logging
from argparse import Namespace

from evaluator.report.comparison import comparison_files, comparison_summary
from evaluator.results import Result, write_files
from evaluator.storage import Location
from prnu_core.errors import InputError

log = logging.getLogger(__name__)


def run(args: Namespace) -> int:
    out, results = Location.parse(args.out), []
    if (out / "pairs.parquet").is_file():
        raise InputError(f"--out: {out} is a run's own folder, whose report would be overwritten")
    for given in map(Location.parse, args.runs):
        jobs = (
            []
            if (given / "pairs.parquet").is_file()
            else sorted(filter(str.isdecimal, given.names()), key=int)
        )
        for folder in [given / job for job in jobs] or [given]:
            try:
                results.append(Result.read(folder))
            except InputError as error:
                log.warning("%s. It is left out", error)
    if not results:
        raise InputError("there is no finished run to compare")
    folder = write_files(comparison_files(results), out)
    print(f"{comparison_summary(results)}\nComparison: {folder / 'report.html'}")
    return 0
