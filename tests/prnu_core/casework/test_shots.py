"""Videos that are cut together from several cameras' shots."""

from dataclasses import replace

import av
import numpy as np
import pytest
from support import true_fingerprint

from prnu_core import Video, enroll, identify, link
from prnu_core.media import video as video_module
from prnu_core.observation import continuity, shots
from prnu_core.observation.shots import find_shots
from prnu_core.simulation.camera import Camera, Pose
from prnu_core.simulation.encoding import write_video
from prnu_core.simulation.shared import with_watermark

FIRST, SECOND = (Camera(seed=n, frame=(144, 256), strength=0.02, shared_strength=0) for n in (1, 2))


def shot(camera, seed, frames, pace=2, textured=True):
    pan = np.outer(np.arange(float(frames)), [pace, 1])
    return list(camera.film([Pose()] * frames, seed=seed, pan=pan, textured=textured))


def written(path, *parts, **codec):
    write_video(path, [frame for part in parts for frame in part], **{"gop": 10} | codec)
    return path


def cuts_of(path):
    return [each.start for each in find_shots(Video(path)).frames[1:]]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("name", "b_frames"), [("a.mp4", 0), ("a.mp4", 2), ("a.ts", 2)])
def test_planted_cuts_are_found_to_the_frame(tmp_path, seed, name, b_frames):
    lengths = np.random.default_rng(seed).integers(11, 30, seed % 3 + 1).tolist()
    lengths[0] = 20 if seed == 4 else lengths[0]  # on a keyframe, where no packet stands out
    parts = (shot(FIRST, 10 * seed + n, length, pace=seed) for n, length in enumerate(lengths))
    path = written(tmp_path / name, *parts, b_frames=b_frames)
    assert cuts_of(path) == np.cumsum(lengths)[:-1].tolist()


def test_a_cut_between_walls_and_a_dissolve_are_found(tmp_path):
    walls = (shot(FIRST, n, 15, textured=False) for n in (1, 2))
    assert cuts_of(written(tmp_path / "walls.mp4", *walls)) == [15]
    one, other = ([next(FIRST.film([Pose()], seed=n))] * 30 for n in (3, 4))
    weights = np.clip((np.arange(30) - 9) / 12, 0, 1)
    blend = [np.uint8(a + w * (1.0 * b - a)) for a, b, w in zip(one, other, weights, strict=True)]
    assert cuts_of(written(tmp_path / "dissolve.mp4", blend)) == pytest.approx([15], abs=3)


def test_two_dissolves_beside_a_cut_are_found_and_a_flash_is_none():
    stills = [continuity.thumbnail(next(FIRST.film([Pose()], seed=n))) for n in range(4)]
    weights = np.clip((np.arange(30) - 9) / 12, 0, 1).astype(np.float32)
    frames = [a + w * (b - a) for a, b in (stills[:2], stills[1:3]) for w in weights]
    frames += [stills[3]] * 9 + [np.full_like(stills[3], 255)] + [stills[3]] * 9
    assert continuity.cuts_in(frames) == pytest.approx([15, 45, 60], abs=3)


def test_a_long_video_is_not_decoded_whole(tmp_path, monkeypatch):
    one, other = (shot(FIRST, n, 10, pace=0) for n in (1, 2))
    path = written(tmp_path / "long.mp4", one * 61, other * 39, quantizer=28)
    decoded, convert = [], video_module.frame_of
    monkeypatch.setattr(video_module, "frame_of", lambda *a: decoded.append(a[0]) or convert(*a))
    assert cuts_of(path) == [610] and len(decoded) < 100


def test_what_is_beyond_the_limit_is_named_as_unexamined(tmp_path, monkeypatch):
    monkeypatch.setattr(shots, "MOST_FRAMES", 0)
    found = find_shots(Video(written(tmp_path / "a.mp4", shot(FIRST, 1, 20), shot(FIRST, 2, 11))))
    assert found.frames == (range(31),) and found.unexamined == (range(11, 20),)


