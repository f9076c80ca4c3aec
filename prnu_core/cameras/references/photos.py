"""Reference photos: which are flat, which belong together, and a sample of each group of them."""

from __future__ import annotations

import hashlib
import itertools
from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import mode
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from prnu_core.cameras.parts import MOST_PARTS, Layer
from prnu_core.cameras.references import additions, agreement
from prnu_core.cameras.references.flats import Accumulator, Flats
from prnu_core.cameras.references.grain import Grain, group_flats, is_plain
from prnu_core.cameras.references.sample import Rejected, Sample
from prnu_core.imaging import scenery
from prnu_core.imaging.cleaning import (
    cleaned,
    period_of,
    tidied,
)
from prnu_core.imaging.matched_filter import matched_residual, resting_residual
from prnu_core.imaging.overlays import Overlay
from prnu_core.imaging.scenery import Picture, Scenery
from prnu_core.imaging.warps import Shape, resized, shape_of
from prnu_core.media.photo import Header, read_header, read_photo
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.progress import counted

MOST_SCENES = 150  # each is held in memory, at up to 7 MB
TOO_MANY = f"{{}}: only the first {MOST_SCENES} everyday photos are used"
BLANK = "{}: is blank, with no sensor noise"
Overlays = Mapping[Shape, Overlay]  # in landscape, by the shape in which photos are stored
T = TypeVar("T", Grain, Sample)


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


@dataclass(frozen=True)
class Orientation:
    """Which photos need a half turn once they are in landscape, and how sure that is."""

    upside_down: frozenset[Path]
    either_way_up: bool
    all_portrait: bool

    @classmethod
    def by_vote(
        cls, turned: dict[Path, bool], portrait: set[Path], headers: dict[Path, Header]
    ) -> Orientation:
        """Photos that were stored in landscape vote. One that kept its EXIF counts double."""
        votes: Counter[bool] = Counter()
        for path in turned:
            if path not in portrait:
                votes[turned[path]] += 2 if headers[path].model else 1
        up = votes.most_common()[0][0] if votes else next(iter(turned.values()))
        upside_down = frozenset(path for path in turned if turned[path] != up)
        return cls(upside_down, len(votes) != 1, not votes)

    def read(self, path: Path, overlays: Overlays) -> NDArray[Any]:
        luma = _without_overlay(read_photo(path), overlays)
        return np.rot90(luma, 2).copy() if path in self.upside_down else luma


def of_usual_format(paths: Iterable[Path], rejected: Rejected) -> dict[Path, Header]:
    headers = {}
    for path in paths:
        try:
            headers[path] = read_header(path)
        except InputError as error:
            rejected[path] = error
    if not headers:
        return headers
    long, short = mode((header.long_side, header.short_side) for header in headers.values())
    zoom = mode(header.zoom for header in headers.values())
    for path, header in headers.items():
        if (header.long_side, header.short_side) != (long, short):
            size = f"{header.long_side}×{header.short_side}"
            rejected[path] = f"{path.name}: its size is {size}, but most are {long}×{short}"
        elif abs(header.zoom - zoom) > 0.005:
            rejected[path] = f"{path.name}: its digital zoom is {header.zoom:g}, not {zoom:g}"
    return {path: header for path, header in headers.items() if path not in rejected}


@dataclass
class Survey:
    """What one pass over the photos gives."""

    plain: Flats
    marks: dict[Path, agreement.Mark] = field(default_factory=dict)  # of every photo that is read
    portrait: set[Path] = field(default_factory=set)
    textured: set[Path] = field(default_factory=set)  # flats with clouds, grain or dust
    grains: dict[Path, Grain] = field(default_factory=dict)  # of those, and any that go with them
    scenes: dict[Path, Sample] = field(default_factory=dict)
    pictures: dict[Shape, list[Picture]] = field(default_factory=dict)  # a few, to find overlays in
    rejected: Rejected = field(default_factory=dict)


