"""A camera's fingerprint from its photos and videos."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from statistics import mode

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.geometry import Geometry
from prnu_core.cameras.origin import Origin
from prnu_core.cameras.parts import fine_scale, layer_shapes
from prnu_core.cameras.reference_hashes import ReferenceHashes
from prnu_core.casework.admission import AdmittedVideos, admit
from prnu_core.casework.advice import LeftVideos, next_reference
from prnu_core.casework.calibration import calibrate, with_located
from prnu_core.casework.enrollment_warnings import warnings_on
from prnu_core.casework.stabilized.references import (
    alignment_of,
    fingerprint_on_canvas,
    usual_size,
    why_not_aligned,
)
from prnu_core.media.folders import sort_files
from prnu_core.media.photo import Header
from prnu_core.media.sniffing import is_video
from prnu_core.media.tags import Tags
from prnu_core.observation.denoisers import MATCHED, WAVELET, Denoiser, record_of
from prnu_core.observation.filtering import NoiseFilter
from prnu_core.pooling.classic import classic_fingerprint
from prnu_core.pooling.consistency import RestingVideos, Sensor
from prnu_core.pooling.membership import MOST_STRANGERS
from prnu_core.pooling.photos import Photos, read_photos
from prnu_core.pooling.pooling import Pool, pool
from prnu_core.pooling.sample import Rejected, Sample, require_any
from prnu_core.pooling.usual_format import of_usual_format
from prnu_core.pooling.videos import ReferenceVideo, read_videos
from prnu_core.runtime.compute import Compute, finishing_on_cpu
from prnu_core.runtime.errors import InputError, is_read_failure, require_number
from prnu_core.runtime.files import sha256
from prnu_core.runtime.listing import Paths, each_path
from prnu_core.runtime.progress import counted
from prnu_core.runtime.timing import stage
from prnu_core.runtime.words import names_of, with_folders

BYTES_PER_PIXEL, VIDEO_PIXELS = 40, 3840 * 2160
MOST_REFERENCES = 20_000  # each is read, although far fewer are used
FEW_PHOTOS = (
    "none of the videos shares the pattern of {}, which may be another camera's; enroll the videos "
    "alone, or the photos alone"
)
IGNORED_GEOMETRY = "the geometry is one for photos, and was ignored: there are only videos"


@dataclass(frozen=True)
class Enrollment:
    """A new fingerprint, with the files that were used and those that were left out.

    `rejected` says why each file was left out. Those in `unread` could not be read, and may work on
    another try. `quality` is the share of the fingerprint's energy that is pattern rather than
    noise, from 0 to 1, judged by how well files of different scenes agree. It is None for one scene
    alone. `warnings` are for the user. `left_videos` lay in a folder with photos.
    """

    fingerprint: Fingerprint
    used: tuple[Path, ...]
    rejected: Mapping[Path, str]
    quality: float | None
    unread: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()
    left_videos: LeftVideos = field(default_factory=LeftVideos)

    @property
    def advice(self) -> str:
        """A sentence on the further reference that would help most."""
        return next_reference(self.fingerprint, self.left_videos.matching)

    def with_left_videos_tested(self, device: str, threads: int, denoiser: Denoiser) -> Enrollment:
        """Return a copy whose `left_videos` and `warnings` say which of them match the photos."""
        before = self.left_videos
        after = before.tested_against(self.fingerprint, device, threads, denoiser)
        warnings = (after.message() if each == before.message() else each for each in self.warnings)
        return replace(self, left_videos=after, warnings=tuple(warnings))


def enroll(
    photos: Paths,
    *,
    geometry: Geometry | None = None,
    videos: Paths = (),
    device: str = "cpu",
    threads: int = 1,
    denoiser: Denoiser = MATCHED,
    test_left_videos: bool = True,
) -> Enrollment:
    """Estimate a fingerprint, leaving out files that are unreadable, copies, or do not belong.

    `photos` are the references: photos, videos or folders. A folder that holds photos gives only
    those. The fingerprint's scale and crop are `geometry`, or are found from `videos`, which are
    known to be the camera's and add nothing to the pattern. With neither, each test of a stabilized
    video searches for the scale, which is slower. Stabilized videos are aligned with the other
    references or else with each other, which also gives their geometry. `threads` photos are read
    at once, which changes no result. The fingerprint can be used only with the same `denoiser`.

    With `test_left_videos`, the warning about a folder's videos says which match its photos.
    """
    require_number("threads", threads, least=1, most=1024, whole=True)
    record_of(denoiser)  # this refuses a faulty denoiser before any file is read
    files, others, left = _references(photos)
    known = sort_files(videos)

    def estimate(compute: Compute) -> tuple[Enrollment, Origin]:
        with stage("fingerprints"):
            return _estimate(files, geometry, denoiser, threads, compute)

    enrollment, origin = finishing_on_cpu(estimate, Compute(device=str(device)))
    warnings = [left.message()] if left.paths else []
    warnings += with_folders(known.others, known.videos).values()
    enrollment = replace(
        enrollment,
        rejected={**enrollment.rejected, **with_folders(others, files)},
        warnings=(*warnings, *enrollment.warnings),
        left_videos=left,
    )
    fingerprint = replace(enrollment.fingerprint, origin=_with_files(origin, enrollment))
    named = set(each_path(videos))  # a photo is refused if it is named, but not if in a folder
    for video in counted(known.videos + [p for p in known.photos if p in named], "known video"):
        fingerprint = calibrate(fingerprint, video, device=device, denoiser=denoiser)
    enrollment = replace(enrollment, fingerprint=fingerprint)
    if test_left_videos:
        enrollment = enrollment.with_left_videos_tested(device, threads, denoiser)
    return enrollment


def enroll_classic(
    photos: Sequence[Path], geometry: Geometry | None, denoiser: Denoiser = WAVELET
) -> Enrollment:
    """Apply equation 2 to all photos of the usual format, as the paper and its rivals enrol."""
    headers, rejected = of_usual_format(photos)
    with stage("fingerprints"):
        fingerprint, unreadable = classic_fingerprint(headers, NoiseFilter(denoiser=denoiser))
    rejected |= unreadable
    require_any(fingerprint, rejected, "photo")
    assert fingerprint
    if geometry:
        fingerprint = fingerprint.with_geometry(geometry)
    return _enrollment(fingerprint, photos, rejected, None, ())


def _enrollment(
    fingerprint: Fingerprint,
    files: Sequence[Path],
    rejected: Rejected,
    quality: float | None,
    warnings: Sequence[str],
) -> Enrollment:
    used = tuple(path for path in files if path not in rejected)
    reasons = with_folders(rejected, files)
    unread = (p for p, why in rejected.items() if not isinstance(why, str) and is_read_failure(why))
    return Enrollment(fingerprint, used, reasons, quality, tuple(unread), tuple(warnings))


def _references(given: Paths) -> tuple[list[Path], dict[Path, str], LeftVideos]:
    """Return the reference files, why each other file is of no use, and the videos left out."""
    files: list[Path] = []
    others: dict[Path, str] = {}
    beside_photos: list[Path] = []
    for path in each_path(given):
        found = sort_files(path)
        files += found.photos or found.videos
        others |= found.others
        beside_photos += found.videos if found.photos else []
    require_any(files, dict(others), "reference")
    if len(files) > MOST_REFERENCES:
        raise InputError(f"{len(files):,} references are over the limit of {MOST_REFERENCES:,}")
    named = {path.resolve() for path in files} if beside_photos else set()
    left = dict.fromkeys(video for video in beside_photos if video.resolve() not in named)
    return list(dict.fromkeys(files)), others, LeftVideos(tuple(left))


def _with_files(origin: Origin, enrollment: Enrollment) -> Origin:
    videos, names = set(filter(is_video, enrollment.used)), names_of(enrollment.used)
    return replace(
        origin,
        photos=tuple((names[path], sha256(path)) for path in enrollment.used if path not in videos),
        videos=tuple((names[path], sha256(path)) for path in enrollment.used if path in videos),
        left_out=tuple(enrollment.rejected.values()),
        warnings=enrollment.warnings,
        quality=enrollment.quality,
    )


@dataclass(frozen=True)
class _Estimate:
    fingerprint: Fingerprint
    pooled: Pool
    rejected: Rejected
    photos: Photos = field(default_factory=Photos)
    unconfirmed: Sequence[Path] = ()  # videos that are too faint to tell whose they are


def _estimate(
    files: list[Path], geometry: Geometry | None, denoiser: Denoiser, threads: int, compute: Compute
) -> tuple[Enrollment, Origin]:
    """Return the enrolment, and an origin with the erased overlays and the photos' tags."""
    video_files = [path for path in files if is_video(path)]
    taken = set(video_files)
    headers, odd = of_usual_format(path for path in files if path not in taken)
    compute = replace(compute, device=_device_for(headers, compute))
    noise_filter = NoiseFilter(compute.device, denoiser)
    videos, unusable = read_videos(video_files, noise_filter)
    rejected = odd | unusable
    require_any(headers or videos, rejected, "reference" if video_files else "photo")

    sensor = _sensor_of(headers, videos, geometry)

    @cache
    def resting(*photos: Sample) -> RestingVideos:
        return RestingVideos.of(videos, list(photos), sensor, compute.device)

    estimate = None if headers else _of_stabilized(videos, resting, noise_filter, compute)
    if estimate is None:
        estimate = _at_rest(headers, videos, resting, sensor, rejected, noise_filter, threads)

    fingerprint, pooled, rejected = (
        estimate.fingerprint,
        estimate.pooled,
        rejected | estimate.rejected,
    )
    used = [video for video in videos if video.path not in rejected]
    of_videos = dict.fromkeys(v.additions.overlay for v in used if v.additions.overlay)
    overlays = [*estimate.photos.overlays, *of_videos]
    is_ignored = geometry and not headers and geometry not in fingerprint.geometries
    warnings = [IGNORED_GEOMETRY] if is_ignored else []
    photos = {path: header for path, header in headers.items() if path not in rejected}
    warnings += warnings_on(
        fingerprint, pooled, names_of(files), photos, used, estimate.unconfirmed, overlays
    )
    hashes = {path: estimate.photos.hashes[path] for path in photos}
    hashes |= {video.path: video.digests.hashes[:, 0] for video in used}
    by_name = {name: hashes[path] for path, name in names_of(hashes).items()}
    fingerprint = replace(fingerprint, reference_hashes=ReferenceHashes.of(by_name))
    enrollment = _enrollment(fingerprint, files, rejected, pooled.quality, warnings)
    tags = [header.tags for header in photos.values()] or [Tags()]
    return enrollment, Origin(
        masks=tuple(tuple(overlay.boxes) for overlay in overlays),
        model=mode(each.model for each in tags),
        lens=mode(each.lens for each in tags),
    )


