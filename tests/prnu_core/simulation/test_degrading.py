"""Degraded copies, read back by the decoder."""

import cv2
import numpy as np
import pytest
from support import film

from evaluator.datasets.synthetic import Synthetic
from evaluator.stores.locations import Location
from prnu_core import Video
from prnu_core.simulation.camera import shake
from prnu_core.simulation.degrading import write_cut, write_encoded
from prnu_core.simulation.encoding import repeat_video


@pytest.fixture(scope="module")
def original(camera, tmp_path_factory):
    poses = shake(45, camera.frame[1], np.random.default_rng(0))
    path = tmp_path_factory.mktemp("original") / "a.mp4"
    return Video(film(path, camera, poses, gop=10, b_frames=2, rotation_tag=90)[0])


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_a_copy_has_its_bitrate_and_the_originals_i_frames(original, tmp_path, codec):
    targets = tmp_path / "a.mp4", tmp_path / "b.mp4"
    for target in targets:
        write_encoded(original, target, codec=codec, mbps=0.6)
    copy = Video(targets[0])
    assert targets[0].stat().st_size * 8e-6 / 1.5 == pytest.approx(0.6, rel=0.15)
    assert targets[0].read_bytes() == targets[1].read_bytes()
    assert [frame.index for frame in copy.i_frames()] == [0, 10, 20, 30, 40]
    assert (copy.shape, copy.frame_count, copy.is_portrait()) == (original.shape, 45, True)


def test_a_long_video_gets_its_bitrate_too(original, tmp_path):
    repeat_video(original.path, tmp_path / "long.mp4", 9)
    write_encoded(Video(tmp_path / "long.mp4"), tmp_path / "a.mp4", mbps=0.3, short_side=90)
    assert Video(tmp_path / "a.mp4").frame_count == 405
    assert (tmp_path / "a.mp4").stat().st_size * 8e-6 / 13.5 == pytest.approx(0.3, rel=0.12)


def test_a_copy_does_not_depend_on_what_was_left_in_memory(tmp_path):
    Synthetic(root="", devices=1, width=320, height=180, kinds="running", frames=7, gop=3).generate(
        Location.parse(tmp_path)
    )
    video, contents, rng = Video(next(tmp_path.rglob("*.mp4"))), set(), np.random.default_rng(0)
    for _ in range(20):
        [bytes([rng.integers(256)]) * size for size in rng.integers(1, 300_000, 30)]
        write_encoded(video, tmp_path / "copy.mp4", short_side=108)
        contents.add((tmp_path / "copy.mp4").read_bytes())
    assert len(contents) == 1


def test_a_shrunk_copy_shows_the_same_picture(original, tmp_path):
    write_encoded(original, tmp_path / "a.mp4", short_side=90, seconds=0.5)
    frames = list(Video(tmp_path / "a.mp4").frames())
    (last,) = original.frames([14])
    expected = cv2.resize(last.luma, (160, 90), interpolation=cv2.INTER_AREA).astype(float)
    assert len(frames) == 15 and np.abs(frames[-1].luma - expected).mean() < 2


@pytest.mark.parametrize("seconds", [0.01, 0.4, 1, 9])
def test_a_cut_keeps_its_frames_as_they_are(original, tmp_path, seconds):
    write_cut(original, tmp_path / "a.mp4", seconds)
    copy, most = Video(tmp_path / "a.mp4"), min(45, max(1, round(30 * seconds)))
    assert most - 2 <= copy.frame_count <= most and copy.is_portrait()  # B-frames need a later one
    both = zip(copy.frames(), original.frames(), strict=False)
    assert all(np.array_equal(own.luma, theirs.luma) for own, theirs in both)


def test_a_plain_wall_gets_each_bitrate_or_the_nearest(camera, tmp_path):
    wall = Video(film(tmp_path / "wall.mp4", camera, textured=False)[0])
    least, *others = (write_encoded(wall, tmp_path / "a.mp4", mbps=n) for n in (0.001, 0.2, 0.4, 1))
    assert least < 0.05 and others == pytest.approx([0.2, 0.4, 1], rel=0.1)