@pytest.mark.parametrize("name", ["a.mp4", "a.ts"])
def test_each_camera_gets_only_its_own_shots(tmp_path, name):
    """The second shot opens in the middle of a GOP, and the last has no I-frame at all."""
    parts = shot(FIRST, 1, 14), shot(SECOND, 2, 17), shot(FIRST, 3, 8)
    cameras = {"first": true_fingerprint(FIRST), "second": true_fingerprint(SECOND)}
    results = identify(written(tmp_path / name, *parts), cameras, effort="normal")
    for result in results:
        own = result.device == "first"
        assert result.match and [s.match for s in result.shots] == [own, not own, own]
        assert [(s.first_frame, s.last_frame) for s in result.shots] == [
            (0, 13),
            (14, 30),
            (31, 38),
        ]
        assert all((frame.index in range(14, 31)) != own for frame in result.frames)
        assert result.p_value == pytest.approx(6 * np.exp(-result.score), rel=1e-6, abs=1e-300)
        assert "the video has 3 shots" in " ".join(result.notes)


def test_an_edited_reference_gives_only_its_longest_shot(tmp_path):
    clips = [
        written(tmp_path / f"{n}.mp4", shot(FIRST, n, 12), shot(SECOND, n, 9)) for n in range(3)
    ]
    made = enroll(clips)
    assert sum("only frames 0 to 11 were used" in warning for warning in made.warnings) == 3
    for camera in (FIRST, SECOND):
        path = written(tmp_path / f"asked{camera.seed}.mp4", shot(camera, 9, 10))
        assert identify(path, {"a": made.fingerprint}, effort="normal")[0].match == (
            camera is FIRST
        )


@pytest.mark.parametrize("how", ["cut", "split screen"])
def test_one_file_does_not_tie_two_cameras(tmp_path, how):
    own = [
        {written(tmp_path / f"{camera.seed}_{n}.mp4", shot(camera, n, 10)) for n in range(2)}
        for camera in (FIRST, SECOND)
    ]
    parts = shot(FIRST, 5, 10), shot(SECOND, 6, 10)
    if how == "split screen":
        parts = ([np.hstack([a[:, :128], b[:, 128:]]) for a, b in zip(*parts, strict=True)],)
    both = written(tmp_path / "both.mp4", *parts)
    groups = [set(group) - {both} for group in link(tmp_path).groups]
    assert all(each in groups for each in own)


def test_a_trimmed_copy_is_known_as_one(tmp_path):
    clips = [written(tmp_path / f"{n}.mp4", shot(FIRST, n, 20, textured=False)) for n in range(3)]
    with av.open(str(clips[0])) as file:
        frames = [frame.to_ndarray()[:144] for frame in file.decode(video=0)]
    copy = written(tmp_path / "trimmed.mp4", frames[7:])
    assert "is a copy of 0.mp4" in enroll([*clips, copy]).rejected[copy]
    assert link([*clips, copy]).copies == {copy: clips[0]}
    fingerprint = enroll(clips).fingerprint
    (result,) = identify(copy, {"a": fingerprint}, effort="normal")
    assert not result.match and "a copy of the reference 0.mp4" in " ".join(result.notes)
    other = written(tmp_path / "other.mp4", shot(FIRST, 7, 20, textured=False))
    assert identify(other, {"a": fingerprint}, effort="normal")[0].match


def test_a_search_does_not_link_videos_that_share_a_mark(tmp_path):
    for camera in (FIRST, SECOND):
        frames = shot(replace(camera, frame=(288, 512), strength=0.005), 1, 8)
        written(tmp_path / f"{camera.seed}.mp4", [with_watermark(luma, 0.04) for luma in frames])
    found = link(tmp_path)
    assert not found.links and "faint mark" in found.pairs[0].notes[0]
