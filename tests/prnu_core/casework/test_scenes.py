"""A scene among the references never makes a match, and the true camera is still found."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from PIL import Image

from prnu_core import Fast, InputError, enroll, identify, load_fingerprint, save_fingerprint
from prnu_core.cameras.parts import MOST_PARTS
from prnu_core.cameras.scene_hashes import MAY_BE_SHARED
from prnu_core.imaging import scene_hash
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


@pytest.mark.parametrize("turns", [0, 1, 2])
def test_only_a_part_whose_scene_the_file_shows_is_left_out(tmp_path, turns):
    own = replace(OWN, frame=(432, 768), strength=0.004)
    views = [place(n, own.photo_shape) for n in range(4)]
    paths = [photograph(tmp_path / f"{n}.jpg", own, views[n]) for n in range(3)]
    save_fingerprint(enroll(paths).fingerprint.turned(turns), tmp_path / "a.npz")
    made = load_fingerprint(tmp_path / "a.npz")
    older = replace(made, parts=replace(made.parts, scene_hashes=None))

    def scores(camera, view):
        path = photograph(tmp_path / "questioned.jpg", camera, view, seed=5)
        return [identify(path, {"x": each}, effort="normal")[0].score for each in (made, older)]

    spared, guarded = scores(own, views[3])
    assert spared > 1.3 * guarded > 20  # three parts against two, and a score goes as z²
    spared, guarded = scores(own, views[1])
    assert spared == pytest.approx(guarded) and guarded > 20
    assert max(scores(replace(own, seed=12), views[1])) < 4


@pytest.mark.parametrize("seed", range(3))
def test_a_scene_hash_knows_a_part_of_its_scene_in_other_light_and_no_other_scene(seed):
    shape = (600, 800)
    first, other = (place(10 * seed + n, shape) for n in (1, 2))
    partly = other.copy()
    partly[300:, :300] = 0.6 * first[300:, :300]
    hashes = scene_hash.hash_of(first, shape)[None]
    same, some, unrelated = (
        scene_hash.likeness(hashes, picture, shape, np.eye(3), shape)[0]
        for picture in (255 * (first / 255) ** 0.7, partly, other)
    )
    assert same > some > MAY_BE_SHARED > unrelated
    assert scene_hash.likeness(hashes, other, (150, 200), np.diag([4.0, 4, 1]), shape)[0] == np.inf


def test_a_scene_cannot_be_drawn_from_its_hash():
    """The best linear estimate of the scene's detail holds 2/π × 32/576 of its energy, or 3.5%."""
    view = place(1, (288, 384))
    signs = 2.0 * scene_hash.hash_of(view, view.shape) - 1
    drawn = (signs @ scene_hash._signs().T).reshape(12, 16, 24, 24).swapaxes(1, 2)
    assert 0.02 < np.corrcoef(drawn.ravel(), scene_hash._detail(view).ravel())[0, 1] ** 2 < 0.05


@pytest.mark.parametrize("own_strength", [0.0012, 0.012])
@pytest.mark.parametrize("strangers", ["scene", "flat", "scene scene", "flat scene", "flat flat"])
def test_a_camera_does_not_match_for_its_photos_among_anothers(tmp_path, strangers, own_strength):
    own = replace(OWN, strength=own_strength)
    paths = [photograph(tmp_path / f"{n}.jpg", own, place(n)) for n in range(6)]
    for number, kind in zip((0, 2), strangers.split(), strict=False):
        if kind == "flat":
            TWIN.write_flat(paths[number], number)
        else:
            photograph(paths[number], TWIN, place(number))
    cameras = {"x": enroll(paths, geometry=OWN.geometry).fingerprint}
    photo, video = (
        photograph(tmp_path / "a.jpg", TWIN, place(9)),
        visit(tmp_path / "a.mp4", TWIN, [9, 9]),
    )
    for path in (photo, video):
        assert identify(path, cameras, effort="normal")[0].p_value > 0.01
    if own_strength == OWN.strength:
        assert identify(visit(video, own, [9, 9]), cameras, effort="normal")[0].match


def test_another_cameras_flat_among_faint_flats_is_left_out_and_two_are_refused(tmp_path):
    own = replace(OWN, strength=0.002, shared_strength=0)
    other = replace(TWIN, strength=0.003, shared_strength=0)
    paths = [tmp_path / f"{n}.jpg" for n in range(5)]
    for number, path in enumerate(paths):
        (own if number < 3 else other).write_flat(path, number)
    assert list(enroll(paths[:4]).rejected) == [paths[3]]
    for number in range(3):
        replace(own, strength=0.0005).write_flat(paths[number], number)
    with pytest.raises(InputError, match="two or more cameras"):
        enroll(paths)
    with pytest.raises(InputError, match="no two of the flats share"):
        enroll(paths[:4])


def test_two_photos_do_not_outvote_three_videos(tmp_path):
    videos = [visit(tmp_path / f"{n}.mp4", OWN, [n, n], resting=True) for n in range(3)]
    photos = [photograph(tmp_path / f"{n}.jpg", TWIN, place(n)) for n in (5, 6)]
    with pytest.raises(InputError, match=r"none of the videos shares the pattern of 5\.jpg, 6"):
        enroll([*videos, *photos], geometry=OWN.geometry)


@pytest.mark.parametrize("damage", [lambda p: p[:, None], lambda p: p + 99, lambda p: p * np.nan])
def test_damaged_scene_hashes_are_refused(known, tmp_path, damage):
    save_fingerprint(known, tmp_path / "a.npz")
    arrays = dict(np.load(tmp_path / "a.npz"))
    np.savez(tmp_path / "a.npz", **arrays | {"hashed_parts": damage(arrays["hashed_parts"])})
    with pytest.raises(InputError, match=r"a\.npz: has damaged scene hashes"):
        load_fingerprint(tmp_path / "a.npz")


def test_a_faint_photo_is_weighted_down_and_not_left_out(tmp_path):
    cameras = [OWN] * 4 + [replace(OWN, strength=0.001)]
    paths = [photograph(tmp_path / f"{n}.jpg", c, place(n)) for n, c in enumerate(cameras)]
    made = enroll(paths)
    parts = [made.fingerprint.parts.layers[0].part(n, "cpu") for n in range(5)]
    total = sum(parts)
    weights = [float((part * total).sum()) for part in parts]
    assert not made.rejected and 0 < weights[4] < 0.2 * min(weights[:4])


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
