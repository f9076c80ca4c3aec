"""Which reference photos share one sensor pattern, and which way up each one is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from prnu_core.imaging.cleaning import TINY, power
from prnu_core.imaging.clear_repeats import repeated_shifts, without_repeats
from prnu_core.imaging.filters import fast_shape
from prnu_core.imaging.scenery import Picture
from prnu_core.imaging.warps import Matrix, Shape, resample
from prnu_core.pooling.copies import copies_among, originals_of, thumbnail_of
from prnu_core.pooling.membership import (
    AGREES,
    LEAST_SHARE,
    MOST_STRANGERS,
    Files,
    membership_of,
    way_up,
)

PATCH_SIDE = 1024
# Flats agree far better than everyday photos, and each is compared with the sum of the others. So
# their patches share this many pixels, which keeps the time and memory of many flats low.
FLAT_PIXELS, LEAST_PATCH_SIDE = 3_600_000, 384
BORDER = 8  # pixels at a residual's edge, which are left out
CLEAR = (
    8.0  # deviations. Below this typical agreement, a stranger cannot be told from a poor photo.
)
LEAST_STRENGTH = 4.0  # of a photo among others that agree clearly


def patch_side_for_flats(count: int) -> int:
    side = int((FLAT_PIXELS / count) ** 0.5) // 64 * 64
    return min(PATCH_SIDE, max(LEAST_PATCH_SIDE, side))


def middle_of(luma: NDArray[Any], shape: Shape, side: int, device: str) -> Tensor:
    """Return the middle of a photo resized to `shape`, for a `Signature` of this `side`."""
    scales = np.divide(luma.shape, shape)
    corner = np.maximum(np.subtract(shape, side + 2 * BORDER), 0) // 2
    height, width = (shape - 2 * corner).tolist()
    top, left = np.maximum(corner * scales - BORDER, 0).astype(int)
    part = torch.from_numpy(luma[top : len(luma) - top, left : luma.shape[1] - left])
    down, across = corner - (top, left) / scales
    return resample(part.to(device).float(), tuple(scales), (down, across), (height, width))


@dataclass(frozen=True)
class Signature:
    """What photos are compared by: a whitened patch of the residual, and a thumbnail.

    The patch is from the centre, so a half turn of the photo turns it in place.
    """

    patch: Tensor
    thumbnail: Picture
    flat: bool

    @classmethod
    def of(
        cls, residual: Tensor, luma: NDArray[Any], flat: bool, side: int = PATCH_SIDE
    ) -> Signature:
        top, left = ((n - min(side, n - 2 * BORDER)) // 2 for n in residual.shape)
        patch = residual[top:-top, left:-left]
        padded = fast_shape(patch.shape)
        spectrum = torch.fft.rfft2(patch, padded)
        phases = spectrum * (power(spectrum) + TINY).rsqrt_()  # JPEG's peaks then count for nothing
        white = torch.fft.irfft2(phases, padded, norm="ortho")[: len(patch), : patch.shape[1]]
        patch = (white * 32).round().clamp(-127, 127).to("cpu", torch.int8)
        step = max(1, len(luma) // 256)
        return cls(patch, thumbnail_of(luma[::step, ::step]), flat)


@dataclass(frozen=True)
class Agreement:
    """Which photos belong to the one camera, which way up each is, and which are copies."""

    belongs: list[bool]
    half_turned: list[bool]  # relative to one of the photos that belong
    copies: dict[int, int]  # each copy's original
    rivals: int  # the most photos, among those that do not belong, that may share another pattern
    correlations: Matrix  # once they are all one way up

    def quality(self, among: Sequence[bool]) -> float | None:
        """Return the share of the chosen photos' summed energy that is pattern.

        Only photos that belong and are marked in `among` count, and they must show no scene. Return
        None if there are fewer than two.
        """
        chosen = np.flatnonzero(np.logical_and(among, self.belongs))
        if (kept := len(chosen)) < 2:
            return None
        mean = max(0.0, float(self.correlations[chosen][:, chosen].sum()) / (kept * (kept - 1)))
        return kept * mean / (1 + (kept - 1) * mean)  # Spearman and Brown's formula


def compare(signatures: Sequence[Signature], scene_labels: Sequence[int]) -> Agreement:
    """Find the photos of the one camera, their copies, and which way up each one is.

    Photos of one scene agree whatever camera took them, so that counts for nothing.
    """
    count, size = len(signatures), signatures[0].patch.numel()
    same, turned = _correlations(_unrepeated([signature.patch for signature in signatures]))
    either_way = np.maximum(same, turned)
    # Flats agree far better than everyday photos do, so they are a kind of their own.
    thumbnails, kinds = [each.thumbnail for each in signatures], [each.flat for each in signatures]
    copies = originals_of(copies_among(either_way, thumbnails, kinds), either_way)
    originals = [number for number in range(count) if number not in copies]
    comparable = np.not_equal.outer(scene_labels, scene_labels)

    def agreement(own: Files, others: Files) -> float:
        pairs = np.ix_(list(own), list(others))
        alike = np.equal.outer(list(own.values()), list(others.values()))
        correlations = np.where(alike, same[pairs], turned[pairs])[comparable[pairs]]
        return float(correlations.sum() * (size / max(len(correlations), 1)) ** 0.5)

    found = membership_of(originals, agreement)
    members = found.members if len(found.members) > 1 else dict.fromkeys(originals, False)
    with_members = {number: way_up(number, members, agreement) for number in originals}
    typical = median(with_members[number][0] for number in members)
    agreeing = {n for n in originals if with_members[n][0] > LEAST_STRENGTH}
    strong = {n for n in agreeing if with_members[n][0] > LEAST_SHARE * typical}
    kept = set(originals)
    if typical > CLEAR:
        # A faint photo of a scene is weighted down, but flats are all summed alike.
        kept = strong | {n for n in agreeing if not kinds[n]}
        kept -= {number for group in found.groups[1:] if len(group) > 1 for number in group}
    elif len(originals) > 2:  # a match may rest on any flat, so each must agree a little
        kept -= {n for n in originals if kinds[n] and with_members[n][0] < AGREES}
    # So few may be another camera's, and all the others the camera's own, faint photos.
    are_few = len(members) <= MOST_STRANGERS < len(originals) / 2
    if are_few:
        kept |= {number for number in originals if not kinds[number]}
    belongs = [number in kept for number in range(count)]
    flipped = np.array([n in with_members and with_members[n][1] for n in range(count)])
    rivals = max((sum(not belongs[n] for n in group) for group in found.groups[1:]), default=0)
    if are_few:
        rivals = max(rivals, len(originals) - len(kept))
    aligned = np.where(flipped[:, None] == flipped, same, turned) * comparable
    return Agreement(belongs, flipped.tolist(), copies, rivals, aligned)


def _unrepeated(patches: list[Tensor]) -> list[Tensor]:
    """Return the patches flattened, and without any tiled pattern.

    Such a pattern would tie other cameras' photos to these.
    """
    halves = torch.zeros(2, *patches[0].shape)
    for number, patch in enumerate(patches):
        halves[number % 2] += patch
    if shifts := repeated_shifts(halves[0], halves[1]):
        own = (without_repeats(patch.float(), shifts) for patch in patches)
        patches = [each.round_().clamp_(-127, 127).to(torch.int8) for each in own]
    return [patch.flatten() for patch in patches]


def _correlations(patches: Sequence[Tensor]) -> tuple[Matrix, Matrix]:
    """Return the correlations of all pairs as they are, and with one given a half turn."""
    size, step = len(patches[0]), 2**14
    products = torch.zeros(2, len(patches), len(patches), dtype=torch.float64)
    for start in range(0, size, step):
        head = torch.stack([s[start : start + step] for s in patches]).float()
        tail = torch.stack([s[max(0, size - start - step) : size - start] for s in patches])
        products += head @ torch.stack([head, tail.float().flip(1)]).mT
    norms = products[0].diagonal().sqrt() + TINY
    same, turned = (products / norms / norms[:, None]).numpy()
    return same, turned
