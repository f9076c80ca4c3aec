"""What a worker runs. A bad input is a returned reason; Ray retries a dead worker or transfer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evaluator.datasets.catalog import References
from evaluator.engine.copies import CopiedVideo, for_shrunk_video, local_video
from evaluator.engine.failures import reason_for
from evaluator.engine.scoring import Decoded, Scorer
from evaluator.engine.worker import Hardware, Limits, guarded, on_assigned_device
from evaluator.planning.outcome import Outcome, failed
from evaluator.stores.cache import Content, cache_in, unchanged
from evaluator.stores.locations import Location, TransferError, local_files
from prnu_core.cameras.geometry import Geometry
from prnu_core.methods.base import Method
from prnu_core.observation.denoisers import MATCHED, Denoiser
from prnu_core.runtime import timing
from prnu_core.runtime.compute import halving_on_overflow
from prnu_core.runtime.errors import InputError, is_read_failure
from prnu_core.runtime.files import sha256
from prnu_core.runtime.words import printable

if TYPE_CHECKING:
    from prnu_core.cameras.fingerprint import Fingerprint
    from prnu_core.casework.enrollment import Enrollment


def build_fingerprint(
    key: str,
    references: References,
    contents: dict[Location, Content],
    cache_dir: Location,
    limits: Limits,
    classic: bool = False,
    threads: int = 1,
    denoiser: Denoiser = MATCHED,
) -> tuple[dict[str, Any] | str, Fingerprint | None]:
    """Facts for the driver, or the reason for failing; and the fingerprint, for other workers.

    Most of this is downloading and decoding, so it takes `threads` cores and no GPU.
    """
    with guarded(limits):
        from prnu_core.cameras import fingerprint_file

        cache = cache_in(cache_dir)
        if known := cache.get("fingerprints", key):
            return known[0], fingerprint_file.from_bytes(known[1])
        try:
            with timing.recording(clock=timing.processor_seconds) as stages:
                fingerprint, warnings, unread = _enroll(references, classic, threads, denoiser)
        except TransferError:
            raise
        except Exception as error:
            return reason_for(error, "its references"), None
        # What was left out for a passing I/O error must not be missing from later runs too.
        stale = unread or not all(unchanged(file, content) for file, content in contents.items())
        facts = {"seconds": sum(stages.values()), "warnings": warnings, "stale": stale}
        try:
            if not stale:
                content = fingerprint_file.to_bytes(fingerprint, compressed=False)
                cache.put("fingerprints", key, facts, content)
                cache.put("enrollments", key, facts)
        except OSError as error:
            warnings.append(reason_for(error, "its fingerprint cannot be cached"))
        return facts | {"warnings": warnings + cache.problems}, fingerprint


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
    copy: CopiedVideo | str | None = None,
) -> Decoded | Outcome:
    """Decoding and keypoints, on a CPU. An `Outcome` stands for all of the video's pairs.

    `copy` is a result of `make_copy`, which is decoded in the file's place.
    """
    if isinstance(copy, str):
        return failed(copy)
    with guarded(limits):
        from prnu_core.media.video import Video

        try:
            with local_video(file, copy) as path:
                digest = sha256(path) if file.uri and not copy else None
                with timing.recording(clock=timing.processor_seconds) as stages:
                    video = Video(path, either_way_up=either_way_up)
                    if skip_portrait and video.is_portrait():
                        reason = "portrait, which dataset.skip_portrait or the protocol leaves out"
                        return Outcome(status="skipped", reason=reason, video_sha256=digest)
                    selection = method.select(video)
                    if for_gpu:
                        selection = method.decode_ahead(selection)
        except TransferError:
            raise
        except Exception as error:
            return failed(reason_for(error, file.name))
        seconds, count = video.duration_seconds, video.frame_count
        warnings = list(dict.fromkeys([*(copy.warnings if copy else ()), *video.warnings]))
        decoded = Decoded(
            file.name, selection, seconds, count, warnings, dict(stages), video.codec, video.shape
        )
        if copy:
            return replace(decoded, sha256=copy.original_sha256, shrunk_by=copy.shrunk_by)
        return replace(decoded, sha256=digest)


def score_pairs(
    method: Method, limits: Limits, counts: Sequence[int], *inputs: Any
) -> tuple[list[Outcome], Hardware | None]:
    """Score videos against fingerprints. Nothing is scored if a GPU is required and useless.

    The `inputs` are a result of `decode` for each of the `counts`, and then so many fingerprints
    for each. They are not nested, because Ray waits only for a task's own arguments.
    """
    videos, fingerprints = inputs[: len(counts)], iter(inputs[len(counts) :])
    work = [(video, list(islice(fingerprints, n))) for video, n in zip(videos, counts, strict=True)]
    decoded = [
        (video, [for_shrunk_video(fingerprint, video.shrunk_by) for fingerprint in own])
        for video, own in work
        if isinstance(video, Decoded)
    ]
    scored, hardware = iter(list[Outcome]()), None
    if decoded:
        with guarded(limits), on_assigned_device(limits) as (compute, hardware):
            if hardware.useless and limits.require_gpu:
                return [], hardware
            scorer = Scorer(method, hardware.name, limits.stage_times)
            scored = iter(halving_on_overflow(partial(scorer.outcomes, decoded), compute))
    outcomes = [v if isinstance(v, Outcome) else next(scored) for v, own in work for _ in own]
    return outcomes, hardware


def _enroll(
    references: References, classic: bool, threads: int, denoiser: Denoiser
) -> tuple[Fingerprint, list[str], bool]:
    """Return the fingerprint, warnings, and whether a file was left out as it could not be read."""
    from prnu_core.cameras.fingerprint_file import load_fingerprint
    from prnu_core.casework.calibration import calibrate
    from prnu_core.casework.enrollment import enroll
    from prnu_core.media.video import Video

    warnings, unread = [], False
    with local_files(references.sources) as paths:
        if references.stored:
            fingerprint = load_fingerprint(paths[0])
        else:
            if classic:
                enrollment = _enroll_classic(paths, references, denoiser)
            else:
                enrollment = enroll(
                    paths, geometry=references.geometry, threads=threads, denoiser=denoiser
                )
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
        except TransferError:
            raise
        except (InputError, OSError) as error:
            warnings.append(reason_for(error, file.name))
            unread |= isinstance(error, OSError) or is_read_failure(error)
    return fingerprint, list(map(printable, warnings)), unread


def _enroll_classic(paths: list[Path], references: References, denoiser: Denoiser) -> Enrollment:
    """The flats alone give the pattern. Videos among the other references may give its geometry."""
    from prnu_core.casework.enrollment import enroll, enroll_classic
    from prnu_core.media.sniffing import is_video

    flats, others = paths[: len(references.photos)], paths[len(references.photos) :]
    enrollment = enroll_classic(flats, references.geometry, denoiser)
    if not any(map(is_video, others)):
        return enrollment
    aligned = enroll(paths, geometry=references.geometry).fingerprint
    if aligned.shape != enrollment.fingerprint.shape:
        return enrollment
    fingerprint = replace(enrollment.fingerprint, geometries=aligned.geometries)
    return replace(enrollment, fingerprint=fingerprint)
