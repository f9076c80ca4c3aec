"""Other programs' fingerprints, and the public building blocks on one another's output."""

import h5py
import numpy as np
import pytest
import scipy.io
import torch
from PIL import Image

from prnu_core import (
    Fingerprint,
    InputError,
    Video,
    load_fingerprint,
    ncc,
    pce,
    read_photo,
    save_fingerprint,
    wavelet_residual,
)
from prnu_core.runtime.files import sha256
from prnu_core.simulation.encoding import write_video

RGB = np.random.default_rng(0).normal(0, 30, (64, 80, 3))
GREY = RGB @ [0.299, 0.587, 0.114]


@pytest.mark.parametrize(
    "content",
    [
        {"camera": {"prnu": RGB, "name": "phone", "mask": np.ones((64, 80))}},
        {"a": {"b": {"noise": GREY}}},
        {"RP": RGB.transpose(2, 0, 1)},
        {"fingerprint": GREY.round().astype(np.int8)},
        {"cell": np.array([GREY, "phone"], dtype=object)},
    ],
)
def test_structs_channels_and_integers_load(tmp_path, content):
    scipy.io.savemat(tmp_path / "a.mat", content)
    np.testing.assert_allclose(load_fingerprint(tmp_path / "a.mat").pattern, GREY, atol=0.51)


def test_a_struct_of_version_7_3_loads(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["camera/prnu"] = RGB.T
    np.testing.assert_allclose(load_fingerprint(tmp_path / "a.mat").pattern, GREY, atol=1e-3)


def test_a_refusal_says_what_the_file_holds(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"c": {"red": GREY, "blue": GREY, "name": "phone"}})
    with pytest.raises(InputError, match=r"c\.red \(64×80 float64\).*c\.name \(1 text\)"):
        load_fingerprint(tmp_path / "a.mat")


def test_a_fingerprint_remembers_how_it_was_made(tmp_path, fingerprint, flats):
    save_fingerprint(fingerprint, tmp_path / "a.npz")
    origin = load_fingerprint(tmp_path / "a.npz").origin
    assert origin == fingerprint.origin and 0.5 < origin.quality < 1
    assert origin.photos == tuple((path.name, sha256(path)) for path in flats[1])


def test_the_building_blocks_take_one_anothers_output(flats, fingerprint, twin_fingerprint, video):
    residual = wavelet_residual(photo := read_photo(flats[1][0]))
    assert torch.equal(residual, wavelet_residual(torch.tensor(photo)))
    assert ncc(residual, fingerprint) > 0.3 > 0.1 > ncc(residual.numpy()[::-1], twin_fingerprint)
    assert pce(residual.numpy(), Fingerprint(fingerprint.pattern.numpy()))[0] > 1000
    assert wavelet_residual(next(Video(video[0]).frames())).shape == (360, 640)
    colour = wavelet_residual(RGB)
    torch.testing.assert_close(colour[..., 1], wavelet_residual(RGB[..., 1]))
    assert ncc(RGB, GREY) > 0.999
    for wrong, cause in ((GREY[0], "height, width"), ("a.jpg", "is a str")):
        with pytest.raises(InputError, match=cause):
            wavelet_residual(wrong)


def test_a_file_that_is_no_fingerprint_is_named_as_what_it_is(tmp_path):
    Image.new("L", (64, 64)).save(tmp_path / "a.png")
    write_video(tmp_path / "a.mp4", [np.full((64, 96), 90, np.uint8)] * 3)
    (tmp_path / "a.txt").write_text("the camera of the accused\n" * 9)
    kinds = {"a.png": "a photo file", "a.mp4": "a video file", "a.txt": "not a fingerprint"}
    for name, kind in kinds.items():
        with pytest.raises(InputError, match=f"{name}: is {kind}; a fingerprint is an .npz"):
            load_fingerprint(tmp_path / name)
