"""What a job or sweep will cost, from its counts and the unit costs in docs/performance.md."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from evaluator.console import table
from evaluator.datasets.catalog import References
from evaluator.datasets.synthetic import Synthetic
from evaluator.planning.job import Job
from prnu_core.methods.base import Cost, Method
from prnu_core.runtime.files import PHOTO_SUFFIXES
from prnu_core.runtime.words import so_many

START, REFERENCE_VIDEO = 25.0, 5.0  # core-seconds
# Core-seconds for each megapixel of a photo.
CAMERA, FLAT, CLASSIC_FLAT, EVERYDAY_PHOTO = 0.6, 0.007, 0.04, 0.1
GOP_FRAMES, I_FRAMES = 31, 64  # of a phone's video of a minute
TRIES_FOR_A_BITRATE = 3
COPY = 0.013  # core-seconds to encode a frame again, for each megapixel of the original
COPY_BITS = 0.3  # for each pixel of a copy that is given no bitrate
FRAME_RATE = 30
FRAME_OF_CROP, SYNTHETIC_PHOTO_OF_FRAME = 0.9, 3.0  # ratios of their areas
MOST_EVERYDAY_PHOTOS, MOST_REFERENCE_VIDEOS = 150, 40  # `enroll` leaves out the rest
WORKER_GB, DRIVER_GB = 2.3, 1.0
FINGERPRINT_BYTES = 8e6  # for each megapixel of a photo
ENTRY_BYTES = 4096  # of a scored pair or a file's hash, which take one block of a disk
HOW = """\
These figures are counts multiplied by unit costs, which were measured on one core of an
AMD EPYC with simulated hand-held videos. No file was opened, so sizes are taken from the geometry
or else as 1080p and 8 megapixels, and the cache is taken as empty. So the figures are only
rough. A GPU takes over the scoring; docs/performance.md says how much it gains."""


@dataclass(frozen=True)
class Sizes:
    """In megapixels."""

    frame: float = 1920 * 1080 / 1e6
    photo: float = 8.0


@dataclass
class Estimate:
    """`unknown` are the names of the jobs whose method states no cost."""

    fingerprints: int = 0
    pairs: int = 0
    enrolment_seconds: float = 0.0
    scoring_seconds: float = 0.0
    copies: int = 0
    copying_seconds: float = 0.0
    copy_bytes: float = 0.0
    worker_gb: float = WORKER_GB
    fingerprint_bytes: float = 0.0
    entry_bytes: float = 0.0
    unknown: list[str] = field(default_factory=list)

    @property
    def core_seconds(self) -> float:
        return START + self.enrolment_seconds + self.copying_seconds + self.scoring_seconds


def of_jobs(jobs: Sequence[Job]) -> Estimate:
    """A sweep's jobs share their fingerprints."""
    total, enrolled, videos = Estimate(), set(), set()
    copies: dict[object, tuple[float, float]] = {}
    for job in jobs:
        method = job.settings.method
        for device in {pair.fingerprint_device for pair in job.pairs}:
            references = job.catalog.devices[device].references
            if references.sources and (references, method.classic_fingerprint) not in enrolled:
                enrolled.add((references, method.classic_fingerprint))
                photo = _sizes(job, device).photo
                total.enrolment_seconds += _enrolment_seconds(references, photo, method)
                total.fingerprint_bytes += FINGERPRINT_BYTES * photo
        if cost := _cost(job):
            total.scoring_seconds += _scoring_seconds(job, cost)
            total.worker_gb = max(total.worker_gb, cost.worker_gb)
        else:
            total.unknown.append(job.name)
        total.pairs += len(job.pairs)
        videos |= {pair.video.location for pair in job.pairs}
        if copy := job.settings.degradation.copy:
            copies |= {(p.video.location, copy): _copying(job, p.video.device) for p in job.pairs}
    total.fingerprints, total.copies = len(enrolled), len(copies)
    total.copying_seconds = sum(seconds for seconds, _ in copies.values())
    total.copy_bytes = sum(size for _, size in copies.values())
    files = videos.union(*(references.sources for references, _ in enrolled))
    total.entry_bytes = ENTRY_BYTES * (total.pairs + len(files))
    return total


