"""What an app adds to every camera's files gives no match, and hides no true one."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from PIL import Image

from evaluator.bench import null
from prnu_core import (
    Fingerprint,
    Geometry,
    InputError,
    enroll,
    identify,
    load_fingerprint,
    save_fingerprint,
)
from prnu_core.imaging.overlays import Overlay
from prnu_core.simulation.additions import card, with_logo, with_text, with_tiles
from prnu_core.simulation.camera import Camera, Pose, scene, shake
from prnu_core.simulation.encoding import write_video

FRAME, AT_REST = (216, 384), (Pose(),) * 8
OWN, OTHER = (Camera(seed=seed, frame=FRAME, strength=0.015, shared_strength=0) for seed in (3, 4))


def clip(folder, camera, number, edit, poses=AT_REST):
    pan = np.outer(np.arange(float(len(poses))), [3, 1])
    path = folder / f"{camera.seed}_{number}.mp4"
    write_video(path, edit(list(camera.film(poses, seed=number, pan=pan)), number), gop=6)
    return path


def photo(folder, camera, number, edit, flat=False):
    rng = np.random.default_rng([8, camera.seed, number])
    luma = camera.flat(number) if flat else camera.photograph(scene(camera.photo_shape, rng), rng)
    Image.fromarray(edit(luma, number)).save(
        path := folder / f"{camera.seed}_{number}.jpg", quality=96
    )
    return path


def matches(path, fingerprint):
    (result,) = identify(path, {"camera": fingerprint}, effort="normal")
    assert result.match or result.p_value > 0.005
    return result.match


def framed(luma, number):
    """A border with ornaments, painted over the picture's edge."""
    painted = np.uint8(40 + 180 * (np.add.outer(*map(np.arange, luma.shape)) // 5 % 2))
    painted[14:-14, 14:-14] = luma[14:-14, 14:-14]
    return painted


def dissolving(picture, frames):
    shares = np.minimum(1, np.arange(1, len(frames) + 1) / 4)
    return [picture] * 4 + [
        np.uint8(s * f + (1 - s) * picture) for f, s in zip(frames, shares, strict=True)
    ]


PICTURE = np.uint8(scene(FRAME, np.random.default_rng(99)))
OVERLAYS = {"text": with_text, "logo": lambda luma, _: with_logo(luma, 0.5), "frame": framed}
VIDEO_EDITS = {
    **{
        name: (lambda frames, n, draw=draw: [draw(luma, n) for luma in frames], "masked")
        for name, draw in OVERLAYS.items()
    },
    "bars": (lambda frames, _: [np.pad(f, 40, constant_values=230) for f in frames], "bars"),
    "title": (lambda frames, n: [card(FRAME, f"Part {n}")] * 4 + frames, "card"),
    "picture first": (lambda frames, _: dissolving(PICTURE, frames * 2), "card"),
    "picture within": (lambda frames, _: frames[:3] + [PICTURE] * 3 + frames[3:], "card"),
    "fading title": (lambda frames, _: [PICTURE // n for n in (99, 4, 2, 1)] + frames, "card"),
    "picture last": (lambda frames, _: frames + [PICTURE] * 4, "card"),
}


@pytest.mark.parametrize("name", VIDEO_EDITS)
def test_videos(tmp_path, name):
    edit, word = VIDEO_EDITS[name]
    own, stranger = [clip(tmp_path, OWN, n, edit) for n in range(4)], clip(tmp_path, OTHER, 4, edit)
    made = enroll([*own, stranger])
    assert list(made.rejected) == [stranger] and made.fingerprint.parts.scenes == 4
    warnings = " ".join(made.warnings)
    # A card after a cut is left out as a shot, before anything looks for cards.
    assert word in warnings or (word == "card" and "has 2 shots" in warnings)
    assert matches(clip(tmp_path, OWN, 8, edit), made.fingerprint)
    assert not matches(clip(tmp_path, OTHER, 9, edit), made.fingerprint)


PHOTO_EDITS = OVERLAYS | {"tiles": lambda luma, _: with_tiles(luma, (100, 100), 2)}


@pytest.mark.parametrize("flat", [True, False])
@pytest.mark.parametrize("name", PHOTO_EDITS)
def test_photos(tmp_path, name, flat):
    edit = PHOTO_EDITS[name]
    own = [photo(tmp_path, OWN, n, edit, flat) for n in range(5)]
    stranger = photo(tmp_path, OTHER, 5, edit, flat)
    made = enroll([*own, stranger])
    assert list(made.rejected) == [stranger] and not made.fingerprint.parts.lone
    assert ("repeats" if name == "tiles" else "masked") in " ".join(made.warnings)
    assert matches(photo(tmp_path, OWN, 8, edit), made.fingerprint)
    assert not matches(photo(tmp_path, OTHER, 9, edit), made.fingerprint)


def test_the_mask_is_stored_and_covers_the_overlay(tmp_path):
    made = enroll([photo(tmp_path, OWN, n, OVERLAYS["logo"]) for n in range(4)])
    save_fingerprint(made.fingerprint, tmp_path / "a.npz")
    loaded = load_fingerprint(tmp_path / "a.npz")
    assert loaded.origin == made.fingerprint.origin and loaded.origin.masked_share < 0.2
    masked = np.zeros(OWN.photo_shape, bool)
    for box in loaded.origin.masks[0]:
        left, top, right, bottom = np.rint(np.multiply(box, OWN.photo_shape[::-1] * 2)).astype(int)
        masked[top:bottom, left:right] = True
    assert masked[with_logo(np.zeros(OWN.photo_shape), 1.0) > 0].all()
    (result,) = identify(photo(tmp_path, OWN, 9, OVERLAYS["logo"]), {"camera": loaded})
    assert "was masked" in " ".join(result.notes)


@pytest.mark.parametrize("moved", [False, True])
def test_an_overlay_in_a_fingerprint_from_another_program(tmp_path, moved):
    """It has no mask, so the match itself must show that it is spread over the frame."""
    ink = with_logo(np.zeros(FRAME), 1.0).astype(np.float32)
    edges = ink - np.roll(ink, 1, 0) / 2 - np.roll(ink, 1, 1) / 2
    pattern = np.random.default_rng(0).standard_normal((FRAME[0] + 24, FRAME[1] + 40), np.float32)
    pattern[12:-12, 20:-20] += edges / 20
    poses = shake(8, FRAME[1], np.random.default_rng(0)) if moved else AT_REST
    path = clip(tmp_path, OTHER, 0, lambda frames, _: [with_logo(f, 0.3) for f in frames], poses)
    (result,) = identify(
        path, {"camera": Fingerprint(pattern, (Geometry.whole(pattern.shape),))}, effort="normal"
    )
    assert result.p_value > 0.005 and "small areas" in " ".join(result.notes)


@pytest.mark.parametrize("seed", range(12))
def test_references_with_a_watermark_all_over_are_refused(tmp_path, seed):
    ink, rng = np.zeros(OWN.photo_shape, np.uint8), np.random.default_rng(seed)
    opacity, size = np.geomspace(0.06, 0.4, 12)[seed], rng.uniform(0.4, 0.9)
    for row in range(20, len(ink), round(45 * size)):
        words = "".join(rng.choice(list("copyright SAMPLE 2026"), 120))
        cv2.putText(ink, words, (0, row), cv2.FONT_HERSHEY_DUPLEX, size, 255, 1, cv2.LINE_AA)

    def edit(luma, _):
        return np.uint8(luma + ink / 255 * opacity * (250.0 - luma))

    with pytest.raises(InputError, match="watermark all over"):
        enroll([photo(tmp_path, OWN, 100 * seed + number, edit) for number in range(6)])


def test_an_overlay_on_a_skewed_sensor_is_masked_and_not_refused(tmp_path):
    fingerprint, _ = null.with_overlays(null.twin(3), tmp_path)
    assert 0.1 < fingerprint.origin.masked_share < 0.3


def test_one_scene_and_a_strong_sensor_are_no_overlay():
    rng, camera = np.random.default_rng(0), replace(OWN, strength=0.03)
    view = scene(camera.photo_shape, rng)
    assert Overlay.among([np.float32(camera.photograph(view, rng)) for _ in range(4)]) is None
    assert Overlay.among([np.float32(camera.flat(number)) for number in range(4)]) is None
