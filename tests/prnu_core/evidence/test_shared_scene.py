"""A reference that shows the file's scene is named, and one that is merely the best is not."""

import pytest
import torch

from prnu_core.evidence.shared_scene import without_scenes
from prnu_core.registration.scaled_fingerprint import ScaledParts


@pytest.mark.parametrize(
    ("strengths", "scenes"),
    [
        ([4, 3, 20, 5, 4, 9, 0], []),  # as uneven as a real phone's clips
        ([2, 2, 5, 2, 0, 50, 0], [5]),
        ([0, 0, 0, 12, 0, 0, 0], [3]),
        ([0, 30, 0, 12, 0, 0, 0], [1, 3]),
    ],
)
def test_only_a_part_that_far_exceeds_all_the_rest_is_called_a_scene(strengths, scenes):
    noise = torch.randn(8, 400, 400, generator=torch.Generator().manual_seed(0))
    parts = noise[1:]
    laid = noise[0] + (torch.tensor(strengths)[:, None, None] * parts).sum(0) / 400
    found = without_scenes(laid, ScaledParts(parts, scenes=7), ())
    assert found.scenes == scenes
    assert strengths.index(max(strengths)) not in found.kept  # named or not, it does not count


@pytest.mark.parametrize(
    ("strengths", "cleared", "left_out"),
    [
        ([3, 9, 2, 4], {0, 1, 2, 3}, []),
        ([3, 9, 2, 4], {0, 1}, [3]),  # the best of the others
        ([0, 15, 0, 0], {0, 1, 2, 3}, [1]),  # the rest contradicts it
        ([1.5, 6.5], {0, 1}, [1]),  # the rest does not support it
        ([0, 15, 15, 0, 0, 0], set(range(6)), [1, 2]),
    ],
)
def test_a_cleared_part_counts_unless_the_others_contradict_it(strengths, cleared, left_out):
    noise = torch.randn(len(strengths) + 1, 400, 400, generator=torch.Generator().manual_seed(1))
    parts = noise[1:]
    laid = noise[0] + (torch.tensor(strengths)[:, None, None] * parts).sum(0) / 400
    found = without_scenes(laid, ScaledParts(parts, len(parts), cleared=frozenset(cleared)), ())
    assert sorted(set(range(len(parts))) - set(found.kept)) == left_out
