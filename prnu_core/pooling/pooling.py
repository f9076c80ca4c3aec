"""Pooling samples into a fingerprint's parts: one for each scene, weighted by what it holds."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np
import torch
from torch import Tensor

from prnu_core.cameras.parts import (
    KEPT_LEVELS_PER_DEVIATION,
    LEVELS_PER_DEVIATION,
    MOST_PARTS,
    Layer,
    Parts,
    owner_of,
    rounded,
)
from prnu_core.imaging import scenery
from prnu_core.imaging.chance import block_strength, block_sums, radial_power, whitened
from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.filters import local_mean
from prnu_core.imaging.warps import Matrix, Shape, resized, shape_of
from prnu_core.pooling.confirmation import vetted
from prnu_core.pooling.grain import split_at_grain
from prnu_core.pooling.photos import Photos
from prnu_core.pooling.sample import Sample

PRIOR_STRENGTH = 4.0  # deviations that each scene is credited with, as its own measure is noisy
LOADING_STEPS = 6  # more would let one scene of three take nearly all weight by chance
GOOD_FLATS = 0.2  # from this quality on, the flats are the yardstick for the other scenes
LEAST_PLAIN = 0.02  # of a lone scene
LEAST_FILLED = 3  # parts
SEED_BYTES = 2**22  # of each reference, which reach far beyond its tags
USUAL_DEVIATION = 0.01  # of a pattern
Group = list[Sample]


@dataclass(frozen=True)
class Pool:
    """The pattern and the parts that the samples were pooled into, and how good they are.

    `recognition` is how strongly a scene typically matches the others, in deviations.
    """

    pattern: Tensor
    parts: Parts
    scene_count: int
    quality: float | None
    recognition: float | None


def pool(
    samples: Sequence[Sample], photo: Shape, photos: Photos, device: str, *, to_keep: bool = False
) -> Pool:
    """Weigh and sum the `samples`, which are those of the `photos` and then any of videos.

    Set `to_keep` for a fingerprint that the user will keep. It is then rounded, so that its file is
    small, and if it has three parts or more, their quiet areas are covered with noise.
    """
    levels = KEPT_LEVELS_PER_DEVIATION if to_keep else LEVELS_PER_DEVIATION
    if photos.pattern is not None and len(samples) == len(photos.flats):
        of_flats = rounded(photos.pattern) if to_keep else photos.pattern
        parts = _parts_of_flats(photos.flats, of_flats, levels, device)
        return Pool(of_flats, parts, len(samples), photos.quality, None)
    by_scene = defaultdict(list)
    for scene, sample in zip(
        scenery.scene_labels_of([s.scenery for s in samples]), samples, strict=True
    ):
        by_scene[scene].append(sample)
    groups = sorted(by_scene.values(), key=lambda group: group[0].scenery is not None)
    plain = sum(group[0].scenery is None for group in groups)
    good_flats = photos.quality is not None and photos.quality > GOOD_FLATS
    yardstick = photos.quality if good_flats and not any(s.scenery for s in photos.flats) else None
    layers, qualities, recognitions = [], [], []
    for number in range(len(samples[0].layers)):
        if len(groups) == 1:
            layers.append(_alone(groups[0], number, device))
            continue
        weights, quality, recognition = _weigh(groups, number, yardstick, device)
        layers.append(_stacked(groups, weights, plain, number, device))
        qualities.append(quality)
        recognitions.append(recognition)
    lone = len(groups) == 1 and len(layers[0]) == 2
    if len(groups) > 1 and any(sample.pictures for sample in samples):
        places = zip(_places(len(groups), plain), groups, strict=True)
        by_sample = {sample: place for place, group in places for sample in group}
        layers, has_plain, hashes = vetted(layers, by_sample, photos, photo)
    else:
        has_plain, hashes = bool(plain) or lone, None
    scenes = len(layers[0]) - has_plain
    pattern = photos.pattern if good_flats else None  # poor flats need the others
    if pattern is None:
        total = layers[0].sum(0)
        pattern = resized((total * USUAL_DEVIATION / total.std()).cpu().numpy(), photo, device)
    layers = layers if scenes else layers[1:]
    if to_keep:
        pattern = rounded(pattern)
    if to_keep and scenes:
        noise = _secret_noise({path for sample in samples for path in sample.files})
        stored = tuple(Layer.of(_with_quiet_areas_filled(each, noise), levels) for each in layers)
    else:
        stored = tuple(Layer.of(each, levels) for each in layers)
    parts = Parts(stored, has_plain, scenes, lone, owner_of(pattern), scene_hashes=hashes)
    qualities += [] if photos.quality is None else [photos.quality]
    best = max(qualities, default=None), max(recognitions, default=None)
    return Pool(pattern, parts, len(groups), *best)


def _parts_of_flats(flats: list[Sample], pattern: Tensor, levels: int, device: str) -> Parts:
    """Return the parts of a fingerprint of flats alone, with so many `levels` per deviation.

    Flats are equally good, so each group weighs as much as it has photos.
    """
    plain, owner = flats[0].scenery is None, owner_of(pattern)
    numbers = range(len(flats[0].layers))
    if len(flats) > 1:
        groups, weights = [[s] for s in flats], [len(s.files) ** 0.5 for s in flats]
        stacks = (_stacked(groups, weights, plain, n, device) for n in numbers)
        layers = tuple(Layer.of(stack, levels) for stack in stacks)
        return Parts(layers, plain, len(flats) - plain, False, owner, flats=True)
    sums = (_summed(flats, n, device) for n in numbers[plain:])
    if plain:  # the pattern itself serves as the finest layer
        layers = tuple(Layer.of(total[None], levels) for total in sums)
        return Parts(layers, True, 0, False, owner, flats=True)
    layers = tuple(Layer.of(split_at_grain(total, shape_of(pattern)), levels) for total in sums)
    return Parts(layers, True, 1, True, owner, flats=True)


def _summed(group: Group, layer: int, device: str) -> Tensor:
    """Return the sum of a group's residuals in one layer, scaled to unit variance."""
    total = torch.zeros(group[0].layers[layer].shape, device=device)
    for sample in group:
        total += sample.residual(layer, device)
    return total.div_(total.std() + TINY)


