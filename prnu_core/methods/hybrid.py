"""After Iuliani et al. (Sensors, 2019): one exhaustive grid over rotation and scale."""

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
class Hybrid(FrameByFrame):
    """The method that tries every rotation and scale of one grid on each frame.

    The parameters are ours, not its authors'. One step moves the frame's side edges by
    `step_pixels`.
    """

    skip_first_frame: bool = False
    angle_range_deg: float = 2.0
    scale_range: float = 0.012
    step_pixels: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("angle_range_deg", self.angle_range_deg, least=0, most=45)
        require_number("scale_range", self.scale_range, least=0, most=0.5)
        require_number("step_pixels", self.step_pixels, least=0.1)

    def candidates(self) -> int:
        return 200

    def invert(self, residual: Tensor, scorer: Scorer, seed: tuple[int, int]) -> Correction:
        step = self.step_pixels / (max(scorer.frame) / 2)
        angles, scales = (
            [n * step for n in range(-math.ceil(reach / step), math.ceil(reach / step) + 1)]
            for reach in (math.radians(self.angle_range_deg), self.scale_range)
        )
        cells = [(math.degrees(angle), math.exp(scale)) for angle in angles for scale in scales]
        return max(scorer.similarities(residual, cells), key=lambda correction: correction.pce)
