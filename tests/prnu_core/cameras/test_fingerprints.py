"""Enrollment, calibration and fingerprint files."""

import pickle
import shutil
import weakref
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import torch
from PIL import Image
from support import film, true_fingerprint

from prnu_core import (
    Fast,
    Fingerprint,
    Geometry,
    InputError,
    enroll,
    load_fingerprint,
    ncc,
    read_photo,
    save_fingerprint,
    wavelet_residual,
)
from prnu_core.casework.calibration import calibrate
from prnu_core.casework.enrollment import enroll_classic
from prnu_core.imaging.cleaning import remove_linear_pattern
from prnu_core.pooling import additions, survey
from prnu_core.simulation.camera import Camera


def test_the_estimate_is_as_good_as_equation_2(flats, camera):
    result = enroll(flats[1])
    images = torch.tensor(np.array([read_photo(path) for path in flats[1]])).float()
    expected = (images * wavelet_residual(images)).sum(0) / images.square().sum(0)
    expected = remove_linear_pattern(expected)
    classic = enroll_classic(flats[1], None).fingerprint.pattern
    torch.testing.assert_close(classic, expected, atol=1e-6, rtol=1e-3)
    # `enroll` filters the flats' mean instead of each flat, so it is near equation 2, not equal.
    assert ncc(result.fingerprint.pattern, expected) > 0.98
    pattern = remove_linear_pattern(torch.tensor(camera.pattern))
    truth = ncc(result.fingerprint.pattern, pattern)
    assert truth >= ncc(expected, pattern)
    assert result.quality == pytest.approx(float(truth) ** 2, abs=0.12)
    assert not result.rejected and not result.fingerprint.either_way_up


def test_photos_are_streamed(flats, monkeypatch):
    alive, most = weakref.WeakValueDictionary(), []

    def watched(path):
        luma = read_photo(path)
        alive[id(luma)] = luma
        most.append(len(alive))
        return luma

    monkeypatch.setattr(survey, "read_photo", watched)
    monkeypatch.setattr(additions, "MOST_COMPARED", 1)
    enroll(flats[1])
    # A previewed photo waits for its turn, to be decoded only once, and two loops hold their last.
    assert len(most) == 6 and max(most) <= 4


def test_photos_that_do_not_belong_are_named_and_change_nothing(flats, fingerprint, tmp_path):
    photo = Image.open(flats[1][0])
    photo.resize((640, 480)).save(tmp_path / "small.jpg")
    photo.crop((40, 30, 900, 675)).resize(photo.size).save(tmp_path / "zoomed.png")
    (tmp_path / "cut.jpg").write_bytes(flats[1][0].read_bytes()[:9000])
    causes = {flats[2][0]: "another camera", tmp_path / "small.jpg": "its size is 640×480"}
    causes |= {tmp_path / "zoomed.png": "zoomed", tmp_path / "cut.jpg": "can be read"}
    causes |= {tmp_path / "gone.jpg": "cannot be opened"}
    copy = Path(shutil.copy(flats[1][3], tmp_path / "copy.jpg"))
    result = enroll([*causes, *flats[1], copy])
    causes[copy] = f"same pixels as {flats[1][3].parent.name}/{flats[1][3].name}"
    assert set(result.rejected) == set(causes) and result.unread == (tmp_path / "gone.jpg",)
    assert all(cause in result.rejected[path] for path, cause in causes.items())
    assert torch.equal(result.fingerprint.pattern, fingerprint.pattern)


def test_two_cameras_with_equally_many_photos_are_refused(flats):
    with pytest.raises(InputError, match="two or more cameras"):
        enroll(flats[1][:3] + flats[2][:3])
    assert set(enroll(flats[1][:3] + flats[2][:4]).rejected) == set(flats[1][:3])


def test_photos_may_be_one_folder_or_one_file(flats, fingerprint, tmp_path):
    for path in flats[1]:
        shutil.copy(path, tmp_path / path.name.upper())
    (tmp_path / "._1.jpg").write_text("litter")
    result = enroll(str(tmp_path))
    assert not result.rejected and torch.equal(result.fingerprint.pattern, fingerprint.pattern)
    assert enroll(str(flats[1][0])).used == (flats[1][0],)


@pytest.mark.parametrize(
    "turns", [(1, 0, 1, 0, 1, 0), (3, 2, 1, 0, 0, 0), (2, 2, 2, 0, 0, 0), (3,) * 6]
)
def test_turned_photos_change_little(flats, camera, fingerprint, video, tmp_path, turns):
    paths = [tmp_path / f"{n}.png" for n in range(6)]
    for source, path, turn in zip(flats[1], paths, turns, strict=True):
        Image.fromarray(np.rot90(read_photo(source), turn)).save(path)
    result = enroll(paths, geometry=camera.geometry)
    turned, upright = Fast().match(video[0], [result.fingerprint, fingerprint])
    assert not result.rejected
    assert turned.score == pytest.approx(upright.score, rel=0.1)


