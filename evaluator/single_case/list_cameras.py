"""`prnu-eval cameras`."""

from __future__ import annotations

import json
import logging
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from evaluator.console import late_progress
from evaluator.single_case.cameras import (
    Enrolled,
    Fingerprints,
    camera_name,
    fingerprint_files,
    geometry_in_words,
)
from evaluator.single_case.preparation import set_up
from prnu_core.cameras.fingerprint_file import load_fingerprint
from prnu_core.casework.advice import quality_in_words
from prnu_core.casework.one_sensor import (
    LEAST_SHARE,
    pairs_worth_comparing,
    shared_share,
    sketch_of,
)
from prnu_core.runtime.errors import InputError, reason_for
from prnu_core.runtime.progress import counted, watching
from prnu_core.runtime.words import names_of, renamed, so_many, visible

log = logging.getLogger(__name__)
MOST_LISTED = 2000  # each is compared with every other, and takes half a megabyte for that
ONE_SENSOR = "{} and {} hold one sensor. Keep one of them, or enroll their references together."
SHARED = (
    "{} and {} share a part of their pattern, but are not shown to be one sensor. A file that "
    "matches both counts for neither."
)

Shares = dict[tuple[str, str], float]  # of their patterns, for the pairs of files that share any


def run(args: Namespace) -> int:
    set_up("cpu")
    if not args.folder.exists():
        raise InputError(f"{args.folder}: there is no such folder")
    files = fingerprint_files(
        "the folder", args.folder, None, lambda reason: log.warning("Passed over %s", reason)
    )
    if len(files) > MOST_LISTED:
        raise InputError(f"{args.folder}: is over the limit of {MOST_LISTED:,} fingerprints")
    with watching(late_progress):
        cameras, shares = _read_and_compare(files, args.folder)
    rows = [_row(file, cameras, shares, args.folder) for file in cameras]
    for name, count in Counter(row["device"] for row in rows).items():
        if count > 1:
            log.warning("%d files are named %s, which `identify` refuses; rename them", count, name)
    if args.json:
        print(json.dumps(rows, indent=2))
    else:
        print("\n".join(map(visible, _lines(rows, shares))))
    return 0


def _read_and_compare(files: list[Path], folder: Path) -> tuple[dict[str, Enrolled], Shares]:
    """Return the cameras by their files' names, and what any two of them share."""
    cameras, sketches = {}, []
    for path, name in counted(list(names_of(files).items()), "fingerprint"):
        try:
            fingerprint = load_fingerprint(path)
            camera, sketch = Enrolled.of(path, fingerprint), sketch_of(fingerprint)
        except Exception as error:  # one bad file never ends the run
            log.warning("Passed over %s", renamed(reason_for(error, path.name), path, name))
        else:
            cameras[name] = camera
            sketches.append(sketch)
    if not cameras:
        raise InputError(f"{folder}: holds no fingerprint that can be read")
    names, fingerprints, shares = list(cameras), Fingerprints(cameras), Shares()
    for first, second in counted(pairs_worth_comparing(sketches), "pair"):
        if share := shared_share(fingerprints[names[first]], fingerprints[names[second]]):
            shares[names[first], names[second]] = share
    return cameras, shares


def _row(file: str, cameras: dict[str, Enrolled], shares: Shares, folder: Path) -> dict[str, Any]:
    camera = cameras[file]
    origin = camera.origin
    others = {b if a == file else a: share for (a, b), share in shares.items() if file in (a, b)}
    return {
        "device": camera_name(camera.path, folder),
        "file": file,
        "model": camera.model,
        "lens": camera.lens,
        "width": camera.shape[1],
        "height": camera.shape[0],
        "photos": len(origin.photos) if origin else None,
        "videos": len(origin.videos) if origin else None,
        "references": (
            [{"name": name, "sha256": digest} for name, digest in origin.photos + origin.videos]
            if origin
            else None
        ),
        "quality": camera.quality,
        "geometries": list(map(asdict, camera.geometries)),
        "sha256": camera.sha256,
        "same_sensor_as": [other for other, share in others.items() if share > LEAST_SHARE],
        "shares_a_pattern_with": [other for other, share in others.items() if share <= LEAST_SHARE],
    }


def _lines(rows: list[dict[str, Any]], shares: Shares) -> Iterator[str]:
    for row in rows:
        references = "unknown"
        if row["references"] is not None:
            references = f"{so_many(row['photos'], 'photo')} and {so_many(row['videos'], 'video')}"
        yield f"{row['device']} ({row['file']}, {row['width']}×{row['height']} pixels)"
        yield f"  Model:      {row['model'] or 'unknown'}"
        yield f"  Lens:       {row['lens'] or 'unknown'}"
        yield f"  References: {references}"
        yield f"  Quality:    {quality_in_words(row['quality'])}"
        for geometry in list(map(geometry_in_words, row["geometries"])) or ["unknown"]:
            yield f"  Geometry:   {geometry}"
        yield f"  SHA-256:    {row['sha256']}"
        yield ""
    for pair, share in shares.items():
        yield (ONE_SENSOR if share > LEAST_SHARE else SHARED).format(*pair)
    if not shares and len(rows) > 1:
        yield f"No two of these {len(rows)} fingerprints were found to hold one sensor."
