"""A camera's fingerprint from its photos and videos."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import mode

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.geometry import Geometry
from prnu_core.cameras.origin import Origin
from prnu_core.cameras.parts import fine_scale, layer_shapes
from prnu_core.cameras.references.classic import classic_fingerprint
from prnu_core.cameras.references.photos import Photos, of_usual_format, read_photos
from prnu_core.cameras.references.pooling import Pool, pool
from prnu_core.cameras.references.reels import Reel
from prnu_core.cameras.references.sample import Rejected, Sample, require_any
from prnu_core.cameras.references.sharing import repetition
from prnu_core.casework.admission import Sensor, Videos, admit
from prnu_core.casework.calibration import calibrate, with_located
from prnu_core.media.folders import sort_files
from prnu_core.media.sniffing import is_video
from prnu_core.runtime.compute import Compute, halving_on_overflow
from prnu_core.runtime.errors import InputError, is_read_failure
from prnu_core.runtime.files import Paths, each_path, sha256
from prnu_core.runtime.progress import counted
from prnu_core.runtime.timing import stage

MOST_VIDEOS = 40  # each is held in memory, at up to 120 MB for 4K
BYTES_PER_PIXEL, VIDEO_PIXELS = 40, 3840 * 2160
POOR_QUALITY = 0.02
LEAST_RECOGNITION = 4.5  # deviations: about what a match takes when nothing is searched
WHAT_HELPS = (
    "Add more files of other scenes, bright and smooth ones above all; 20 photos of the sky or a "
    "plain wall are best"
)


@dataclass(frozen=True)
class Enrollment:
    """`rejected` says why each file was left out. Those in `unread` may do on another try.

    `quality` is the share of the fingerprint's energy that is pattern rather than noise, from 0 to
    1, judged by how well files of different scenes agree. One scene alone has none. `warnings` are
    for the user.
    """

    fingerprint: Fingerprint
    used: tuple[Path, ...]
    rejected: Mapping[Path, str]
    quality: float | None
    unread: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()


def enroll(
    photos: Paths,
    *,
    geometry: Geometry | None = None,
    videos: Paths = (),
    device: str = "cpu",
) -> Enrollment:
    """Estimate a fingerprint, leaving out files that are unreadable, copies, or do not belong.

    `photos` are the references: photos, videos or folders. A folder that holds photos gives only
    those. The fingerprint's scale and crop are `geometry`, or are found from `videos`, which are
    known to be the camera's and add nothing to the pattern. With neither, each test of a stabilized
    video searches for the scale, which is slower.
    """
    files, others, left = _references(photos)
    known = sort_files(videos)

    def estimate(compute: Compute) -> Enrollment:
        with stage("fingerprints"):
            return _estimate(files, geometry, compute)

    enrollment = halving_on_overflow(estimate, Compute(device=str(device)))
    enrollment = replace(
        enrollment,
        rejected={**enrollment.rejected, **others},
        warnings=(*left, *known.others.values(), *enrollment.warnings),
    )
    fingerprint = replace(enrollment.fingerprint, origin=_origin(enrollment))
    named = set(each_path(videos))  # a photo among those is refused, and one in a folder is not
    for video in counted(known.videos + [p for p in known.photos if p in named], "known video"):
        fingerprint = calibrate(fingerprint, video, device=device)
    return replace(enrollment, fingerprint=fingerprint)


def enroll_classic(photos: Sequence[Path], geometry: Geometry | None) -> Enrollment:
    """Equation 2 over all photos of the usual format, as the paper and its rivals enrol."""
    rejected: Rejected = {}
    with stage("fingerprints"):
        fingerprint = classic_fingerprint(of_usual_format(photos, rejected), rejected)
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
    reasons = {path: str(why) for path, why in rejected.items()}
    unread = (p for p, why in rejected.items() if not isinstance(why, str) and is_read_failure(why))
    return Enrollment(fingerprint, used, reasons, quality, tuple(unread), tuple(warnings))


def _references(given: Paths) -> tuple[list[Path], dict[Path, str], list[str]]:
    """The files; why others are of no use; and a word on each folder whose videos are left."""
    files: list[Path] = []
    others: dict[Path, str] = {}
    left = []
    for path in each_path(given):
        found = sort_files(path)
        files += found.photos or found.videos
        others |= found.others
        if found.photos and found.videos:
            names = ", ".join(video.name for video in found.videos)
            left.append(
                f"{path}: its {len(found.videos)} video(s) were left, because it holds photos; "
                f"name them to use them as references too: {names}"
            )
    require_any(files, dict(others), "reference")
    return list(dict.fromkeys(files)), others, left


def _origin(enrollment: Enrollment) -> Origin:
    films = set(filter(is_video, enrollment.used))
    return Origin(
        photos=tuple((path.name, sha256(path)) for path in enrollment.used if path not in films),
        videos=tuple((path.name, sha256(path)) for path in enrollment.used if path in films),
        left_out=tuple(enrollment.rejected.values()),
        warnings=enrollment.warnings,
        quality=enrollment.quality,
    )


def _estimate(files: list[Path], geometry: Geometry | None, compute: Compute) -> Enrollment:
    rejected: Rejected = {}
    films = [path for path in files if is_video(path)]
    headers = of_usual_format((path for path in files if path not in films), rejected)
    # A photo is filtered whole, so once the budget cannot hold one, the CPU takes over.
    pixels = max((h.short_side * h.long_side for h in headers.values()), default=VIDEO_PIXELS)
    device = compute.device_for(BYTES_PER_PIXEL * pixels)
    reels = _reels(films, rejected, device)
    kind = "reference" if films else "photo"
    require_any(headers or reels, rejected, kind)
    sizes = [(h.short_side, h.long_side) for h in headers.values()]
    shape = mode(sizes or sorted(((min(r.shape), max(r.shape)) for r in reels), reverse=True))
    warnings = []
    if geometry and not headers and not geometry.lies_within(shape):
        geometry = None
        warnings.append("the geometry is one for photos, and was ignored: there are only videos")
    scale = min(fine_scale(shape), max(1.0, geometry.scale) if geometry else 100.0)
    sensor = Sensor(shape, layer_shapes(shape, scale), geometry)
    stills = read_photos(headers, list(sensor.layers), rejected, device)

    def pooled(samples: list[Sample]) -> Pool:
        return pool(samples, shape, stills, device)

    def so_far(samples: list[Sample]) -> Fingerprint:
        return _fingerprint(pooled(samples), stills)

    videos = admit(reels, stills.samples, sensor, so_far, rejected, device) if reels else Videos()
    require_any(samples := stills.samples + videos.samples, rejected, kind)
    fingerprint = _fingerprint(whole := pooled(samples), stills)
    if stills.all_portrait and not reels:
        fingerprint = fingerprint.turned(-1)
    elif not stills.samples and (videos.turned_over or any(r.shape[0] > r.shape[1] for r in reels)):
        fingerprint = replace(fingerprint, either_way_up=True)
    for path, located in videos.aligned.items():
        fingerprint = with_located(fingerprint, located, path)
    if geometry:
        fingerprint = fingerprint.with_geometry(geometry)
    warnings += [f"{r.path.name}: {w}" for r in reels if r.path not in rejected for w in r.warnings]
    warnings += [
        f"{path.name}: was used, but is too faint to confirm that it is from the same camera"
        for path in videos.unconfirmed
    ]
    warnings += _warnings(whole, fingerprint)
    return _enrollment(fingerprint, files, rejected, whole.quality, warnings)


def _reels(paths: list[Path], rejected: Rejected, device: str) -> list[Reel]:
    reels: list[Reel] = []
    for path in counted(paths, "video"):
        try:
            if len(reels) == MOST_VIDEOS:
                raise InputError(f"{path.name}: only the first {MOST_VIDEOS} videos are used")
            reel = Reel.read(path, device)
        except InputError as error:
            rejected[path] = error
            continue
        if original := next((other for other in reels if reel.is_copy_of(other)), None):
            rejected[path] = f"{path.name}: is a copy of {original.path.name}"
        else:
            reels.append(reel)
    return reels


def _fingerprint(pooled: Pool, stills: Photos) -> Fingerprint:
    return Fingerprint(pooled.pattern, either_way_up=stills.either_way_up, parts=pooled.parts)


def _warnings(pooled: Pool, fingerprint: Fingerprint) -> Iterator[str]:
    if pooled.parts.flats and pooled.parts.lone:
        yield (
            "the flats' clouds or grain lie at the same pixels in most of them, so only the finer "
            "detail of the pattern counts, and a file that shows the same texture gets no match. "
            "Take more, and move the camera between photos"
        )
    elif pooled.parts.scenes and pooled.views == 1:
        rest = "only its plain areas can" if pooled.parts.lone else "nothing in it can"
        yield (
            "the fingerprint is too weak to be of much use: its references show only one scene, "
            f"whose texture cannot be told from the sensor's pattern, so {rest} give a match. "
            f"{WHAT_HELPS}"
        )
    elif pooled.quality is not None and (
        pooled.quality < POOR_QUALITY
        if pooled.recognition is None
        else pooled.recognition < LEAST_RECOGNITION and pooled.quality < 0.2
    ):
        yield (
            "the fingerprint is too weak to be of use: its references share almost no pattern, so "
            f"the camera's own files would seldom match. {WHAT_HELPS}. Check that all are from one "
            "camera, unedited and not stabilized"
        )
    if shift := repetition(fingerprint):
        yield (
            f"the pattern repeats at a shift of {shift} pixels, which a sensor's own does not. "
            "Other cameras of this model may share it, so test some before you rely on a match"
        )
