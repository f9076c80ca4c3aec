"""Mandelli et al. (ICIP 2020): the modified Fourier–Mellin transform, with a genetic search."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from prnu_core.methods.mfm.settings import Settings

if TYPE_CHECKING:
    from torch import Tensor

    from prnu_core.methods.candidates import Correction, Scorer


@dataclass(frozen=True, kw_only=True)
class Mfm(Settings):
    version = 2

    def candidates(self) -> int:
        return 1400

    def invert(self, residual: Tensor, scorer: Scorer, seed: tuple[int, int]) -> Correction:
        from prnu_core.methods.mfm.fourier_mellin import fourier_mellin_search

        return fourier_mellin_search(residual, scorer, self, seed)
