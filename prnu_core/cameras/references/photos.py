"""Reference photos: equation 2 of the paper for the flat ones, and a sample of each other one."""

from __future__ import annotations

import hashlib
import itertools
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from statistics import mode
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from prnu_core.cameras.references import agreement
from prnu_core.cameras.references.sample import Rejected, Sample
from prnu_core.imaging import scenery
from prnu_core.imaging.cleaning import remove_block_pattern, remove_linear_pattern
from prnu_core.imaging.matched_filter import resting_residual
from prnu_core.imaging.scenery import Scenery
from prnu_core.imaging.warps import Shape, resized, shape_of
from prnu_core.imaging.wavelet import wavelet_residual
from prnu_core.media.photo import Header, read_header, read_photo
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.progress import counted

MOST_SCENES = 150  # each is held in memory, at up to 7 MB


class Accumulator:
    """Σ I·W and Σ I², so that any number of photos needs the memory of a few."""

    def __init__(self) -> None:
        self.sums: Tensor | None = None

    def add(self, image: Tensor, weights: Tensor | None = None) -> Tensor:
        """Add one image (H, W), and return its residual."""
        residual = wavelet_residual(image)
        if weights is not None:
            residual *= weights
        if self.sums is None:
            self.sums = image.new_zeros(2, *image.shape)
        self.sums[0].addcmul_(image, residual)
        self.sums[1].addcmul_(image, image)
        return residual

    def pattern(self) -> Tensor:
        assert self.sums is not None
        return remove_linear_pattern(self.sums[0] / (self.sums[1] + 1))


class Flats:
    """The sum of the photos that show no scene."""

    def __init__(self, shapes: list[Shape], device: str) -> None:
        self.shapes, self.device, self.total = shapes, device, Accumulator()
        self.files: list[Path] = []
        # Shrunk first, the photos give the low frequencies that the wavelet residual leaves out.
        self._small = np.zeros(shapes[min(1, len(shapes) - 1)], np.float32)
        self._plain: list[scenery.Blocks] = []

    def add(self, path: Path, luma: NDArray[Any], plain: scenery.Blocks) -> Tensor:
        """Returns the photo's residual at the finest size. Its few textured blocks are left out."""
        image = torch.from_numpy(luma).to(self.device).float()
        residual = self.total.add(image, None if plain.all() else self._weights(plain, luma.shape))
        self._small += resized(luma, shape_of(self._small)).numpy()
        self._plain.append(plain)
        self.files.append(path)
        return resized(residual.cpu().numpy(), self.shapes[0], self.device)

    def sample(self, pattern: Tensor) -> Sample:
        fine = resized(remove_block_pattern(pattern).cpu().numpy(), self.shapes[0], self.device)
        mean = self._small / len(self.files)
        plain = np.mean(self._plain, axis=0) > 0.9  # the mean thins out what few photos show
        coarse = [
            resting_residual(mean, shape, self.device) * self._weights(plain, shape)
            for shape in self.shapes[1:]
        ]
        return Sample.of(self.files, [fine, *coarse], None)

    def _weights(self, plain: scenery.Blocks, shape: Shape) -> Tensor:
        return torch.from_numpy(scenery.mask_of(plain, shape)).to(self.device)


@dataclass(frozen=True)
class Photos:
    """All are in landscape, and the same way up. `pattern` and `quality` are the flats' alone."""

    samples: list[Sample] = field(default_factory=list)
    used: tuple[Path, ...] = ()
    pattern: Tensor | None = None
    quality: float | None = None
    either_way_up: bool = False
    all_portrait: bool = False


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
    """One pass serves a tidy folder. The flats get a second if one is left out or is turned."""
    flats, marks, portrait = Flats(shapes, device), {}, set()
    scenes: dict[Path, Sample] = {}
    for path, stored in _distinct(counted(headers, "photo"), rejected):
        luma = _landscape(stored)
        if scenery.is_flat(plain := scenery.plain_blocks(luma)):
            residual = flats.add(path, luma, plain)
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
    turned = _kept(list(marks), verdict, rejected)
    # Photos still in landscape vote on which way is up. One that kept its EXIF counts double.
    votes: Counter[bool] = Counter()
    for path in turned:
        if path not in portrait:
            votes[turned[path]] += 2 if headers[path].model else 1
    up = votes.most_common()[0][0] if votes else next(iter(turned.values()))
    if any(turned.get(path) != up for path in flats.files):
        again, flats = [path for path in flats.files if path in turned], Flats(shapes, device)
        for path in again:
            luma = np.rot90(_landscape(read_photo(path)), 2 * (turned[path] != up)).copy()
            flats.add(path, luma, scenery.plain_blocks(luma))
    samples = [s if turned[p] == up else s.half_turned() for p, s in scenes.items() if p in turned]
    pattern = flats.total.pattern() if flats.files else None
    if pattern is not None and pattern.abs().max() > 1e-5:
        samples.insert(0, flats.sample(pattern))
    elif pattern is not None:
        blank = {path: f"{path.name}: is blank, with no sensor noise" for path in flats.files}
        rejected |= blank
        pattern, turned = None, {path: flip for path, flip in turned.items() if path not in blank}
    quality = verdict.quality([path in flats.files for path in marks])
    return Photos(samples, tuple(turned), pattern, quality, len(votes) != 1, not votes)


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


def _landscape(luma: NDArray[Any]) -> NDArray[Any]:
    return np.rot90(luma).copy() if luma.shape[0] > luma.shape[1] else luma
