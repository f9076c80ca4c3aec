"""All files against each other as they lie, and with one of each pair given a half turn."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_ndtr
from torch import Tensor

from prnu_core.casework.linking.reading import FilteredFile
from prnu_core.imaging import shared_texture
from prnu_core.imaging.chance import block_side
from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.filters import blocks_of
from prnu_core.imaging.warps import shape_of
from prnu_core.runtime.progress import counted
from prnu_core.runtime.threads import in_order

Table = NDArray[Any]
FILES_AT_ONCE = 50  # on each side. More would read each from the store less often, in more memory.
# A copy shares its original's noise. Different flats of a real camera stay below 0.2.
SURE_COPY, LIKELY_COPY = 0.85, 0.4
SAME_LIGHT = 0.4  # grey levels, by which the thumbnails of a likely copy differ at most


@dataclass(frozen=True)
class Band:
    """One of a file's stored residuals.

    `share` is its part of the prior. Unrelated real files' strengths scatter up to `caution` times
    as widely as they should. Two files' codecs may agree at shifts that are multiples of `grid`.
    """

    name: str
    share: float
    caution: float
    grid: int

    def score(self, strength: ArrayLike) -> Table:
        """−log of the p-value, which also pays for trying both ways up."""
        score: Table = np.log(self.share / 2) - log_ndtr(
            -np.asarray(strength, float) / self.caution
        )
        return score


BANDS = (Band("fine", 0.5, 1.05, 8), Band("broad", 0.2, 1.05, 24), Band("low", 0.3, 1.15, 24))


@dataclass(frozen=True)
class Pairwise:
    """The first two tables are by band, half turn, file and file, and 0 where the sizes differ.

    The others are by file and file.
    """

    strengths: Table
    correlations: Table
    one_scene: Table
    copies: Table

    @classmethod
    def of(cls, files: Sequence[FilteredFile], device: str, threads: int) -> Pairwise:
        count = len(files)
        names = [*(band.name for band in BANDS), "band"]
        strengths, correlations = np.zeros((2, len(names), 2, count, count), np.float32)
        batches = [(n, *pair) for n, name in enumerate(names) for pair in _batches(files, name)]

        def compare(batch: tuple[int, list[int], list[int]]) -> tuple[Table, Table]:
            number, rows, columns = batch
            first, second = ([files[n] for n in side] for side in (rows, columns))
            return _compared(first, second, names[number], device)

        done = in_order(compare, counted(batches, "comparison"), threads)
        for (number, rows, columns), results in zip(batches, done, strict=True):
            for table, values in zip((strengths, correlations), results, strict=True):
                table[number][:, *np.ix_(rows, columns)] = values
                table[number][:, *np.ix_(columns, rows)] = values.swapaxes(1, 2)
        one_scene = correlations[-1].max(0) > shared_texture.ONE_SCENE
        copies = _copies(files, correlations[names.index("broad")])
        return cls(strengths[:-1], correlations[:-1], one_scene, copies)

    def scores(self) -> Table:
        """By file and file, the best of all bands and both ways up."""
        each = (band.score(self.strengths[n].max(0)) for n, band in enumerate(BANDS))
        best: Table = np.maximum.reduce(list(each))
        return best


def _batches(files: Sequence[FilteredFile], name: str) -> list[tuple[list[int], list[int]]]:
    """Pairs of lists of files, which hold every pair whose arrays of that name have one shape."""
    by_shape = defaultdict(list)
    for number, file in enumerate(files):
        by_shape[file.shapes[name]].append(number)
    batches: list[tuple[list[int], list[int]]] = []
    for alike in by_shape.values():
        lists = [alike[n : n + FILES_AT_ONCE] for n in range(0, len(alike), FILES_AT_ONCE)]
        batches += itertools.combinations_with_replacement(lists, 2)
    return batches


def _compared(
    first: Sequence[FilteredFile], second: Sequence[FilteredFile], name: str, device: str
) -> tuple[Table, Table]:
    """Each pair's `block_strength` and correlation, by half turn, first file and second file.

    For the texture, the share of `shared_texture.alike_blocks` takes the correlation's place.
    """
    one = _stacked(first, name, device)
    other = one if first == second else _stacked(second, name, device)
    is_texture, height = name == "band", one.shape[1]
    side = shared_texture.BLOCK if is_texture else block_side(shape_of(one))
    total, squares = torch.zeros(2, len(one), 2 * len(other), device=device)
    energies = torch.zeros(len(one) + 2 * len(other), device=device)
    count = 0
    for top in range(0, height - side + 1, side):  # a row of blocks at a time
        rows, rows_turned = slice(top, top + side), slice(height - top - side, height - top)
        strips = torch.cat([one[:, rows], other[:, rows], other[:, rows_turned].flip(1, 2)])
        blocks = blocks_of(strips, side, side).flatten(2).float().transpose(0, 1)
        if is_texture:
            blocks = blocks / (blocks.norm(dim=2, keepdim=True) + TINY)
        sums = blocks[:, : len(one)] @ blocks[:, len(one) :].mT
        if is_texture:
            sums = (sums > shared_texture.ALIKE).float()
        total += sums.sum(0)
        squares += sums.square_().sum(0)
        energies += blocks.norm(dim=2).square_().sum(0)
        count += len(blocks)
    strengths = total / ((squares - total**2 / count).clamp(min=0) + TINY).sqrt()
    norms = torch.outer(energies[: len(one)].sqrt(), energies[len(one) :].sqrt()) + TINY
    correlations = total / (count if is_texture else norms)
    return _by_turn(strengths), _by_turn(correlations)


def _stacked(files: Sequence[FilteredFile], name: str, device: str) -> Tensor:
    arrays = [torch.from_numpy(file.store.array(file.digest, name)) for file in files]
    return torch.stack(arrays).to(device)


def _by_turn(values: Tensor) -> Table:
    return values.unflatten(1, (2, -1)).transpose(0, 1).cpu().numpy()


def _copies(files: Sequence[FilteredFile], correlations: Table) -> Table:
    """The pairs with nearly the same noise, or with much of it and the very same light."""
    thumbnails = torch.stack([file.tensor("thumbnail", "cpu").flatten() for file in files]).double()
    gaps = torch.cdist(thumbnails, torch.stack([thumbnails, thumbnails.flip(1)]))
    same_light = gaps.numpy() / thumbnails.shape[1] ** 0.5 < SAME_LIGHT
    upright, half_turned = correlations > np.where(same_light, LIKELY_COPY, SURE_COPY)
    copies: Table = upright | half_turned
    return copies
