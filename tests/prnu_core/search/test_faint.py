"""Videos that no single frame decides, copies, and cameras without a geometry."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
import torch
from support import film, true_fingerprint, warp_error

from evaluator.bench.marginal import Marginal
from prnu_core import Fast, Fingerprint, Video, Wavelet
from prnu_core.imaging.filters import low_passed
from prnu_core.media.frame import Frame
from prnu_core.observation import observation
from prnu_core.observation.filtering import NoiseFilter
from prnu_core.observation.ranking import Noise
from prnu_core.observation.scene import moved_onto
from prnu_core.registration import modes, stabilizers
from prnu_core.registration.correlator import Correlator
from prnu_core.simulation.camera import Camera, Pose, shake

CAMERA = Camera(seed=3, frame=(270, 480), strength=0.008, shared_strength=0)
THOROUGH = Fast(effort="thorough")


def test_a_warp_is_tracked_into_the_p_frames(tmp_path):
    poses = shake(12, 480, np.random.default_rng(0))
    pan = np.outer(np.arange(12.0), [3, 1])
    path, _ = film(tmp_path / "a.mp4", CAMERA, poses, pan=pan, gop=12, quantizer=14)
    faint = Marginal.of(CAMERA, path, "cpu").fingerprint(7.5)
    (alone,) = Fast(effort="thorough", run_frames=0).match(path, [faint])
    (tracked,) = THOROUGH.match(path, [faint])
    assert tracked.score > max(alone.score, 0) + 12 and len(tracked.frames) > 2
    for frame in tracked.frames:
        true = CAMERA.frame_to_crop(poses[frame.index])
        error = warp_error(frame.frame_to_fingerprint, true, CAMERA.frame)
        assert error < 6 / frame.pce**0.5  # a fainter frame fixes its warp less well


def test_i_frames_that_fall_short_add_up(tmp_path):
    poses = shake(80, 480, np.random.default_rng(1))[::10]
    path, _ = film(tmp_path / "a.mp4", CAMERA, poses, gop=1)
    faint, method = (
        Marginal.of(CAMERA, path, "cpu").fingerprint(7),
        Fast(effort="thorough", run_frames=0, course_i_frames=0),  # a course would add them too
    )
    (summed,) = method.match(path, [faint])
    method = replace(method, without=["sums"])
    assert summed.score > method.match(path, [faint])[0].score + 5 and len(summed.frames) > 1


def test_a_copy_is_tried_at_the_field_of_view_of_a_table(tmp_path, camera, fingerprint):
    assert not fingerprint.geometries[0].frame_shape
    path, _ = film(tmp_path / "a.mp4", camera, edit=lambda luma: cv2.resize(luma, (424, 240)))
    (match,) = Fast().match(path, [fingerprint])
    assert match.p_value < 1e-20 and "scale was searched" not in match.note


def test_violent_shake_is_found_without_a_geometry(tmp_path):
    path, _ = film(tmp_path / "a.mp4", CAMERA, [Pose(angle_deg=-4.7, x=4)])
    (match,) = THOROUGH.match(path, [Fingerprint(true_fingerprint(CAMERA).pattern)])
    assert match.p_value < 1e-20
    assert match.geometry.scale == pytest.approx(CAMERA.scale, rel=0.025)


def test_the_codecs_quantizers_are_read_and_lower_the_promise(tmp_path):
    noise_levels = []
    for quantizer in (15, 27):
        path, _ = film(tmp_path / "a.mp4", CAMERA, quantizer=quantizer)
        first, second = Video(path).frames([0, 1])
        assert second.quantizers.shape == (17, 30) and np.median(second.quantizers) == quantizer
        noise_levels.append(Noise.of(first).level)
    assert noise_levels[0] > 2 * noise_levels[1]
    film(tmp_path / "b.mp4", CAMERA, codec="libx265")
    assert next(Video(tmp_path / "b.mp4").frames()).quantizers is None


@pytest.mark.parametrize(("cycles", "kept"), [(0.2, 1), (0.45, 0)])
def test_the_low_pass_keeps_what_a_smaller_picture_can_hold(cycles, kept):
    wave = torch.cos(2 * torch.pi * cycles * torch.arange(100.0)).expand(100, -1)
    for image in (wave, wave.T):
        inside = slice(10, -10), slice(10, -10)  # the borders are mirrored
        found = low_passed(image, 1.5)[inside]
        torch.testing.assert_close(found, kept * image[inside], atol=0.02, rtol=0)


def test_a_restated_warp_takes_the_same_points_to_the_same_places():
    rng, frame = np.random.default_rng(0), (1080, 1920)
    warp = torch.tensor(rng.normal(0, stabilizers.BENDING_EDITOR.deviations(frame)))
    points = torch.tensor(rng.uniform(-500, 500, (1, 20, 2)))
    again = modes.restated(warp, 1.03, np.array([2.0, -3.0]), frame)
    moved = modes.apply(again[None], 1.03 * points + torch.tensor([2, -3]), frame)
    torch.testing.assert_close(moved, modes.apply(warp[None], points, frame), atol=0.05, rtol=0)


def textured_pair(moved):
    """Two pictures of one fine texture. The pattern is in the second alone."""
    rng = np.random.default_rng(0)
    world = 128 + 90 * cv2.GaussianBlur(rng.standard_normal((200, 260)), (0, 0), 1.0)
    pattern = rng.standard_normal((180, 240))
    before = world[moved[0] :, moved[1] :][:180, :240] + rng.normal(0, 2, pattern.shape)
    luma = world[:180, :240] + 0.5 * pattern + rng.normal(0, 2, pattern.shape)
    frames = (Frame(n, "I", each.astype(np.float32)) for n, each in enumerate((before, luma)))
    return *frames, Correlator(torch.tensor(pattern).float(), pattern.shape)


@pytest.mark.parametrize("noise_filter", [NoiseFilter(), NoiseFilter(denoiser=Wavelet())])
def test_the_frame_before_takes_the_scene_out(noise_filter):
    before, frame, correlator = textured_pair(moved=(3, 7))
    alone = correlator.strength(noise_filter.of_frame(frame))
    scene = moved_onto(frame.luma, before.luma)
    assert correlator.strength(noise_filter.of_frame(frame, scene=scene)) > 1.2 * alone


@pytest.mark.parametrize("noise_filter", [NoiseFilter(), NoiseFilter(denoiser=Wavelet())])
def test_a_frame_before_that_shows_something_else_does_no_harm(noise_filter):
    before, frame, correlator = textured_pair(moved=(0, 0))
    other = moved_onto(frame.luma, before.luma[::-1].copy())
    alone = correlator.strength(noise_filter.of_frame(frame))
    assert correlator.strength(noise_filter.of_frame(frame, scene=other)) > 0.95 * alone


@pytest.mark.parametrize("b_frames", [0, 2])
def test_each_lead_in_ends_on_the_frame_before_its_i_frame(tmp_path, b_frames):
    path, _ = film(tmp_path / "a.mp4", CAMERA, quantizer=30, b_frames=b_frames)
    selection, frames = THOROUGH.select(Video(path)), list(Video(path).frames())
    assert sorted(selection.gops_before) == [4, 8]
    for index, gop_before in selection.gops_before.items():
        assert np.array_equal(gop_before.last().luma, frames[index - 1].luma)


@pytest.mark.parametrize(
    ("levels", "at_normal_effort", "when_thorough"),
    [
        ((0.2, 0.15, 0.1), [4, 8], [4, 8]),
        ((0.3, 0.3, 0.2), [8], [4, 8]),
        ((0.5, 0.2, 0.2), [], []),
    ],
)
def test_each_very_faint_i_frame_of_a_faint_video_has_its_scene_taken_out(
    tmp_path, monkeypatch, levels, at_normal_effort, when_thorough
):
    path, _ = film(tmp_path / "a.mp4", CAMERA)
    monkeypatch.setattr(Noise, "of", lambda frame: Noise(levels[frame.index // 4], 0.25))
    assert sorted(Fast().select(Video(path)).gops_before) == at_normal_effort
    assert sorted(THOROUGH.select(Video(path)).gops_before) == when_thorough


def test_scenes_are_made_ahead_as_far_as_the_budget_goes(tmp_path, monkeypatch):
    path, _ = film(tmp_path / "a.mp4", CAMERA, quantizer=30)
    selection = THOROUGH.select(Video(path))
    ahead = THOROUGH.decode_ahead(selection)
    assert sorted(ahead.scenes) == [4, 8]
    without_gops = replace(ahead, gops_before={})  # so that nothing can be decoded late
    for anchor in (each for each in selection.anchors if each.index):
        assert np.array_equal(without_gops.scene_of(anchor), selection.scene_of(anchor))

    monkeypatch.setattr(observation, "AHEAD_BYTES", int(1.5 * ahead.scenes[4].nbytes))
    assert len(THOROUGH.decode_ahead(selection).scenes) == 1


@pytest.mark.parametrize("codec", ["libx264", "libx265"])
def test_faintness_is_judged_from_the_pixels(tmp_path, codec):
    camera = Camera(seed=3, frame=(1080, 1920), scale=1.0)
    for quantizer, is_faint in ((12, False), (36, True)):
        path, _ = film(tmp_path / "a.mp4", camera, [Pose()], codec=codec, quantizer=quantizer)
        assert Fast().select(Video(path)).faint == is_faint
