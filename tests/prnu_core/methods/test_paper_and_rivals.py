import cv2
import numpy as np
import pytest
import torch
from support import film, true_fingerprint, warp_error

from prnu_core import Compute, Fingerprint, Grid, InputError, Paper, Video, pce, wavelet_residual
from prnu_core.imaging.keypoints import Matches, fit_homography, sanitize
from prnu_core.imaging.warps import angle_and_scale, similarity
from prnu_core.methods.candidates import Scorer, warp_residual, warp_with_kornia
from prnu_core.methods.hybrid import Hybrid
from prnu_core.methods.m2019 import M2019
from prnu_core.methods.mfm import Mfm
from prnu_core.methods.paper.anchor import calmest_gop
from prnu_core.methods.paper.correction import correct, starting_cell
from prnu_core.simulation.camera import Camera, Pose
from prnu_core.simulation.encoding import write_video

SMALL = Camera(seed=3, frame=(144, 256), strength=0.02)
QUICK = Grid(angle_range_deg=2, angle_step_deg=0.2, separable=True)


def planted(camera, pose, compute=None):
    residual = wavelet_residual(torch.tensor(next(camera.film([pose], seed=0))))
    return residual, Scorer(true_fingerprint(camera), camera.frame, compute or Compute())


@pytest.mark.parametrize(
    ("pose", "grid"),
    [
        (Pose(angle_deg=-3.437, zoom=1.0023, x=17, y=-9), Grid(separable=True)),
        (Pose(angle_deg=0.163, zoom=0.9784, x=-21, y=6), Grid(angle_range_deg=0.2)),
    ],
)
def test_planted_rotation_and_scale_are_recovered_at_1080p(pose, grid):
    camera = Camera(seed=4, frame=(1080, 1920), strength=0.03)
    found = correct(*planted(camera, pose), grid)
    angle, scale = angle_and_scale(found.frame_to_fingerprint, camera.frame)
    assert angle == pytest.approx(pose.angle_deg, abs=0.02)
    assert scale == pytest.approx(pose.zoom, abs=3e-4)
    assert warp_error(found.frame_to_fingerprint, camera.frame_to_crop(pose), camera.frame) < 0.3


@pytest.mark.parametrize("memory_bytes", [1, 2**31])
def test_batches_pick_the_same_cell_as_a_plain_loop(memory_bytes):
    pose = Pose(angle_deg=0.83, zoom=1.012, x=2)
    residual, scorer = planted(SMALL, pose, Compute(memory_bytes=memory_bytes))

    def plain(cell):
        matrix = cv2.getRotationMatrix2D((127.5, 71.5), -cell[0], cell[1])
        warped = cv2.warpAffine(residual.numpy(), matrix, (256, 144))
        return float(pce(torch.tensor(warped), scorer.pattern)[0])

    best = max(((a / 2, 1 + s / 100) for a in range(-4, 5) for s in range(-3, 4)), key=plain)
    best = max(
        ((best[0] + a / 20, best[1] + s / 1000) for a in range(-3, 4) for s in range(-3, 4)),
        key=plain,
    )
    found = correct(
        residual, scorer, Grid(max_iterations=2, angle_range_deg=2, angle_step_deg=0.5, steps=3)
    )
    assert angle_and_scale(found.frame_to_canvas, SMALL.frame) == pytest.approx(best)
    assert found.pce == pytest.approx(plain(best), rel=0.01)


def test_the_cpus_warps_are_those_that_kornia_gives_a_gpu():
    rng = np.random.default_rng(0)
    residual = torch.tensor(rng.standard_normal(SMALL.frame), dtype=torch.float32)
    cells = rng.uniform((-9, 0.9), (9, 1.1), (8, 2))
    warps = torch.tensor(np.array([similarity(*cell, SMALL.frame, (150, 250)) for cell in cells]))
    difference = warp_residual(residual, warps, True) - warp_with_kornia(residual, warps, True)
    assert difference.std() < 0.03  # OpenCV 4.10 rounds positions to 1/32 pixel


@pytest.mark.parametrize(("true_angle", "expected"), [(3.0, (3.0, 1.0)), (0.0, (0.0, 1.0))])
def test_coregistration_is_used_when_it_raises_the_pce_and_only_then(true_angle, expected):
    previous = correct(*planted(SMALL, Pose(angle_deg=1)), QUICK)
    to_previous = similarity(2, 1, SMALL.frame, SMALL.frame)
    residual, scorer = planted(SMALL, Pose(angle_deg=true_angle))
    assert starting_cell(residual, scorer, previous, to_previous) == pytest.approx(
        expected, abs=0.1
    )
    assert starting_cell(residual, scorer, previous, None) == (0, 1)


