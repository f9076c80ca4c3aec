"""`prnu-eval identify`."""

from __future__ import annotations

import json
import logging
import os
from argparse import Namespace
from collections import defaultdict
from pathlib import Path
from typing import Any

from evaluator.cli.case import expand, set_up
from evaluator.console import plain, table
from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.fingerprint_file import load_fingerprint
from prnu_core.casework.identification import identify
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.files import FINGERPRINT_SUFFIXES, PHOTO_SUFFIXES, VIDEO_SUFFIXES, sha256

log = logging.getLogger(__name__)
Row = dict[str, Any]
MOST_THREADS = 8


def run(args: Namespace) -> int:
    videos, device = expand(args.videos, VIDEO_SUFFIXES | PHOTO_SUFFIXES), set_up()
    fingerprints, digests = _load(args.fingerprints)
    if unknown := [name for name, known in fingerprints.items() if not known.geometries]:
        log.info("No geometry for %s: a video's scale may be searched, slowly", ", ".join(unknown))
    rows: list[Row] = []
    for video in videos:
        own = [
            row | {"fingerprint_sha256": digests[row["device"]]}
            for row in _rows(video, fingerprints, device, args)
        ]
        rows += own
        if not args.json and own[0]["score"] is not None:
            print(_describe(own, args.alpha), flush=True)
    if args.json:
        print(json.dumps(rows, indent=2))
    else:
        print("\n".join(plain(f"SHA-256 of fingerprint {n}: {d}") for n, d in digests.items()))
    return 0 if any(row["score"] is not None for row in rows) else 1


def _load(folder: Path) -> tuple[dict[str, Fingerprint], dict[str, str]]:
    fingerprints, digests = {}, {}
    if not folder.exists():
        raise InputError(f"--fingerprints: {folder} does not exist")
    for path in expand([folder], FINGERPRINT_SUFFIXES):
        name = (
            path.parent.name
            if path.stem.lower() == "fingerprint" and path.parent != folder
            else path.stem
        )
        name = name or path.stem
        if name in fingerprints:
            raise InputError(f"--fingerprints: two files are named {name}; rename {path}")
        try:
            fingerprints[name], digests[name] = load_fingerprint(path), sha256(path)
        except InputError as error:
            log.warning("%s. That camera is not tested", error)
    if not fingerprints:
        raise InputError(f"--fingerprints: {folder} holds no fingerprint that can be read")
    return fingerprints, digests


def _rows(
    video: Path, fingerprints: dict[str, Fingerprint], device: str, args: Namespace
) -> list[Row]:
    try:
        results = identify(
            video,
            fingerprints,
            alpha=args.alpha,
            effort=args.effort,
            skip_first_frame=args.skip_first_frame,
            device=device,
            threads=min(os.cpu_count() or 1, MOST_THREADS),
        )
        digest = sha256(video)
    except Exception as error:  # one bad file never ends the run
        reason = str(error) if isinstance(error, InputError) else f"{video.name}: {error!r}"
        log.error("%s", reason)
        empty: Row = {
            "score": None,
            "p_value": None,
            "match": False,
            "frames": [],
            "video_sha256": None,
        }
        return [
            {"video": str(video), "device": n, **empty, "notes": [reason]} for n in fingerprints
        ]
    return [
        {
            "video": str(video),
            "device": result.device,
            "score": result.score,
            "p_value": result.p_value,
            "match": result.match,
            "frames": [
                {
                    "frame_index": frame.index,
                    "frame_type": frame.kind,
                    "pce": frame.pce,
                    "transform": frame.frame_to_fingerprint.ravel().tolist(),
                }
                for frame in result.frames
            ],
            "video_sha256": digest,
            "notes": list(result.notes),
        }
        for result in results
    ]


def _describe(rows: list[Row], alpha: float) -> str:
    cells = [
        [
            row["device"],
            f"{row['score']:.1f}",
            "< 1e-300" if row["p_value"] < 1e-300 else f"{row['p_value']:.2g}",
            " ".join(f"#{f['frame_index']}({f['frame_type']})" for f in row["frames"]) or "–",
            "match" if row["match"] else "",
        ]
        for row in rows
    ]
    matches = [row["device"] for row in rows if row["match"]]
    verdict = f"Result: match with {', '.join(matches)} (corrected p < {alpha:g})"
    if not matches:
        verdict = "Result: no match found. This does not exclude any camera."
    elif len(matches) > 1:
        verdict += ". Only one can have shot it: they are one camera, or they share a pattern."
    cameras = defaultdict(list)
    for row in rows:
        for note in row["notes"]:
            cameras[note].append(row["device"])
    notes = [
        f"Note: {note}" if len(names) == len(rows) else f"Note on {', '.join(names)}: {note}"
        for note, names in cameras.items()
    ]
    head = [plain(rows[0]["video"]), f"SHA-256: {rows[0]['video_sha256']}"]
    body = table([["Camera", "Score", "p-value", "Frames used", ""], *cells])
    return "\n".join([*head, body, *map(plain, [*notes, verdict]), ""])
