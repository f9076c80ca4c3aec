"""The compiled matched filter gives what the torch path does."""

import numpy as np
import pytest
import torch

from prnu_core.imaging.matched_filter import matched_residual
from prnu_core.runtime.compute import as_on_a_gpu


@pytest.mark.parametrize("seed", range(24))
def test_any_size_and_grid_with_and_without_a_scene(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 70), rng.integers(1, 560)
    frame, noise = torch.from_numpy(rng.normal(0, 5, (2, *shape)).astype(np.float32))
    options = {"grids": 1 + seed % 4, "first_grid": seed % 3, "tone": rng.choice([0.5, 1])}
    options["scene"] = 120 + frame + noise / 2 if seed >= 12 else None
    with as_on_a_gpu():
        expected = matched_residual(120 + frame, **options)
    assert torch.allclose(matched_residual(120 + frame, **options), expected, atol=1e-3)
