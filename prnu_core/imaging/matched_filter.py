"""The fast method's residual: a frame, filtered to bring out a faint sensor pattern.

The filter is not learned. Small networks, on its coefficients or after it, do no better on phones
that they were not trained on, and take ten times as long.
"""

from __future__ import annotations

import torch
from torch import Tensor

from prnu_core.imaging.block_dct import DCT, NEARNESS, SIDE
from prnu_core.imaging.filters import local_mean, mirrored
from prnu_core.imaging.warps import Shape, shape_of
from prnu_core.runtime.compute import on_cpu
from prnu_core.runtime.lockstep import batched
from prnu_core.runtime.tables import table

# The first grid is the codec's own. No two share a row or a column, so block edges average out.
GRID_OFFSETS = ((0, 0), (4, 4), (2, 6), (6, 2))
GRIDS = len(GRID_OFFSETS)
NOISE_VARIANCE = 7.0  # in grey levels squared; anything from 5 to 12 does as well
SCENE_NOISE = 0.5  # of that variance; a weaker scene is left in. 0.15 to 1.5 does as well.


@batched
def matched_residual(
    frames: Tensor,
    *,
    grids: int = GRIDS,
    first_grid: int = 0,
    tone: float = 1.0,
    scene: Tensor | None = None,
) -> Tensor:
    """Filter `frames` (..., H, W), on a scale of 0 to 255, for correlation with a fingerprint.

    Each 8×8 DCT coefficient c becomes c·σ²/(v + σ²), where v is the mean of c² over nearby
    frequencies of its block. That is the matched filter for a weak signal in noise whose spectrum
    changes from block to block: an edge costs only the frequencies that it occupies. The result is
    averaged over shifted grids, and multiplied by the brightness, to which PRNU is proportional,
    to the power `tone`.

    `scene` is another picture of the same scene, with other noise. Each coefficient first loses as
    much of the scene's as the two have in common nearby, which is nothing where it does not fit.
    """
    frames = frames.float()
    given = [frames] if scene is None else [frames, scene]
    offsets = [GRID_OFFSETS[(first_grid + n) % GRIDS] for n in range(grids)]
    residual, scale = local_mean(frames, 3), 1 / (grids * 128**tone)
    if tone != 1:
        residual.pow_(tone)
    if on_cpu(frames.device) and frames.ndim == 2:
        _multiply_by_numba(residual, scale, given, offsets)
        return residual
    padded = [mirrored(each, SIDE, 2 * SIDE) for each in given]
    return (residual * _filtered_by_torch(padded, offsets, shape_of(frames))).mul_(scale)


def _multiply_by_numba(
    out: Tensor, scale: float, given: list[Tensor], offsets: list[Shape]
) -> None:
    from prnu_core.imaging.matched_filter_cpu import LANES, filter_grids

    weights = _weights(SIDE, out.device).flatten().repeat_interleave(LANES)
    pictures = torch.stack(given) if len(given) > 1 else given[0].contiguous()[None]
    filter_grids(pictures, torch.tensor(offsets), weights, SCENE_NOISE, scale, out)


def _filtered_by_torch(padded: list[Tensor], offsets: list[Shape], shape: Shape) -> Tensor:
    (height, width), total = shape, torch.zeros_like(padded[0])
    for down, right in offsets:
        rows, columns = (-(-n // SIDE) * SIDE for n in (height + down, width + right))
        pieces = (
            image.narrow(-2, SIDE - down, rows).narrow(-1, SIDE - right, columns)
            for image in (total, *padded)
        )
        _add_filtered_blocks(*pieces)
    return total[..., SIDE : SIDE + height, SIDE : SIDE + width]


def _add_filtered_blocks(target: Tensor, source: Tensor, scene: Tensor | None = None) -> None:
    """Filter each 8×8 block of `source`, and add the result to `target`.

    Each block's coefficients lie where its pixels do, which spares all copying.
    """
    dct, inverse, near = _transforms(source.device)
    weights = _weights(source.shape[-1], source.device)
    coefficients = _without_means(dct.of_blocks(source.unflatten(-2, (-1, SIDE))))
    if scene is not None:
        of_scene = _without_means(dct.of_blocks(scene.unflatten(-2, (-1, SIDE))))
        common = near.of_blocks(coefficients * of_scene)
        common /= near.of_blocks(of_scene.square()).add_(SCENE_NOISE / weights)
        coefficients -= common.clamp(0, 1) * of_scene
    coefficients /= near.of_blocks(coefficients.square()).mul_(weights).add_(1)
    target += inverse.of_blocks(coefficients).flatten(-3, -2)


def _without_means(coefficients: Tensor) -> Tensor:
    coefficients[..., 0, ::SIDE] = 0
    return coefficients


class _Separable:
    """A matrix (8, 8) that is applied to the columns and then to the rows of each block."""

    def __init__(self, matrix: Tensor) -> None:
        self._down = matrix
        # Two blocks at once, which is three times as quick as a product of length 8.
        self._across = torch.block_diag(self._down.T, self._down.T)
        self.nbytes = self._down.nbytes + self._across.nbytes

    def of_blocks(self, bands: Tensor) -> Tensor:
        """Apply the matrix to each block of `bands` (..., 8, W), which are rows of blocks."""
        down = self._down.expand(*bands.shape[:-2], -1, -1) @ bands
        return (down.view(-1, 2 * SIDE) @ self._across).view(bands.shape)


@table
def _transforms(device: torch.device) -> tuple[_Separable, ...]:
    """Return the DCT, its inverse, and the weighted sum over nearby frequencies."""
    matrices = DCT, DCT.T, NEARNESS
    return tuple(_Separable(torch.tensor(each).float().to(device)) for each in matrices)


@table
def _weights(width: int, device: torch.device) -> Tensor:
    """Return the factors (8, width) that turn the sum of c² over nearby frequencies into v/σ²."""
    near = torch.tensor(NEARNESS)
    totals = torch.outer(near.sum(1), near.sum(1)) - torch.outer(near[:, 0], near[:, 0])
    return (1 / (totals * NOISE_VARIANCE)).float().tile(1, width // SIDE).to(device)
