"""What the search needs from a frame alone: seed regions, tile order and Kalman gains."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from prnu_core.imaging.warps import Matrix
from prnu_core.methods.fast import modes
from prnu_core.methods.fast.tiles.layout import Breadth, Swarm, Tiling
from prnu_core.runtime.memo import uploaded

Numbers = NDArray[np.int64]
PATTERN_REACH = 6  # pixels by which a tile's shift may differ from its region's
PATTERN_NOISE = 0.55  # pixels between the true shifts and the nearest pattern
FREE_SHIFT = 1e3  # the deviation that stands for "any shift"


@dataclass(frozen=True)
class Plan:
    """For R regions of n tiles, H patterns and S later steps. Tiles are numbered as they are kept.

    `stack` adds a leading batch axis.
    """

    region_tiles: Tensor  # (R, n)
    region_share: Tensor  # (R,) of the frame's energy
    pattern_shifts: Tensor  # (R, H, n, 2) whole pixels, relative to the region's shift
    pattern_modes: Tensor  # (R, H, 12) what each pattern says of the modes
    pattern_log_prior: Tensor  # (R, H)
    step_tiles: Tensor  # (R, S)
    step_share: Tensor  # (R, S)
    step_basis: Tensor  # (R, S, 2, 12)
    step_gain: Tensor  # (R, S, 2, 12)
    step_precision: Tensor  # (R, S, 2) of the predicted shift

    @classmethod
    def stack(cls, plans: list[Plan]) -> Plan:
        return cls(*(torch.stack([getattr(p, f.name) for p in plans]) for f in fields(cls)))


def make_plans(
    shares: Matrix, tiling: Tiling, breadth: Breadth, device: torch.device
) -> tuple[Numbers, Tensor, list[Plan]]:
    """Given each tile's share of the energy, choose the tiles to keep, and plan each swarm.

    The tiles come on the host and on the device.
    """
    picks = [_pick_regions(shares.reshape(tiling.counts), swarm) for swarm in breadth.swarms]
    members = [np.take_along_axis(areas, places, 1) for areas, places in picks]
    count = max(round(breadth.tile_share * len(shares)), *(m.shape[1] for m in members))
    strongest = np.argsort(-shares, kind="stable")[:count]
    kept = np.unique(np.concatenate([strongest, *members], axis=None))
    arrays = [kept]
    for swarm, (areas, places), regions in zip(breadth.swarms, picks, members, strict=True):
        others = [strongest[~np.isin(strongest, region)] for region in regions]
        steps = np.stack([tiles[: count - regions.shape[1]] for tiles in others])
        patterns = [_patterns(tiling, breadth, swarm, tuple(area)) for area in areas]
        shifts = np.stack([p[0][:, place] for p, place in zip(patterns, places, strict=True)])
        values = _schedule(regions, steps, shifts, shares, kept, tiling, breadth, swarm)
        values["pattern_log_prior"] = np.stack([log_prior for _, log_prior in patterns])
        arrays += [values[field.name] for field in fields(Plan)]
    numbers, *tensors = uploaded(arrays, device)
    size = len(fields(Plan))
    return kept, numbers, [Plan(*tensors[n : n + size]) for n in range(0, len(tensors), size)]


def _schedule(
    regions: Numbers,
    steps: Numbers,
    shifts: Numbers,
    shares: Matrix,
    kept: Numbers,
    tiling: Tiling,
    breadth: Breadth,
    swarm: Swarm,
) -> dict[str, NDArray[Any]]:
    offsets = tiling.offsets()
    basis = modes.basis(offsets, tiling.frame)
    distance = np.linalg.norm(offsets[steps] - offsets[regions].mean(1)[:, None], axis=-1)
    steps = np.take_along_axis(steps, np.argsort(distance, axis=1, kind="stable"), 1)

    # Particles visit tiles in one order, so their covariances are the same, and known in advance.
    deviations = tiling.deviations(breadth, swarm)
    deviations[:2] = FREE_SHIFT
    seen = basis[regions].reshape(len(regions), -1, modes.COUNT)
    information = np.diag(deviations**-2) + seen.swapaxes(1, 2) @ seen / PATTERN_NOISE**2
    noise = swarm.noise_pixels**2
    gained = np.cumsum(basis[steps].swapaxes(2, 3) @ basis[steps] / noise, axis=1)
    covariance = np.linalg.inv(
        information[:, None] + np.pad(gained, [(0, 0), (1, 0), (0, 0), (0, 0)])
    )
    variance = (basis[steps] @ covariance[:, :-1] * basis[steps]).sum(-1) + noise
    explained = shifts.reshape(*shifts.shape[:2], -1) @ seen @ covariance[:, 0] / PATTERN_NOISE**2
    return {
        "region_tiles": np.searchsorted(kept, regions),
        "region_share": shares[regions].sum(1),
        "pattern_shifts": shifts,
        "pattern_modes": explained,
        "step_tiles": np.searchsorted(kept, steps),
        "step_share": shares[steps],
        "step_basis": basis[steps],
        "step_gain": basis[steps] @ covariance[:, 1:] / noise,
        "step_precision": 1 / variance,
    }


def _pick_regions(shares: Matrix, swarm: Swarm) -> tuple[Numbers, Numbers]:
    """The tiles of the strongest regions, and the places of their members among those tiles.

    A tile that a region already uses counts for less in the next.
    """
    size = min(swarm.region[0], shares.shape[0]), min(swarm.region[1], shares.shape[1])
    numbers = np.arange(shares.size).reshape(shares.shape)
    areas = np.lib.stride_tricks.sliding_window_view(numbers, size).reshape(-1, size[0] * size[1])
    places = np.argsort(-shares.flatten()[areas], axis=1, kind="stable")[:, : swarm.members]
    members = np.take_along_axis(areas, places, 1)
    worth, chosen = shares.flatten(), []
    for _ in range(min(swarm.regions, len(areas))):
        chosen.append(worth[members].sum(1).argmax())
        worth[members[chosen[-1]]] *= 0.3
    return areas[chosen], places[chosen]


@lru_cache(maxsize=1024)
def _patterns(
    tiling: Tiling, breadth: Breadth, swarm: Swarm, region: tuple[int, ...]
) -> tuple[Numbers, Matrix]:
    """Whole-pixel shifts (H, n, 2) that cover the prior over a region, and their log weights.

    They are k-means centres, which cover it better than as many random draws.
    """
    rng = np.random.default_rng(0)
    basis = modes.basis(tiling.offsets()[list(region)], tiling.frame)
    draws = rng.standard_normal((12 * swarm.patterns, modes.COUNT))
    draws *= tiling.deviations(breadth, swarm)
    draws[::48] = 0  # many stabilizers only shift
    # Twelve orthonormal directions hold all the shifts, so cluster in those.
    directions, mixing = np.linalg.qr((basis - basis.mean(0)).reshape(-1, modes.COUNT))
    samples = (draws @ mixing.T).astype(np.float32)
    centres = samples[: swarm.patterns].copy()
    for _ in range(4):
        nearest = (samples @ centres.T - (centres**2).sum(1) / 2).argmax(1)
        weights = np.bincount(nearest, minlength=len(centres)) + 1
        np.add.at(centres, nearest, samples)
        centres /= weights[:, None]
    shifts = np.rint(centres @ directions.T).clip(-PATTERN_REACH, PATTERN_REACH).astype(np.int64)
    return shifts.reshape(len(shifts), -1, 2), np.log(weights / weights.sum())
