"""All files against each other without alignment, both as stored and with a half turn."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from prnu_core.casework.linking.reading import FilteredFile
from prnu_core.evidence.at_rest import score_at_rest
from prnu_core.imaging import shared_texture
from prnu_core.imaging.chance import block_side
from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.filters import blocks_of
from prnu_core.pooling.copies import copies_among, copies_by_hash
from prnu_core.runtime.progress import counted
from prnu_core.runtime.threads import in_order

Table = NDArray[Any]
Batch = Sequence[FilteredFile]
FILES_AT_ONCE = 50  # on each side. More would read each from the store less often, in more memory.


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
        """Return −log of a strength's p-value, corrected for trying both ways up."""
        return score_at_rest(strength, self.share / 2, self.caution)


FINE = Band("fine", share=0.5, caution=1.05, grid=8)
BROAD = Band("broad", share=0.2, caution=1.05, grid=24)
LOW = Band("low", share=0.3, caution=1.15, grid=24)
BANDS = (FINE, BROAD, LOW)


@dataclass(frozen=True)
class Pairwise:
    """Tables that compare every two files without alignment.

    `strengths` and `correlations` are indexed by band, half turn, file and file, and are 0 where
    the sizes differ. The others are indexed by file and file.
    """

    strengths: Table
    correlations: Table
    one_scene: Table
    copies: Table
    with_effects: Table

    @classmethod
    def of(cls, files: Sequence[FilteredFile], device: str, threads: int) -> Pairwise:
        size = (len(BANDS), 2, len(files), len(files))
        strengths, correlations = np.zeros((2, *size), np.float32)
        for number, band in enumerate(BANDS):
            compare = partial(_compared_residuals, name=band.name, device=device)
            strengths[number], correlations[number] = _tables(files, band.name, compare, threads)
        (alike,) = _tables(files, "texture", partial(_alike_shares, device=device), threads)
        one_scene = alike.max(0) > shared_texture.ONE_SCENE
        thumbnails = [file.array("thumbnail") for file in files]
        copies = copies_among(correlations[BANDS.index(BROAD)].max(0), thumbnails)
        # A clean video's sum is mostly pattern, so only its single frames can show a copy.
        photos = np.array([not file.is_video for file in files])
        copies = copies & np.outer(photos, photos) | copies_by_hash([f.digests() for f in files])
        has_effect = [bool(file.effect) for file in files]  # tags may name only one of several
        return cls(strengths, correlations, one_scene, copies, np.outer(has_effect, has_effect))

    def scores(self) -> Table:
        """Return each pair's best score over all bands and both ways up, by file and file."""
        each = (band.score(self.strengths[n].max(0)) for n, band in enumerate(BANDS))
        best: Table = np.maximum.reduce(list(each))
        return best


def _tables(
    files: Batch, name: str, compare: Callable[[Batch, Batch], Tensor], threads: int
) -> Table:
    """Return what `compare` gives for the files, indexed by measure, half turn, file and file.

    `compare` gets two batches at a time, and meets every pair of files whose arrays of this `name`
    have the same shape.
    """
    by_shape = defaultdict(list)
    for number, file in enumerate(files):
        by_shape[file.shapes[name]].append(number)
    pairs: list[tuple[list[int], list[int]]] = []
    for alike in by_shape.values():
        batches = [alike[n : n + FILES_AT_ONCE] for n in range(0, len(alike), FILES_AT_ONCE)]
        pairs += itertools.combinations_with_replacement(batches, 2)

    def compared(pair: tuple[list[int], list[int]]) -> Table:
        return compare([files[n] for n in pair[0]], [files[n] for n in pair[1]]).cpu().numpy()

    tables = None
    results = in_order(compared, counted(pairs, "comparison"), threads)
    for (rows, columns), values in zip(pairs, results, strict=True):
        if tables is None:
            tables = np.zeros((len(values), 2, len(files), len(files)), np.float32)
        down, across = np.ix_(rows, columns)
        tables[:, :, down, across] = tables[:, :, across, down] = values
    assert tables is not None
    return tables


def _compared_residuals(first: Batch, second: Batch, *, name: str, device: str) -> Tensor:
    """Return each pair's `block_strength` and its correlation, both ways up."""
    total, squares = torch.zeros(2, 2, len(first), len(second), device=device)
    own, theirs, count = total.new_zeros(len(first), 1), total.new_zeros(2, 1, len(second)), 0
    for one, other in _block_rows(first, second, name, block_side(first[0].shapes[name]), device):
        sums = one @ other.mT
        total += sums.sum(1)
        squares += sums.square_().sum(1)
        own += one.norm(dim=-1).square_().sum(0)[:, None]
        theirs += other.norm(dim=-1).square_().sum(1)[:, None]
        count += len(one)
    strengths = total / ((squares - total**2 / count).clamp(min=0) + TINY).sqrt()
    return torch.stack([strengths, total / (own.sqrt() * theirs.sqrt() + TINY)])


def _alike_shares(first: Batch, second: Batch, *, device: str) -> Tensor:
    """Return for each pair the share of its blocks that are `shared_texture.alike_blocks`."""
    alike, count = torch.zeros(1, 2, len(first), len(second), device=device), 0
    for one, other in _block_rows(first, second, "texture", shared_texture.BLOCK, device):
        correlations = F.normalize(one, dim=-1) @ F.normalize(other, dim=-1).mT
        alike += (correlations > shared_texture.ALIKE).sum(1)
        count += len(one)
    return alike / count


def _block_rows(
    first: Batch, second: Batch, name: str, side: int, device: str
) -> Iterator[tuple[Tensor, Tensor]]:
    """Yield each row of whole blocks in the two batches' arrays, by block, file and pixel.

    The second batch's row comes twice, on a leading axis: as it is, and with a half turn.
    """
    one = _stacked(first, name, device)
    other = one if first == second else _stacked(second, name, device)
    height = one.shape[1]
    for top in range(0, height - side + 1, side):
        rows, rows_turned = slice(top, top + side), slice(height - top - side, height - top)
        both_ways = torch.stack([other[:, rows], other[:, rows_turned].flip(1, 2)])
        yield _by_block(one[:, rows], side), _by_block(both_ways, side)


def _stacked(files: Batch, name: str, device: str) -> Tensor:
    arrays = [torch.from_numpy(file.array(name)) for file in files]
    return torch.stack(arrays).to(device)


def _by_block(strips: Tensor, side: int) -> Tensor:
    """Cut strips (..., files, side, W) into float blocks (..., blocks, files, pixels)."""
    return blocks_of(strips, side, side).transpose(-4, -3).flatten(-2).float()