def test_coregistration_carries_the_search_beyond_the_grids_range(tmp_path):
    still = SMALL.record(
        next(SMALL.film([Pose()], seed=0)).astype(np.float32), Pose(), np.random.default_rng(0)
    )
    turns = [cv2.getRotationMatrix2D((127.5, 71.5), 1.5 * n, 1) for n in range(4)]
    write_video(
        tmp_path / "a.mp4", [cv2.warpAffine(still, m, (256, 144)) for m in turns], quantizer=10
    )
    grid = Grid(angle_range_deg=0.4, max_iterations=1, steps=1)
    (match,) = Paper(grid=grid).match(tmp_path / "a.mp4", [true_fingerprint(SMALL)])
    angles = [angle_and_scale(f.frame_to_fingerprint, SMALL.frame)[0] for f in match.frames]
    assert angles == pytest.approx([0, 1.5, 3, 4.5], abs=0.15)


def test_the_calmest_gop_is_the_anchor_and_the_score_is_its_mean(tmp_path):
    pan = np.cumsum([[0, 0]] + [[s, 1] for s in (5, 7, 1, 4) for _ in range(3)], axis=0)
    path, poses = film(
        tmp_path / "a.mp4",
        SMALL,
        [Pose(angle_deg=n / 10) for n in range(13)],
        pan=pan,
        gop=3,
        b_frames=1,
    )
    own, other = Paper(grid=QUICK).match(
        path, [true_fingerprint(SMALL), true_fingerprint(Camera(seed=9, frame=SMALL.frame))]
    )
    assert [(f.index, f.kind) for f in own.frames] == [(6, "I"), (7, "B"), (8, "P"), (9, "I")]
    assert own.score == pytest.approx(np.mean([f.pce for f in own.frames]))
    assert own.score > 20 * other.score and own.p_value is None
    for frame in own.frames:
        assert (
            warp_error(
                frame.frame_to_fingerprint, SMALL.frame_to_crop(poses[frame.index]), SMALL.frame
            )
            < 0.3
        )


def test_without_keypoints_the_first_gop_is_used(tmp_path):
    path, _ = film(tmp_path / "a.mp4", SMALL, textured=False)
    (match,) = Paper(grid=QUICK).match(path, [true_fingerprint(SMALL)])
    assert [frame.index for frame in match.frames] == [0, 1, 2, 3, 4] and match.score > 500
    single, _ = film(tmp_path / "b.mp4", SMALL, gop=99)
    assert calmest_gop(Video(single), max_frames=6, sift_side=960) == range(6)
    with pytest.raises(InputError, match="no scale and crop"):
        Paper().match(path, [Fingerprint(torch.tensor(SMALL.pattern))])


def test_sanitizing_drops_the_worst_tenth_and_wild_matches():
    moves = np.array([2.0] * 16 + [19, 21] + [2, 2])
    matches = Matches(np.zeros((20, 2)), np.outer(moves, [1, 0]))
    assert sanitize(matches).displacements.tolist() == [2] * 16 + [19]
    assert fit_homography(matches[:3])[0] is None


@pytest.mark.parametrize(
    "method", [M2019(particles=24, iterations=24), Mfm(), Hybrid(step_pixels=0.5)]
)
@pytest.mark.parametrize(
    "pose",
    [Pose(angle_deg=1.3, zoom=1.008, x=5, y=-2), Pose(angle_deg=-0.9, zoom=0.993, x=-4, y=3)],
)
def test_each_rival_recovers_rotation_scale_and_shift(tmp_path, method, pose):
    path, _ = film(tmp_path / "a.mp4", SMALL, [pose] * 5)
    (match,) = method.match(path, [true_fingerprint(SMALL)])
    assert [f.index for f in match.frames] == ([4] if method.skip_first_frame else [0, 4])
    assert match.score == max(frame.pce for frame in match.frames) > 500
    assert (
        warp_error(match.frames[-1].frame_to_fingerprint, SMALL.frame_to_crop(pose), SMALL.frame)
        < 0.5
    )
