"""A scene among the references never makes a match, and the true camera is still found."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from PIL import Image

from prnu_core import Fast, enroll, identify, load_fingerprint, save_fingerprint
from prnu_core.cameras.parts import MOST_PARTS
from prnu_core.imaging.scenery import Scenery, is_flat, plain_blocks, scene_labels_of
from prnu_core.simulation.camera import Camera, Pose, scene, shake
from prnu_core.simulation.encoding import write_video

OWN = Camera(seed=11, frame=(216, 384), scale=1.0, strength=0.012)
TWIN = replace(OWN, seed=12)


def place(number, shape=OWN.photo_shape):
    return scene(shape, np.random.default_rng(number))


def photograph(path, camera, view, seed=0):
    rng = np.random.default_rng([camera.seed, seed, int(view.sum())])
    Image.fromarray(camera.photograph(view, rng)).save(path, quality=95)
    return path


def visit(path, camera, places, *, resting=False):
    """A video from the very spots of these places' photos, four frames of each."""
    rng = np.random.default_rng(camera.seed)
    (height, width), (top, left) = camera.frame, np.subtract(camera.photo_shape, camera.frame) // 2
    views = [place(n)[top : top + height, left : left + width] for n in places for _ in range(4)]
    poses = [Pose()] * len(views) if resting else shake(len(views), width, rng)
    write_video(path, (camera.record(v, p, rng) for v, p in zip(views, poses, strict=True)), gop=4)
    return path


@pytest.fixture(scope="module")
def everyday(tmp_path_factory):
    """Six places. The first is also there as a burst, a hand-held retake and a re-saved copy."""
    folder = tmp_path_factory.mktemp("everyday")
    paths = [photograph(folder / f"{n}.jpg", OWN, place(n)) for n in range(6)]
    paths.append(photograph(folder / "burst.jpg", OWN, place(0), seed=1))
    paths.append(photograph(folder / "retake.jpg", OWN, np.roll(place(0), (2, -3), (0, 1))))
    Image.open(paths[0]).save(folder / "copy.jpg", quality=70)
    return [*paths, folder / "copy.jpg"]


@pytest.fixture(scope="module")
def known(everyday):
    return enroll(everyday, geometry=OWN.geometry).fingerprint


@pytest.mark.parametrize("resting", [False, True])
@pytest.mark.parametrize("places", [[0, 0], [3, 3], [0, 1, 2]])
def test_a_twin_in_the_same_place_is_no_match_and_the_camera_is(known, tmp_path, places, resting):
    twins = visit(tmp_path / "twin.mp4", TWIN, places, resting=resting)
    guarded, unguarded = Fast().match(twins, [known, replace(known, parts=None)])
    assert unguarded.p_value < 1e-10 and "cannot be checked" in unguarded.note
    assert guarded.p_value > 0.01 and "set aside" in guarded.note
    (own,) = Fast().match(visit(tmp_path / "own.mp4", OWN, places, resting=resting), [known])
    assert own.p_value < 1e-10


def test_a_twins_photo_of_the_same_scene_is_no_match(known, tmp_path):
    (twin,), (own,) = (
        identify(photograph(tmp_path / f"{c.seed}.jpg", c, place(0), seed=5), {"x": known})
        for c in (TWIN, OWN)
    )
    assert twin.p_value > 0.01 and "set aside" in twin.notes[0]
    assert own.p_value < 1e-10


def test_a_scene_that_is_there_as_a_photo_and_a_video_is_one_part(everyday, tmp_path):
    video = visit(tmp_path / "known.mp4", OWN, [3] * 3, resting=True)
    made = enroll([*everyday, video], geometry=OWN.geometry)
    assert video in made.used and made.fingerprint.parts.scenes == 6
    twins = visit(tmp_path / "twin.mp4", TWIN, [3, 3], resting=True)
    assert Fast().match(twins, [made.fingerprint])[0].p_value > 0.01