@pytest.mark.parametrize(("scale", "offset"), [(1.25, (0, 0)), (1.9, (-35, 44))])
def test_calibration_finds_the_scale_and_the_crop(tmp_path, scale, offset):
    camera = Camera(seed=5, scale=scale, crop_offset=offset, strength=0.02)
    path, _ = film(tmp_path / "known.mp4", camera, textured=False)
    (found,) = calibrate(Fingerprint(torch.tensor(camera.pattern)), path).geometries
    assert found.scale == pytest.approx(scale, rel=0.005)
    np.testing.assert_allclose(found.box, camera.geometry.box, atol=8)
    assert found.frame_shape == camera.frame


def test_calibration_refuses_another_cameras_video_and_a_faint_one(tmp_path):
    camera = Camera(seed=7, frame=(144, 256))
    for name, filming in {
        "other": replace(camera, seed=8),
        "faint": replace(camera, strength=1e-5),
    }.items():
        path, _ = film(tmp_path / f"{name}.mp4", filming, textured=False)
        with pytest.raises(InputError, match=f"{name}.mp4: does not show"):
            calibrate(true_fingerprint(camera), path)


def test_one_geometry_is_kept_for_each_resolution():
    hd = Geometry(1.0, 0, 0, 200, 120, frame_shape=(108, 192))
    small = Geometry(1.5, 0, 0, 130, 80, frame_shape=(72, 128))
    newer = replace(hd, scale=1.01)
    fingerprint = Fingerprint(torch.ones(160, 220), (hd, small)).with_geometry(newer)
    found = [fingerprint.geometry_for(shape) for shape in ((108, 192), (72, 128), (90, 160))]
    assert found == [newer, small, None]
    with pytest.raises(InputError, match="outside"):
        fingerprint.with_geometry(Geometry(2.0, 0, 0, 200, 120))


def test_a_fingerprint_survives_a_file_and_a_pickle(fingerprint, tmp_path):
    original = replace(
        fingerprint.with_geometry(Geometry(2.0, 1, 2, 300, 200, frame_shape=(180, 280))),
        either_way_up=True,
    )
    save_fingerprint(original, tmp_path / "a.npz")
    for copy in (load_fingerprint(tmp_path / "a.npz"), pickle.loads(pickle.dumps(original))):
        assert torch.equal(copy.pattern, original.pattern)
        assert (copy.geometries, copy.either_way_up) == (original.geometries, True)


def test_format_version_1_opens(tmp_path):
    pattern, rows = np.eye(64, 80, dtype=np.float32), [[1.25, 1, 2, 60, 50, 44, 56]]
    fields = {"pattern": pattern, "geometries": rows, "either_way_up": False}
    np.savez(tmp_path / "a.npz", format_version=1, **fields)
    found = load_fingerprint(tmp_path / "a.npz")
    assert found.geometries == (Geometry(1.25, 1, 2, 60, 50, frame_shape=(44, 56)),)
    assert found.parts is None
    np.savez(tmp_path / "b.npz", format_version=99, **fields)
    with pytest.raises(InputError, match="format version 99"):
        load_fingerprint(tmp_path / "b.npz")


def test_numpy_and_matlab_files_give_the_same_pattern(tmp_path):
    pattern = np.random.default_rng(0).standard_normal((70, 90))
    np.save(tmp_path / "a.npy", np.asfortranarray(pattern))
    np.savez(tmp_path / "b.npz", pattern)
    scipy.io.savemat(tmp_path / "c.mat", {"fing": pattern, "other": pattern + 1, "name": "x"})
    with h5py.File(tmp_path / "d.mat", "w", userblock_size=512) as file:
        file["K"] = pattern.T
    for path in tmp_path.iterdir():
        np.testing.assert_allclose(load_fingerprint(path).pattern, pattern, atol=1e-6)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_bad_fingerprint_files_are_refused_and_never_unpickled(tmp_path):
    trap, folder = Trap(tmp_path / "sprung"), tmp_path / "bad"
    folder.mkdir()
    np.save(folder / "object.npy", np.array([trap]))
    np.savez(folder / "object.npz", pattern=np.array([trap]))
    (folder / "pickle.npy").write_bytes(pickle.dumps(trap))
    np.save(folder / "nan.npy", np.full((64, 64), np.nan))
    np.save(folder / "zero.npy", np.zeros((64, 64)))
    np.save(folder / "line.npy", np.arange(999.0))
    with (folder / "huge.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f4", "fortran_order": False, "shape": (10**5, 10**5)}
        )
    with (
        h5py.File(tmp_path / "other.h5", "w") as other,
        h5py.File(folder / "link.mat", "w") as file,
    ):
        other["fing"], file["fing"] = np.eye(64), h5py.ExternalLink(other.filename, "fing")
    for path in folder.iterdir():
        with pytest.raises(InputError, match=f"^{path.name}: "):
            load_fingerprint(path)
    assert not trap.path.exists()