def _of_stabilized(
    videos: Sequence[ReferenceVideo],
    resting: Callable[[], RestingVideos],
    noise_filter: NoiseFilter,
    compute: Compute,
) -> _Estimate | None:
    """Pool frames that were aligned with each other. Returns None if more videos agree at rest.

    A wall shows the pattern so well that its videos may agree at rest although they were
    stabilized. They also align quickly, so for them that is tried first.
    """

    def agreeing() -> set[Path]:
        return {videos[number].path for number in resting().membership.members}

    walls = sum(video.is_soft for video in videos)
    if walls < len(videos) / 2 and len(agreeing()) > len(videos) / 2:
        return None
    if (alignment := alignment_of(videos, noise_filter, compute)) is None:
        return None
    aligned = set(alignment.videos)
    others = [video for video in videos if video.path not in aligned]
    if len(others) > len(aligned) and len(agreeing() - aligned) > len(aligned):
        return None
    stored = next(video.shape for video in videos if video not in others)
    fingerprint, pooled = fingerprint_on_canvas(alignment, stored)
    rejected: Rejected = {video.path: why_not_aligned(video, stored) for video in others}
    return _Estimate(replace(fingerprint, denoiser=noise_filter.record), pooled, rejected)


def _at_rest(
    headers: dict[Path, Header],
    videos: Sequence[ReferenceVideo],
    resting: Callable[..., RestingVideos],
    sensor: Sensor,
    rejected: Rejected,
    noise_filter: NoiseFilter,
    threads: int,
) -> _Estimate:
    """Pool the references that rest on the sensor, and the videos that align with those.

    `resting` compares the videos, given the photos' samples. The estimate's `rejected` includes the
    files that were passed in as `rejected`.
    """
    photos, strangers = read_photos(headers, list(sensor.layers), noise_filter, threads)

    def pooled_from(samples: list[Sample], *, to_keep: bool = False) -> tuple[Fingerprint, Pool]:
        pooled = pool(samples, sensor.shape, photos, noise_filter.device, to_keep=to_keep)
        made = Fingerprint(pooled.pattern, parts=pooled.parts, denoiser=noise_filter.record)
        return replace(made, either_way_up=photos.either_way_up), pooled

    admitted = AdmittedVideos()
    if videos:
        compared = resting(*photos.samples)
        admitted = admit(
            videos, compared, photos.samples, sensor, lambda s: pooled_from(s)[0], noise_filter
        )
    samples, rejected = photos.samples + admitted.samples, rejected | strangers | admitted.rejected
    require_any(samples, rejected, "reference" if videos else "photo")
    if not admitted.samples and sum(len(s.files) for s in samples) <= MOST_STRANGERS < len(videos):
        names = names_of(path for sample in samples for path in sample.files)
        raise InputError(FEW_PHOTOS.format(", ".join(names.values())))
    fingerprint, pooled = pooled_from(samples, to_keep=True)
    fingerprint = _right_way_up(fingerprint, photos, videos, admitted)
    for path, located in admitted.aligned.items():
        fingerprint = with_located(fingerprint, located, path)
    if sensor.geometry:
        fingerprint = fingerprint.with_geometry(sensor.geometry)
    return _Estimate(fingerprint, pooled, rejected, photos, admitted.unconfirmed)


