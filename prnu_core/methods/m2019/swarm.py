"""Particle swarm optimization of the PCE over rotation and scale."""

from __future__ import annotations

import numpy as np
from torch import Tensor

from prnu_core.methods.candidates import Correction, Scorer

INERTIA, PULL = 0.73, 1.5  # the usual constriction values
GATHERING_SHARE = 0.25  # of the iterations, at the end


def swarm_search(
    residual: Tensor,
    scorer: Scorer,
    reach: tuple[float, float],
    particles: int,
    iterations: int,
    seed: tuple[int, int],
) -> Correction:
    """Return the best warp that a swarm finds within ±`reach` (degrees, scale) of the identity.

    The peak is a needle in noise, and a swarm that follows one leader collapses on a false one.
    So a particle follows only its two neighbours in a ring, until the last iterations polish the
    best find. Half of them start near the identity, where most frames are, and one starts on it.
    """
    rng = np.random.default_rng(seed)
    place = rng.uniform(-1, 1, (particles, 2))
    place[::2, 0] *= 0.2
    place[0] = 0
    velocity = rng.normal(0, 0.1, place.shape)
    own_best, own_pce = place.copy(), np.full(particles, -np.inf)
    ring = (np.arange(particles)[:, None] + np.arange(-1, 2)) % particles
    leaders = []
    for iteration in range(iterations):
        found = scorer.similarities(residual, (place * reach + [0, 1]).tolist())
        leaders.append(max(found, key=lambda correction: correction.pce))
        pce = np.array([correction.pce for correction in found])
        better = pce > own_pce
        own_best[better], own_pce[better] = place[better], pce[better]
        guide = own_best[ring[np.arange(particles), own_pce[ring].argmax(1)]]
        if iteration >= (1 - GATHERING_SHARE) * iterations:
            guide = own_best[own_pce.argmax()]
        pulls = PULL * rng.random((2, particles, 2))
        velocity = INERTIA * velocity + pulls[0] * (own_best - place) + pulls[1] * (guide - place)
        place = np.clip(place + velocity, -1, 1)
    return max(leaders, key=lambda correction: correction.pce)
