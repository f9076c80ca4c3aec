"""What the fast method finds, and which frames it picks."""

import os
import sys
from dataclasses import replace

import cv2
import numpy as np
import pytest
import torch
from support import film, true_fingerprint, warp_error

from prnu_core import Compute, Fast, Fingerprint, Video
from prnu_core.cameras.placement import stored_to_turned
from prnu_core.imaging import keypoints
from prnu_core.methods.paper.anchor import momentum
from prnu_core.observation import ranking
from prnu_core.observation.filtering import NoiseFilter
from prnu_core.registration.placements import placements_of
from prnu_core.simulation.camera import Camera, Pose, scene
from prnu_core.simulation.encoding import write_video


def error_of(match, camera, poses, to_sensor=None):
    best = max(match.frames, key=lambda frame: frame.pce)
    true = camera.frame_to_crop(poses[best.index]) @ (np.eye(3) if to_sensor is None else to_sensor)
    return warp_error(best.frame_to_fingerprint, true, camera.frame)


def test_the_own_camera_is_found_and_its_twin_is_not(video, camera, fingerprint, twin_fingerprint):
    own, other = Fast().match(video[0], [fingerprint, twin_fingerprint])
    assert own.p_value < 1e-50 and other.p_value > 0.05
    assert own.frames_analysed == 1 and error_of(own, camera, video[1]) < 0.3


@pytest.mark.parametrize("frame", [(480, 854), (1080, 1920), (2160, 3840)])
def test_a_bent_warp_is_found_at_any_size(tmp_path, frame):
    camera, pixel = Camera(seed=6, frame=frame, scale=1.0, strength=0.006), frame[1] / 1920
    pose = Pose(
        angle_deg=-1.4,
        zoom=1.004,
        x=31 * pixel,
        y=-17 * pixel,
        shear=3 * pixel,
        keystone=-3 * pixel,
    )
    path, poses = film(tmp_path / "a.mp4", camera, [pose])
    (match,) = Fast().match(path, [true_fingerprint(camera)])
    assert match.p_value < 1e-20 and error_of(match, camera, poses) < 0.3


@pytest.mark.parametrize(("frame", "sign"), [((1080, 1920), 1), ((480, 854), -1)])
def test_thorough_finds_violent_shake(tmp_path, frame, sign):
    camera = Camera(seed=6, frame=frame, strength=0.004)
    pose = Pose(
        angle_deg=4.8 * sign, zoom=1 + 0.045 * sign, x=9, y=-5, shear=2, keystone=3, wobble=1
    )
    path, poses = film(tmp_path / "a.mp4", camera, [pose])
    (normal,), (thorough,) = (
        Fast(effort=e).match(path, [true_fingerprint(camera)]) for e in ("normal", "thorough")
    )
    assert normal.p_value > 1e-4 and thorough.p_value < 1e-20
    assert error_of(thorough, camera, poses) < 1


def test_normal_widens_when_the_scene_rolls(tmp_path, camera, fingerprint):
    world, rng = scene(camera.frame, np.random.default_rng(0)), np.random.default_rng(1)
    views = [
        cv2.warpAffine(
            world, cv2.getRotationMatrix2D((320, 180), 4 * n, 1), (640, 360), borderValue=128
        )
        for n in range(3)
    ]
    write_video(
        tmp_path / "a.mp4",
        [camera.record(v, Pose(angle_deg=4.5, zoom=0.96), rng) for v in views],
        gop=1,
    )
    assert Fast().select(Video(tmp_path / "a.mp4")).shaky
    assert Fast().match(tmp_path / "a.mp4", [fingerprint])[0].p_value < 1e-20


def test_a_run_of_p_and_b_frames_finds_what_i_frames_cannot(tmp_path):
    camera = Camera(seed=6, strength=0.0004, shared_strength=0)
    path, _ = film(tmp_path / "a.mp4", camera, [Pose(x=3.2)] * 12, gop=12, b_frames=2, quantizer=12)
    (alone,), (run,) = (Fast(run_frames=n).match(path, [true_fingerprint(camera)]) for n in (0, 12))
    assert alone.p_value > 1e-4 and run.p_value < 1e-8
    assert {frame.kind for frame in run.frames} == {"I", "P", "B"}


