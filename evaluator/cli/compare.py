"""`prnu-eval compare`."""

from __future__ import annotations

import itertools
import logging
from argparse import Namespace

from evaluator.publishing.report.comparison import comparison_files, comparison_summary
from evaluator.publishing.results import Result, write_files
from evaluator.stores.locations import Location
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.files import is_earlier
from prnu_core.runtime.words import visible

log = logging.getLogger(__name__)


def run(args: Namespace) -> int:
    out, results = Location.parse(args.out), []
    if (out / "pairs.parquet").is_file():
        raise InputError(f"--out: {out} is a run's own folder, whose report would be overwritten")
    for given in map(Location.parse, args.runs):
        if not given.is_folder():
            log.warning("%s: is not a folder. It is left out", given)
            continue
        for folder in _runs_in(given) or [given]:
            try:
                results.append(Result.read(folder))
            except InputError as error:
                log.warning("%s. It is left out", error)
    if not results:
        raise InputError("there is no finished run to compare")
    folder = write_files(comparison_files(results), out)
    print(f"{comparison_summary(results)}\nComparison: {visible(folder / 'report.html')}")
    return 0


def _runs_in(folder: Location) -> list[Location]:
    """The runs and the sweeps' jobs inside a folder, unless it is a run itself."""
    if (folder / "pairs.parquet").is_file():
        return []
    names = sorted(folder.names(), key=lambda name: name.zfill(9) if name.isdecimal() else name)
    runs = []
    for name in itertools.filterfalse(is_earlier, names):
        inside = folder / name
        if (inside / "0").is_folder():
            runs += _runs_in(inside) or [inside]
        elif name.isdecimal() or (inside / "pairs.parquet").is_file():
            runs.append(inside)
    return runs
