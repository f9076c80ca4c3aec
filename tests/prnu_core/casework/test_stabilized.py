"""Fingerprints from stabilized videos alone, against the simulator's true warps and patterns."""

import re
import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest
import torch
from cuda_labels import labelled_as_cuda

from prnu_core import (
    Compute,
    InputError,
    Video,
    enroll,
    identify,
    load_fingerprint,
    save_fingerprint,
)
from prnu_core.casework.stabilized.references import alignment_of
from prnu_core.observation.filtering import NoiseFilter
from prnu_core.pooling.videos import read_videos
from prnu_core.registration import modes
from prnu_core.simulation.camera import Camera, Pose, scene
from prnu_core.simulation.encoding import write_video
from prnu_core.simulation.hand import WALKING
from prnu_core.simulation.stabilizer import Stabilizer

OWN = Camera(seed=31, frame=(270, 480), strength=0.015)
TWIN = replace(OWN, seed=32)


def wall(grain=0.0, seed=0):
    rng = np.random.default_rng(seed)
    texture = cv2.GaussianBlur(rng.standard_normal(OWN.frame, np.float32), (0, 0), 1.5)
    return scene(OWN.frame, rng, textured=False) + grain * texture / texture.std()


def film(path, camera, view, seed, edit=lambda luma: luma, poses=None):
    """Five I-frames, which are half a second of a walk apart. The scene stands still."""
    rng = np.random.default_rng([camera.seed, seed])
    poses = poses or Stabilizer().poses(camera, WALKING, 63, rng)[::7]
    write_video(path, (edit(camera.record(view, pose, rng)) for pose in poses), gop=2)
    return path, poses


def matches(fingerprint, camera, view, folder):
    path, _ = film(folder / "questioned.mp4", camera, view, seed=9)
    return identify(path, {"x": fingerprint}, effort="normal")[0].match


def aligned(*paths, device="cpu"):
    videos, _ = read_videos(list(paths), NoiseFilter())
    return alignment_of(videos, NoiseFilter(device), Compute(device=device))


@pytest.fixture(scope="module")
def walls(tmp_path_factory):
    folder = tmp_path_factory.mktemp("walls")
    return dict(film(folder / f"{n}.mp4", OWN, wall(seed=n), n) for n in range(2))


def on_sensor(alignment, poses_by_video):
    """(frames, points, 2): where the true warps put a lattice of the canvas, by each frame."""
    offsets, found = 0.7 * modes.spread_over(OWN.frame), []
    for frame, warp in alignment.warps.items():
        points = modes.apply(warp[None], torch.tensor(offsets)[None], OWN.frame).numpy()
        points += (np.array(OWN.frame[::-1]) - 1) / 2
        true = OWN.warp(poses_by_video[frame.video][frame.index])
        found.append(cv2.remap(true, points.astype(np.float32), None, cv2.INTER_LINEAR)[0])
    return np.array(found), offsets


def test_the_warps_are_the_true_ones_on_the_sensors_own_axes(walls):
    alignment = aligned(*walls)
    assert len(alignment.warps) == 10
    points, offsets = on_sensor(alignment, walls)
    assert np.abs(points - points.mean(0)).max() < 0.4
    # The canvas is nearer to the frame's place at rest than a typical frame is.
    at_rest = offsets + (np.array(OWN.geometry.shape[::-1]) - 1) / 2
    still = OWN.warp(Pose())
    moves = [np.abs(OWN.warp(pose) - still).mean() for poses in walls.values() for pose in poses]
    assert np.abs(points.mean(0) - at_rest).mean() < 0.5 * np.mean(moves)