def _alone(group: Group, layer: int, device: str) -> Tensor:
    """Return the parts of a fingerprint that has only one group of samples.

    If the group shows a scene with enough plain area, they are its plain areas and then the others.
    Otherwise there is one part.
    """
    total = _summed(group, layer, device)
    maps = [sample.scenery.plain for sample in group if sample.scenery]
    mask = torch.ones_like(total)
    for plain in maps:
        mask *= torch.from_numpy(scenery.mask_of(plain, shape_of(total)) > 0.99).to(device)
    if maps and np.mean([plain.mean() for plain in maps]) > LEAST_PLAIN:
        return torch.stack([total * mask, total * (1 - mask)])
    return total[None]


def _weigh(
    groups: list[Group], layer: int, yardstick: float | None, device: str
) -> tuple[list[float], float, float]:
    """Return each scene's weight, the quality and the recognition.

    All three follow from how well each scene agrees with the rest.
    """
    band = "low" if layer else "broad"
    total = _summed(groups[0], layer, device)
    for group in groups[1:]:
        total += _summed(group, layer, device)
    colour = radial_power(total)
    total = whitened(total, band, colour)
    strengths, with_flats, shared = [], [], 0.0
    for number, group in enumerate(groups):
        own = whitened(_summed(group, layer, device), band, colour)
        sums = block_sums(own * (total - own))
        strengths.append(float(block_strength(sums)))
        shared += float(sums.sum())
        if not number:
            flats = own / own.norm()
        with_flats.append(float((own * flats).sum() / (own.norm() + TINY)))
    weights = _loadings(np.maximum(strengths, 0.0) + PRIOR_STRENGTH).tolist()
    if yardstick:  # a scene that is a share a² pattern deserves a / (1 − a²)
        shares = np.clip([yardstick**0.5, *np.divide(with_flats[1:], yardstick**0.5)], 0.01, 0.98)
        weights = (shares / (1 - shares**2)).tolist()
    quality = shared / float(total.square().sum() + TINY) * len(groups) / (len(groups) - 1)
    return weights, min(max(quality, 0.0), 1.0), median(strengths)


def _loadings(strengths: Matrix) -> Matrix:
    """Return how much pattern each scene holds, up to a factor, from its strength against the rest.

    That strength is its own loading times the sum of the others', so it understates the best scene,
    which has the poorest partners.
    """
    loadings = strengths
    for _ in range(LOADING_STEPS):
        loadings = np.sqrt(loadings * strengths / (loadings.sum() - loadings))
    return loadings


def _stacked(
    groups: list[Group], weights: list[float], plain: int, layer: int, device: str
) -> Tensor:
    """Return the groups' weighted sums in one layer, as parts (P, H, W)."""
    places = _places(len(groups), plain)
    parts = torch.zeros(max(places) + 1, *groups[0][0].layers[layer].shape, device=device)
    for place, group, weight in zip(places, groups, weights, strict=True):
        parts[place].add_(_summed(group, layer, device), alpha=weight / max(weights))
    return parts


def _places(groups: int, plain: int) -> list[int]:
    """Return the part in which each of so many groups lies.

    The first `plain` groups make one part. Each other group has its own, but beyond `MOST_PARTS`
    they share parts.
    """
    first = int(plain > 0)
    return [0] * plain + [first + n % (MOST_PARTS - first) for n in range(groups - plain)]


def _secret_noise(references: set[Path]) -> np.random.Generator:
    """Return a generator that is the same on every device, and known only to the files' holder.

    A fingerprint shows its references' SHA-256, so the seed is another hash of their first bytes.
    """
    digests = []
    for path in references:
        with path.open("rb") as file:
            digests.append(hashlib.blake2b(file.read(SEED_BYTES), person=b"prnu fill").digest())
    return np.random.default_rng(list(hashlib.blake2b(b"".join(sorted(digests))).digest()))


def _with_quiet_areas_filled(parts: Tensor, generator: np.random.Generator) -> Tensor:
    """Fill each part's quiet areas with noise, which hides their shapes and cancels in the sum."""
    if len(parts) < LEAST_FILLED:
        return parts
    parts = parts.clone()
    mean_fill = torch.zeros_like(parts[0])
    for part in parts:
        white = torch.from_numpy(generator.standard_normal(part.shape, np.float32)).to(part.device)
        noise = whitened(white, "broad", 1 / (radial_power(part) + TINY))  # of the part's colour
        variance = local_mean(part.square(), 9)
        level = variance[::8, ::8].flatten().median()
        fill = noise.mul_((level - variance).clamp_(min=0).sqrt_() / (noise.std() + TINY))
        part += fill
        mean_fill += fill / len(parts)
    return parts.sub_(mean_fill)
