"""Mandelli et al. (IEEE TIFS, 2019): a particle swarm over rotation and scale."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from prnu_core.methods.frame_by_frame import FrameByFrame
from prnu_core.runtime.errors import require_number

if TYPE_CHECKING:
    from torch import Tensor

    from prnu_core.methods.candidates import Correction, Scorer


@dataclass(frozen=True, kw_only=True)
class M2019(FrameByFrame):
    particles: int = 50
    iterations: int = 50
    angle_range_deg: float = math.degrees(0.15)
    scale_range: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("particles", self.particles, least=1, most=10**5, whole=True)
        require_number("iterations", self.iterations, least=1, whole=True)
        require_number("angle_range_deg", self.angle_range_deg, least=0, most=180)
        require_number("scale_range", self.scale_range, least=0, most=0.5)

    def candidates(self) -> int:
        return self.particles * self.iterations

    def invert(self, residual: Tensor, scorer: Scorer, seed: tuple[int, int]) -> Correction:
        from prnu_core.methods.m2019.swarm import swarm_search

        reach = self.angle_range_deg, self.scale_range
        return swarm_search(residual, scorer, reach, self.particles, self.iterations, seed)
