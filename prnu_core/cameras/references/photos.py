"""Reference photos: which are flat, which belong together, and a sample of each group of them."""

from __future__ import annotations

import hashlib
import itertools
from collections import Counter
from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from statistics import mode
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from prnu_core.cameras.parts import MOST_PARTS, Layer
from prnu_core.cameras.references import agreement
from prnu_core.cameras.references.flats import Accumulator, Flats
from prnu_core.cameras.references.grain import Grain, group_flats, is_plain, is_soft
from prnu_core.cameras.references.sample import Rejected, Sample
from prnu_core.imaging import scenery
from prnu_core.imaging.cleaning import (
    cleaned,
    period_of,
    tidied,
)
from prnu_core.imaging.matched_filter import matched_residual, resting_residual
from prnu_core.imaging.scenery import Scenery
from prnu_core.imaging.warps import Shape, resized, shape_of
from prnu_core.media.photo import Header, read_header, read_photo
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.progress import counted

MOST_SCENES = 150  # each is held in memory, at up to 7 MB
BLANK = "{}: is blank, with no sensor noise"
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

    def read(self, path: Path) -> NDArray[Any]:
        luma = in_landscape(read_photo(path))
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


def read_photos(
    headers: dict[Path, Header], shapes: list[Shape], rejected: Rejected, device: str
) -> Photos:
    """One pass serves plain flats and everyday photos, unless a flat is left out or is turned.

    Flats with clouds, grain or dust are summed in a second one, once their groups are known.
    """
    plain, marks, portrait = Flats(shapes, device), {}, set()
    textured: set[Path] = set()
    grains: dict[Path, Grain] = {}  # of those, and of others that may have to go with them
    scenes: dict[Path, Sample] = {}
    for path, stored in _distinct(counted(headers, "photo"), rejected):
        luma = in_landscape(stored)
        texture = scenery.Texture.of(luma)
        flat = is_soft(texture)
        if flat and not is_plain(texture):
            textured.add(path)
        flats_so_far = len(plain.files) + len(grains) + 1
        if flat:
            if path in textured or _many(len(textured), flats_so_far):
                grains[path] = Grain.of(texture)
            else:
                plain.add(path, luma, texture.below(scenery.FAINTEST_TEXTURE))
            middle = agreement.middle_of(resized(luma, shapes[0], device))
            residual = matched_residual(middle, grids=1)
        elif len(scenes) < MOST_SCENES:
            residuals = (resting_residual(luma, shape, device) for shape in shapes)
            scenes[path] = Sample.of([path], residuals, Scenery.of([luma]))
            residual = scenes[path].residual(0, device)
        else:
            rejected[path] = f"{path.name}: only the first {MOST_SCENES} everyday photos are used"
            continue
        marks[path] = agreement.Mark.of(residual, luma, path not in scenes)
        portrait |= {path} if stored.shape != luma.shape else set()
    if not marks:
        return Photos()
    views = scenery.views_among([scenes[p].scenery if p in scenes else None for p in marks])
    verdict = agreement.compare(list(marks.values()), views)
    kept = _kept(list(marks), verdict, rejected)
    way = Orientation.by_vote(kept, portrait, headers)
    usable = [path for path in kept if path not in scenes]
    textured.intersection_update(usable)
    if _many(len(textured), len(usable)):
        textured.update(usable)
    plain = _summed_again(plain, [path for path in usable if path not in textured], way)
    flats, pattern = _plain_sample(plain, rejected)
    if textured:
        known = _upright(grains, textured, way)
        grains = {
            path: known.get(path) or Grain.of(scenery.Texture.of(way.read(path)))
            for path in usable
            if path in textured
        }
        total = plain.total if plain.files else Accumulator()
        flats += _textured_samples(grains, way, plain, total)
        pattern = tidied(total.pattern())
    quality = verdict.quality([path not in scenes and path not in rejected for path in marks])
    everyday = list(_upright(scenes, kept, way).values())
    return Photos(flats, everyday, pattern, quality, way.either_way_up, way.all_portrait)


def _many(textured: int, flats: int) -> bool:
    """Whether so many flats have texture that the others are likely to have some of it too."""
    return 4 * textured > flats


def _summed_again(plain: Flats, paths: list[Path], way: Orientation) -> Flats:
    """The sum of just these flats, upright. It is `plain` if the first pass got that right."""
    if plain.files == paths and way.upside_down.isdisjoint(paths):
        return plain
    plain = Flats(plain.shapes, plain.device)
    for path in paths:
        luma = way.read(path)
        plain.add(path, luma, scenery.plain_blocks(luma))
    return plain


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
    grains: dict[Path, Grain], way: Orientation, plain: Flats, total: Accumulator
) -> list[Sample]:
    """A sample for each group of flats with texture. All of them are added to the `total`."""
    grouping, samples = group_flats(grains, MOST_PARTS - bool(plain.files)), []
    for paths in counted(grouping.groups, "group"):
        group = Flats(plain.shapes, plain.device)
        for path in paths:
            group.add(path, way.read(path), grains[path].soft)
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
