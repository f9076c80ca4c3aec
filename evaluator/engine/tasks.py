"""What a worker runs. A bad input is a returned reason; only a dead worker makes Ray retry."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evaluator.datasets.catalog import References
from evaluator.engine.worker import (
    Hardware,
    Limits,
    guarded,
    on_assigned_device,
    reason_for,
    spoils_the_worker,
)
from evaluator.planning.outcome import Outcome, failed
from evaluator.stores.cache import Cache, Content, unchanged
from evaluator.stores.locations import Location, printable
from prnu_core.cameras.geometry import Geometry
from prnu_core.methods.base import Match, Method
from prnu_core.runtime import gpus, timing
from prnu_core.runtime.compute import Compute, halving_on_overflow, on_cpu
from prnu_core.runtime.errors import InputError, is_read_failure

if TYPE_CHECKING:
    from prnu_core.cameras.fingerprint import Fingerprint
    from prnu_core.casework.enrollment import Enrollment


@dataclass(frozen=True)
class Decoded:
    name: str
    selection: Any
    duration_seconds: float
    frame_count: int
    warnings: list[str]
    stages: dict[str, float]


def build_fingerprint(
    key: str,
    references: References,
    contents: dict[Location, Content],
    cache: Cache,
    limits: Limits,
    classic: bool = False,
) -> tuple[dict[str, Any] | str, Fingerprint | None]:
    """Facts for the driver, or the reason for failing; and the fingerprint, for other workers.

    Most of this is downloading and decoding, so it takes a core and leaves the GPUs to the search.
    """
    with guarded(limits):
        from prnu_core.cameras import fingerprint_file

        if known := cache.get("fingerprints", key):
            return known[0], fingerprint_file.from_bytes(known[1])
        try:
            with timing.recording() as stages:
                fingerprint, warnings, unread = _enroll(references, classic)
        except Exception as error:
            return reason_for(error, "its references"), None
        # What was left out for a passing I/O error must not be missing from later runs too.
        stale = unread or not all(unchanged(file, content) for file, content in contents.items())
        facts = {"seconds": sum(stages.values()), "warnings": warnings, "stale": stale}
        try:
            if not stale:
                cache.put("fingerprints", key, facts, fingerprint_file.to_bytes(fingerprint))
                cache.put("enrollments", key, facts)
        except OSError as error:
            warnings.append(reason_for(error, "its fingerprint cannot be cached"))
        return facts, fingerprint


def probe(limits: Limits) -> Hardware:
    """Try a GPU share, and leave its worker warm."""
    with guarded(limits), on_assigned_device(limits) as (_, hardware):
        return hardware


def decode(
    method: Method,
    file: Location,
    skip_portrait: bool,
    limits: Limits,
    for_gpu: bool,
    either_way_up: bool = False,
) -> Decoded | Outcome:
    """Decoding and keypoints, on a CPU. An `Outcome` stands for all of the video's pairs."""
    with guarded(limits):
        from prnu_core.media.video import Video
        from prnu_core.methods.fast.frames.selection import Selection

        try:
            with timing.recording() as stages, file.local() as path:
                video = Video(path, either_way_up=either_way_up)
                if skip_portrait and video.is_portrait():
                    reason = "portrait, which dataset.skip_portrait or the protocol leaves out"
                    return Outcome(status="skipped", reason=reason)
                selection = method.select(video)
                if for_gpu and isinstance(selection, Selection):
                    selection = selection.unpacked()
        except Exception as error:
            return failed(reason_for(error, file.name))
        seconds, count = video.duration_seconds, video.frame_count
        return Decoded(file.name, selection, seconds, count, video.warnings, dict(stages))


def invert(
    method: Method,
    limits: Limits,
    video: Decoded | Outcome,
    *fingerprints: Fingerprint,
) -> tuple[list[Outcome], Hardware | None]:
    """Score a video against fingerprints. Nothing is scored if a GPU is required and useless."""
    if isinstance(video, Outcome):
        return [video] * len(fingerprints), None
    with guarded(limits), on_assigned_device(limits) as (compute, hardware):
        if hardware.useless and limits.require_gpu:
            return [], hardware
        try:
            results, shared = halving_on_overflow(
                lambda compute: _score(method, video, fingerprints, compute), compute
            )
        except Exception as error:
            if spoils_the_worker(error):
                raise
            return [failed(reason_for(error, video.name))] * len(fingerprints), hardware
    return [
        match if isinstance(match, Outcome) else _outcome(match, video, hardware.name, own, shared)
        for match, own in results
    ], hardware


