"""A steady hand's faint I-frames are found together, and a model suggests where to look."""

import hashlib
import itertools
import json
from dataclasses import replace

import av
import numpy as np
import pytest

from evaluator.bench.marginal import Marginal
from evaluator.datasets.synthetic.filming import film as film_kind
from evaluator.datasets.synthetic.kinds import KINDS
from prnu_core import Fast, Geometry, enroll, identify
from prnu_core.cameras.models import BUILT_IN, ModelScale, suggestion_for
from prnu_core.media.video import Video
from prnu_core.simulation.camera import Camera, Pose
from tests.support import film, warp_error

CAMERA = Camera(seed=5, frame=(360, 640), strength=0.006)
METHOD = Fast(run_frames=0)  # the sum of a run of frames would find so steady a video too
POSES = [Pose(x=9 + 0.2 * n, y=-6 + 0.1 * n, angle_deg=0.004 * n) for n in range(12)]


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    path, _ = film(tmp_path_factory.mktemp("steady") / "a.mp4", CAMERA, POSES, gop=2)
    return Marginal.of(CAMERA, path, "cpu")


def test_frames_that_are_too_faint_alone_are_found_along_their_course(steady):
    fingerprint = steady.fingerprint(4.5)
    (together,) = METHOD.match(steady.video, [fingerprint])
    (alone,) = replace(METHOD, course_i_frames=0).match(steady.video, [fingerprint])
    assert together.p_value < 1e-6 and alone.p_value > 1e-2 and len(together.frames) > 3
    for frame in together.frames:
        assert (
            warp_error(
                frame.frame_to_fingerprint, CAMERA.frame_to_crop(POSES[frame.index]), (360, 640)
            )
            < 1
        )


def test_a_course_is_found_at_an_unknown_scale(steady):
    fingerprint = replace(steady.fingerprint(6), geometries=())
    (together,) = METHOD.match(steady.video, [fingerprint])
    (alone,) = replace(METHOD, without=["course_scan"]).match(steady.video, [fingerprint])
    assert together.score > max(30, 2 * alone.score)


def test_no_course_is_found_in_other_cameras(steady):
    others = [replace(steady, camera=replace(CAMERA, seed=n)).fingerprint(7) for n in range(6, 16)]
    assert min(match.p_value for match in Fast().match(steady.video, others)) > 0.01


def test_a_suggestion_needs_the_model_the_photos_size_and_the_frames_proportions():
    photo = (3024, 4032)
    assert suggestion_for("APPLE iPhone 14", photo, (1280, 720)).scale == 1.74
    assert not suggestion_for("Apple iPhone 14 Pro", photo, (1080, 1920))
    assert not suggestion_for("Apple iPhone 14", (1536, 2048), (1080, 1920))
    assert not suggestion_for("Apple iPhone 14", photo, (1440, 1920))
    own = ModelScale("Apple iPhone 14", 4032, (1080, 1920), 1.72, "the fingerprint x")
    assert suggestion_for("Apple iPhone 14", photo, (1080, 1920), [own]) is own
    assert all(row.source and 0.7 < row.scale * 1920 / row.photo_side < 1 for row in BUILT_IN)


def test_another_camera_of_the_model_gives_the_scale_and_a_wrong_one_costs_little(tmp_path):
    own, twin = (Camera(seed=seed, frame=(216, 384)) for seed in (1, 2))
    for camera in (own, twin):
        for number in range(3):
            camera.write_flat(tmp_path / str(camera.seed) / f"{number}.jpg", number)
    unknown, other = (enroll(tmp_path / name).fingerprint for name in "12")
    video, _ = film(tmp_path / "a.mp4", own)

    def result(**changes):
        cameras = {"own": unknown, "twin": replace(other, **changes)}
        first, second = identify(video, cameras, effort="normal")
        assert (first.device, first.match, second.match) == ("own", True, False)
        return " ".join(first.notes)

    assert "its source is the fingerprint twin" in result(geometries=(twin.geometry,))
    assert "the scale was searched" in result(geometries=(Geometry(1.0, 80, 100, 490, 330),))
    # A scale that was measured on this very video is not passed on.
    digest = hashlib.sha256(video.read_bytes()).hexdigest()
    assert "its source" not in result(geometries=(twin.geometry,), known_videos=(digest,))


def test_the_hevc_kind_is_like_a_recent_phones_video(tmp_path):
    camera, path = Camera(seed=0, frame=(180, 320)), tmp_path / "a.mp4"
    truth = json.loads(film_kind(path, camera, KINDS["hevc"], seed=0, frames=58, gop=3))
    with av.open(path) as container:
        stream = container.streams.video[0]
        assert (stream.codec_context.name, stream.pix_fmt) == ("hevc", "yuv420p10le")
        times = [(packet.pts, packet.is_keyframe) for packet in container.demux() if packet.size]
    assert any(key and later < own for (own, key), (later, _) in itertools.pairwise(times))  # open
    assert [frame.index for frame in Fast().select(Video(path)).sampled] == [0, 28, 56]
    first, later = (np.reshape(truth["transforms"][n], (3, 3)) for n in (0, 30))
    assert 2 < warp_error(first, later, camera.frame) * 1920 / 320 < 40
