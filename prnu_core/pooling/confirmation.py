"""Which photos are confirmed to be the camera's, so that a match may rest on them.

A photo that is too faint to tell whose it is stays in the fingerprint. So might another camera's,
and that camera must not match for it. docs/p-value.md has the argument.
"""

from __future__ import annotations

from collections.abc import Mapping
from statistics import median
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from prnu_core.cameras.scene_hashes import SceneHashes
from prnu_core.imaging import scene_hash
from prnu_core.imaging.chance import block_strength, block_sums, radial_power, whitened
from prnu_core.imaging.warps import Shape, shape_of
from prnu_core.pooling.membership import AGREES, LEAST_SHARE, MOST_STRANGERS
from prnu_core.pooling.photos import Photos
from prnu_core.pooling.sample import Sample

# Deviations. A lower bar catches fainter pairs of another camera's photos, and joins more of a
# faint camera's own, of which a match must then do without two.
MAY_BE_A_PAIR = 2.0
ALIKE_FLATS = 0.01  # flats of less quality share next to no pattern

Places = Mapping[Sample, int]  # the part in which each sample lies
Pairs = list[tuple[int, int]]  # of parts, the lower first. No part is in two pairs.


class Vetted(NamedTuple):
    """The parts (P, H, W) of each layer, whether the first is never left out, and the hashes."""

    layers: list[Tensor]
    has_plain: bool
    hashes: SceneHashes | None


def vetted(layers: list[Tensor], places: Places, photos: Photos, photo: Shape) -> Vetted:
    """Arrange the parts so that no match can rest on one or two photos of another camera."""
    confirmed, pairs = _compare(places, layers[0], photo)
    plain = {sample for sample in places if sample.scenery is None}
    # Doubtful flats count as one more scene.
    has_plain = bool(plain) and not _are_doubtful(plain, confirmed, photos)
    pairs = [pair for pair in pairs if not (has_plain and 0 in pair)]
    if pairs and len(layers[0]) > 2:
        layers, places = _with_pairs_joined(layers, places, pairs)
    return Vetted(layers, has_plain, _scene_hashes(places, confirmed, photo))


def _compare(places: Places, parts: Tensor, photo: Shape) -> tuple[set[Sample], Pairs]:
    """Return the confirmed samples, and the pairs of parts that may both be one other camera's.

    Each sample is compared with the `parts` in which it does not lie. If two photos would be a
    minority, the part that helps most is left out, as it may hold the other camera's second photo.
    """
    colour, shrunk = radial_power(parts.sum(0)), shape_of(parts[0]) != photo
    two_are_few = sum(len(sample.files) for sample in places) > 2 * MOST_STRANGERS
    strengths, with_each_part = {}, {}
    for sample, place in places.items():
        # Whitening one side twice gives the same sum as whitening each side once.
        own = sample.residual(0, str(parts.device))
        own = whitened(own, "broad", colour.square(), shrunk=shrunk)
        others = [number for number in range(len(parts)) if number != place]
        sums = torch.stack([block_sums(own * parts[number]) for number in others])
        rests = sums.sum(0) - sums if two_are_few and len(sums) > 1 else sums.sum(0, keepdim=True)
        strengths[sample] = float(block_strength(rests).min())
        with_each_part[sample] = dict(zip(others, block_strength(sums).tolist(), strict=True))
    bar = max(AGREES, LEAST_SHARE * median(strengths.values()))
    confirmed = {sample for sample, strength in strengths.items() if strength > bar}
    doubtful = {place for sample, place in places.items() if sample not in confirmed}
    links = [
        (strength, place, other)
        for sample, place in places.items()
        for other, strength in with_each_part[sample].items()
        if two_are_few and sample not in confirmed and other in doubtful
    ]
    return confirmed, _pairs(links)


def _pairs(links: list[tuple[float, int, int]]) -> Pairs:
    """Pair the parts off by the strength of their `links`, the strongest first."""
    pairs: Pairs = []
    for strength, first, second in sorted(links, reverse=True):
        if strength > MAY_BE_A_PAIR and not any({first, second} & set(pair) for pair in pairs):
            pairs.append((min(first, second), max(first, second)))
    return pairs


def _with_pairs_joined(
    layers: list[Tensor], places: Places, pairs: Pairs
) -> tuple[list[Tensor], Places]:
    """Make one part of each pair, so that a match does without both at once."""
    joins = {second: first for first, second in pairs}
    left = [number for number in range(len(layers[0])) if number not in joins]
    joined = [layer[left] for layer in layers]
    for new, old in zip(joined, layers, strict=True):
        for first, second in pairs:
            new[left.index(first)] += old[second]
    return joined, {sample: left.index(joins.get(n, n)) for sample, n in places.items()}


def _are_doubtful(plain: set[Sample], confirmed: set[Sample], photos: Photos) -> bool:
    """Return whether the plain part is of flats, and may owe its pattern to another camera's."""
    if not plain <= set(photos.flats):
        return False
    if photos.quality is not None and photos.quality < ALIKE_FLATS:
        return True
    count = sum(len(sample.files) for sample in plain)
    return count <= MOST_STRANGERS and count < len(photos.scenes) and not plain <= confirmed


def _scene_hashes(places: Places, confirmed: set[Sample], photo: Shape) -> SceneHashes | None:
    """Return the hashes of the parts that hold only confirmed photos, if there are any."""
    doubtful = {place for s, place in places.items() if not (s.pictures and s in confirmed)}
    hashed = [
        (scene_hash.hash_of(picture, photo), place)
        for sample, place in places.items()
        if place not in doubtful
        for picture in sample.pictures
    ]
    if not hashed:
        return None
    bits, parts = zip(*hashed, strict=True)
    return SceneHashes(np.array(bits), np.array(parts))