def in_words(estimate: Estimate) -> str:
    seconds = {
        f"Enrolling {so_many(estimate.fingerprints, 'fingerprint')}": estimate.enrolment_seconds
    }
    if estimate.copies:
        seconds[f"Copying {so_many(estimate.copies, 'video')}"] = estimate.copying_seconds
    seconds[f"Scoring {so_many(estimate.pairs, 'pair')}"] = estimate.scoring_seconds
    seconds["All, with start-up"] = estimate.core_seconds
    rows = [[name, f"{value / 3600:,.3f}"] for name, value in seconds.items()]
    fingerprints_gb = estimate.fingerprint_bytes / 1e9
    lines = [
        table([["Estimate", "Core-hours"], *rows]),
        f"Memory: {estimate.worker_gb:.1f} GB for each worker, {DRIVER_GB:.1f} GB for the driver, "
        f"and up to {fingerprints_gb:.2f} GB of fingerprints on each node",
        f"Cache: {fingerprints_gb + (estimate.entry_bytes + estimate.copy_bytes) / 1e9:.2f} GB",
    ]
    if estimate.unknown:
        lines.append(
            f"The scoring of {len(estimate.unknown)} job(s) is left out, because the cost of their "
            "method is not known. A method can state it in `estimated_cost`."
        )
    return "\n".join([*lines, HOW])


def _sizes(job: Job, device: str) -> Sizes:
    if isinstance(dataset := job.settings.dataset, Synthetic):
        frame = dataset.width * dataset.height / 1e6
        return Sizes(frame, SYNTHETIC_PHOTO_OF_FRAME * frame)
    if geometry := job.catalog.devices[device].references.geometry:
        # A crop is a little larger than its frames, and lies near the middle of its photo.
        photo = (geometry.left + geometry.right) * (geometry.top + geometry.bottom)
        height, width = geometry.shape
        return Sizes(FRAME_OF_CROP * height * width / 1e6, photo * geometry.scale**2 / 1e6)
    return Sizes()


def _enrolment_seconds(references: References, megapixels: float, method: Method) -> float:
    if references.stored:
        return 0.0
    if method.classic_fingerprint and references.photos:
        return megapixels * CLASSIC_FLAT * len(references.photos)
    photos = sum(file.suffix in PHOTO_SUFFIXES for file in references.everyday)
    videos = min(len(references.everyday) - photos, MOST_REFERENCE_VIDEOS)
    videos += len(references.calibration)
    photos = min(photos, MOST_EVERYDAY_PHOTOS)
    per_megapixel = CAMERA + FLAT * len(references.photos) + EVERYDAY_PHOTO * photos
    return megapixels * per_megapixel + REFERENCE_VIDEO * videos


def _frames(job: Job) -> tuple[int, int]:
    """Return the number of frames in a video as it is scored, and in its GOP with both I-frames."""
    frames, gop_frames = (GOP_FRAMES - 1) * I_FRAMES, GOP_FRAMES
    if isinstance(dataset := job.settings.dataset, Synthetic):
        frames, gop_frames = dataset.frames, dataset.gop + 1
    if seconds := job.settings.degradation.copy.seconds:
        frames = min(frames, math.ceil(seconds * FRAME_RATE))
    return frames, gop_frames


def _scored_megapixels(job: Job, device: str) -> float:
    frame, side = _sizes(job, device).frame, job.settings.degradation.copy.short_side
    return min(frame, side**2 * 16 / 9 / 1e6) if side else frame


def _copying(job: Job, device: str) -> tuple[float, float]:
    """Return the core-seconds and the bytes of the copy of one of this device's videos."""
    copy, (frames, _) = job.settings.degradation.copy, _frames(job)
    megabits = copy.mbps / FRAME_RATE if copy.mbps else COPY_BITS * _scored_megapixels(job, device)
    encodings = TRIES_FOR_A_BITRATE if copy.mbps else bool(copy.short_side or copy.codec)
    seconds = encodings * COPY * frames * _sizes(job, device).frame
    return seconds, 1e6 / 8 * megabits * frames


def _cost(job: Job) -> Cost | None:
    frames, gop_frames = _frames(job)
    i_frames = math.ceil(frames / (gop_frames - 1))
    return job.settings.method.estimated_cost(i_frames=i_frames, gop_frames=gop_frames)


def _scoring_seconds(job: Job, cost: Cost) -> float:
    seconds = 0.0
    for pair in job.pairs:
        references = job.catalog.devices[pair.fingerprint_device].references
        own = cost.pair_seconds
        if not (references.geometry or references.calibration or references.stored):
            own *= cost.unknown_scale_factor
        own += cost.video_seconds / job.pairs_per_video[pair.video.name]
        seconds += own * _scored_megapixels(job, pair.fingerprint_device)
    return seconds
