"""Flats with clouds, grain and dust find their camera, and their wall matches no other."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
import torch
from PIL import Image

from prnu_core import (
    Fast,
    InputError,
    enroll,
    load_fingerprint,
    ncc,
    read_photo,
    save_fingerprint,
    wavelet_residual,
)
from prnu_core.casework.enrollment import enroll_classic
from prnu_core.imaging.cleaning import remove_linear_pattern
from prnu_core.pooling import survey
from prnu_core.pooling.flats import Flats
from prnu_core.simulation.camera import Camera, Pose, shake
from prnu_core.simulation.encoding import write_video

OWN = Camera(seed=11, frame=(216, 384), scale=1.0, strength=0.012)
TWIN = replace(OWN, seed=12)
GRAIN, CLOUDS = {3: 0.02}, {8: 0.015, 40: 0.05}  # contrasts, by the size of their cells


def wall(number, texture=GRAIN, shift=(0, 0)):
    rng, light = np.random.default_rng(number), np.full(OWN.photo_shape, 150, np.float32)
    for cell, contrast in texture.items():
        cells = rng.standard_normal(np.floor_divide(light.shape, cell), np.float32)
        light *= 1 + contrast * cv2.resize(cells, light.shape[::-1], interpolation=cv2.INTER_CUBIC)
    return np.roll(light, shift, (0, 1))


def dust():
    shadow = np.zeros(OWN.photo_shape, np.float32)
    for x, y in ((60, 90), (200, 170), (330, 250), (390, 110), (140, 280)):
        cv2.circle(shadow, (x, y), 6, 0.25, -1)
    return 1 - cv2.GaussianBlur(shadow, (0, 0), 2)


def photograph(folder, views):
    paths = [folder / f"{n}.jpg" for n in range(len(views))]
    for number, (path, view) in enumerate(zip(paths, views, strict=True)):
        photo = OWN.photograph(view * dust(), np.random.default_rng([7, number]))
        Image.fromarray(photo).save(path, quality=95)
    return paths


def match(folder, camera, view, fingerprint, *, resting=False):
    """Of a video from the very spot of this view's photo."""
    rng = np.random.default_rng(camera.seed)
    (height, width), (top, left) = camera.frame, np.subtract(camera.photo_shape, camera.frame) // 2
    view = view[top : top + height, left : left + width]
    poses = [Pose()] * 8 if resting else shake(8, width, rng)
    write_video(folder / "video.mp4", (camera.record(view, pose, rng) for pose in poses), gop=4)
    return Fast().match(folder / "video.mp4", [fingerprint])[0]


def equation_2(paths):
    images = torch.tensor(np.array([read_photo(path) for path in paths])).float()
    return remove_linear_pattern((images * wavelet_residual(images)).sum(0) / (images**2).sum(0))


@pytest.mark.parametrize("texture", [{}, GRAIN, CLOUDS], ids=["dust", "grain", "clouds"])
def test_flats_are_not_one_scene_and_earn_no_note(tmp_path, texture):
    paths = photograph(tmp_path, [wall(n, texture) for n in range(6)])
    made = enroll(paths, geometry=OWN.geometry)
    assert not made.rejected and not made.warnings and made.quality > 0.5
    assert made.fingerprint.parts.scenes == 6 and made.fingerprint.parts.flats
    assert ncc(made.fingerprint.pattern, equation_2(paths)) > 0.7
    for resting in (False, True):
        own = match(tmp_path, OWN, wall(99, texture) * dust(), made.fingerprint, resting=resting)
        assert own.p_value < 1e-20 and not own.note


def test_a_file_of_format_version_3_keeps_its_parts(tmp_path):
    made = enroll(photograph(tmp_path, [wall(n) for n in range(3)])).fingerprint
    save_fingerprint(made, tmp_path / "new.npz")
    arrays = dict(np.load(tmp_path / "new.npz"), format_version=3)
    del arrays["flats"]
    np.savez(tmp_path / "old.npz", **arrays)
    old = load_fingerprint(tmp_path / "old.npz")
    assert torch.equal(old.pattern, made.pattern) and old.parts.scenes == 3 and not old.parts.flats
    assert np.array_equal(old.parts.layers[0].levels, made.parts.layers[0].levels)


def test_a_texture_too_faint_for_any_block_is_guarded_too(tmp_path):
    faint = {12: 0.008}
    paths = photograph(tmp_path, [wall(n, faint) / dust() for n in range(4)])
    made = enroll(paths, geometry=OWN.geometry).fingerprint
    assert made.parts.scenes == 4
    assert match(tmp_path, TWIN, wall(0, faint), made, resting=True).p_value > 0.01


