"""Frames that nothing moved, photos as questioned files, and videos as references."""

import io
import pickle
import shutil
from dataclasses import replace

import cv2
import numpy as np
import pillow_heif
import pytest
import torch
from PIL import Image
from scipy import stats
from support import film, true_fingerprint, warp_error

from prnu_core import Compute, Fast, Fingerprint, Geometry, InputError, Video, enroll, identify
from prnu_core.imaging.chance import block_strength, block_sums
from prnu_core.imaging.cleaning import cleaned, period_of
from prnu_core.media.frame import Frame
from prnu_core.observation.observation import Observation
from prnu_core.registration.placements import placements_for
from prnu_core.simulation.camera import Camera, Pose, scene, shake
from prnu_core.simulation.encoding import repeat_video, write_video

SMALL = Camera(seed=21, frame=(180, 320), strength=0.008)


def walk(path, camera, seed, poses=None, frames=12):
    pan = np.outer(np.arange(frames), [3, 1.0])
    write_video(path, camera.film(poses or [Pose()] * frames, seed=seed, pan=pan), gop=6)
    return path


def live(path, camera, frames=40):
    """As in a Live Photo: all of the sensor, smaller, and unmoved."""
    rng = np.random.default_rng(camera.seed)
    height, width = camera.photo_shape
    world = scene((height, width + 4 * frames), rng)
    shots = (camera.photograph(world[:, 4 * n : 4 * n + width], rng) for n in range(frames))
    size = (width // 4 * 2, round(height / width * (width // 4)) * 2)
    small = (cv2.resize(shot, size, interpolation=cv2.INTER_AREA) for shot in shots)
    write_video(path, small, gop=20, quantizer=6)
    return path


def test_a_whole_clip_at_rest_shows_what_no_search_can(tmp_path):
    camera = Camera(seed=6, strength=0.00022, shared_strength=0)
    path, known = live(tmp_path / "a.mp4", camera), Fingerprint(torch.tensor(camera.pattern))
    other = Fingerprint(known.pattern.flip(1))
    selection = Fast().select(Video(path))
    path.unlink()  # a worker has no file to go back to
    whole, keys = (
        Fast().prepare(pickle.loads(pickle.dumps(s)), Compute())
        for s in (selection, replace(selection, excerpt=None, runs=()))
    )
    own, wrong = Fast().score_all(whole, [known, other], Compute())
    assert own.p_value < 1e-4 and own.frames_analysed == 40 and wrong.p_value > 0.01
    assert own.geometry.scale == pytest.approx(2, rel=1e-3)
    assert Fast().score(keys, known, Compute()).score < own.score - 4


def test_a_resting_frames_transform_is_the_true_one(tmp_path):
    camera = Camera(seed=6, strength=0.00035, shared_strength=0)
    path = walk(tmp_path / "a.mp4", camera, 0, frames=36)
    (match,) = Fast(run_frames=0, max_i_frames=1).match(path, [true_fingerprint(camera)])
    assert match.p_value < 1e-4 and match.frames_analysed > 1
    true = camera.frame_to_crop(Pose())
    assert max(warp_error(f.frame_to_fingerprint, true, camera.frame) for f in match.frames) < 1e-6


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("a.mp4", {"b_frames": 2}),
        ("a.mkv", {"codec": "libx265", "pixel_format": "yuv420p10le"}),
        ("a.avi", {"codec": "mpeg4"}),
        ("a.mkv", {"codec": "ffv1"}),
        ("a.ts", {}),
    ],
)
def test_an_excerpt_decodes_as_the_file_does(tmp_path, name, codec):
    video = Video(film(tmp_path / name, SMALL, **codec)[0])
    found, expected = list(video.excerpt(50).frames()), list(video.frames())
    assert [frame.index for frame in found] == list(range(9))
    assert all(np.array_equal(a.luma, b.luma) for a, b in zip(found, expected, strict=True))


def test_a_long_videos_excerpt_is_bounded_and_spread(tmp_path):
    repeat_video(walk(tmp_path / "a.mp4", SMALL, 0), tmp_path / "long.mp4", 50)
    places = [frame.index for frame in Video(tmp_path / "long.mp4").excerpt(24).frames()]
    assert len(set(places)) == 24 and places[0] == 0 and places[-1] == 599


