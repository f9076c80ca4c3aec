"""`prnu-eval enroll`."""

from __future__ import annotations

import json
import logging
from argparse import Namespace
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from evaluator.console import late_progress
from evaluator.single_case.denoiser import denoiser_named
from evaluator.single_case.findings import grade
from evaluator.single_case.preparation import require_writable, set_up, thread_count
from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.fingerprint_file import to_bytes
from prnu_core.casework.calibration import calibrate
from prnu_core.casework.enrollment import enroll
from prnu_core.media.folders import sort_files
from prnu_core.media.sniffing import is_video
from prnu_core.media.video import Video
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.files import sha256, write_keeping_earlier
from prnu_core.runtime.progress import counted, watching
from prnu_core.runtime.words import visible, with_folders

log = logging.getLogger(__name__)


def run(args: Namespace) -> int:
    require_writable("--out", args.out, ".npz")
    device, videos = set_up(args.device), _known_videos(args.video)
    denoiser = denoiser_named(args.denoiser)
    if not any(path.exists() for path in args.photos):
        raise InputError(f"{args.photos[0]}: there is no such photo, video or folder")
    log.info("Reading the references%s", ", then searching for the scale" if videos else "")
    with watching(late_progress):
        enrollment = enroll(args.photos, device=device, threads=thread_count(), denoiser=denoiser)
        for warning in enrollment.warnings:
            log.warning("%s", warning)
        try:
            for video in counted(videos, "known video"):
                calibrated = calibrate(
                    enrollment.fingerprint, video, device=device, denoiser=denoiser
                )
                enrollment = replace(enrollment, fingerprint=calibrated)
        except InputError:  # the video is not this camera's, so the references are in doubt too
            raise
        except BaseException:
            _keep(enrollment.fingerprint, args.out)
            raise
    write_keeping_earlier(args.out, to_bytes(enrollment.fingerprint))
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
    print(json.dumps(result, indent=2) if args.json else "\n".join(map(visible, _lines(result))))
    return 0


def _known_videos(paths: list[Path]) -> list[Path]:
    """Each is opened, so that a wrong one is refused before the references are read."""
    videos = []
    for path in paths:
        found = sort_files(path)
        if not (inside := found.videos if path.is_dir() else [path]):
            raise InputError(f"--video: {path} holds no video")
        for reason in with_folders(found.others, inside).values():
            log.warning("Passed over %s", reason)
        videos += inside
    for video in videos:
        Video(video)
    return list(dict.fromkeys(videos))


def _keep(fingerprint: Fingerprint, out: Path) -> None:
    """Save the pattern after Ctrl-C or a failure, but not in place of an earlier fingerprint."""
    spare = out.with_name(f"{out.name}.unfinished") if out.exists() else out
    write_keeping_earlier(spare, to_bytes(fingerprint))
    log.warning("Stopped. %s has the pattern, but not the geometry of every --video", spare)


def _lines(result: dict[str, Any]) -> list[str]:
    lines = [f"Left out {photo['reason']}" for photo in result["rejected"]]
    films = sum(is_video(Path(used["photo"])) for used in result["photos"])
    kinds = {"photo(s)": len(result["photos"]) - films, "video(s)": films}
    counts = " and ".join(f"{count} {kind}" for kind, count in kinds.items() if count)
    lines.append(f"Wrote {result['out']} from {counts}")
    if (quality := result["quality"]) is None:
        lines.append("Quality: unknown; it takes two flat photos, or two scenes, to measure")
    else:
        lines.append(f"Quality: {quality:.2f} of 1 ({grade(quality)})")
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