def _device_for(headers: Mapping[Path, Header], compute: Compute) -> str:
    """Return the device on which to filter the references.

    A photo is filtered whole, so if the memory budget cannot hold one, the CPU takes over.
    """
    pixels = max((h.short_side * h.long_side for h in headers.values()), default=VIDEO_PIXELS)
    return compute.device_for(BYTES_PER_PIXEL * pixels)


def _sensor_of(
    headers: Mapping[Path, Header], videos: Sequence[ReferenceVideo], geometry: Geometry | None
) -> Sensor:
    """Return the sensor, which has the photos' size, or without photos that of most videos."""
    if headers:
        shape = mode((header.short_side, header.long_side) for header in headers.values())
    else:
        shape = usual_size(videos)
        if geometry and not geometry.lies_within(shape):
            geometry = None
    scale = fine_scale(shape)
    if geometry:
        scale = min(scale, max(1.0, geometry.scale))
    return Sensor(shape, layer_shapes(shape, scale), geometry)


def _right_way_up(
    fingerprint: Fingerprint,
    photos: Photos,
    videos: Sequence[ReferenceVideo],
    admitted: AdmittedVideos,
) -> Fingerprint:
    """Return the fingerprint turned as its photos were, or marked as being either way up.

    References are summed in landscape, so it is turned back if all were portrait photos. Portrait
    videos do not tell which way up the landscape is.
    """
    if photos.all_portrait and not videos:
        return fingerprint.turned(-1)
    any_portrait = any(video.shape[0] > video.shape[1] for video in videos)
    if not photos.samples and (admitted.turned_over or any_portrait):
        return replace(fingerprint, either_way_up=True)
    return fingerprint
