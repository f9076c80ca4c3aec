"""A pattern that repeats in a fingerprint. A sensor's does not, so other cameras may share it."""

from __future__ import annotations

from dataclasses import replace

import torch
from torch import Tensor

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.parts import Layer, owner_of
from prnu_core.imaging.cleaning import remove_block_pattern
from prnu_core.imaging.repeats import Shift, repeated_shifts, without_repeats


def repetition(fingerprint: Fingerprint) -> tuple[int, int] | None:
    """The shift (x, y) at which the fingerprint is most like itself, if that is beyond chance."""
    parts, device = fingerprint.parts, str(fingerprint.pattern.device)
    if parts and parts.scenes:
        if parts.lone or parts.count < 2:
            return None
        shifts = _shifts_between_halves(_stacked(parts.layers[0], device))
        scale = fingerprint.shape[1] / parts.layers[0].shape[1]
    else:
        shifts, scale = _shifts_within(fingerprint.pattern), 1.0
    return (round(shifts[0][1] * scale), round(shifts[0][0] * scale)) if shifts else None


def without_repetition(fingerprint: Fingerprint) -> Fingerprint:
    """Without what repeats exactly, at each of its sizes. A strong repeat hides a true match."""
    shifts = _shifts_within(fingerprint.pattern, exact=True)
    pattern = without_repeats(fingerprint.pattern, shifts)
    assert fingerprint.parts
    layers = []
    for layer in fingerprint.parts.layers:
        parts = _stacked(layer, str(pattern.device))
        if len(parts) > 1:
            shifts = _shifts_between_halves(parts, exact=True)
        else:
            shifts = _shifts_within(parts[0], exact=True)
        layers.append(Layer.of(without_repeats(parts, shifts)))
    kept = replace(fingerprint.parts, layers=tuple(layers), owner=owner_of(pattern))
    return replace(fingerprint, pattern=pattern, parts=kept)


def _shifts_within(pattern: Tensor, *, exact: bool = False) -> list[Shift]:
    pattern = remove_block_pattern(pattern)
    return repeated_shifts(pattern, pattern, exact=exact)


def _shifts_between_halves(parts: Tensor, *, exact: bool = False) -> list[Shift]:
    """Of the views, since one scene's tiles and bricks repeat too."""
    return repeated_shifts(parts[::2].sum(0), parts[1::2].sum(0), exact=exact)


def _stacked(layer: Layer, device: str) -> Tensor:
    return torch.stack([layer.part(number, device) for number in range(len(layer.levels))])
