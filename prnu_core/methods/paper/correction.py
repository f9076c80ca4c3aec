"""The paper's CORRECTION: a grid over rotation and scale that narrows each round."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from prnu_core.imaging.warps import Matrix, angle_and_scale, centre_of, project, translation
from prnu_core.methods.candidates import Correction, Scorer
from prnu_core.methods.paper.grid import Grid

Cell = tuple[float, float]  # angle in degrees, scale


def correct(residual: Tensor, scorer: Scorer, grid: Grid, start: Cell = (0.0, 1.0)) -> Correction:
    """Return the correction of greatest PCE, searching outwards from `start` (equation 8)."""
    scored: dict[Cell, Correction] = {}

    def best_of(angles: Sequence[float], scales: Sequence[float]) -> Cell:
        cells = [(round(a, 9), round(s, 9)) for a in angles for s in scales if s > 0]
        if new := [cell for cell in cells if cell not in scored]:
            scored.update(zip(new, scorer.similarities(residual, new), strict=True))
        return max(cells, key=lambda cell: scored[cell].pce)

    best = start
    for iteration in range(grid.max_iterations):
        narrowing = grid.narrowing**iteration
        angle_steps = grid.steps if iteration else grid.first_angle_steps
        angles = _around(best[0], grid.angle_step_deg / narrowing, angle_steps)
        scales = _around(best[1], grid.scale_step / narrowing, grid.steps)
        if grid.separable:
            angles = [best_of(angles, [best[1]])[0]]
        previous, best = best, best_of(angles, scales)
        if iteration and best == previous:
            break
    return scored[best]


def starting_cell(
    residual: Tensor, scorer: Scorer, previous: Correction, to_previous: Matrix | None
) -> Cell:
    """Return the cell from which a frame's search starts (the paper's COREGISTRATION).

    It follows from the previous frame's correction if that raises the PCE, and is otherwise the
    identity.

    `to_previous` is the homography from this frame to the previous one, as both are stored.
    """
    if to_previous is not None:
        registered = previous.frame_to_canvas @ to_previous
        centre = centre_of(scorer.frame)  # the shift comes from the correlation peak
        registered = translation(*(centre - project(registered, centre))) @ registered
        if np.isfinite(registered).all() and abs(np.linalg.det(registered)) > 1e-6:
            moved, raw = scorer.score(residual, [registered, np.eye(3)])
            if moved.pce > raw.pce:
                return angle_and_scale(registered, scorer.frame)
    return 0.0, 1.0


def _around(centre: float, step: float, steps: int) -> list[float]:
    return [centre + n * step for n in range(-steps, steps + 1)]
