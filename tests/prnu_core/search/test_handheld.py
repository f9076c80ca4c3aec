"""Videos as phones stabilize them: the warp of a turn, and its search over the sensor's room."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
import torch
from support import film, true_fingerprint, warp_error

from prnu_core import Compute, Fast, Fingerprint, InputError, Video
from prnu_core.cameras.placement import centre_on_photo
from prnu_core.casework.calibration import calibrate
from prnu_core.methods.fast import Search
from prnu_core.registration import modes
from prnu_core.registration.tiles.sphere import Sphere
from prnu_core.simulation import hand
from prnu_core.simulation.camera import Camera, Pose
from prnu_core.simulation.encoding import write_video
from prnu_core.simulation.gyro_pose import GyroPose
from prnu_core.simulation.stabilizer import Stabilizer

FULL_HD = (1080, 1920)
CAMERA = Camera(seed=5, frame=(360, 640), strength=0.008)
TWIN = replace(CAMERA, seed=6)


def turned(pitch_deg, yaw_deg, focal_widths=1.0):
    return GyroPose(focal_pixels=640 * focal_widths, row_angles_deg=[(pitch_deg, yaw_deg, 0.3)])


def error_of(match, poses):
    frame = max(match.frames, key=lambda frame: frame.pce)
    true = CAMERA.frame_to_crop(poses[frame.index])
    return warp_error(frame.frame_to_fingerprint, true, CAMERA.frame)


@pytest.mark.parametrize("seed", range(5))
def test_a_turn_is_a_shift_with_its_keystone_at_any_angle(seed):
    rng = np.random.default_rng(seed)
    focal_widths, (pitch, yaw, roll) = rng.uniform(0.8, 1.3), rng.uniform(-0.07, 0.07, 3)
    focal = 1920 * focal_widths
    lens = np.diag([focal, focal, 1])
    turn = lens @ cv2.Rodrigues(np.array([pitch, yaw, roll]))[0] @ np.linalg.inv(lens)
    angles = np.zeros(modes.COUNT)
    angles[[modes.SHIFT_X, modes.SHIFT_Y, modes.ROLL]] = focal * yaw, -focal * pitch, 960 * roll
    warp, points = torch.tensor(modes.turning(focal_widths) @ angles), modes.spread_over(FULL_HD)
    found = modes.apply(warp[None], torch.tensor(points)[None], FULL_HD)[0]
    np.testing.assert_allclose(found, cv2.perspectiveTransform(points[None], turn)[0], atol=0.03)
    nearest = modes.nearest_homography(warp, FULL_HD)
    assert warp_error(nearest, turn, (540, 960)) < 0.03


@pytest.mark.parametrize("seed", range(5))
def test_the_modes_follow_a_camera_that_turns_while_its_rows_are_read(seed):
    rng = np.random.default_rng(seed)
    start, rate = rng.uniform(-2, 2, 3), rng.uniform(-0.5, 0.5, 3)
    pose = GyroPose(focal_pixels=1800, row_angles_deg=[start - rate, start + rate])
    x, y = np.linspace(-900, 900, 11), np.linspace(-500, 500, 11)
    on_sensor = torch.tensor(pose.to_sensor(x, y, height=1080)).view(1, -1, 2)
    points = np.dstack(np.meshgrid(x, y)).reshape(-1, 2)
    found = modes.apply(modes.fit(on_sensor, points, FULL_HD), on_sensor, FULL_HD)[0]
    assert np.linalg.norm(found.numpy() - points, axis=1).mean() < 0.15


def test_on_the_sphere_a_pan_is_a_shift():
    sphere, pose = Sphere(2000, 1.5), GyroPose(focal_pixels=2000, row_angles_deg=[(0, 4, 0)])
    place = torch.tensor([500.0, -300.0]).double()
    x, y = sphere.to_sensor(place).numpy()[:, None]
    shifted = sphere.to_sensor(place + torch.tensor([np.radians(4) * 2000 / 1.5, 0]))
    np.testing.assert_allclose(shifted, pose.to_sensor(x, y, height=1080)[0, 0])


@pytest.mark.parametrize("name", ["PANNING", "WALKING", "RUNNING"])
@pytest.mark.parametrize(
    "stabilizer",
    [
        Stabilizer(focal_widths=0.8, readout_seconds=0.012, margin=0.05),
        Stabilizer(focal_widths=1.3, readout_seconds=0.03, margin=0.09),
    ],
)
def test_handheld_videos_match_their_own_camera_alone(tmp_path, name, stabilizer):
    poses = stabilizer.poses(CAMERA, getattr(hand, name), 21, np.random.default_rng(1))[::10]
    path, _ = film(tmp_path / "a.mp4", CAMERA, poses, gop=1)
    own, twin = Fast().match(path, [true_fingerprint(CAMERA), true_fingerprint(TWIN)])
    assert own.p_value < 1e-20 and twin.p_value > 1e-3
    assert error_of(own, poses) < 1  # a homography cannot follow the rows' bends


@pytest.mark.parametrize("pose", [turned(0, 4.2), turned(7, 0)])
def test_the_search_covers_the_sensor_beyond_the_crop(tmp_path, pose):
    path, poses = film(tmp_path / "a.mp4", CAMERA, [pose])
    fingerprint = true_fingerprint(CAMERA)
    (match,) = Fast().match(path, [fingerprint])
    assert match.p_value < 1e-20 and match.geometry == CAMERA.geometry
    assert error_of(match, poses) < 0.1
    assert Fast(search=Search(room_pixels=0)).match(path, [fingerprint])[0].p_value > 1e-3


def test_a_quick_turn_far_from_rest_is_found_in_a_faint_video_of_one_frame(tmp_path):
    pose = GyroPose(focal_pixels=640, row_angles_deg=[(4.7, -0.3, 0), (5.3, 0.3, 0)])
    path, _ = film(tmp_path / "a.mp4", CAMERA, [pose])
    method = Fast(run_frames=0)
    faint = replace(method.select(Video(path)), faint=True)
    fingerprints = [true_fingerprint(CAMERA), true_fingerprint(TWIN)]
    own, twin = method.score_all(method.prepare(faint, Compute()), fingerprints, Compute())
    assert own.p_value < 1e-20 and twin.p_value > 1e-3


def test_a_pan_does_not_move_the_geometry_that_is_measured_from_it(tmp_path):
    path, _ = film(tmp_path / "a.mp4", CAMERA, [turned(0, 2.3)] * 3, gop=1, textured=False)
    (geometry,) = calibrate(Fingerprint(true_fingerprint(CAMERA).pattern), path).geometries
    assert centre_on_photo(geometry) == pytest.approx(centre_on_photo(CAMERA.geometry), abs=2)


def test_the_calm_moments_of_a_long_video_are_chosen(tmp_path):
    camera, calm = Camera(seed=1, frame=(96, 160)), [7, 13, 22]
    steps = np.random.default_rng(0).uniform(-6, 6, (150, 2))
    for gop in calm:
        steps[5 * gop : 5 * gop + 6] = 0
    path, _ = film(
        tmp_path / "a.mp4", camera, [Pose()] * 150, pan=steps.cumsum(0), gop=5, quantizer=30
    )
    keys = [frame.index // 5 for frame in Fast(sampled_i_frames=8).select(Video(path)).sampled]
    assert keys == [0, 1, 7, 8, 13, 14, 22, 23]


def test_the_first_gop_goes_with_the_first_frame(tmp_path):
    """Only the first GOP shows the camera, and it rests there, as on many phones."""
    first, later = (c.film([Pose()] * n, seed=0) for c, n in ((CAMERA, 6), (TWIN, 12)))
    write_video(path := tmp_path / "a.mp4", [*first, *later], gop=6)
    fingerprint = true_fingerprint(CAMERA)
    assert Fast(effort="thorough").match(path, [fingerprint])[0].p_value < 1e-20
    skipping = Fast(effort="thorough", skip_first_frame=True)
    assert skipping.match(path, [fingerprint])[0].p_value > 1e-3
    clip = skipping.prepare(skipping.select(Video(path)), Compute()).at_rest
    assert clip.coarse.with_pieces(None).frames == 12


def test_a_copy_that_may_be_upside_down_is_tried_so_at_normal_effort(tmp_path):
    path, _ = film(tmp_path / "a.mp4", CAMERA, [turned(1, 2)], edit=lambda luma: luma[::-1, ::-1])
    method, found = Fast(), {}
    for either_way_up in (False, True):
        footage = method.prepare(method.select(Video(path, either_way_up=either_way_up)), Compute())
        found[either_way_up] = method.score(footage, true_fingerprint(CAMERA), Compute()).p_value
    assert found[True] < 1e-20 and found[False] > 1e-3


@pytest.mark.parametrize(
    "bad", [{"regions": 0}, {"tile_share": 1.5}, {"particles": 2.5}, {"focal_widths": "wide"}]
)
def test_a_bad_setting_of_the_search_is_named(bad):
    # A run's config puts `method.search.` before it.
    with pytest.raises(InputError, match=f"^{next(iter(bad))} is"):
        Search(**bad)
