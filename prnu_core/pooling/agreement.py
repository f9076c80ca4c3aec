"""Which reference photos share one sensor pattern, and which way up each one is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from prnu_core.imaging.cleaning import TINY, power
from prnu_core.imaging.clear_repeats import repeated_shifts, without_repeats
from prnu_core.imaging.filters import fast_shape
from prnu_core.imaging.warps import Matrix, Shape, resample, resized

PATCH_SIDE = 1024
# Flats agree far better than everyday photos, and each is compared with the sum of the others. So
# their patches share this many pixels, which keeps the time and memory of many flats low.
FLAT_PIXELS, LEAST_PATCH_SIDE = 3_600_000, 384
BORDER = 8  # pixels at a residual's edge, which are left out
LINKED = 5.0  # deviations of correlation that tie two photos together
CLEAR = 8.0  # below this typical agreement, a stranger cannot be told from a poor photo
LEAST_SHARE = 0.15  # of the typical agreement; cameras of one model reach a few percent
# A copy shares its original's noise too, and so much more than the camera's other photos do.
SURE_COPY, COPY_EXCESS = 0.85, 0.15
SAME_LIGHT = 0.98  # the correlation of a copy's thumbnail


def patch_side_for_flats(count: int) -> int:
    side = int((FLAT_PIXELS / count) ** 0.5) // 64 * 64
    return min(PATCH_SIDE, max(LEAST_PATCH_SIDE, side))


def middle_of(luma: NDArray[Any], shape: Shape, side: int, device: str) -> Tensor:
    """As much of a photo, brought to `shape`, as a `Signature` of this `side` needs."""
    scales = np.divide(luma.shape, shape)
    corner = np.maximum(np.subtract(shape, side + 2 * BORDER), 0) // 2
    height, width = (shape - 2 * corner).tolist()
    top, left = np.maximum(corner * scales - BORDER, 0).astype(int)
    part = torch.from_numpy(luma[top : len(luma) - top, left : luma.shape[1] - left])
    down, across = corner - (top, left) / scales
    return resample(part.to(device).float(), tuple(scales), (down, across), (height, width))


@dataclass(frozen=True)
class Signature:
    """A whitened patch from a residual's centre, which a half turn turns in place; a thumbnail."""

    patch: Tensor
    thumbnail: Matrix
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
        small = resized(luma[::step, ::step], (12, 16)).double().numpy().ravel()
        small -= small.mean()
        return cls(patch, small / (np.linalg.norm(small) + TINY), flat)


@dataclass(frozen=True)
class Agreement:
    belongs: list[bool]
    half_turned: list[bool]  # relative to one of the photos that belong
    copies: dict[int, int]  # each copy's original
    rivals: int  # the most photos, among those that do not belong, that share another pattern
    correlations: Matrix  # once they are all one way up

    def quality(self, among: Sequence[bool]) -> float | None:
        """The share of their sum's energy that is pattern, if they show no scene."""
        chosen = np.flatnonzero(np.logical_and(among, self.belongs))
        if (kept := len(chosen)) < 2:
            return None
        mean = max(0.0, float(self.correlations[chosen][:, chosen].sum()) / (kept * (kept - 1)))
        return kept * mean / (1 + (kept - 1) * mean)  # Spearman and Brown's formula


def compare(signatures: Sequence[Signature], scene_labels: Sequence[int]) -> Agreement:
    """Photos of one scene agree whatever camera took them, so that counts for nothing."""
    count, size = len(signatures), signatures[0].patch.numel()
    same, turned = _correlations(_unrepeated([signature.patch for signature in signatures]))
    copies = _copies(np.maximum(same, turned), signatures)
    original = ~np.isin(np.arange(count), list(copies))
    others = (np.array(scene_labels)[:, None] != scene_labels) * np.outer(original, original)
    links = np.maximum(same, turned) * others * size**0.5 > LINKED
    seed = int(links.sum(1).argmax())
    members = links[seed] | (np.arange(count) == seed) if links.any() else original
    flipped = links[seed] & (turned[seed] > same[seed])
    for _ in range(2):  # each photo against the sum of the other members, as it is and turned
        weights = members * others
        spread = np.sqrt(np.maximum(weights.sum(1), 1) / size)
        upright = (np.where(flipped, turned, same) * weights).sum(1) / spread
        inverted = (np.where(flipped, same, turned) * weights).sum(1) / spread
        flipped = inverted > np.maximum(upright, LINKED)
        strength = np.where(flipped, inverted, upright)
        typical = float(np.median(strength[members]))
        least = max(LINKED - 1, LEAST_SHARE * typical) if typical > CLEAR else -np.inf
        members = original & ((strength > least) | (members & ~weights.any(1)))
    aligned = np.where(flipped[:, None] == flipped, same, turned) * others
    rivals = int(links[~members][:, ~members].sum(1).max(initial=0))
    return Agreement(members.tolist(), flipped.tolist(), copies, rivals + (rivals > 0), aligned)


def _copies(correlations: Matrix, signatures: Sequence[Signature]) -> dict[int, int]:
    """Of two photos with one light and one noise, the one less like the rest is the copy."""
    thumbnails, flat = (
        np.array([m.thumbnail for m in signatures]),
        np.array([m.flat for m in signatures]),
    )
    alike = np.maximum(thumbnails @ thumbnails.T, thumbnails @ thumbnails[:, ::-1].T) > SAME_LIGHT
    copies: dict[int, int] = {}
    for pair in np.argwhere(np.triu(alike & (correlations > COPY_EXCESS), 1)).tolist():
        peers = flat == flat[pair[0]]  # flats agree far better than everyday photos do
        peers[pair] = False
        rest = correlations[pair][:, peers]
        bar = min(SURE_COPY, np.quantile(rest, 0.75) + COPY_EXCESS) if rest.size else SURE_COPY
        if correlations[pair[0], pair[1]] > bar and not copies.keys() & set(pair):
            first, second = np.median(rest, axis=1) if rest.size else (0, 0)
            kept, copy = pair[::-1] if second > 1.05 * abs(first) else pair
            copies[copy] = kept
    return copies


def _unrepeated(patches: list[Tensor]) -> list[Tensor]:
    """Flat, and without a tiled pattern, which would tie other cameras' photos to these."""
    halves = torch.zeros(2, *patches[0].shape)
    for number, patch in enumerate(patches):
        halves[number % 2] += patch
    if shifts := repeated_shifts(halves[0], halves[1]):
        own = (without_repeats(patch.float(), shifts) for patch in patches)
        patches = [each.round_().clamp_(-127, 127).to(torch.int8) for each in own]
    return [patch.flatten() for patch in patches]


def _correlations(patches: Sequence[Tensor]) -> tuple[Matrix, Matrix]:
    """Between all photos as they are, and with one of each pair given a half turn."""
    size, step = len(patches[0]), 2**14
    products = torch.zeros(2, len(patches), len(patches), dtype=torch.float64)
    for start in range(0, size, step):
        head = torch.stack([s[start : start + step] for s in patches]).float()
        tail = torch.stack([s[max(0, size - start - step) : size - start] for s in patches])
        products += head @ torch.stack([head, tail.float().flip(1)]).mT
    norms = products[0].diagonal().sqrt() + TINY
    same, turned = (products / norms / norms[:, None]).numpy()
    return same, turned
