"""Which reference photos share one sensor pattern, and which way up each one is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from prnu_core.cleaning import TINY
from prnu_core.warps import Matrix

PATCH_SIDE = 768
LINKED = 5.0  # deviations of correlation that tie two photos together
CLEAR = 8.0  # below this typical agreement, a stranger cannot be told from a poor photo
LEAST_SHARE = 0.15  # of the typical agreement; cameras of one model reach a few percent


@dataclass(frozen=True)
class Agreement:
    belongs: list[bool]
    half_turned: list[bool]  # relative to one of the photos that belong
    quality: float | None  # the share of the estimate's energy that is pattern, not noise
    rivals: int  # the most photos, among those that do not belong, that share another pattern


def signature(residual: Tensor) -> Tensor:
    """A small, whitened patch from the centre, which a half turn of the photo turns in place."""
    top, left = ((n - min(PATCH_SIDE, n // 2)) // 2 for n in residual.shape)
    patch = residual[top:-top, left:-left]
    spectrum = torch.fft.rfft2(patch)  # phases alone: JPEG's periodic peaks count for nothing
    white = torch.fft.irfft2(spectrum / (spectrum.abs() + TINY), patch.shape, norm="ortho")
    return (white * 32).round().clamp(-127, 127).to("cpu", torch.int8).flatten()


def compare(signatures: Sequence[Tensor]) -> Agreement:
    count, size = len(signatures), len(signatures[0])
    same, turned = _correlations(signatures)
    others = 1 - np.eye(count)
    links = np.maximum(same, turned) * others * size**0.5 > LINKED
    seed = int(links.sum(1).argmax())
    members = links[seed] | (np.arange(count) == seed) if links.any() else np.ones(count, bool)
    flipped = links[seed] & (turned[seed] > same[seed])
    for _ in range(2):  # each photo against the sum of the other members, as it is and turned
        weights = members * others
        spread = np.sqrt(np.maximum(weights.sum(1), 1) / size)
        upright = (np.where(flipped, turned, same) * weights).sum(1) / spread
        inverted = (np.where(flipped, same, turned) * weights).sum(1) / spread
        flipped = inverted > np.maximum(upright, LINKED)
        strength = np.where(flipped, inverted, upright)
        typical = float(np.median(strength[members]))
        members = strength > (
            max(LINKED - 1, LEAST_SHARE * typical) if typical > CLEAR else -np.inf
        )
    kept = int(members.sum())
    quality = None
    if kept > 1:
        aligned = np.where(flipped[:, None] == flipped, same, turned) * others
        mean = max(0.0, float(aligned[members][:, members].sum()) / (kept * (kept - 1)))
        quality = kept * mean / (1 + (kept - 1) * mean)  # Spearman and Brown's formula
    rivals = int(links[~members][:, ~members].sum(1).max(initial=0))
    return Agreement(members.tolist(), flipped.tolist(), quality, rivals + (rivals > 0))


def _correlations(signatures: Sequence[Tensor]) -> tuple[Matrix, Matrix]:
    """Between all photos as they are, and with one of each pair given a half turn."""
    size, step = len(signatures[0]), 2**14
    products = torch.zeros(2, len(signatures), len(signatures), dtype=torch.float64)
    for start in range(0, size, step):
        head = torch.stack([s[start : start + step] for s in signatures]).float()
        tail = torch.stack([s[max(0, size - start - step) : size - start] for s in signatures])
        products += head @ torch.stack([head, tail.float().flip(1)]).mT
    norms = products[0].diagonal().sqrt() + TINY
    same, turned = (products / norms / norms[:, None]).numpy()
    return same, turned
