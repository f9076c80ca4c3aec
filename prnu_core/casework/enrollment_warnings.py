"""What the user should know of a new fingerprint."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.casework.advice import FAIR
from prnu_core.imaging.overlays import Overlay
from prnu_core.media.photo import Header
from prnu_core.pooling.pooling import Pool
from prnu_core.pooling.sharing import repetition
from prnu_core.pooling.videos import ReferenceVideo
from prnu_core.runtime.words import so_many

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
EDITED = (
    "the tags of {} name the editor {}. If it added a grain, another camera's photos with the same "
    "grain may match, so use photos straight from the camera if there are any"
)


def warnings_on(
    fingerprint: Fingerprint,
    pooled: Pool,
    names: Mapping[Path, str],
    photos: Mapping[Path, Header],
    videos: Sequence[ReferenceVideo],
    unconfirmed: Sequence[Path],
    overlays: Sequence[Overlay],
) -> Iterator[str]:
    """Yield the warnings about a new fingerprint and its references.

    `photos` and `videos` are those that were used, and `overlays` those that were erased.
    """
    for path, header in photos.items():
        own = (warning for warning in header.warnings if warning not in header.tags.notes)
        yield from (f"{names[path]}: {warning}" for warning in own)
    for editor, count in Counter(header.tags.editor for header in photos.values()).items():
        if editor:
            yield EDITED.format(so_many(count, "reference"), editor)
    for video in videos:
        yield from (f"{names[video.path]}: {warning}" for warning in video.source.warnings)
    for path in unconfirmed:
        yield f"{names[path]}: was used, but is too faint to confirm that it is of the same camera"
    yield from _additions(overlays, videos, names)
    yield from _weaknesses(pooled)
    if shift := repetition(fingerprint):
        yield REPEATS.format(shift)


def _additions(
    overlays: Sequence[Overlay], videos: Sequence[ReferenceVideo], names: Mapping[Path, str]
) -> Iterator[str]:
    """Yield a warning for each thing that was taken out of the references."""
    if overlays:
        yield MASKED.format(max(overlay.mask.mean() for overlay in overlays))
    for video in videos:
        if video.additions.framing:
            yield from (f"{names[video.path]}: {note}" for note in video.additions.framing.notes)
        if video.additions.cards:
            frames = so_many(len(video.additions.cards), "frame")
            yield f"{names[video.path]}: a card or title was left out, with {frames}"


def _weaknesses(pooled: Pool) -> Iterator[str]:
    if pooled.parts.flats and pooled.parts.lone:
        yield (
            "the flats' clouds or grain lie at the same pixels in most of them, so only the finer "
            "detail of the pattern counts, and a file that shows the same texture gets no match. "
            "Take more, and move the camera between photos"
        )
    elif pooled.parts.scenes and pooled.scene_count == 1:
        rest = "only its plain areas can" if pooled.parts.lone else "nothing in it can"
        yield (
            "the fingerprint is too weak to be of much use: its references show only one scene, "
            f"whose texture cannot be told from the sensor's pattern, so {rest} give a match. "
            "Add references of other scenes"
        )
    elif pooled.quality is not None and (
        pooled.quality < POOR_QUALITY
        if pooled.recognition is None
        else pooled.recognition < LEAST_RECOGNITION and pooled.quality < FAIR
    ):
        yield (
            "the fingerprint is too weak to be of use: its references share almost no pattern, so "
            "the camera's own files would seldom match. Check that all are from one camera, "
            "unedited and not stabilized"
        )
