"""The time and memory of `link` on many large photos, against only reading and filtering them."""

from __future__ import annotations

import time
from pathlib import Path

import cv2
import numpy as np

from evaluator.bench.common import in_fresh_process, peak_gigabytes
from evaluator.console import table
from evaluator.single_case.preparation import thread_count
from prnu_core.casework.linking.link import link
from prnu_core.casework.linking.reading import read
from prnu_core.casework.linking.store import open_store
from prnu_core.runtime.threads import in_order
from prnu_core.simulation.camera import scene

PHOTO, CAMERAS, PHOTOS_PER_CAMERA = (3000, 4000), 10, 20
# The patterns' deviations. The faintest need the full detail, and their groups' joint fingerprints.
STRENGTHS = np.geomspace(0.0015, 0.01, CAMERAS)


def run(scratch: Path, device: str) -> None:
    photos = _photos(scratch / "heap")
    reading = in_fresh_process(_read, photos, scratch / "store", device)
    rows = [["Work", "Photos", "Seconds", "Times the reading", "Gigabytes", "Groups"]]
    rows.append(["Reading and filtering", str(len(photos)), f"{reading:.0f}", "1.00", "", ""])
    for some in (photos, photos[::2]):
        seconds, gigabytes, groups = in_fresh_process(_link, some, device)
        ratio = seconds / (reading * len(some) / len(photos))
        rows.append(["link", str(len(some)), f"{seconds:.0f}", f"{ratio:.2f}"])
        rows[-1] += [f"{gigabytes:.1f}", str(groups)]
    print(f"{CAMERAS} cameras, on {thread_count()} threads")
    print(table(rows))


def _photos(folder: Path) -> list[Path]:
    folder.mkdir()
    paths, noise = [], np.empty(PHOTO, np.float32)
    for camera, strength in enumerate(STRENGTHS):
        rng = np.random.default_rng(camera)
        gain = 1 + float(strength) * rng.standard_normal(PHOTO, np.float32)
        for number in range(PHOTOS_PER_CAMERA):
            view = cv2.resize(scene((PHOTO[0] // 4, PHOTO[1] // 4), rng), PHOTO[::-1])
            cv2.randn(noise, np.array([0.0]), np.array([2.5]))
            paths.append(folder / f"{camera}_{number:02}.jpg")
            cv2.imwrite(str(paths[-1]), cv2.convertScaleAbs(view * gain + noise))
    return paths


def _read(photos: list[Path], folder: Path, device: str) -> float:
    start = time.perf_counter()
    with open_store(folder) as store:
        list(in_order(lambda path: read(path, store, device), photos, thread_count()))
    return time.perf_counter() - start


def _link(photos: list[Path], device: str) -> tuple[float, float, int]:
    start = time.perf_counter()
    groups = link(photos, device=device, threads=thread_count()).groups
    return time.perf_counter() - start, peak_gigabytes(), len(groups)