def test_chance_is_standard_normal_on_a_shared_grid_and_a_logo_counts_for_little():
    def blocky(seed):
        rng = np.random.default_rng(seed)
        steps = np.kron(rng.standard_normal((24, 40)), np.ones((8, 8)))
        return torch.tensor(np.diff(steps, axis=1, prepend=0) + 0.3 * rng.normal(size=steps.shape))

    found = [float(block_strength(block_sums(blocky(n) * blocky(n + 999)))) for n in range(300)]
    assert stats.kstest(found, "norm").pvalue > 0.001
    logo = torch.zeros(192, 320)
    logo[:24, :24] = 50 * blocky(0)[:24, :24]
    assert block_strength(block_sums((blocky(1) + logo) * (blocky(2) + logo))) < 3


def test_an_odd_period_is_found_and_removed():
    noise = torch.randn(3, 200, 300, generator=torch.Generator().manual_seed(0))
    tiles = 0.5 * noise[0, :28, :35].tile(8, 9)[:200, :300]
    assert period_of(noise[1]) is None and period_of(noise[1] + tiles) in {(28, 35), (56, 35)}
    first, second = (cleaned(each + tiles) for each in noise[1:])
    assert block_strength(block_sums(first * second)) < 3


@pytest.mark.parametrize("turns", range(4))
@pytest.mark.parametrize("factor", [1, 2])
def test_a_photo_is_found_in_any_orientation(
    tmp_path, camera, fingerprint, twin_fingerprint, turns, factor
):
    rng = np.random.default_rng(turns)
    photo = np.rot90(camera.photograph(scene(camera.photo_shape, rng), rng), turns)
    Image.fromarray(photo).reduce(factor).save(tmp_path / "a.jpg", quality=90)
    # The twin's thorough search for a resized crop is slow, and tries every orientation anyway.
    effort = "normal" if factor > 1 and turns else "thorough"
    cameras = {"own": fingerprint, "twin": twin_fingerprint}
    own, other = identify(tmp_path / "a.jpg", cameras, effort=effort)
    assert (own.device, own.match) == ("own", True) and other.p_value > 0.01


def test_a_tiled_heic_and_a_frame_saved_from_a_video_are_found(
    tmp_path, camera, fingerprint, video, monkeypatch
):
    monkeypatch.setattr(pillow_heif.options, "GRID_TILE_SIZE", 256)
    image = Image.fromarray(camera.flat(9)).convert("RGB")
    pillow_heif.from_pillow(image).save(
        tmp_path / "a.HEIC", quality=90, enc_params={"preset": "ultrafast"}
    )
    Image.fromarray(next(Video(video[0]).frames()).luma).save(tmp_path / "grab.png")
    assert all(identify(tmp_path / n, {"x": fingerprint})[0].match for n in ("a.HEIC", "grab.png"))


def test_both_halves_of_a_motion_photo_are_tested(
    tmp_path, twin, fingerprint, twin_fingerprint, video
):
    still = io.BytesIO()
    Image.fromarray(twin.flat(9)).save(still, "JPEG", quality=95)
    (tmp_path / "a.MP.jpg").write_bytes(still.getvalue() + video[0].read_bytes() + b"trailer")
    results = identify(tmp_path / "a.MP.jpg", {"video": fingerprint, "still": twin_fingerprint})
    assert all(r.match and f"its {r.device} scored higher" in r.notes[0] for r in results)
    (tmp_path / "cut.jpg").write_bytes(still.getvalue() + video[0].read_bytes()[:99])
    (result,) = identify(tmp_path / "cut.jpg", {"still": twin_fingerprint})
    assert result.match and "was not tested" in result.notes[0]


def test_videos_alone_make_a_fingerprint_and_a_stabilized_one_is_aligned(tmp_path):
    paths = [walk(tmp_path / f"known/{n}.mp4", SMALL, n) for n in range(4)]
    poses = [Pose(angle_deg=1 - n / 6, x=4 - n / 2, y=2) for n in range(12)]
    shaken = walk(tmp_path / "known/shaken.mp4", SMALL, 4, poses)
    copy = shutil.copy(paths[0], tmp_path / "known/z.mp4")
    made = enroll(tmp_path / "known")
    assert made.used == (*paths, shaken) and "a copy of 0.mp4" in made.rejected[copy]
    assert made.quality > 0.2
    for camera, found in ((SMALL, True), (replace(SMALL, seed=22), False)):
        question = walk(tmp_path / "question.mp4", camera, 9)
        assert identify(question, {"x": made.fingerprint}, effort="normal")[0].match == found


def test_an_aligned_video_adds_the_true_pattern_and_a_geometry(tmp_path, camera, flats, video):
    made = enroll([*flats[1], video[0]])
    assert made.fingerprint.geometries[0].scale == pytest.approx(camera.scale, rel=0.005)
    part = made.fingerprint.parts.layers[0].part(1, "cpu")
    assert block_strength(block_sums(part * torch.tensor(camera.pattern))) > 20