def test_one_textured_view_matches_only_other_scenes(everyday, tmp_path):
    made = enroll([everyday[0], everyday[6]], geometry=OWN.geometry)
    assert made.quality is None and "only one scene" in made.warnings[0]
    twin, own = (
        Fast().match(visit(tmp_path / "a.mp4", camera, places, resting=True), [made.fingerprint])[0]
        for camera, places in ((TWIN, [0, 0]), (OWN, [9, 9]))
    )
    assert twin.p_value == 1 and "shows that scene too" in twin.note
    assert own.p_value < 1e-4 and "plain areas" in own.note


def test_flats_beside_a_scene_still_find_their_camera_in_it(everyday, tmp_path):
    for number in range(3):
        OWN.write_flat(tmp_path / f"flat{number}.jpg", number)
    flats = sorted(tmp_path.glob("flat*"))
    alone, mixed = (enroll(f, geometry=OWN.geometry) for f in (flats, [*flats, everyday[0]]))
    assert (alone.fingerprint.parts.scenes, mixed.fingerprint.parts.scenes) == (0, 1)
    both = [alone.fingerprint, mixed.fingerprint, replace(alone.fingerprint, parts=None)]
    checked, beside, bare = Fast().match(visit(tmp_path / "own.mp4", OWN, [0, 0]), both)
    assert checked.score == bare.score and not checked.note  # flats lose nothing
    assert beside.p_value < 1e-20
    assert Fast().match(visit(tmp_path / "twin.mp4", TWIN, [0, 0]), both[1:2])[0].p_value > 0.01


def test_quality_counts_neither_a_shared_scene_nor_a_copy(everyday, tmp_path):
    assert enroll(everyday).quality == pytest.approx(enroll(everyday[:6]).quality, abs=0.08)
    blind = replace(OWN, strength=1e-6, shared_strength=0)
    paths = [photograph(tmp_path / f"{n}.jpg", blind, place(n // 3), seed=n) for n in range(9)]
    made = enroll(paths)
    assert made.quality < 0.03 and "too weak to be of use" in made.warnings[0]


def test_the_parts_are_bounded_and_survive_a_file(tmp_path):
    paths = [photograph(tmp_path / f"{n}.jpg", OWN, place(n)) for n in range(MOST_PARTS + 3)]
    made = enroll(paths, geometry=OWN.geometry).fingerprint
    save_fingerprint(made, tmp_path / "a.npz")
    again, video = load_fingerprint(tmp_path / "a.npz"), visit(tmp_path / "a.mp4", OWN, [0])
    assert again.parts.scenes == MOST_PARTS and again.digest == made.digest
    assert len({match.score for match in Fast().match(video, [made, again])}) == 1
    assert replace(made, pattern=made.pattern.flip(0)).parts is None


def test_a_part_does_not_show_where_its_scene_is_dark(tmp_path):
    views = [place(n) for n in range(5)]
    views[0][:, :200] *= 0.05
    paths = [photograph(tmp_path / f"{n}.jpg", OWN, view) for n, view in enumerate(views)]
    part = enroll(paths).fingerprint.parts.layers[0].part(0, "cpu")
    dark, light = (torch.std(half[20:200, 20:180]) for half in (part, part[:, 230:]))
    assert 0.7 < dark / light < 1.3


@pytest.mark.parametrize("seed", range(3))
def test_views_are_told_apart_and_flats_from_faint_grain(seed):
    first, other = (place(10 * seed + n) for n in (1, 2))
    covered = first.copy()
    covered[:, 250:] = other[:, 250:] * 0.5
    pictures = [first, np.roll(first, 5, 1), 0.7 * first[::-1, ::-1], covered, place(99)]
    assert scene_labels_of([Scenery.of([picture]) for picture in pictures]) == [0, 0, 0, 0, 4]
    flat = OWN.flat(seed)
    grain = scene((3 * len(flat), flat.shape[1]), np.random.default_rng(seed))[-len(flat) :]
    assert is_flat(plain_blocks(flat)) and not is_flat(plain_blocks(flat + 0.3 * grain))
