"""The correlation of each tile of a frame with the fingerprint, for every shift."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from prnu_core.imaging.cleaning import TINY, conjugated, power
from prnu_core.imaging.filters import blocks_of, low_passed
from prnu_core.registration.tiles.layout import Cell, Tiling
from prnu_core.registration.tiles.plan import Plan, make_plan
from prnu_core.registration.tiles.settings import RoundSettings
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.lockstep import batched

LEVELS_PER_DEVIATION = 16  # of the strongest tile; surfaces are int8


@dataclass(frozen=True)
class TiledFrame:
    """All that a frame brings to a search, whichever fingerprint it meets."""

    tiles: Tensor  # (T,) the numbers of the tiles that are kept
    spectra: Tensor  # (T, kx, ky), conjugated
    power: Tensor  # (kx, ky) summed over the whole frame
    top_share: Tensor  # of the frame's energy, in its strongest tile
    plan: Plan

    @property
    def nbytes(self) -> int:
        return self.spectra.nbytes  # which is nearly all


def tile_spectra(tiles: Tensor, tiling: Tiling) -> Tensor:
    """Return the tiles' conjugate spectra, phased so that a surface starts at shift −reach."""
    fy = torch.fft.fftfreq(tiling.window[0], device=tiles.device)
    fx = torch.fft.rfftfreq(tiling.window[1], device=tiles.device)[:, None]
    dy, dx = (margin - reach for margin, reach in zip(tiling.margin, tiling.reach, strict=True))
    response = torch.exp(2j * math.pi * (fx * dx + fy * dy))
    return conjugated(_spectra(tiles, tiling)).mul_(response)


@batched
def on_sphere(residual: Tensor, tiling: Tiling) -> Tensor:
    """Return the part of the residual that the tiles cover, projected onto the sphere.

    It does not depend on the tiling's reach.
    """
    top, left = tiling.origin
    height, width = (n * size for n, size in zip(tiling.counts, tiling.tile, strict=True))
    smooth = low_passed(residual, tiling.sphere.coarseness)
    return tiling.sphere.project(smooth, (left, top, width, height), tiling.picture)


def tile_frame(picture: Tensor, tiling: Tiling, settings: RoundSettings) -> TiledFrame:
    """Cut a picture into tiles, plan their search, and transform those that are kept.

    `picture` is a residual that has been through `on_sphere`.
    """
    energies = _tile_energies(picture, tiling)
    shares = energies.cpu().numpy().astype(np.float64)
    numbers, plan = make_plan(shares / shares.sum(), tiling, settings, picture.device)
    return TiledFrame(numbers, *_kept_tiles(picture, energies, numbers, tiling), plan)


@batched
def _tile_energies(picture: Tensor, tiling: Tiling) -> Tensor:
    return blocks_of(picture, *tiling.tile).square().sum((1, 2)) + TINY


@batched
def _kept_tiles(
    picture: Tensor, energies: Tensor, numbers: Tensor, tiling: Tiling
) -> tuple[Tensor, Tensor, Tensor]:
    """Return the `spectra`, `power` and `top_share` of a `TiledFrame`."""
    spectra = tile_spectra(blocks_of(picture, *tiling.tile)[numbers], tiling)
    shares = energies / energies.sum()
    return spectra, power(spectra).sum(0) / shares[numbers].sum(), shares.max()


def window_spectra(pattern: Tensor, tiling: Tiling, cell: Cell, pixel: float = 1.0) -> Tensor:
    """Return the spectra (tiles, kx, ky) of each tile's window of the fingerprint, in one cell.

    `pattern` must have been `low_passed` for the sphere. Its pixels are `pixel` times the frame's.
    """
    sizes = zip(tiling.counts, tiling.tile, tiling.window, strict=True)
    height, width = ((count - 1) * tile + window for count, tile, window in sizes)
    top, left = np.subtract(tiling.origin, tiling.margin).tolist()
    box = left, top, width, height
    turned = tiling.sphere.project(pattern, box, tiling.picture, cell.matrix() / pixel)
    windows = turned.unfold(0, tiling.window[0], tiling.tile[0])
    return _spectra(windows.unfold(1, tiling.window[1], tiling.tile[1]).flatten(0, 1), tiling)


@batched
def mean_power(windows: Tensor) -> Tensor:
    """Estimate the fingerprint's power spectrum from a few windows away from its top and bottom."""
    count = len(windows)
    return power(windows[count // 4 : -count // 4 : max(1, count // 16)]).mean(0)


@batched
def level_scale(frame_power: Tensor, top_share: Tensor, fingerprint_power: Tensor) -> Tensor:
    """Return the factor that brings the strongest tile's surface to `LEVELS_PER_DEVIATION`."""
    variance = 2 * (frame_power * fingerprint_power).sum() * top_share
    return LEVELS_PER_DEVIATION / (variance + TINY).sqrt()


def correlate(
    frame: TiledFrame, windows: Tensor, scale: Tensor, tiling: Tiling, compute: Compute, out: Tensor
) -> None:
    """Fill `out` (T, height, width) with the surfaces of a frame's tiles in one cell."""
    size = compute.batch_size(8 * windows[0].nbytes)
    for start in range(0, len(frame.tiles), size):
        part = slice(start, min(start + size, len(frame.tiles)))
        out[part] = _levels(frame.tiles[part], frame.spectra[part], windows, scale, tiling)


@batched
def _levels(
    tiles: Tensor, spectra: Tensor, windows: Tensor, scale: Tensor, tiling: Tiling
) -> Tensor:
    height, width = tiling.surface
    cross = windows.index_select(0, tiles).mul_(spectra)
    # Only the rows that are kept go through the second transform.
    rows = torch.fft.ifft(cross, norm="forward")[..., :height].mT
    surfaces = torch.fft.irfft(rows, tiling.window[1], norm="forward")[..., :width]
    return (surfaces * scale).round_().clamp_min_(-127).clamp_max_(127)


def _spectra(tiles: Tensor, tiling: Tiling) -> Tensor:
    return torch.fft.rfft2(tiles, tiling.window).mT.contiguous()