def read_photos(
    headers: dict[Path, Header], shapes: list[Shape], rejected: Rejected, device: str
) -> Photos:
    """One pass serves plain flats and everyday photos, unless a flat is left out or is turned.

    Flats with clouds, grain or dust are summed in a second one, once their groups are known. Photos
    with an overlay are all read again without it.
    """
    survey = _survey(list(headers), shapes, {}, device)
    if overlays := additions.of_photos(survey.pictures):
        survey = _survey(list(headers), shapes, overlays, device)
    rejected |= survey.rejected
    marks, scenes = survey.marks, survey.scenes
    if not marks:
        return Photos()
    views = scenery.views_among([scenes[p].scenery if p in scenes else None for p in marks])
    verdict = agreement.compare(list(marks.values()), views)
    kept = _kept(list(marks), verdict, rejected)
    way = Orientation.by_vote(kept, survey.portrait, headers)
    usable = [path for path in kept if path not in scenes]
    flats, pattern = _flat_samples(usable, survey, way, overlays, rejected)
    quality = verdict.quality([path not in scenes and path not in rejected for path in marks])
    everyday = list(_upright(scenes, kept, way).values())
    erased = tuple(overlays.values())
    return Photos(flats, everyday, pattern, quality, way.either_way_up, way.all_portrait, erased)


def _survey(paths: list[Path], shapes: list[Shape], overlays: Overlays, device: str) -> Survey:
    found, compared = Survey(Flats(shapes, device)), additions.some_of(paths)
    for path, stored in _distinct(counted(paths, "photo"), found.rejected):
        luma = _without_overlay(stored, overlays)
        texture = scenery.Texture.of(luma)
        if path in compared:
            found.pictures.setdefault(shape_of(stored), []).append(texture.image)
        if scenery.is_soft(texture):
            if not is_plain(texture):
                found.textured.add(path)
            flats = len(found.plain.files) + len(found.grains) + 1
            if path in found.textured or _many(len(found.textured), flats):
                found.grains[path] = Grain.of(texture)
            else:
                found.plain.add(path, luma, texture.below(scenery.FAINTEST_TEXTURE))
            middle = agreement.middle_of(resized(luma, shapes[0], device))
            residual = matched_residual(middle, grids=1)
        elif len(found.scenes) < MOST_SCENES:
            residuals = (resting_residual(luma, shape, device) for shape in shapes)
            found.scenes[path] = Sample.of([path], residuals, Scenery.of([luma]))
            residual = found.scenes[path].residual(0, device)
        else:
            found.rejected[path] = TOO_MANY.format(path.name)
            continue
        found.marks[path] = agreement.Mark.of(residual, luma, path not in found.scenes)
        if stored.shape != luma.shape:
            found.portrait.add(path)
    return found


def _without_overlay(stored: NDArray[Any], overlays: Overlays) -> NDArray[Any]:
    """In landscape."""
    overlay, luma = overlays.get(shape_of(stored)), in_landscape(stored)
    return overlay.erased_from(luma) if overlay else luma


def _flat_samples(
    paths: list[Path], survey: Survey, way: Orientation, overlays: Overlays, rejected: Rejected
) -> tuple[list[Sample], Tensor | None]:
    """The samples of these flats, the plain ones' first, and the pattern of them all."""
    read = partial(way.read, overlays=overlays)
    textured = [path for path in paths if path in survey.textured]
    if _many(len(textured), len(paths)):
        textured = paths
    plain, others = survey.plain, [path for path in paths if path not in textured]
    if plain.files != others or not way.upside_down.isdisjoint(others):
        plain = Flats(plain.shapes, plain.device)
        for path in others:
            plain.add(path, luma := read(path), scenery.plain_blocks(luma))
    samples, pattern = _plain_sample(plain, rejected)
    if not textured:
        return samples, pattern
    known = _upright(survey.grains, textured, way)
    grains = {
        path: known.get(path) or Grain.of(scenery.Texture.of(read(path))) for path in textured
    }
    total = plain.total if plain.files else Accumulator()
    samples += _textured_samples(grains, read, plain, total)
    return samples, tidied(total.pattern())


