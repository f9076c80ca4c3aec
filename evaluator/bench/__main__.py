"""Run benchmarks on generated data, on a GPU if there is one, and print their tables.

methods    time per stage and peak memory of `fast`, beside `paper` with both grids
length     a video of 200 s against one of 20 s
scaling    two workers against one, and a rerun from the cache against a cold run
driver     the driver's cost per pair, over 1,000 and 10,000 cheap pairs
launches   the launches, uploads, read-backs and waits of the GPU path, counted without a GPU
gpu        `enroll`, `fast`, `paper` and `link` on the GPU against the CPU (not by default)
null       how often wrong cameras get small p-values, over 17,000 pairs (not by default)
null_links how often `link` joins two cameras, over 208 sets of files (a part of null)
null_shared whether what a phone or an app adds makes two cameras match (a part of null)
validation the likelihood ratios of `identify` on cameras that the run never saw (not by default)
link       `link` on 200 photos of 12 megapixels, against reading them (not by default)
planted    the share of warps found, against their strength (not by default)
ablation   what each part of `fast` adds (not by default)
rounding   whether noise in the last bits changes a verdict (not by default)
pictures   draws those of docs/how-it-works.md (not by default)
"""

from __future__ import annotations

import argparse
import importlib
import tempfile
from pathlib import Path

from evaluator.publishing import provenance
from evaluator.single_case.preparation import set_up

USUAL = ("methods", "length", "scaling", "driver", "launches")
SLOW = (
    "gpu",
    "null",
    "null_links",
    "null_shared",
    "validation",
    "link",
    "planted",
    "ablation",
    "rounding",
    "pictures",
)
SECTIONS = (*USUAL, *SLOW)


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m evaluator.bench",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION")
    sections = parser.parse_args().sections or USUAL
    if unknown := set(sections) - set(SECTIONS):
        parser.error(f"there is no section {min(unknown)}")
    device = set_up()
    print(f"Simulated data on {device}; {provenance.processor()}")
    with tempfile.TemporaryDirectory() as scratch:
        for name in sections:
            print(f"\n== {name} ==", flush=True)
            importlib.import_module(f"evaluator.bench.{name}").run(Path(scratch), device)


if __name__ == "__main__":
    main()
