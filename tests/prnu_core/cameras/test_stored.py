"""A fingerprint file that is damaged, or far larger than it looks."""

import numpy as np
import pytest
import scipy.io
import torch

from prnu_core import Fingerprint, Geometry, InputError, load_fingerprint
from prnu_core.cameras.fingerprint_file import to_bytes
from prnu_core.cameras.mat_shapes import shapes_in_mat
from prnu_core.media import limits

PATTERN = np.random.default_rng(0).standard_normal((64, 96), np.float32)


@pytest.mark.parametrize("compressed", [False, True])
def test_no_flipped_bit_changes_a_fingerprint_unnoticed(tmp_path, compressed):
    fingerprint = Fingerprint(
        torch.tensor(PATTERN), (Geometry(1, 0, 0, 90, 60),), either_way_up=True, known_videos=("a",)
    )
    path, rng, refused = tmp_path / "a.npz", np.random.default_rng(0), 0
    sound, plain = (to_bytes(fingerprint, compressed=each) for each in (compressed, False))
    for place in (
        *range(700),
        *range(len(sound) - 2000, len(sound)),
    ):  # around the pattern's values
        content = bytearray(sound)
        content[place] ^= 1 << int(rng.integers(8))
        path.write_bytes(content)
        try:
            assert to_bytes(load_fingerprint(path), compressed=False) == plain, place
        except InputError:
            refused += 1
    assert refused > 1000


@pytest.mark.parametrize("compressed", [False, True])
def test_an_array_anywhere_in_a_mat_file_has_the_limit(tmp_path, compressed, monkeypatch):
    cell = np.array([{"note": "text"}, PATTERN], object)
    layouts = [{"K": PATTERN}, {"a": 1, "camera": {"b": [1, 2], "K": PATTERN}}, {"a": {"b": cell}}]
    paths = [tmp_path / f"{number}.mat" for number in range(len(layouts))]
    for path, variables in zip(paths, layouts, strict=True):
        scipy.io.savemat(path, variables, do_compression=compressed)
        assert PATTERN.shape in shapes_in_mat(path)
        assert np.array_equal(load_fingerprint(path).pattern, PATTERN)
    monkeypatch.setattr(limits, "PHOTO_PIXELS", PATTERN.size - 1)
    monkeypatch.delattr(scipy.io, "loadmat")
    for path in paths:
        with pytest.raises(InputError, match="is over the limit"):
            load_fingerprint(path)
