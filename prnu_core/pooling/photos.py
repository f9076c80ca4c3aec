"""Reference photos: which of them belong together, and what they give a fingerprint."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from pathlib import Path

from torch import Tensor

from prnu_core.imaging import scenery
from prnu_core.imaging.overlays import Overlay
from prnu_core.imaging.warps import Shape
from prnu_core.media.photo import Header
from prnu_core.pooling import agreement
from prnu_core.pooling.flat_samples import flat_samples
from prnu_core.pooling.orientation import Orientation
from prnu_core.pooling.sample import Rejected, Sample
from prnu_core.pooling.survey import Survey
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.words import names_of


@dataclass(frozen=True)
class Photos:
    """All are in landscape, and the same way up. The samples of the `flats` precede the `scenes`.

    `pattern` and `quality` are the flats' alone.
    """

    flats: list[Sample] = field(default_factory=list)
    scenes: list[Sample] = field(default_factory=list)
    pattern: Tensor | None = None
    quality: float | None = None
    either_way_up: bool = False
    all_portrait: bool = False
    overlays: tuple[Overlay, ...] = ()  # that were erased

    @property
    def samples(self) -> list[Sample]:
        return self.flats + self.scenes


def read_photos(
    headers: dict[Path, Header], shapes: list[Shape], rejected: Rejected, device: str, threads: int
) -> Photos:
    """`shapes` are the sizes of the fingerprint's layers."""
    survey = Survey(list(headers), shapes, device, threads)
    rejected |= survey.rejected
    signatures, scenes = survey.signatures, survey.scenes
    if not signatures:
        return Photos()
    scene_labels = scenery.scene_labels_of(
        [scenes[p].scenery if p in scenes else None for p in signatures]
    )
    compared = agreement.compare(list(signatures.values()), scene_labels)
    kept = _kept(list(signatures), compared, rejected)
    way = Orientation.by_vote(kept, survey.portrait, headers)
    quality = compared.quality([path in kept and path not in scenes for path in signatures])
    usable = [path for path in kept if path not in scenes]
    flats, pattern = flat_samples(usable, survey, way, quality, rejected)
    if pattern is None:  # there are no flats, or they are blank
        quality = None
    everyday = [
        sample.half_turned() if path in way.upside_down else sample
        for path, sample in scenes.items()
        if path in kept
    ]
    erased = tuple(survey.overlays.values())
    return Photos(flats, everyday, pattern, quality, way.either_way_up, way.all_portrait, erased)


def _kept(paths: list[Path], compared: agreement.Agreement, rejected: Rejected) -> dict[Path, bool]:
    """The photos of the one camera, and whether each is half turned."""
    names = names_of(paths)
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
    return {
        p: flip for p, flip in zip(paths, compared.half_turned, strict=True) if p not in rejected
    }
