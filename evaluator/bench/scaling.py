"""Two workers against one, and a rerun from the cache against a cold run."""

from __future__ import annotations

import shutil
import subprocess
import sys
import time
from pathlib import Path

from evaluator.bench import common
from evaluator.console import table
from evaluator.datasets.catalog import Catalog
from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.methods.fast import Fast

COPIES = 8
WARM_SHARE = 0.25  # of the pairs: start-up is over once these are done


def run(scratch: Path, device: str) -> None:
    catalog = common.full_hd(scratch)
    root = _with_copies(catalog, scratch / "copies")
    (_, one), (cold, two) = (_evaluate(root, scratch / f"workers{n}", n) for n in (1, 2))
    again, _ = _evaluate(root, scratch / "workers2", 2)
    fingerprints = list(common.fingerprints_of(catalog, "cpu").values())
    bare = [_without_ray(catalog, fingerprints, count) for count in (1, 2)]
    rows = [
        [name, f"{first:.2f}", f"{second:.2f}", f"{second / first:.2f}"]
        for name, (first, second) in {"Ray, on CPUs": (one, two), "Bare processes": bare}.items()
    ]
    print(table([["Pairs per second", "1 worker", "2 workers", "Ratio"], *rows]))
    print(f"Cold run {cold:.1f} s; rerun from the cache {again:.1f} s: {again / cold:.2f} of it.")


def _with_copies(catalog: Catalog, root: Path) -> Path:
    """A byte added at the end gives each copy a key of its own."""
    first = catalog.videos[0]
    shutil.copytree(first.location.path.removesuffix(first.name), root)
    for video in catalog.videos:
        path = root / video.name
        for copy in range(1, COPIES):
            path.with_stem(f"{path.stem}_{copy}").write_bytes(path.read_bytes() + bytes(copy))
    return root


def _evaluate(root: Path, folder: Path, workers: int) -> tuple[float, float]:
    """The whole command's seconds, and pairs per second once it is warm."""
    folder.mkdir(exist_ok=True)
    overrides = ["dataset=folder", f"dataset.root='{root}'", "pairing=all"]
    overrides += ["ray.address=local", "ray.gpus_per_task=0", f"ray.num_cpus={workers}"]
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "evaluator.run", *overrides],
        cwd=folder,
        check=True,
        capture_output=True,
    )
    seconds = time.perf_counter() - start
    ends = sorted(file.stat().st_mtime for file in folder.glob("cache/*/pairs/*/*"))
    warm = int(WARM_SHARE * len(ends)) - 1
    return seconds, (len(ends) - 1 - warm) / (ends[-1] - ends[warm])


def _without_ray(catalog: Catalog, fingerprints: list[Fingerprint], count: int) -> float:
    """What the machine itself gives: two cores may share caches, or be one core's two threads."""
    with common.fresh_processes(count) as pool:
        return sum(pool.map(_rate, [catalog] * count, [fingerprints] * count))


def _rate(catalog: Catalog, fingerprints: list[Fingerprint]) -> float:
    videos = [video.location.path for video in catalog.videos]
    for video in videos:
        Fast().match(video, fingerprints)
    start = time.perf_counter()
    for video in videos * 2:
        Fast().match(video, fingerprints)
    return 2 * len(videos) * len(fingerprints) / (time.perf_counter() - start)
