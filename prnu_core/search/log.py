"""What was searched for a pair, and pictures of its best alignment."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor

from prnu_core.cameras.placement import MIRRORED, oriented
from prnu_core.evidence.shared_scene import without_scenes
from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.filters import fast_shape
from prnu_core.imaging.hot_spots import CELL, hot_spots
from prnu_core.imaging.warps import Area, shape_of
from prnu_core.registration import modes
from prnu_core.registration.correlator import Correlator
from prnu_core.registration.placements import MOST_ZOOM, Placement
from prnu_core.registration.scaled_fingerprint import ScaledParts
from prnu_core.runtime.words import so_many
from prnu_core.search.cropped import seeks_resized
from prnu_core.search.findings import Findings

PEAK_REACH = 20  # pixels
CELLS = 12  # along the frame's longer side
WAYS = ("as stored", "rotated by 90°", "upside down", "rotated by 90°", "mirrored")


@dataclass(frozen=True)
class SearchLog:
    """What a report shows of one pair's search: phrases for what was `searched`, and pictures.

    `peak` is the correlation at each small shift, and `cells` that of each part of the frame. Both
    are in deviations of chance, lie as the pixels are stored, and leave out shared scenes and hot
    spots. `masked` is a finer map of the frame, with 1 in the hot spots, if it has any.
    """

    searched: tuple[str, ...]
    peak: NDArray[Any] | None = None
    cells: NDArray[Any] | None = None
    at_rest: bool = False
    shares_a_scene: bool = False
    masked: NDArray[Any] | None = None


def log_of(found: Findings, score: float) -> SearchLog:
    """Return what a report says of a pair's search, given the score that it led to."""
    resting, best, searched = found.best_resting, found.best, tuple(searched_in_words(found))
    if found.is_void or not (resting or best):
        return SearchLog(searched, shares_a_scene=found.shares_a_scene)
    if at_rest := best is None or (resting is not None and resting.score == score):
        assert resting
        placement = resting.placement
        laid = oriented(resting.summed.bands[resting.band], placement.turns)
        pattern = _without_scenes(found.scaled.parts_at_rest(placement, shape_of(laid)), laid)
        area = slice(None), slice(None)
    else:
        assert best
        placement, correlator = best.placement, found.scaled.correlator(best.placement)
        each = [w.weight * correlator.lay(w.residual, w.fit.warp) for w in best.aligned_frames]
        laid = torch.stack(each).sum(0)
        against = found.pair.for_guards(placement, best.frames, best.aligned_frames)
        pattern = _without_scenes(against, laid)
        area = _area_of_frame(best.aligned_frames[0].fit.warp, correlator)
    hot = hot_spots(laid * pattern)
    peak, cells = (
        _as_stored(each, placement) for each in _pictures(laid * (1 - hot), pattern, area)
    )
    masked = _as_stored(hot[area][::CELL, ::CELL], placement) if hot[area].any() else None
    return SearchLog(searched, peak, cells, at_rest, found.shares_a_scene, masked)


def _without_scenes(against: Correlator | ScaledParts, laid: Tensor) -> Tensor:
    """Return the fingerprint's pattern, less any part whose scene the residual shows."""
    if isinstance(against, Correlator):
        return against.pattern
    scenes = without_scenes(laid.contiguous(), against, ()).scenes
    return against.patterns[[n for n in range(len(against.patterns)) if n not in scenes]].sum(0)


def _area_of_frame(warp: Tensor, correlator: Correlator) -> Area:
    """Return the area of the fingerprint on which the warp's shift puts the frame."""
    shift = warp[[modes.SHIFT_Y, modes.SHIFT_X]].cpu().numpy()
    room = np.maximum(np.subtract(correlator.shape, correlator.frame), 0)
    top, left = np.clip(room / 2 - shift, 0, room).astype(int).tolist()
    return slice(top, top + correlator.frame[0]), slice(left, left + correlator.frame[1])


def _pictures(laid: Tensor, pattern: Tensor, area: Area) -> tuple[Tensor, Tensor]:
    shape = fast_shape(laid.shape)
    surface = torch.fft.irfft2(
        torch.fft.rfft2(laid, shape).conj() * torch.fft.rfft2(pattern, shape), shape
    )
    products, side = laid * pattern, 2 * PEAK_REACH + 1
    # Neighbouring products are not independent, so chance is this much wider than their norm.
    colour = surface.std() * surface.numel() ** 0.5 / (laid.norm() * pattern.norm() + TINY)
    deviation = colour * products.norm() + TINY
    peak = surface.roll((PEAK_REACH, PEAK_REACH), (0, 1))[:side, :side] / deviation
    products = products[area]
    rows, columns = (max(1, round(CELLS * n / max(products.shape))) for n in products.shape)
    mean, square = F.adaptive_avg_pool2d(
        torch.stack([products, products.square()]), (rows, columns)
    )
    pixels = products.numel() / (rows * columns)
    return peak, mean * pixels**0.5 / (square.sqrt() * colour + TINY)


def _as_stored(image: Tensor, placement: Placement) -> NDArray[Any]:
    image = image.rot90(-placement.turns)
    return (image.flip(1) if placement.turns >= MIRRORED else image).cpu().numpy()


def searched_in_words(found: Findings) -> Iterator[str]:
    """Yield a phrase for each range that was searched."""
    rounds = found.rounds
    if placements := {each for r in rounds for each in r.neighbours or (r.placement,)}:
        angle = max(each.settings.angle_deg for each in rounds)
        zoom = max(each.settings.zoom for each in rounds)
        yield (
            f"{so_many(len(found.frames_searched), 'frame')}, allowing for stabilization (shifts, "
            f"changes of perspective, rolling-shutter wobble, rotation up to {angle:g}° "
            f"and zoom up to about {max(zoom, 0.01):.0%})"
        )
        scales = sorted({placement.geometry.scale for placement in placements})
        places = len({placement.geometry for placement in placements})
        span = f"scale {scales[0]:.3f}"
        if len(scales) > 1:
            span += f" to {scales[-1]:.3f}"
        yield f"{so_many(places, 'position')} of the frame on the sensor, at {span}"
    if found.resting:
        frames = max(resting.summed.frames for resting in found.resting)
        what = (
            f"up to {frames} frames summed without alignment"
            if frames > 1
            else "1 picture without alignment"
        )
        yield f"{what}, in {so_many(len(found.resting), 'test')}"
    if found.sought_crops:
        yield f"a digital zoom of up to {MOST_ZOOM:g} times"
        if sorted(found.pair.file.stored) != sorted(found.pair.fingerprint.shape):
            is_resized = seeks_resized(found.pair)
            size = "resized or not" if is_resized else "if it was not resized"
            yield f"a crop from anywhere on the sensor, {size}"
    if turns := {
        min(v.turns, MIRRORED) for v in (*placements, *(r.placement for r in found.resting))
    }:
        yield f"the picture {', '.join(dict.fromkeys(WAYS[n] for n in sorted(turns)))}"
    if found.is_decided and not found.is_void:
        yield "the search ended there, as the score was already far above the threshold"