def test_a_video_that_cannot_be_placed_is_left_out_with_the_reason(tmp_path):
    poses = shake(18, 320, np.random.default_rng(0), violence=3)
    with pytest.raises(InputError, match=r"shaken\.mp4: .* stabilized"):
        enroll(walk(tmp_path / "shaken.mp4", SMALL, 0, poses, frames=18))
    for number in range(3):
        SMALL.write_flat(tmp_path / f"flats/{number}.jpg", number)
    other = walk(tmp_path / "flats/other.mp4", replace(SMALL, seed=22), 0)
    assert "another camera" in enroll([tmp_path / "flats", other]).rejected[other]
    made = enroll(tmp_path / "flats")
    assert len(made.used) == 3 and "1 video(s) were left" in made.warnings[0]


@pytest.mark.parametrize(("period", "warned"), [(8, False), (7, True), (48, True)])
def test_a_pattern_that_repeats_gets_a_warning(tmp_path, period, warned):
    camera = replace(SMALL, shared_period=period, shared_strength=0.004)
    for number in range(4):
        camera.write_flat(tmp_path / f"{number}.jpg", number)
    assert any("may share it" in warning for warning in enroll(tmp_path).warnings) == warned


def test_a_resaved_flat_is_a_copy_and_leaves_the_quality_alone(tmp_path):
    for number in range(6):
        replace(SMALL, strength=0.004).write_flat(tmp_path / f"{number}.jpg", number)
    before = enroll(tmp_path).quality
    Image.open(tmp_path / "2.jpg").point(lambda v: v + 6).save(tmp_path / "2e.jpg", quality=85)
    made = enroll(tmp_path)
    assert list(made.rejected) == [tmp_path / "2e.jpg"] and made.quality == pytest.approx(before)


def test_another_cameras_videos_are_left_out_though_they_agree_with_each_other(tmp_path):
    own = [walk(tmp_path / f"a{n}.mp4", SMALL, n) for n in range(3)]
    other = [walk(tmp_path / f"b{n}.mp4", replace(SMALL, seed=22, model=1), n) for n in range(2)]
    made = enroll([*other, *own], geometry=SMALL.geometry)
    assert made.used == tuple(own) and all("another camera" in made.rejected[p] for p in other)
    assert "was ignored" in made.warnings[0]


def test_a_small_sign_in_a_flat_reference_video_makes_no_match(tmp_path):
    camera, placement = Camera(seed=1, strength=0.003), np.full((360, 640), 150, np.float32)
    placement[100:116, 200:216] += np.kron(
        np.random.default_rng(0).normal(0, 12, (8, 8)), np.ones((2, 2))
    )
    for each in (camera, replace(camera, seed=2)):
        rng = np.random.default_rng(each.seed)
        write_video(
            tmp_path / f"{each.seed}.mp4",
            [each.record(placement, Pose(), rng) for _ in range(9)],
            gop=3,
        )
    known = enroll(tmp_path / "1.mp4", geometry=Geometry.whole(camera.frame)).fingerprint
    assert not known.parts.scenes and Fast().match(tmp_path / "2.mp4", [known])[0].p_value > 0.01
    sign = known.pattern[100:116, 200:216]
    assert sign.std() < 0.3 * known.pattern.std()


def test_a_geometry_for_wide_video_does_not_hide_a_live_photo():
    known = Fingerprint(torch.zeros(3024, 4032), (Geometry(1.417, 400, 490, 2436, 1636),))
    file = Observation((Frame(0, "I", np.zeros((1080, 1440))),))
    resting = placements_for(file, known, rare=False).resting
    assert resting[0].geometry.scale == pytest.approx(2.8)


def test_a_thorough_search_sums_a_large_clip_in_full_detail(tmp_path):
    camera = Camera(seed=3, frame=(128, 1040), scale=1.0, strength=0.00012, shared_strength=0)
    frames = camera.film([Pose()] * 25, seed=0, textured=False)
    write_video(path := tmp_path / "a.mp4", frames, gop=8, quantizer=10)
    own = true_fingerprint(camera)
    cameras = [own, replace(own, pattern=own.pattern.roll(300, 1))]
    whole, wrong = Fast(effort="thorough", run_frames=0).match(path, cameras)
    (keys,) = Fast(effort="thorough", run_frames=0, rest_frames=0).match(path, [own])
    assert whole.p_value < 1e-8 < 1e-4 < keys.p_value and wrong.p_value > 0.01