def _many(textured: int, flats: int) -> bool:
    """Whether so many flats have texture that the others are likely to have some of it too."""
    return 4 * textured > flats


def _upright(items: dict[Path, T], kept: Container[Path], way: Orientation) -> dict[Path, T]:
    return {
        path: item.half_turned() if path in way.upside_down else item
        for path, item in items.items()
        if path in kept
    }


def _plain_sample(plain: Flats, rejected: Rejected) -> tuple[list[Sample], Tensor | None]:
    """The plain flats' one sample and their pattern, unless there are none or they are blank."""
    if not plain.files:
        return [], None
    pattern = plain.total.pattern()
    if is_blank(pattern):
        rejected |= {path: BLANK.format(path.name) for path in plain.files}
        return [], None
    return [Sample.of(plain.files, plain.residuals(pattern), None)], pattern


def _textured_samples(
    grains: dict[Path, Grain], read: Callable[[Path], Picture], plain: Flats, total: Accumulator
) -> list[Sample]:
    """A sample for each group of flats with texture. All of them are added to the `total`."""
    grouping, samples = group_flats(grains, MOST_PARTS - bool(plain.files)), []
    for paths in counted(grouping.groups, "group"):
        group = Flats(plain.shapes, plain.device)
        for path in paths:
            group.add(path, read(path), grains[path].soft)
        pattern = group.total.pattern()
        fine, *coarse = (grouping.cleared(r, shape_of(pattern)) for r in group.residuals(pattern))
        # Like a plain pattern, the finest is cleaned where it is used, unless it repeats.
        residuals = [cleaned(fine) if period_of(fine) else fine, *map(cleaned, coarse)]
        layers = tuple(Layer.of(residual[None]) for residual in residuals)
        samples.append(
            Sample(tuple(paths), layers, grouping.scenery_of([grains[p] for p in paths]))
        )
        total.absorb(group.total)
    return samples


def is_blank(pattern: Tensor) -> bool:
    return not pattern.abs().max() > 1e-5


def _distinct(paths: Iterable[Path], rejected: Rejected) -> Iterable[tuple[Path, NDArray[Any]]]:
    originals: dict[bytes, Path] = {}
    for path in paths:
        try:
            luma = read_photo(path)
        except InputError as error:
            rejected[path] = error
            continue
        original = originals.setdefault(hashlib.sha256(luma.data).digest(), path)
        if original == path:
            yield path, luma
        else:
            rejected[path] = f"{path.name}: has the same pixels as {original.name}"


def _kept(paths: list[Path], verdict: agreement.Agreement, rejected: Rejected) -> dict[Path, bool]:
    """The photos of the one camera, and whether each is half turned."""
    if verdict.rivals >= sum(verdict.belongs):
        one = ", ".join(path.name for path in itertools.compress(paths, verdict.belongs))
        raise InputError(
            "the photos are from two or more cameras, and none has more of them than the others; "
            f"keep one camera's. These belong together: {one}"
        )
    for number, path in enumerate(paths):
        if number in verdict.copies:  # it would count its noise as pattern
            original = paths[verdict.copies[number]].name
            rejected[path] = f"{path.name}: has nearly the same pixels as {original}, as a copy has"
        elif not verdict.belongs[number]:
            rejected[path] = (
                f"{path.name}: does not share the other photos' sensor pattern; "
                "it is from another camera, or was zoomed or edited"
            )
    return {
        p: flip for p, flip in zip(paths, verdict.half_turned, strict=True) if p not in rejected
    }


def in_landscape(luma: NDArray[Any]) -> NDArray[Any]:
    return np.rot90(luma).copy() if luma.shape[0] > luma.shape[1] else luma
