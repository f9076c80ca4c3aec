"""The simulated gyroscope's stabilizer, against answers that are known without it."""

import json

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from evaluator.datasets.synthetic import Synthetic
from evaluator.stores.locations import Location
from prnu_core import Video
from prnu_core.simulation.camera import Camera
from prnu_core.simulation.gyro_pose import GyroPose
from prnu_core.simulation.hand import PANNING, RUNNING, STANDING, WALKING, Hand
from prnu_core.simulation.stabilizer import Stabilizer

HD = Camera(seed=0, frame=(1080, 1920))
SMALL = Camera(seed=0, frame=(90, 160))


def moved(camera, pose):
    """How far each pixel lies from its place at rest, in the middle of the crop."""
    height, width = camera.frame
    rest = np.dstack(np.meshgrid(np.arange(width), np.arange(height)))
    return camera.warp(pose) - rest - np.subtract(camera.geometry.shape, camera.frame)[::-1] / 2


def test_one_rotation_is_the_homography_k_r_k_inverse():
    angles, (rows, columns) = (1.5, -2.5, 4.0), SMALL.geometry.shape
    frame = [[140, 0, 79.5], [0, 140, 44.5], [0, 0, 1]]
    crop = [[140, 0, (columns - 1) / 2], [0, 140, (rows - 1) / 2], [0, 0, 1]]
    true = crop @ Rotation.from_rotvec(angles, degrees=True).as_matrix() @ np.linalg.inv(frame)
    pose = GyroPose(focal_pixels=140, row_angles_deg=[angles])
    grid = np.dstack(np.meshgrid(np.arange(160.0), np.arange(90.0)))
    expected = cv2.perspectiveTransform(grid, true)
    np.testing.assert_allclose(SMALL.warp(pose), expected, atol=1e-3)
    nearest = cv2.perspectiveTransform(grid, SMALL.frame_to_crop(pose))
    np.testing.assert_allclose(nearest, expected, atol=1e-3)


@pytest.mark.parametrize("focal", [1536, 2500])
def test_keystone_is_tied_to_shift(focal):
    yaw = np.degrees(np.arctan(70 / focal))
    x = moved(HD, GyroPose(focal_pixels=focal, row_angles_deg=[(0, yaw, 0)]))[540, :, 0]
    assert x[960] == pytest.approx(70, abs=0.01)
    assert (x[0] + x[-1]) / 2 - 70 == pytest.approx(70 * (1920 / (2 * focal)) ** 2, rel=0.01)


def test_in_a_slow_pan_the_frame_lags_and_shears_by_the_rate_of_turn():
    hand = Hand(tremor_deg=0, sway_deg=0, pan_deg_per_second=3.0)
    stabilizer = Stabilizer(focal_widths=1.2, readout_seconds=0.02, smoothing_seconds=0.2)
    first, second = stabilizer.poses(HD, hand, 2, np.random.default_rng(0))
    pixels_per_second = (second.view_pixels[0] - first.view_pixels[0]) * 30
    assert abs(pixels_per_second) == pytest.approx(np.radians(3.0) * 1.2 * 1920, rel=0.02)
    x = moved(HD, first)[:, 960, 0]
    assert x[-1] - x[0] == pytest.approx(-pixels_per_second * 0.02, rel=0.02)
    # A filter that is updated once a frame lags by half a frame less than its time constant.
    assert x[540] == pytest.approx(-pixels_per_second * (0.2 - 1 / 60), rel=0.02)


@pytest.mark.parametrize(("margin", "pixels"), [(0.05, 8), (0.5, 16)])
def test_a_pan_drags_the_frame_to_the_margin_or_the_sensors_edge(margin, pixels):
    hand = Hand(pan_deg_per_second=30)
    (pose,) = Stabilizer(margin=margin).poses(SMALL, hand, 1, np.random.default_rng(0))
    x = SMALL.warp(pose)[..., 0] + SMALL.geometry.left  # the sensor is 192 pixels wide
    assert np.abs(x - 95.5).max() - 79.5 == pytest.approx(pixels, abs=0.05)


@pytest.mark.parametrize("hand", [RUNNING, Hand(step_deg=30)])
def test_no_shake_takes_a_frame_off_the_sensor(hand):
    camera = Camera(seed=0, frame=(90, 160), crop_offset=(9, -22))
    poses = Stabilizer(margin=1).poses(camera, hand, 20, np.random.default_rng(0))
    points = np.array([camera.warp(pose) + camera.geometry.box[:2] for pose in poses])
    spare = min(points.min(), (np.array([191, 143]) - points).min())  # the sensor is 192×144
    assert -0.01 < spare < 0.1


def test_the_view_is_steadier_than_the_hand():
    poses = Stabilizer(margin=0.1).poses(HD, WALKING, 60, np.random.default_rng(1))
    pitch = WALKING.motion(np.random.default_rng(1)).angles_deg(np.arange(60) / 30)[:, 0]
    view = np.array([pose.view_pixels[1] for pose in poses])
    assert np.diff(view).std() < 0.3 * np.diff(np.radians(pitch) * 1920).std()


def test_hands_move_as_they_are_told():
    seconds = np.arange(0, 200, 0.01)

    def angles(hand):
        return hand.motion(np.random.default_rng(0)).angles_deg(seconds)

    assert angles(STANDING)[:, 1].std() == pytest.approx(STANDING.sway_deg, rel=0.15)
    assert np.ptp(angles(PANNING)[:, 1]) > 35
    spectrum = np.abs(np.fft.rfft(angles(WALKING), axis=0))
    assert (spectrum.argmax(0) / 200).tolist() == [1.8, 0.9, 0.9]


def test_a_generated_pan_leaves_the_crop_and_its_truth_is_true(tmp_path):
    size = {"devices": 1, "videos_per_device": 1, "photos_per_device": 1, "frames": 3}
    Synthetic(root="", kinds="panning", gain=4, **size).generate(Location.parse(tmp_path))
    truth = json.loads((tmp_path / "truth/S01_001.json").read_text())
    camera = Camera(seed=0, frame=(216, 384))
    sensor = cv2.resize(camera.pattern, None, fx=1 / camera.scale, fy=1 / camera.scale)
    frames = list(Video(tmp_path / "S01/videos/panning/S01_001.mp4").frames())
    assert len(frames) == len(truth["transforms"]) == 3 and max(truth["wobble_pixels"]) < 0.2
    for frame, transform in zip(frames, truth["transforms"], strict=True):
        grid = np.dstack(np.meshgrid(np.arange(384.0), np.arange(216.0)))
        points = cv2.perspectiveTransform(grid, np.reshape(transform, (3, 3)))
        assert points[..., 0].min() < -3 or points[..., 0].max() > camera.geometry.shape[1] + 2
        noise = np.clip(frame.luma - np.float32(cv2.medianBlur(frame.luma, 3)), -6, 6)
        correlations = []
        for error in ((0, 0), (0.5, 0), (-0.5, 0), (0, 0.5), (0, -0.5)):
            x, y = np.float32(points + camera.geometry.box[:2] + error).transpose(2, 0, 1)
            expected = cv2.remap(sensor, x, y, cv2.INTER_LINEAR)
            correlations.append(np.corrcoef(noise.ravel(), expected.ravel())[0, 1])
        assert np.argmax(correlations) == 0 and correlations[0] > 0.1
