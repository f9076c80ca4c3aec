"""Planted hot spots and repeats are found, and a pattern like a sensor's loses nothing."""

import numpy as np
import pytest
import torch

from prnu_core.evidence.guards import Guards
from prnu_core.imaging.clear_repeats import repeated_shifts, without_repeats
from prnu_core.imaging.hot_spots import hot_spots
from prnu_core.registration.correlator import Correlator
from prnu_core.simulation.additions import with_tiles

SHAPE = (300, 420)


def noise(*seed):
    return torch.from_numpy(np.random.default_rng([9, *seed]).standard_normal(SHAPE, np.float32))


def tiles(period):
    return (torch.from_numpy(with_tiles(np.full(SHAPE, 128), period, 20)).float() - 128) / 20


@pytest.mark.parametrize("seed", range(8))
def test_a_shared_patch_of_any_shape_gives_no_match(seed):
    rng = np.random.default_rng(seed)
    height, width = rng.permutation([rng.integers(10, 40), rng.integers(100, 200)])
    top, left = rng.integers(np.subtract(SHAPE, (height, width)))
    patch = torch.zeros(SHAPE)
    area = np.s_[top : top + height, left : left + width]
    patch[area] = noise(seed, 0)[area] * 1.5
    pattern, laid = noise(seed, 1) + patch, noise(seed, 2) + patch
    assert hot_spots(pattern * laid)[area].mean() > 0.95
    checked = Guards().weigh(laid, Correlator(pattern, SHAPE))
    assert checked.raw > 6 and checked.strength < 3
    assert Guards().weigh(laid + 0.05 * pattern, Correlator(pattern, SHAPE)).strength > 12


@pytest.mark.parametrize(
    "period", [(19, 19), (64, 64), (50.5, 50.5), (130, 130), (31, 170), (220, 220)]
)
@pytest.mark.parametrize("share", [0.15, 0.4])
def test_a_shared_repeat_of_any_period_gives_no_match(period, share):
    pattern, laid = (noise(n) + share * tiles(period) for n in (1, 2))
    checked = Guards().weigh(laid, Correlator(pattern, SHAPE))
    assert checked.raw > 5 and checked.strength < 3


@pytest.mark.parametrize("covered", [1.0, 0.3])
def test_a_faint_pattern_that_is_spread_out_keeps_its_strength(covered):
    losses = []
    for seed in range(10):
        correlator, laid = Correlator(noise(seed, 1), SHAPE), noise(seed, 2)
        rows = slice(round(covered * SHAPE[0]))
        laid[rows] += 0.02 / covered * correlator.pattern[rows]
        losses.append(float(correlator.strength(laid) - Guards().weigh(laid, correlator).strength))
    assert min(losses) > -0.05 and np.mean(losses) < 0.5


@pytest.mark.parametrize("period", [(40, 40), (37, 90), (190, 190)])
def test_an_exact_repeat_is_named_and_taken_out(period):
    own, shared = noise(1), tiles(period)
    shifts = repeated_shifts(own + shared, own + shared)
    assert shifts and all(y % period[0] == x % period[1] == 0 for y, x in shifts)
    assert (without_repeats(shared, shifts).abs() < 1e-4).float().mean() > 0.95
    assert not repeated_shifts(own, own)
