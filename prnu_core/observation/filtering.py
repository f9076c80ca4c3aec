"""Making residuals. A `NoiseFilter` makes each one that is tested or goes into a fingerprint."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor

from prnu_core.cameras.denoiser_record import DenoiserRecord
from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.filters import cell_means, local_mean
from prnu_core.imaging.matched_filter import GRIDS, matched_residual
from prnu_core.imaging.warps import Shape, resized
from prnu_core.imaging.wavelet import wavelet_residual
from prnu_core.media.frame import Frame
from prnu_core.observation.denoisers import MATCHED, WAVELET, Denoiser, checked_residual, record_of
from prnu_core.runtime.lockstep import batched

BLOCK = 16  # pixels: the macroblock, for which H.264 states a QP
HALF_LEFT_QP = 16  # a block of this QP has half the worth of one that was not compressed
TEXTURE = 4.0  # the mean square of neighbours' differences from which a block counts as textured
DETAIL_PIXELS = 15  # of the blur that takes out nearly all frequencies that a test uses
SCENE_PIXELS = 9  # over which a residual is compared with that of the frame before


@dataclass(frozen=True)
class NoiseFilter:
    """A denoiser at work on a torch device. `weighs_blocks` is turned off only for an ablation."""

    device: str = "cpu"
    denoiser: Denoiser = MATCHED
    weighs_blocks: bool = True

    @cached_property
    def record(self) -> DenoiserRecord:
        """What a fingerprint keeps of the denoiser."""
        return record_of(self.denoiser)

    def of_frame(
        self, frame: Frame, grids: int = GRIDS, scene: NDArray[Any] | None = None
    ) -> Tensor:
        """Return the residual in which a frame's warp is sought, weighted by `block_weights`.

        `scene` is another picture of the same scene, which is subtracted. With fewer `grids` the
        matched filter is quicker, and a little worse.
        """
        luma = frame.tensor(self.device)
        of_scene = None if scene is None else torch.tensor(scene, device=self.device)
        residual = self._times_brightness(luma, 1.0, of_scene, grids)
        if not self.weighs_blocks:
            return residual
        quantizers = frame.quantizers
        qps = None if quantizers is None else torch.tensor(quantizers, device=self.device)
        return _weighted(residual, luma, qps)

    def at_rest(
        self,
        luma: NDArray[Any],
        shape: Shape,
        scene: NDArray[Any] | None = None,
        *,
        only_grid: int | None = None,
    ) -> Tensor:
        """Return the residual of a picture that is first resized to `shape`, for sums at rest.

        Phones lift their shadows, and the pattern with them, so brightness counts by its root.
        `scene` is another picture of the same scene, which is subtracted. In a sum of many frames,
        each may save time by taking `only_grid` of the matched filter, in turn.
        """
        picture = resized(luma, shape, self.device).clamp_(min=0)
        of_scene = None if scene is None else resized(scene, shape, self.device)
        grids = GRIDS if only_grid is None else 1
        return self._times_brightness(picture, 0.5, of_scene, grids, only_grid or 0)

    def of_flat(self, luma: Tensor) -> Tensor:
        """Return W(I) for equation 2 of the paper.

        If the denoiser is the matched filter, the wavelet filter is used instead.
        """
        return wavelet_residual(luma) if self.denoiser == MATCHED else self.plain(luma)

    def plain(self, luma: Tensor, wavelet_sigma: float = 3.0) -> Tensor:
        """Return the denoiser's residual, without any pattern that the denoiser adds by itself.

        Such a pattern would be in every residual, and make all cameras match. So a user's denoiser
        also filters the picture with its fine detail negated. The sensor's noise then has the
        opposite sign, while whatever depends on position, brightness or contrast stays, and cancels
        in the difference.
        """
        if self.denoiser == WAVELET:
            return wavelet_residual(luma, sigma=wavelet_sigma)
        if self.denoiser == MATCHED:
            return MATCHED.residual(luma)
        smooth = local_mean(local_mean(luma, DETAIL_PIXELS), DETAIL_PIXELS)
        negated = (2 * smooth - luma).clamp_(0, 255)
        own, opposite = (checked_residual(self.denoiser, each) for each in (luma, negated))
        return (own - opposite) / 2

    def _times_brightness(
        self, luma: Tensor, tone: float, scene: Tensor | None, grids: int, first_grid: int = 0
    ) -> Tensor:
        """Return the residual times the brightness to the power `tone`: PRNU grows with light."""
        if self.denoiser == MATCHED:  # it subtracts a scene within its own transform
            options = {"grids": grids, "first_grid": first_grid}
            return matched_residual(luma, tone=tone, scene=scene, **options)
        residual = self.plain(luma)
        if scene is not None:
            residual = _less_what_it_shares(residual, self.plain(scene))
        return residual * (local_mean(luma, 3) / 128) ** tone


@batched
def _weighted(residual: Tensor, luma: Tensor, quantizers: Tensor | None) -> Tensor:
    weights = block_weights(luma, quantizers).repeat_interleave(BLOCK, 1)[:, : luma.shape[1]]
    return residual * weights.repeat_interleave(BLOCK, 0)[: len(luma)]


def block_weights(luma: Tensor, quantizers: Tensor | None) -> Tensor:
    """Return for each block how much of the pattern the codec has left in it, from 0 to 1.

    Where the codec gives no QP, texture stands in for it.
    """
    steps = F.pad(luma.diff(), (0, 1)).pow_(2)
    texture = 1 + cell_means(steps, BLOCK) / TEXTURE
    if quantizers is None:
        return 0.8 * texture**-0.35
    return texture**-0.22 * (1 + 2 ** ((quantizers - HALF_LEFT_QP) / 4)).rsqrt()


def _less_what_it_shares(residual: Tensor, of_scene: Tensor) -> Tensor:
    """Subtract the scene's residual where it is strong and fits, by local regression."""
    common = local_mean(residual * of_scene, SCENE_PIXELS)
    energy = local_mean(of_scene.square(), SCENE_PIXELS)
    return residual - (common / (energy + energy[::8, ::8].median() + TINY)).clamp_(0, 1) * of_scene
