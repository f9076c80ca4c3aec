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

from prnu_core.cameras.placement import MIRRORED, oriented, turned
from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.filters import fast_shape
from prnu_core.imaging.hot_spots import CELL, hot_spots
from prnu_core.imaging.warps import Area, shape_of
from prnu_core.methods.fast import modes
from prnu_core.methods.fast.evidence.panel import Panel
from prnu_core.methods.fast.evidence.reference import Reference
from prnu_core.methods.fast.inquiry.case import Case
from prnu_core.methods.fast.views import MOST_ZOOM, View
from prnu_core.runtime.words import so_many

PEAK_REACH = 20  # pixels
CELLS = 12  # along the frame's longer side
WAYS = ("as stored", "turned a quarter", "upside down", "turned a quarter", "mirrored")


@dataclass(frozen=True)
class Account:
    """`peak` is the correlation at each small shift, and `cells` that of each part of the frame.

    Both are in deviations of chance, lie as the pixels are stored, and leave out shared scenes and
    hot spots. `masked` is a finer map of the frame, with 1 in the hot spots, if it has any.
    """

    searched: tuple[str, ...]
    peak: NDArray[Any] | None = None
    cells: NDArray[Any] | None = None
    at_rest: bool = False
    shares_a_scene: bool = False
    masked: NDArray[Any] | None = None


def account_of(case: Case, score: float) -> Account:
    """`score` is the verdict's."""
    resting, best, searched = case.best_resting, case.best, tuple(_searched(case))
    if case.void or not (resting or best):
        return Account(searched, shares_a_scene=case.shares_a_scene)
    if at_rest := best is None or (resting is not None and resting.score == score):
        assert resting
        view, laid = resting.view, oriented(resting.summed.bands[resting.band], resting.view.turns)
        frame = turned(case.footage.stored, view.turns)
        pattern = _without_scenes(case.patterns.panel_at_rest(view, frame, shape_of(laid)), laid)
        area = slice(None), slice(None)
    else:
        assert best
        view, reference = best.view, case.reference(best.view)
        each = [w.weight * reference.lay(w.residual, w.fit.warp) for w in best.witnesses]
        laid, panel = torch.stack(each).sum(0), case.patterns.panel(view)
        pattern = _without_scenes(panel, laid) if panel else reference.pattern
        area = _area_of_frame(best.witnesses[0].fit.warp, reference)
    hot = hot_spots(laid * pattern)
    peak, cells = (_as_stored(each, view) for each in _pictures(laid * (1 - hot), pattern, area))
    masked = _as_stored(hot[area][::CELL, ::CELL], view) if hot[area].any() else None
    return Account(searched, peak, cells, at_rest, case.shares_a_scene, masked)


def _without_scenes(panel: Panel, laid: Tensor) -> Tensor:
    scenes = panel.weigh(laid.contiguous()).scenes
    return panel.parts[[n for n in range(len(panel.parts)) if n not in scenes]].sum(0)


def _area_of_frame(warp: Tensor, reference: Reference) -> Area:
    """Of the frame's size, where the warp's shift puts it on the fingerprint."""
    shift = warp[[modes.SHIFT_Y, modes.SHIFT_X]].cpu().numpy()
    room = np.maximum(np.subtract(reference.shape, reference.frame), 0)
    top, left = np.clip(room / 2 - shift, 0, room).astype(int).tolist()
    return slice(top, top + reference.frame[0]), slice(left, left + reference.frame[1])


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


def _as_stored(image: Tensor, view: View) -> NDArray[Any]:
    image = image.rot90(-view.turns)
    return (image.flip(1) if view.turns >= MIRRORED else image).cpu().numpy()


def _searched(case: Case) -> Iterator[str]:
    if views := {view for view, _ in case.tried}:
        angle = max(breadth.angle_deg for _, breadth in case.tried)
        zoom = max(breadth.zoom for _, breadth in case.tried)
        yield (
            f"{so_many(len(case.searched), 'frame')} for a stabilizer's warp: shifts, keystone, "
            f"wobble, turns up to {angle:g}° and zoom up to about {max(zoom, 0.01):.0%}"
        )
        scales = sorted({view.geometry.scale for view in views})
        places = len({view.geometry for view in views})
        span = f"scale {scales[0]:.3f}" + f" to {scales[-1]:.3f}" * (len(scales) > 1)
        yield f"{so_many(places, 'place')} on the sensor, at {span}"
    if case.resting:
        frames = max(resting.summed.frames for resting in case.resting)
        what = f"up to {frames} frames summed as they lie" if frames > 1 else "1 picture as it lies"
        yield f"{what}, in {so_many(len(case.resting), 'test')}"
    if case.sought_crops:
        yield f"a digital zoom of up to {MOST_ZOOM:g}"
        if sorted(case.footage.stored) != sorted(case.fingerprint.shape):
            yield "a crop anywhere" + (", at any size" if case.sought_resized else ", not resized")
    if turns := {min(v.turns, MIRRORED) for v in (*views, *(r.view for r in case.resting))}:
        yield f"the pixels {', '.join(dict.fromkeys(WAYS[n] for n in sorted(turns)))}"
    if case.decided and not case.void:
        yield "the search ended there, as the answer was clear"
