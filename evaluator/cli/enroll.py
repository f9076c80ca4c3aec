"""`prnu-eval enroll`."""

from __future__ import annotations

import json
import logging
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

from evaluator.cli.case import expand, set_up
from evaluator.console import plain
from prnu_core.cameras.fingerprint_file import save_fingerprint
from prnu_core.casework.enrollment import enroll
from prnu_core.media.sniffing import is_video
from prnu_core.media.video import Video
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.files import PHOTO_SUFFIXES, VIDEO_SUFFIXES, sha256

log = logging.getLogger(__name__)
GRADES = (
    (0.5, "good"),
    (0.15, "fair; flat photos would help"),
    (0.0, "low; flat photos would help"),
)


def run(args: Namespace) -> int:
    if args.out.suffix.lower() != ".npz" or args.out.is_dir():
        raise InputError(f"--out is {args.out}, but must be a file that ends in .npz")
    videos = expand(args.video, VIDEO_SUFFIXES)
    for video in videos:
        Video(video)  # so that a wrong path is refused before the photos are read
    if not any(file.exists() for file in expand(args.photos, PHOTO_SUFFIXES | VIDEO_SUFFIXES)):
        raise InputError(f"{args.photos[0]}: there is no such photo, video or folder")
    log.info("Reading the references%s", ", then searching for the scale" * bool(args.video))
    enrollment = enroll(args.photos, videos=videos, device=set_up())
    for warning in enrollment.warnings:
        log.warning("%s", warning)
    if args.out.exists():
        log.warning("Replacing %s, whose SHA-256 was %s", args.out, sha256(args.out))
    save_fingerprint(enrollment.fingerprint, args.out)
    geometries = [asdict(geometry) for geometry in enrollment.fingerprint.geometries]
    first = geometries[0] if geometries else {}
    result = {
        "out": str(args.out),
        "sha256": sha256(args.out),
        "quality": enrollment.quality,
        **{name: first.get(name) for name in ("scale", "left", "top", "right", "bottom")},
        "geometries": geometries,
        "photos": [{"photo": str(path), "sha256": sha256(path)} for path in enrollment.used],
        "warnings": list(enrollment.warnings),
        "rejected": [{"photo": str(p), "reason": why} for p, why in enrollment.rejected.items()],
        "videos": [{"video": str(path), "sha256": sha256(path)} for path in videos],
    }
    print(json.dumps(result, indent=2) if args.json else "\n".join(map(plain, _lines(result))))
    return 0


def _lines(result: dict[str, Any]) -> list[str]:
    lines = [f"Left out {photo['reason']}" for photo in result["rejected"]]
    films = sum(is_video(Path(used["photo"])) for used in result["photos"])
    kinds = {"photo(s)": len(result["photos"]) - films, "video(s)": films}
    counts = " and ".join(f"{count} {kind}" for kind, count in kinds.items() if count)
    lines.append(f"Wrote {result['out']} from {counts}")
    if (quality := result["quality"]) is None:
        lines.append("Quality: unknown; it takes two flat photos, or two scenes, to measure")
    else:
        grade = next(words for least, words in GRADES if quality >= least)
        lines.append(f"Quality: {quality:.2f} of 1 ({grade})")
    for geometry in result["geometries"]:
        height, width = geometry["frame_shape"]
        crop = "({left}, {top}) to ({right}, {bottom})".format(**geometry)
        lines.append(
            f"Geometry for {width}×{height} video: scale {geometry['scale']:.4f}, crop {crop}"
        )
    if not result["geometries"]:
        lines.append(
            "Geometry: unknown, so a stabilized video's scale is searched, which is slower; "
            "see --video"
        )
    return lines