def test_rotation_tags_change_nothing(tmp_path, camera, fingerprint):
    paths = [
        film(tmp_path / f"{tag}.mp4", camera, rotation_tag=tag)[0] for tag in (0, 90, 180, 270)
    ]
    assert [Video(path).is_portrait() for path in paths] == [False, True, False, True]
    assert len({Fast().match(path, [fingerprint])[0].score for path in paths}) == 1


@pytest.mark.parametrize(
    "codec",
    [
        {"codec": "libx265"},
        {"pixel_format": "yuv420p10le"},
        {"b_frames": 3},
        {"gop": 99},
        {"codec": "libsvtav1"},
    ],
)
def test_other_encodings_are_found(tmp_path, camera, fingerprint, codec):
    path, _ = film(tmp_path / "a.mp4", camera, **codec)
    assert sys.platform != "linux" or os.sched_getscheduler(0) != os.SCHED_FIFO
    assert Fast().match(path, [fingerprint])[0].p_value < 1e-10


@pytest.mark.parametrize(("turns", "effort"), [(1, "normal"), (3, "normal"), (2, "thorough")])
def test_a_rotation_baked_into_the_pixels(tmp_path, camera, fingerprint, turns, effort):
    path, poses = film(tmp_path / "a.mp4", camera, edit=lambda luma: np.rot90(luma, turns))
    (match,) = Fast(effort=effort).match(path, [fingerprint])
    assert match.p_value < 1e-50
    assert (
        error_of(match, camera, poses, np.linalg.inv(stored_to_turned(camera.frame, turns))) < 0.5
    )
    if turns == 2:
        assert Fast().match(path, [fingerprint])[0].p_value > 0.05


@pytest.mark.parametrize("known", [False, True])
def test_the_scale_is_searched_for_a_rescaled_video(
    tmp_path, camera, fingerprint, twin_fingerprint, known
):
    path, _ = film(
        tmp_path / "a.mp4",
        camera,
        edit=lambda f: cv2.resize(f, (426, 240), interpolation=cv2.INTER_AREA),
    )
    own, other = Fast().match(
        path, [f if known else Fingerprint(f.pattern) for f in (fingerprint, twin_fingerprint)]
    )
    assert own.p_value < 1e-20 and other.p_value > 0.05 and "slower" in other.note
    assert own.geometry.scale == pytest.approx(1.5 * camera.scale, rel=0.008 if known else 0.025)
    assert ("slower" in own.note) != known  # the camera's own field of view is tried first


def test_a_rescaled_video_gets_the_wide_search(tmp_path, camera, fingerprint):
    path, _ = film(
        tmp_path / "a.mp4",
        camera,
        [Pose(angle_deg=4.5)] * 2,
        edit=lambda f: cv2.resize(f, (426, 240), interpolation=cv2.INTER_AREA),
    )
    (match,) = Fast(effort="thorough").match(path, [fingerprint])
    assert match.p_value < 1e-20


def test_a_score_does_not_depend_on_its_company(video, fingerprint, twin_fingerprint):
    together = Fast().match(video[0], [twin_fingerprint, fingerprint])
    apart = [Fast().match(video[0], [each])[0] for each in (fingerprint, twin_fingerprint)]
    assert [match.score for match in together] == [match.score for match in apart[::-1]]


def test_a_videos_residuals_are_computed_once(video, twin_fingerprint, monkeypatch):
    calls, real = [], NoiseFilter.of_frame
    prepared = Fast().prepare(Fast(run_frames=0).select(Video(video[0])), Compute())
    monkeypatch.setattr(NoiseFilter, "of_frame", lambda *a: calls.append(a) or real(*a))
    others = [
        replace(twin_fingerprint, pattern=twin_fingerprint.pattern.roll(n, 0)) for n in range(4)
    ]
    Fast().score_all(prepared, others, Compute())
    # The coarse round filters on one grid and the others on four, so a frame has two residuals.
    grids_of_frames = [(frame.index, grids) for _, frame, grids, *_ in calls]
    assert len(grids_of_frames) == len(set(grids_of_frames))
    assert len({index for index, _ in grids_of_frames}) == 3


