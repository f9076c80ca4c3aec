"""How good a fingerprint is, in words, and how to get a better one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.casework.identification import identify
from prnu_core.observation.denoisers import Denoiser
from prnu_core.pooling.pooling import GOOD_FLATS
from prnu_core.runtime.compute import Compute, on_cpu
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.progress import counted
from prnu_core.runtime.threads import in_order
from prnu_core.runtime.words import names_of, so_many

# Every fingerprint that `enroll` warns of as too weak has a quality below `FAIR`.
GOOD, FAIR = 0.5, GOOD_FLATS
MOST_TESTED = 40  # videos, as many as a fingerprint can take. Each test takes seconds.
ALPHA = 1e-4  # the chance that any video of another camera is said to match
MOST_FURTHER_FLATS = 100
FLATS = "photos of the sky or of a bright, plain wall, without zoom, moving the camera between them"


def quality_in_words(quality: float | None) -> str:
    """Return a quality with its grade. It is rounded down, so equal figures have equal grades.

    >>> quality_in_words(0.199), quality_in_words(0.2)
    ('0.19 of 1 (low)', '0.20 of 1 (fair)')
    """
    if quality is None:
        return "unknown"
    grade = "good" if quality >= GOOD else "fair" if quality >= FAIR else "low"
    return f"{int(quality * 1e6) // 10_000 / 100:.2f} of 1 ({grade})"


@dataclass(frozen=True)
class LeftVideos:
    """The videos that were no references because their folder holds photos.

    Of those that were `tested` against the photos' fingerprint, these are `matching`.
    """

    paths: tuple[Path, ...] = ()
    tested: int = 0
    matching: tuple[Path, ...] = ()

    def tested_against(
        self, fingerprint: Fingerprint, device: str, threads: int, denoiser: Denoiser
    ) -> LeftVideos:
        """Return a copy that says which of the videos match in all of their shots."""
        chosen, compute = self.paths[:MOST_TESTED], Compute(device=str(device))

        def matches(path: Path) -> bool:
            try:
                (result,) = identify(
                    path,
                    {"photos": fingerprint},
                    alpha=ALPHA / len(chosen),
                    effort="normal",
                    device=compute,
                    denoiser=denoiser,
                )
            except (InputError, OSError):  # it would be of no use as a reference either
                return False
            return all(shot.match for shot in result.shots)

        verdicts = in_order(matches, counted(chosen, "video"), threads if on_cpu(device) else 1)
        return LeftVideos(self.paths, len(chosen), tuple(compress(chosen, list(verdicts))))

    def message(self) -> str:
        """Return what a user is told about the videos."""
        names, untested = names_of(self.paths), len(self.paths) - self.tested
        message = (
            f"{len(self.paths)} video(s) were left out, because their folder holds photos and a "
            f"video may have been received or be in question: {', '.join(names.values())}."
        )
        if self.matching:
            matching = ", ".join(names[path] for path in self.matching)
            message += f" These match the photos, and would help if you name them too: {matching}."
        elif self.tested:
            message += " None was found to match the photos, which excludes none of them."
        if self.tested and untested:
            message += f" Only the first {self.tested} were tested."
        return message


def next_reference(fingerprint: Fingerprint, matching_videos: Sequence[Path] = ()) -> str:
    """Return a sentence on the further reference that would help a new fingerprint most."""
    parts, origin = fingerprint.parts, fingerprint.origin
    assert parts and origin
    quality, are_flats = origin.quality or 0.0, parts.flats and bool(origin.photos)
    if matching_videos:
        return "Add the videos that match the photos, but never one that is in question."
    if are_flats and parts.lone:
        return f"Add 20 {FLATS}."
    if quality < GOOD and not origin.photos:
        return (
            "Add two videos of the sky or of a bright, plain wall, of ten seconds each, in the "
            "video mode of the file in question."
        )
    if quality < GOOD and are_flats and quality > 0:
        # By Spearman and Brown's formula, quality / (1 − quality) grows with the number of flats.
        needed = len(origin.photos) * (GOOD / (1 - GOOD)) / (quality / (1 - quality))
        if (further := math.ceil(needed) - len(origin.photos)) <= MOST_FURTHER_FLATS:
            return f"Add about {so_many(further, 'more photo')} like these, for a good quality."
    if quality < GOOD:
        return f"Add 20 unedited {FLATS}."
    if not fingerprint.geometries:
        return (
            "To test videos, give one of a bright, plain wall with --video, in the video mode of "
            "the file in question."
        )
    return "No further reference is needed."
