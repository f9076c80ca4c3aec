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
from prnu_core.registration import modes
from prnu_core.registration.tiles.layout import Tiling
from prnu_core.registration.tiles.settings import RoundSettings
from prnu_core.runtime.tables import uploaded

Numbers = NDArray[np.int64]
STEP_NOISE = 0.4  # pixels by which a tile's shift may miss the model, rounding included
PATTERN_REACH = 6  # pixels by which a tile's shift may differ from its region's
PATTERN_NOISE = 0.55  # pixels between the true shifts and the nearest pattern
FREE_SHIFT = 1e3  # the deviation that stands for "any shift"


@dataclass(frozen=True)
class Plan:
    """The course of one frame's search, for R regions of n tiles, H patterns and S later steps.

    Tiles are numbered among those that are kept. `stack` adds a leading batch axis.
    """

    region_tiles: Tensor  # (R, n)
    region_share: Tensor  # (R,) of the frame's energy
    pattern_shifts: Tensor  # (R, H, n, 2) whole pixels, relative to the region's shift
    pattern_modes: Tensor  # (R, H, M) what each pattern says of the M modes
    shift_modes: Tensor  # (R, 2, M) and what the region's shift says
    pattern_log_prior: Tensor  # (R, H)
    step_tiles: Tensor  # (R, S)
    step_share: Tensor  # (R, S)
    step_basis: Tensor  # (R, S, 2, M)
    step_gain: Tensor  # (R, S, 2, M)
    step_precision: Tensor  # (R, S, 2) of the predicted shift

    @classmethod
    def stack(cls, plans: list[Plan]) -> Plan:
        return cls(*(torch.stack([getattr(p, f.name) for p in plans]) for f in fields(cls)))


def make_plan(
    shares: Matrix, tiling: Tiling, settings: RoundSettings, device: torch.device
) -> tuple[Tensor, Plan]:
    """Choose the tiles to keep, given each tile's share of the energy, and plan their search.

    Return the kept tiles' numbers and the plan, both on the device.
    """
    regions = _pick_regions(shares.reshape(tiling.counts), settings)
    count = max(round(settings.tile_share * len(shares)), regions.shape[1])
    strongest = np.argsort(-shares, kind="stable")[:count]
    kept = np.union1d(strongest, regions)
    others = [strongest[~np.isin(strongest, region)] for region in regions]
    steps = np.stack([tiles[: count - regions.shape[1]] for tiles in others])
    shifts, log_priors = zip(*(_patterns(tiling, settings, tuple(r)) for r in regions), strict=True)
    values = _schedule(regions, steps, np.stack(shifts), shares, kept, tiling, settings)
    values["pattern_log_prior"] = np.stack(log_priors)
    numbers, *tensors = uploaded([kept, *(values[field.name] for field in fields(Plan))], device)
    return numbers, Plan(*tensors)


def _schedule(
    regions: Numbers,
    steps: Numbers,
    shifts: Numbers,
    shares: Matrix,
    kept: Numbers,
    tiling: Tiling,
    settings: RoundSettings,
) -> dict[str, NDArray[Any]]:
    offsets, basis = tiling.offsets(), tiling.basis()
    distance = np.linalg.norm(offsets[steps] - offsets[regions].mean(1)[:, None], axis=-1)
    steps = np.take_along_axis(steps, np.argsort(distance, axis=1, kind="stable"), 1)

    # Particles visit tiles in one order, so their covariances are the same, and known in advance.
    deviations = tiling.deviations(settings)
    deviations[:2] = FREE_SHIFT
    seen = basis[regions].reshape(len(regions), -1, modes.COUNT)
    information = np.diag(deviations**-2) + seen.swapaxes(1, 2) @ seen / PATTERN_NOISE**2
    noise = STEP_NOISE**2
    gained = np.cumsum(basis[steps].swapaxes(2, 3) @ basis[steps] / noise, axis=1)
    covariance = np.linalg.inv(
        information[:, None] + np.pad(gained, [(0, 0), (1, 0), (0, 0), (0, 0)])
    )
    variance = (basis[steps] @ covariance[:, :-1] * basis[steps]).sum(-1) + noise
    explain = seen @ covariance[:, 0] / PATTERN_NOISE**2
    return {
        "region_tiles": np.searchsorted(kept, regions),
        "region_share": shares[regions].sum(1),
        "pattern_shifts": shifts,
        "pattern_modes": shifts.reshape(*shifts.shape[:2], -1) @ explain,
        "shift_modes": explain.reshape(len(regions), -1, 2, modes.COUNT).sum(1),
        "step_tiles": np.searchsorted(kept, steps),
        "step_share": shares[steps],
        "step_basis": basis[steps],
        "step_gain": basis[steps] @ covariance[:, 1:] / noise,
        "step_precision": 1 / variance,
    }


def _pick_regions(shares: Matrix, settings: RoundSettings) -> Numbers:
    """Return the tiles (R, n) of the strongest regions.

    A tile that one region already uses counts less for the next.
    """
    down, across = settings.region_shape
    size = min(down, shares.shape[0]), min(across, shares.shape[1])
    numbers = np.arange(shares.size).reshape(shares.shape)
    areas = np.lib.stride_tricks.sliding_window_view(numbers, size).reshape(-1, size[0] * size[1])
    worth, chosen = shares.flatten(), []
    for _ in range(min(settings.regions, len(areas))):
        chosen.append(worth[areas].sum(1).argmax())
        worth[areas[chosen[-1]]] *= 0.3
    return areas[chosen]


@lru_cache(maxsize=1024)
def _patterns(
    tiling: Tiling, settings: RoundSettings, region: tuple[int, ...]
) -> tuple[Numbers, Matrix]:
    """Return whole-pixel shifts (H, n, 2) that cover a region's prior, and their log weights.

    They are k-means centres, which cover it better than as many random draws.
    """
    rng = np.random.default_rng(0)
    basis = tiling.basis()[list(region)]
    draws = rng.standard_normal((12 * settings.patterns, modes.COUNT))
    draws *= tiling.deviations(settings)
    draws[::48] = 0  # many stabilizers rest, or only pan
    # A few orthonormal directions hold all the shifts, so cluster in those.
    directions, mixing = np.linalg.qr((basis - basis.mean(0)).reshape(-1, modes.COUNT))
    samples = (draws @ mixing.T).astype(np.float32)
    centres = samples[: settings.patterns].copy()
    # As many small products, since a large one wakes BLAS threads that then spin for a while.
    lifted = np.pad(samples, [(0, 0), (0, 1)], constant_values=1).reshape(
        -1, 12, samples.shape[1] + 1
    )
    for _ in range(4):
        planes = np.vstack([centres.T, -(centres**2).sum(1) / 2])
        nearest = (lifted @ planes).argmax(-1).ravel()
        weights = np.bincount(nearest, minlength=len(centres)) + 1
        np.add.at(centres, nearest, samples)
        centres /= weights[:, None]
    shifts = np.rint(centres @ directions.T).clip(-PATTERN_REACH, PATTERN_REACH).astype(np.int64)
    return shifts.reshape(len(shifts), -1, 2), np.log(weights / weights.sum())