@pytest.mark.parametrize("grain", [1.0, 3.0])
def test_the_pattern_is_aligned_and_not_a_grain_that_stands_still(tmp_path, grain):
    # Each I-frame lies elsewhere. One whose scene falls on another's would be left out.
    poses = [Pose(x=3.1 * n - 12, y=6 * np.cos(n), angle_deg=0.1 * n - 0.4) for n in range(9)]
    path, _ = film(tmp_path / "grainy.mp4", OWN, wall(grain), 0, poses=poses)
    alignment = aligned(path)
    points, _ = on_sensor(alignment, {path: poses})
    # Frames that were aligned on the grain would be about ten pixels apart on the sensor.
    assert len(points) >= 4 and np.abs(points - points.mean(0)).mean() < 0.3


def test_the_fingerprint_has_a_geometry_and_finds_its_own_camera_alone(walls, tmp_path):
    made = enroll(list(walls), geometry=OWN.geometry)
    assert made.used == tuple(walls) and made.quality > 0.2
    assert made.warnings == (
        "the geometry is one for photos, and was ignored: there are only videos",
    )
    save_fingerprint(made.fingerprint, tmp_path / "own.npz")
    fingerprint = load_fingerprint(tmp_path / "own.npz")
    assert fingerprint.geometry_for(OWN.frame).scale == 1
    view = scene(OWN.frame, np.random.default_rng(5))
    assert matches(fingerprint, OWN, view, tmp_path)
    assert not matches(fingerprint, TWIN, view, tmp_path)
    (itself,) = identify(made.used[0], {"x": fingerprint}, effort="normal")
    assert not itself.match and "among the references" in itself.notes[-1]


def test_two_cameras_with_as_many_videos_are_refused(walls, tmp_path):
    stranger, _ = film(tmp_path / "stranger.mp4", TWIN, wall(), 0)
    with pytest.raises(InputError, match="from two or more cameras"):
        enroll([next(iter(walls)), stranger])


@pytest.mark.parametrize("grain", [0.8, 2.0])
def test_a_twin_that_films_the_references_wall_gets_no_match(tmp_path, grain):
    paths = [film(tmp_path / f"{n}.mp4", OWN, wall(grain), n)[0] for n in range(2)]
    made = enroll(paths)
    assert made.used == tuple(paths)
    assert matches(made.fingerprint, OWN, wall(grain), tmp_path)
    assert not matches(made.fingerprint, TWIN, wall(grain), tmp_path)


def test_strangers_copies_and_other_sizes_are_named_and_portrait_is_turned(walls, tmp_path):
    first, second = walls
    stranger, _ = film(tmp_path / "a_stranger.mp4", replace(TWIN, strength=0.03), wall(), 0)
    portrait, _ = film(tmp_path / "portrait.mp4", OWN, wall(seed=3), 3, np.rot90)
    small, _ = film(tmp_path / "small.mp4", OWN, wall(), 4, lambda luma: luma[:180, :320])
    copy = tmp_path / "copy.mp4"
    write_video(copy, (frame.luma for frame in Video(first).frames()), gop=2, quantizer=14)
    made = enroll([stranger, first, second, portrait, small, copy])
    assert made.used == (first, second, portrait), made.rejected
    assert "from another camera" in made.rejected[stranger]
    assert "320×180" in made.rejected[small] and re.search(
        r"a copy of \w+/0\.mp4", made.rejected[copy]
    )


def test_more_videos_at_rest_outvote_a_stabilized_one_of_another_camera(walls, tmp_path):
    stabilized = shutil.copy(next(iter(walls)), tmp_path)
    views = (scene(OWN.frame, np.random.default_rng(n)) for n in range(3))
    resting = [
        film(tmp_path / f"resting{n}.mp4", TWIN, view, n, poses=[Pose()] * 5)[0]
        for n, view in enumerate(views)
    ]
    assert enroll([stabilized, *resting]).used == tuple(resting)


def test_a_gpus_path_aligns_the_same_frames(walls):
    path = next(iter(walls))
    with labelled_as_cuda():
        made = enroll(path, device="cuda")
    assert made.used == (path,)
    own, other = (f.pattern.cpu().flatten() for f in (made.fingerprint, enroll(path).fingerprint))
    assert np.corrcoef(own.tolist(), other.tolist())[0, 1] > 0.98
