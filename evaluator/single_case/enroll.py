"""`prnu-eval enroll`."""

from __future__ import annotations

import json
import logging
import shlex
from argparse import Namespace
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from evaluator.console import late_progress
from evaluator.single_case.cameras import geometry_in_words
from evaluator.single_case.denoiser import denoiser_named
from evaluator.single_case.preparation import require_writable, set_up, thread_count
from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.fingerprint_file import to_bytes
from prnu_core.casework.advice import quality_in_words
from prnu_core.casework.calibration import calibrate
from prnu_core.casework.enrollment import Enrollment, enroll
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
        enrollment = enroll(
            args.photos,
            device=device,
            threads=thread_count(),
            denoiser=denoiser,
            test_left_videos=False,  # until the fingerprint is saved
        )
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
    if enrollment.left_videos.paths:
        log.info("%s is written. Testing which of the videos match the photos", args.out)
        with watching(late_progress):
            enrollment = enrollment.with_left_videos_tested(device, thread_count(), denoiser)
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
        "left_videos": list(map(str, enrollment.left_videos.paths)),
        "matching_videos": list(map(str, enrollment.left_videos.matching)),
        "command": _command_that_adds_videos(args, enrollment),
        "advice": enrollment.advice,
    }
    lines = _lines(result, enrollment)
    print(json.dumps(result, indent=2) if args.json else "\n".join(map(visible, lines)))
    return 0


def _command_that_adds_videos(args: Namespace, enrollment: Enrollment) -> str | None:
    """Return this command with the videos that match the photos, or None if there are none."""
    if not (matching := enrollment.left_videos.matching):
        return None
    flags = [f"--out={args.out}", *(f"--video={video}" for video in args.video)]
    flags += [f"--denoiser={args.denoiser}"] if args.denoiser else []
    flags += [f"--device={args.device}"] if args.device else []
    return shlex.join(["prnu-eval", "enroll", *flags, "--", *map(str, [*args.photos, *matching])])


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


def _lines(result: dict[str, Any], enrollment: Enrollment) -> list[str]:
    lines = [f"Left out {photo['reason']}" for photo in result["rejected"]]
    films = sum(is_video(Path(used["photo"])) for used in result["photos"])
    kinds = {"photo(s)": len(result["photos"]) - films, "video(s)": films}
    counts = " and ".join(f"{count} {kind}" for kind, count in kinds.items() if count)
    lines.append(f"Wrote {result['out']} from {counts}")
    lines.append(f"Quality: {quality_in_words(enrollment.quality)}")
    if enrollment.quality is None:
        lines[-1] += ", because it takes two flat photos, or two scenes, to measure"
    lines += [f"Geometry: {geometry_in_words(geometry)}" for geometry in result["geometries"]]
    if not result["geometries"]:
        lines.append(
            "Geometry: unknown, so a stabilized video's scale is searched, which is slower; "
            "see --video"
        )
    if (left := enrollment.left_videos).paths:
        matching = ", ".join(map(str, left.matching)) or "none"
        tested = f"the first {left.tested}" if left.tested < len(left.paths) else "the"
        lines.append(f"Of {tested} videos that were left out, these match the photos: {matching}")
    lines.append(f"To improve it: {enrollment.advice}")
    if result["command"]:
        lines.append(f"    {result['command']}")
    return lines