def _enroll(references: References, classic: bool) -> tuple[Fingerprint, list[str], bool]:
    """Also returns warnings, and whether a file was left out because it could not be read."""
    from prnu_core.cameras.fingerprint_file import load_fingerprint
    from prnu_core.casework.calibration import calibrate
    from prnu_core.casework.enrollment import enroll
    from prnu_core.media.video import Video

    warnings, unread = [], False
    with ExitStack() as stack:
        paths = [stack.enter_context(file.local()) for file in references.sources]
        if references.stored:
            fingerprint = load_fingerprint(paths[0])
        else:
            if classic:
                enrollment = _enroll_classic(paths, references)
            else:
                enrollment = enroll(paths, geometry=references.geometry)
            fingerprint = enrollment.fingerprint
            warnings = [f"left out {reason}" for reason in enrollment.rejected.values()]
            warnings += enrollment.warnings
            unread = bool(enrollment.unread)
    cropped = Geometry.whole(fingerprint.shape) in fingerprint.geometries
    if references.stored and references.geometry and not cropped:
        fingerprint = fingerprint.with_geometry(references.geometry)
    for file in references.calibration:
        try:
            with file.local() as path:
                shape = Video(path).shape
                if not (fingerprint.geometry_for(shape) or fingerprint.geometry_for(shape[::-1])):
                    fingerprint = calibrate(fingerprint, path)
        except (InputError, OSError) as error:
            warnings.append(reason_for(error, file.name))
            unread |= isinstance(error, OSError) or is_read_failure(error)
    return fingerprint, list(map(printable, warnings)), unread


def _enroll_classic(paths: list[Path], references: References) -> Enrollment:
    """The flats alone give the pattern. Videos among the other references may give its geometry."""
    from prnu_core.casework.enrollment import enroll, enroll_classic
    from prnu_core.media.sniffing import is_video

    flats, others = paths[: len(references.photos)], paths[len(references.photos) :]
    enrollment = enroll_classic(flats, references.geometry)
    if not any(map(is_video, others)):
        return enrollment
    aligned = enroll(paths, geometry=references.geometry).fingerprint
    if aligned.shape != enrollment.fingerprint.shape:
        return enrollment
    fingerprint = replace(enrollment.fingerprint, geometries=aligned.geometries)
    return replace(enrollment, fingerprint=fingerprint)


def _score(
    method: Method, video: Decoded, fingerprints: Sequence[Fingerprint], compute: Compute
) -> tuple[list[tuple[Match | Outcome, Counter[str]]], dict[str, float]]:
    """Each fingerprint's match and own time, and the time that they share."""
    wait = gpus.synchronizer(compute.device)
    with timing.recording(wait) as shared:
        prepared = method.prepare(video.selection, compute)
    results: list[tuple[Match | Outcome, Counter[str]]] = []
    # A GPU takes them in one batch. If that fails, or on a CPU, each goes alone.
    batches = [[f] for f in fingerprints] if on_cpu(compute.device) else [list(fingerprints)]
    while batches:
        batch = batches.pop(0)
        try:
            with timing.recording(wait) as stages:
                matches = method.score_all(prepared, batch, compute)
        except Exception as error:
            if spoils_the_worker(error):
                raise
            if len(batch) > 1:
                batches = [[fingerprint] for fingerprint in batch]
            else:
                results.append((failed(reason_for(error, video.name)), Counter()))
            continue
        stages.pop(timing.START_UP, None)
        for name in set(method.shared_stages) & set(stages):
            shared[name] += stages.pop(name)
        results += [(match, _split(stages, len(batch))) for match in matches]
    return results, shared


def _split(stages: dict[str, float], ways: int) -> Counter[str]:
    return Counter({name: seconds / ways for name, seconds in stages.items()})


def _outcome(
    match: Match, video: Decoded, hardware: str, stages: Counter[str], shared: dict[str, float]
) -> Outcome:
    if not isinstance(match, Match) or not math.isfinite(match.score):
        return failed(f"{printable(video.name)}: the method returned no Match with a finite score")
    return Outcome(
        reason="; ".join(filter(None, [*video.warnings, match.note])),
        score=float(match.score),
        p_value=None if match.p_value is None else float(match.p_value),
        hardware=hardware,
        video_seconds=video.duration_seconds,
        analysed_seconds=match.frames_analysed * video.duration_seconds / video.frame_count,
        geometry=[match.geometry.scale, *match.geometry.box] if match.geometry else None,
        frames=[
            [int(f.index), f.kind, float(f.pce), f.frame_to_fingerprint.ravel().tolist()]
            for f in match.frames
        ],
        stages=dict(stages),
        per_video=video.stages,
        per_task=dict(shared),
    )
