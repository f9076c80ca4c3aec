"""What predicted frames add to their I-frames, once the frame before is taken out of them."""

import math
from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.stats import norm
from support import film, true_fingerprint

from prnu_core import Compute, Fast, Video
from prnu_core.evidence.at_rest import CAUTION
from prnu_core.imaging.chance import block_strength, block_sums
from prnu_core.observation.scene import moved_onto
from prnu_core.search.driver import search
from prnu_core.search.effort import SUMS_AT_REST, effort_of
from prnu_core.search.findings import Pair
from prnu_core.search.steps import CheckAtRest
from prnu_core.simulation.camera import Camera, Pose, scene

CAMERA = Camera(seed=3, frame=(270, 480), strength=0.002, shared_strength=0)
THOROUGH = Fast(effort="thorough")
FRAMES = 48


def resting(path, pixels_per_frame, camera=CAMERA):
    pan = np.outer(np.arange(FRAMES), pixels_per_frame)
    return film(path, camera, [Pose()] * FRAMES, pan=pan, gop=24, quantizer=20)[0]


def pair_of(path, camera):
    prepared = THOROUGH.prepare(THOROUGH.select(Video(path)), Compute())
    return Pair.of(prepared, true_fingerprint(camera), THOROUGH.search_effort(), Compute())


def strengths(path, camera):
    """Of the whole clip: summed plainly, and without its scene."""
    pair = pair_of(path, camera)
    sums, shape = pair.residuals.at_rest, camera.frame
    pattern = pair.scaled.parts_at_rest(pair.placements.resting[0], shape).patterns.sum(0)
    clips = sums.fine.with_pieces(None), sums.fine_without_scene.with_pieces(None)
    return [float(block_strength(block_sums(clip.bands["broad"] * pattern))) for clip in clips]


def test_a_clip_shows_more_pattern_without_its_scene(tmp_path):
    path = resting(tmp_path / "a.mp4", [2, 1])
    plain, without_scene = strengths(path, CAMERA)
    assert without_scene > 1.15 * plain > 4
    assert max(map(abs, strengths(path, replace(CAMERA, seed=4)))) < 3


def test_a_scene_that_stands_still_does_not_take_the_pattern_with_it(tmp_path):
    camera = replace(CAMERA, strength=0.005)
    plain, without_scene = strengths(resting(tmp_path / "a.mp4", [0, 0], camera), camera)
    assert without_scene > 0.85 * plain > 4


def test_a_follower_does_not_repeat_the_frame_before(tmp_path):
    video = pair_of(resting(tmp_path / "a.mp4", [0, 0]), CAMERA).residuals
    anchor = video.observation.anchors[0]
    follower, first = next(video.observation.followers(anchor)), video.of(anchor, 0)
    # All have unit energy, so these are correlations.
    repeated = float((video.extract(follower, 0) * first).mean())
    left = float((video.of_follower(follower, anchor, 0) * first).mean())
    assert repeated > 0.2 and abs(left) < 0.3 * repeated


def test_the_tests_at_rest_pay_just_the_priors_share_for_them(tmp_path):
    wide = replace(CAMERA, frame=(128, 1088))  # so that it is summed at two sizes
    path, _ = film(tmp_path / "a.mp4", wide, [Pose()] * 10)
    pair = pair_of(path, replace(wide, seed=4))
    without_bars = effort_of(*map(CheckAtRest, SUMS_AT_REST))
    (found,) = search([(pair.residuals, pair.fingerprint)], without_bars, Compute())
    shares = [math.exp(t.score + norm.logsf(t.strength / CAUTION)) for t in found.resting]
    assert sum(shares) == pytest.approx(0.1)  # AT_REST_WITH_ROOM in evidence/prior.py


def test_the_flow_is_the_same_on_any_number_of_threads():
    picture = scene((600, 900), np.random.default_rng(0))
    before, moved = cv2.getNumThreads(), []
    for threads in (1, 2, 5):
        cv2.setNumThreads(threads)
        moved.append(moved_onto(picture[:540, :860], picture[7:547, 11:871]))
    cv2.setNumThreads(before)
    assert all(np.array_equal(each, moved[0]) for each in moved[1:])