WAYS = {
    "other walls": [wall(n) for n in range(6)],
    "a burst among them": [wall(n) for n in (0, 1, 0, 2, 0, 3, 4)],
    "one wall, by hand": [wall(0, shift=(11 * n, -17 * n)) for n in range(6)],
    "one wall, by a steady hand": [wall(0, shift=(n % 3, n // 3)) for n in range(6)],
    "one wall, from a stand": [wall(0)] * 4,
    "one photo": [wall(0)],
}


@pytest.mark.parametrize("way", WAYS)
def test_a_twins_video_of_the_wall_is_no_match_and_the_camera_is_found(tmp_path, way):
    made = enroll(photograph(tmp_path, WAYS[way]), geometry=OWN.geometry).fingerprint
    save_fingerprint(made, tmp_path / "own.npz")
    known = load_fingerprint(tmp_path / "own.npz")
    assert known.parts.flats
    # Each shifted flat gives the wall a peak of its own, and the search can end between them. So
    # two views are tried: one must pass for the pattern without the guard, and neither with it.
    views = WAYS[way][:2]
    unguarded = (match(tmp_path, TWIN, view, replace(known, parts=None)) for view in views)
    assert any(each.frames[0].pce > 80 for each in unguarded)
    for view in views:
        for resting in (False, True):
            assert match(tmp_path, TWIN, view, known, resting=resting).p_value > 0.01
    own = match(tmp_path, OWN, wall(99, CLOUDS), known)
    assert own.p_value < 1e-10 and ("finer detail" in own.note) == known.parts.lone


def test_a_mark_on_a_wall_seen_from_a_stand_matches_no_twin(tmp_path):
    view = wall(0, {})
    view[80:260, 150:290] = wall(0)[80:260, 150:290]
    known = enroll(photograph(tmp_path, [view] * 4), geometry=OWN.geometry).fingerprint
    assert match(tmp_path, TWIN, view, replace(known, parts=None), resting=True).p_value < 1e-10
    assert match(tmp_path, TWIN, view, known, resting=True).p_value > 0.01
    assert match(tmp_path, OWN, view, known, resting=True).p_value < 1e-10


def test_textured_flats_are_turned_back_and_a_stranger_is_left_out(tmp_path):
    paths = photograph(tmp_path, [wall(n) for n in range(5)])
    upright = enroll(paths).fingerprint
    Image.fromarray(np.rot90(read_photo(paths[1]), 2)).save(turned := tmp_path / "turned.png")
    stranger = TWIN.photograph(wall(9), np.random.default_rng(0))
    Image.fromarray(stranger).save(other := tmp_path / "other.png")
    made = enroll([paths[0], turned, *paths[2:], other])
    assert list(made.rejected) == [other] and made.fingerprint.digest == upright.digest


def test_the_classic_fingerprint_is_equation_2_of_every_photo(tmp_path):
    edges = wall(0) * np.where(np.arange(OWN.photo_shape[1]) // 20 % 2, 0.5, 1)
    paths = photograph(tmp_path, [wall(1), wall(2, CLOUDS), wall(3, {}), edges])
    expected = equation_2(paths)
    Image.fromarray(np.rot90(read_photo(paths[1]), 3)).save(turned := tmp_path / "turned.png")
    (cut := tmp_path / "cut.jpg").write_bytes(paths[0].read_bytes()[:9000])
    made = enroll_classic([paths[0], turned, cut, *paths[2:]], OWN.geometry)
    assert list(made.rejected) == [cut] and made.fingerprint.geometries == (OWN.geometry,)
    torch.testing.assert_close(made.fingerprint.pattern, expected, atol=1e-6, rtol=1e-3)
    Image.new("L", (320, 240), 128).save(blank := tmp_path / "blank.png")
    with pytest.raises(InputError, match="is blank"):
        enroll_classic([blank], None)


def test_many_flats_are_decoded_once_on_any_number_of_threads(tmp_path, monkeypatch):
    paths = photograph(tmp_path, [wall(n) for n in range(24)])
    paths.insert(3, tmp_path / "stranger.jpg")
    Image.fromarray(TWIN.photograph(wall(99), np.random.default_rng(0))).save(paths[3], quality=95)
    read = []
    monkeypatch.setattr(survey, "read_photo", lambda path: read.append(path) or read_photo(path))
    alone = enroll(paths)
    assert list(alone.rejected) == [paths[3]] and alone.fingerprint.parts.count == survey.BATCHES
    assert len(read) <= len(paths) + 5  # the stranger, and those at the ends of the four batches
    assert enroll(paths, threads=3).fingerprint.digest == alone.fingerprint.digest


def test_a_mean_of_flats_can_lose_a_photo_and_take_in_another_mean():
    pictures = np.random.default_rng(0).integers(0, [[[60]], [[255]], [[120]], [[200]]], (4, 1, 1))
    pictures = (pictures + np.arange(32 * 32).reshape(32, 32) % 7).astype(np.uint8)
    first, second = Flats(), Flats()
    for number, picture in enumerate(pictures):
        (first if number < 2 else second).add(number, picture)
    first.absorb(second)
    first.remove(1, pictures[1])
    kept = pictures[[0, 2, 3]]
    expected = np.average(kept, axis=0, weights=1 + kept[:, ::16, ::16].mean((1, 2)) // 8)
    assert first.files == [0, 2, 3] and np.allclose(first.mean, expected, atol=1e-3)
