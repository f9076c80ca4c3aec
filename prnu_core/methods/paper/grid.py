"""The cells over which the paper searches rotation and scale."""

from __future__ import annotations

import math
from dataclasses import dataclass

from prnu_core.runtime.errors import InputError, require_flag, require_number

MOST_CELLS = 10**6


@dataclass(frozen=True, kw_only=True)
class Grid:
    """The grid of rotations and scales, which narrows in each round.

    Round 1 spans ±`angle_range_deg` and ±`steps` of scale. Later ones span ±`steps` of both.
    """

    max_iterations: int = 3
    angle_range_deg: float = 5.0
    angle_step_deg: float = 0.1
    scale_step: float = 0.01
    steps: int = 5
    narrowing: float = 10.0  # each round's steps are this many times finer
    separable: bool = False

    def __post_init__(self) -> None:
        require_number("max_iterations", self.max_iterations, least=1, most=20, whole=True)
        require_number("angle_range_deg", self.angle_range_deg, least=0, most=180)
        require_number("angle_step_deg", self.angle_step_deg, above=0)
        require_number("scale_step", self.scale_step, above=0, most=0.5)
        require_number("steps", self.steps, least=0, most=400, whole=True)
        require_number("narrowing", self.narrowing, above=1, most=1000)
        require_flag("separable", self.separable)
        if 2 * self.angle_range_deg / self.angle_step_deg * (2 * self.steps + 1) > MOST_CELLS:
            raise InputError(f"angle_step_deg is {self.angle_step_deg}: over {MOST_CELLS} cells")

    @property
    def first_angle_steps(self) -> int:
        return math.floor(self.angle_range_deg / self.angle_step_deg + 1e-9)

    @property
    def candidates(self) -> int:
        """How many cells all rounds try on one frame."""
        angles, steps = 2 * self.first_angle_steps + 1, 2 * self.steps + 1
        if self.separable:
            return angles + steps + (self.max_iterations - 1) * 2 * steps
        return angles * steps + (self.max_iterations - 1) * steps**2
