"""Reference photos: which of them belong together, and what they give a fingerprint."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from pathlib import Path

from torch import Tensor

from prnu_core.imaging import scenery
from prnu_core.imaging.noise_hash import Hashes
from prnu_core.imaging.overlays import Overlay
from prnu_core.imaging.warps import Shape
from prnu_core.media.photo import Header
from prnu_core.observation.filtering import NoiseFilter
from prnu_core.pooling import agreement
from prnu_core.pooling.flat_samples import flat_samples
from prnu_core.pooling.orientation import Orientation
from prnu_core.pooling.sample import Rejected, Sample
from prnu_core.pooling.survey import Survey
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.words import names_of


@dataclass(frozen=True)
class Photos:
    """What a camera's photos give its fingerprint, all in landscape and the same way up.

    In `samples`, the `flats` precede the `scenes`. `pattern` and `quality` are those of the flats
    alone.
    """

    flats: list[Sample] = field(default_factory=list)
    scenes: list[Sample] = field(default_factory=list)
    pattern: Tensor | None = None
    quality: float | None = None
    either_way_up: bool = False
    all_portrait: bool = False
    overlays: tuple[Overlay, ...] = ()  # those that were erased
    hashes: dict[Path, Hashes] = field(default_factory=dict)

    @property
    def samples(self) -> list[Sample]:
        return self.flats + self.scenes


def read_photos(
    headers: dict[Path, Header], shapes: list[Shape], noise_filter: NoiseFilter, threads: int
) -> tuple[Photos, Rejected]:
    """Read and filter the photos of one camera, at the `shapes` of the fingerprint's layers."""
    survey = Survey(list(headers), shapes, noise_filter, threads)
    signatures, scenes = survey.signatures, survey.scenes
    if not signatures:
        return Photos(), survey.rejected
    scene_labels = scenery.scene_labels_of(
        [scenes[p].scenery if p in scenes else None for p in signatures]
    )
    compared = agreement.compare(list(signatures.values()), scene_labels)
    kept, strangers = _kept(list(signatures), compared)
    way = Orientation.by_vote(kept, survey.portrait, headers)
    quality = compared.quality([path in kept and path not in scenes for path in signatures])
    usable = [path for path in kept if path not in scenes]
    flats, pattern, blank = flat_samples(usable, survey, way, quality)
    if pattern is None:  # there are no flats, or they are blank
        quality = None
    everyday = [
        sample.half_turned() if path in way.upside_down else sample
        for path, sample in scenes.items()
        if path in kept
    ]
    erased = tuple(survey.overlays.values())
    ways = way.either_way_up, way.all_portrait
    photos = Photos(flats, everyday, pattern, quality, *ways, erased, survey.hashes)
    return photos, survey.rejected | strangers | blank


def _kept(paths: list[Path], compared: agreement.Agreement) -> tuple[dict[Path, bool], Rejected]:
    """Return the one camera's photos, each with whether it is half turned, and those left out."""
    names, rejected = names_of(paths), Rejected()
    if not any(compared.belongs):
        raise InputError(
            "no two of the flats share a sensor pattern; they are from different cameras, or were "
            "too dark, compressed or edited"
        )
    if compared.rivals >= sum(compared.belongs):
        one = ", ".join(itertools.compress(names.values(), compared.belongs))
        raise InputError(
            "the photos are from two or more cameras, and none has more of them than the others; "
            f"keep one camera's, and of a phone one lens's. These belong together: {one}"
        )
    for number, path in enumerate(paths):
        if number in compared.copies:  # it would count its noise as pattern
            original = names[paths[compared.copies[number]]]
            rejected[path] = f"{path.name}: has nearly the same pixels as {original}, as a copy has"
        elif not compared.belongs[number]:
            rejected[path] = (
                f"{path.name}: does not share the other photos' sensor pattern; "
                "it is from another camera or another lens of the phone, or was zoomed or edited"
            )
    ways = zip(paths, compared.half_turned, strict=True)
    return {path: half_turned for path, half_turned in ways if path not in rejected}, rejected
