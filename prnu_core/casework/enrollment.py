"""A camera's fingerprint from its photos and videos."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import mode

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.geometry import Geometry
from prnu_core.cameras.origin import Mask, Origin
from prnu_core.cameras.parts import fine_scale, layer_shapes
from prnu_core.cameras.references.classic import classic_fingerprint
from prnu_core.cameras.references.photos import Photos, of_usual_format, read_photos
from prnu_core.cameras.references.pooling import Pool, pool
from prnu_core.cameras.references.reels import Reel, read_reels
from prnu_core.cameras.references.sample import Rejected, Sample, require_any
from prnu_core.cameras.references.sharing import repetition
from prnu_core.casework.admission import Sensor, Videos, admit
from prnu_core.casework.calibration import calibrate, with_located
from prnu_core.imaging.overlays import Overlay
from prnu_core.media.folders import sort_files
from prnu_core.media.sniffing import is_video
from prnu_core.runtime.compute import Compute, halving_on_overflow
from prnu_core.runtime.errors import is_read_failure, require_number
from prnu_core.runtime.files import Paths, each_path, sha256
from prnu_core.runtime.progress import counted
from prnu_core.runtime.timing import stage
from prnu_core.runtime.words import so_many

BYTES_PER_PIXEL, VIDEO_PIXELS = 40, 3840 * 2160
POOR_QUALITY = 0.02
LEAST_RECOGNITION = 4.5  # deviations: about what a match takes when nothing is searched
MASKED = (
    "text, a logo or a frame stays in place in the references, and other cameras' files may have "
    "it too, so {:.0%} of their area was masked"
)
REPEATS = (
    "the pattern repeats at a shift of {} pixels, which a sensor's own does not, so that is not "
    "counted. Other cameras of this model, or files from the same program, may share it and more, "
    "so test some before you rely on a match"
)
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
    threads: int = 1,
) -> Enrollment:
    """Estimate a fingerprint, leaving out files that are unreadable, copies, or do not belong.

    `photos` are the references: photos, videos or folders. A folder that holds photos gives only
    those. The fingerprint's scale and crop are `geometry`, or are found from `videos`, which are
    known to be the camera's and add nothing to the pattern. With neither, each test of a stabilized
    video searches for the scale, which is slower. `threads` photos are read at once, which changes
    no result.
    """
    require_number("threads", threads, least=1, most=1024, whole=True)
    files, others, left = _references(photos)
    known = sort_files(videos)

    def estimate(compute: Compute) -> tuple[Enrollment, tuple[Mask, ...]]:
        with stage("fingerprints"):
            return _estimate(files, geometry, threads, compute)

    enrollment, masks = halving_on_overflow(estimate, Compute(device=str(device)))
    enrollment = replace(
        enrollment,
        rejected={**enrollment.rejected, **others},
        warnings=(*left, *known.others.values(), *enrollment.warnings),
    )
    fingerprint = replace(enrollment.fingerprint, origin=_origin(enrollment, masks))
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


def _origin(enrollment: Enrollment, masks: tuple[Mask, ...]) -> Origin:
    films = set(filter(is_video, enrollment.used))
    return Origin(
        photos=tuple((path.name, sha256(path)) for path in enrollment.used if path not in films),
        videos=tuple((path.name, sha256(path)) for path in enrollment.used if path in films),
        left_out=tuple(enrollment.rejected.values()),
        warnings=enrollment.warnings,
        quality=enrollment.quality,
        masks=masks,
    )


def _estimate(
    files: list[Path], geometry: Geometry | None, threads: int, compute: Compute
) -> tuple[Enrollment, tuple[Mask, ...]]:
    """Also gives the masks of the overlays that were erased."""
    rejected: Rejected = {}
    films = [path for path in files if is_video(path)]
    headers = of_usual_format((path for path in files if path not in films), rejected)
    # A photo is filtered whole, so once the budget cannot hold one, the CPU takes over.
    pixels = max((h.short_side * h.long_side for h in headers.values()), default=VIDEO_PIXELS)
    device = compute.device_for(BYTES_PER_PIXEL * pixels)
    reels = read_reels(films, rejected, device)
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
    stills = read_photos(headers, list(sensor.layers), rejected, device, threads)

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
    reels = [reel for reel in reels if reel.path not in rejected]
    warnings += [f"{reel.path.name}: {warning}" for reel in reels for warning in reel.warnings]
    warnings += [
        f"{path.name}: was used, but is too faint to confirm that it is from the same camera"
        for path in videos.unconfirmed
    ]
    overlays = [
        *stills.overlays,
        *dict.fromkeys(filter(None, (r.additions.overlay for r in reels))),
    ]
    warnings += [*_additions(overlays, reels), *_weaknesses(whole)]
    if shift := repetition(fingerprint):
        warnings.append(REPEATS.format(shift))
    enrollment = _enrollment(fingerprint, files, rejected, whole.quality, warnings)
    return enrollment, tuple(tuple(overlay.boxes) for overlay in overlays)


def _additions(overlays: Sequence[Overlay], reels: Sequence[Reel]) -> Iterator[str]:
    """What was taken out of the references, in words."""
    if overlays:
        yield MASKED.format(max(overlay.mask.mean() for overlay in overlays))
    for reel in reels:
        if reel.additions.framing:
            yield from (f"{reel.path.name}: {note}" for note in reel.additions.framing.notes)
        if reel.additions.cards:
            frames = so_many(len(reel.additions.cards), "frame")
            yield f"{reel.path.name}: a card or title was left out, with {frames}"


def _fingerprint(pooled: Pool, stills: Photos) -> Fingerprint:
    return Fingerprint(pooled.pattern, either_way_up=stills.either_way_up, parts=pooled.parts)


def _weaknesses(pooled: Pool) -> Iterator[str]:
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
