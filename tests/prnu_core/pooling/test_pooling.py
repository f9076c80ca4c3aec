"""Which references belong together, which are copies, and the noise that hides their scenes."""

import numpy as np
import pytest
import torch
from PIL import Image

from prnu_core import enroll
from prnu_core.pooling.agreement import Signature, compare
from prnu_core.pooling.copies import copies_among
from prnu_core.pooling.membership import membership_of
from prnu_core.pooling.pooling import _secret_noise
from prnu_core.runtime.compute import as_on_a_gpu
from prnu_core.simulation.camera import Camera, scene


@pytest.mark.parametrize("seed", range(5))
def test_planted_cameras_and_half_turns_are_recovered(seed):
    """The camera has seven files, of which two are half turned, and a rival has three."""
    rng = np.random.default_rng(seed)
    cameras, turned = rng.permutation([0] * 7 + [1] * 3 + [2]), np.zeros(11, bool)
    turned[np.flatnonzero(cameras == 0)[:2]] = True
    patterns = rng.standard_normal((3, 4000))
    noisy = 0.5 * patterns[cameras] + rng.standard_normal((11, 4000))
    files = [each[::-1] if over else each for each, over in zip(noisy, turned, strict=True)]

    def agreement(own, others):
        sides = own, {n: over for n, over in others.items() if n not in own}
        a, b = (sum(files[n][:: -1 if over else 1] for n, over in s.items()) for s in sides)
        return float(a @ b / np.linalg.norm(a * b))

    first, second = membership_of(range(11), agreement).groups[:2]
    assert first == {n: turned[n] for n in np.flatnonzero(cameras == 0)}
    assert set(second) == set(np.flatnonzero(cameras == 1))


@pytest.mark.parametrize(
    ("own", "twins", "faint"), [(10, 5, 0), (60, 2, 0), (4, 3, 12), (10, 3, 2)]
)
def test_a_twins_trace_does_not_admit_its_flats_and_faint_photos_stay(own, twins, faint):
    """Twins share 4% of what a camera's flats share. A faint photo holds a fifth of a flat's."""
    generator = torch.Generator().manual_seed(own)
    model, first, second = torch.randn(3, 512, 512, generator=generator)
    ours, theirs = (0.2 * model + 0.98 * each for each in (first, second))
    patterns = [0.5 * ours] * own + [0.5 * theirs] * twins + [0.1 * ours] * faint
    patches = (32 * (each + torch.randn(512, 512, generator=generator)) for each in patterns)
    thumbnails = np.random.default_rng(0).uniform(0, 255, (len(patterns), 12, 16))
    signatures = [
        Signature(patch.clamp(-127, 127).to(torch.int8), thumbnail, True)
        for patch, thumbnail in zip(patches, thumbnails, strict=True)
    ]
    found = compare(signatures, range(len(signatures)))
    assert found.belongs == [True] * own + [False] * twins + [True] * faint
    assert found.rivals == twins


def test_a_copy_is_judged_against_the_cameras_other_files():
    ramp = np.arange(192.0).reshape(12, 16)
    correlations = np.full((4, 4), 0.5)
    correlations[0, 3] = correlations[3, 0] = 0.7
    found = copies_among(correlations, [ramp, ramp, ramp + 9, ramp[::-1, ::-1] + 5], [True] * 4)
    assert np.argwhere(np.triu(found)).tolist() == [[0, 3]]
    # With nothing to go by, it takes the very same light.
    found = copies_among(correlations, [ramp, ramp, ramp + 9, ramp + 5])
    assert np.argwhere(np.triu(found)).tolist() == [[0, 1]]


def test_the_noise_in_dark_areas_follows_from_the_files_and_not_from_the_device(tmp_path):
    camera, rng = Camera(seed=1, frame=(180, 320), scale=1.0), np.random.default_rng(0)
    paths = [tmp_path / f"{n}.png" for n in range(4)]
    for path in paths:
        view = scene(camera.photo_shape, rng)
        view[:, :100] *= 0.05
        Image.fromarray(camera.photograph(view, rng)).save(path)
    here = enroll(paths).fingerprint.parts.layers[0].levels
    with as_on_a_gpu():
        there = enroll(paths).fingerprint.parts.layers[0].levels
    assert here[:, :, :90].std() > 0.7 * here.std() and np.mean(here != there) < 0.01

    drawn = _secret_noise(set(paths)).random()
    with paths[0].open("ab") as file:
        file.write(b"\0")
    assert _secret_noise(set(paths)).random() != drawn