def test_anchors_border_the_calmest_gops_and_skip_dark_frames(tmp_path, camera):
    pan = np.cumsum([[0, 0]] + [[step, 0] for step in (40, 45, 40, 1, 2, 45, 40)], axis=0)
    path, _ = film(tmp_path / "a.mp4", camera, [Pose()] * 8, pan=pan, gop=1)
    assert sorted(frame.index for frame in Fast().select(Video(path)).anchors) == [3, 4, 5]
    frames = list(camera.film([Pose()] * 6, seed=0, textured=False))
    write_video(
        tmp_path / "b.mp4", [f if n in (0, 2, 5) else f // 3 for n, f in enumerate(frames)], gop=1
    )
    for skip, expected in ((False, {0, 2, 5}), (True, {2, 5})):
        method = Fast(max_i_frames=len(expected), skip_first_frame=skip)
        selection = method.select(Video(tmp_path / "b.mp4"))
        assert {frame.index for frame in selection.anchors} == expected
        assert not (skip and 0 in {frame.index for run in selection.runs for frame in run.members})


def test_a_textured_foreground_misleads_the_papers_momentum_but_not_ours():
    rng = np.random.default_rng(0)
    background = cv2.resize(scene((144, 256), rng)[:96], (256, 144))
    thing = cv2.resize(rng.uniform(0, 255, (26, 30)), (105, 91), interpolation=cv2.INTER_CUBIC)
    found = []
    for left in (20, 50):
        frame = background.copy()
        frame[30:121, left : left + 105] = thing
        found.append(keypoints.detect(frame.clip(0, 255), longest_side=256))
    assert momentum(*found) == pytest.approx(30, abs=1)
    assert ranking.background_motion(keypoints.match(*found), (144, 256)).momentum_pixels < 1


def test_a_small_portrait_copy_is_not_taken_for_the_native_resolution(fingerprint):
    views = placements_of(fingerprint, (320, 180), rare=False)
    assert {view.turns for view in views[:2]} == {1, 3} and not all(view.given for view in views)


def test_an_off_centre_crop_in_a_pattern_that_may_be_upside_down(tmp_path):
    camera = Camera(seed=6, crop_offset=(30, 60))
    pattern = torch.tensor(camera.pattern).rot90(2)
    turned = Fingerprint(pattern, (camera.geometry,), either_way_up=True)
    assert Fast().match(film(tmp_path / "a.mp4", camera)[0], [turned])[0].p_value < 1e-20


def test_a_clip_whose_only_i_frame_is_black(tmp_path, camera, fingerprint):
    frames = list(camera.film([Pose()] * 5, seed=0))
    write_video(tmp_path / "a.mp4", [np.zeros_like(frames[0]), *frames], gop=99)
    assert Fast().match(tmp_path / "a.mp4", [fingerprint])[0].p_value < 1e-20


def test_a_fingerprint_that_is_far_too_small_gets_a_reason(video):
    (match,) = Fast().match(video[0], [Fingerprint(torch.eye(32))])
    assert np.isfinite(match.score) and match.p_value == 1 and "too small" in match.note


def test_a_subclass_gets_its_own_score_called(video, fingerprint):
    class Doubled(Fast):
        def score(self, prepared, fingerprint, compute):
            match = super().score(prepared, fingerprint, compute)
            return replace(match, score=2 * match.score)

    (plain,), method = Fast().match(video[0], [fingerprint]), Doubled()
    prepared = method.prepare(method.select(Video(video[0])), Compute())
    ((batched,),) = method.score_videos([(prepared, [fingerprint])], Compute())
    assert method.match(video[0], [fingerprint])[0].score == batched.score == 2 * plain.score
