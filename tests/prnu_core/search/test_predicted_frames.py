"""What predicted frames add to their I-frames, once the frame before is taken out of them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm
from support import film, true_fingerprint

from prnu_core import Compute, Fast, Video
from prnu_core.imaging.chance import block_strength, block_sums
from prnu_core.registration.placements import hypotheses
from prnu_core.search import at_rest
from prnu_core.search.findings import PairSearch
from prnu_core.simulation.camera import Camera, Pose

CAMERA = Camera(seed=3, frame=(270, 480), strength=0.002, shared_strength=0)
THOROUGH = Fast(effort="thorough")
FRAMES = 48


def resting(path, pixels_per_frame, camera=CAMERA):
    pan = np.outer(np.arange(FRAMES), pixels_per_frame)
    return film(path, camera, [Pose()] * FRAMES, pan=pan, gop=24, quantizer=20)[0]


def pair_of(path, camera):
    prepared = THOROUGH.prepare(THOROUGH.select(Video(path)), Compute())
    return PairSearch(prepared, true_fingerprint(camera), THOROUGH.search, Compute(), 0)


def placements_at_rest(pair):
    return hypotheses(pair.fingerprint, pair.video.stored, thorough=True)[1]


def strengths(path, camera):
    """Of the whole clip: summed plainly, and without its scene."""
    pair = pair_of(path, camera)
    sums, shape = pair.video.at_rest, camera.frame
    pattern = pair.scaled.parts_at_rest(placements_at_rest(pair)[0], shape, shape).parts.sum(0)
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
    video = pair_of(resting(tmp_path / "a.mp4", [0, 0]), CAMERA).video
    anchor = video.anchors[0]
    follower, first = next(video.followers(anchor)), video.residual(anchor, 0)
    # All have unit energy, so these are correlations.
    repeated = float((video.extract(follower, 0) * first).mean())
    left = float((video.follower_residual(follower, anchor, 0) * first).mean())
    assert repeated > 0.2 and abs(left) < 0.3 * repeated


def test_all_tests_at_rest_share_their_placements_prior(tmp_path, monkeypatch):
    for bar in ("WORTH_THE_FLOW", "WORTH_MORE_DETAIL"):
        monkeypatch.setattr(at_rest, bar, -math.inf)
    monkeypatch.setattr(at_rest._Tester, "passes", lambda *_: True)
    wide = replace(CAMERA, frame=(128, 1088))  # so that it is summed at two sizes
    path, _ = film(tmp_path / "a.mp4", wide, [Pose()] * 10)
    pair = pair_of(path, replace(wide, seed=4))
    placement = placements_at_rest(pair)[0]
    tests = at_rest.tests_at_rest(pair.video, pair.scaled, [placement], thorough=True)
    shares = [math.exp(t.score + norm.logsf(t.strength / at_rest.CAUTION)) for t in tests]
    assert sum(shares) == pytest.approx(placement.weight)
