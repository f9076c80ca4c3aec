"""Copies with bars, crops, zoom, titles, or stretched pixels, against their planted warps."""

from fractions import Fraction

import av
import cv2
import numpy as np
import pytest
import torch
from support import film, true_fingerprint, warp_error

from prnu_core import Fast, Fingerprint, Video, enroll, identify
from prnu_core.imaging.warps import enlarging, translation
from prnu_core.simulation.additions import card
from prnu_core.simulation.camera import Camera, Pose, scene, shake
from prnu_core.simulation.encoding import write_video

CAMERA = Camera(seed=4, frame=(270, 480), strength=0.02)
OWN, TWIN = (true_fingerprint(c) for c in (CAMERA, Camera(seed=5, frame=CAMERA.frame)))
POSES = [Pose(angle_deg=0.8, x=3, y=-2)]
UPRIGHT = np.array([[0, 1, 0], [-1, 0, 269], [0, 0, 1]])  # from a frame that was turned clockwise


def sized(luma, width, height):
    return cv2.resize(np.ascontiguousarray(luma), (width, height), interpolation=cv2.INTER_AREA)


def captioned(luma):
    for line, words in enumerate(("when the camera", "is not what it seems")):
        cv2.putText(luma, words, (40, 60 + 50 * line), cv2.FONT_HERSHEY_DUPLEX, 1.1, 20, 2)
    return luma


def blurred_behind(luma):
    filled = cv2.GaussianBlur(cv2.resize(luma[:, 143:337], (480, 670)), (0, 0), 12)
    filled[200:470] = luma
    return filled


def zoomed(ratio):
    back = translation(239.5, 134.5) @ np.diag([1 / ratio, 1 / ratio, 1])
    back = back @ translation(-239.5, -134.5)
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    return lambda luma: cv2.warpAffine(luma, back[:2], (480, 270), flags=flags), back


# Each edit, and the matrix from its pixels to the original frame's.
COPIES = {
    "letterbox": (
        lambda f: np.pad(sized(f, 320, 180), [(190, 190), (0, 0)], constant_values=16),
        enlarging(1.5) @ translation(0, -190),
    ),
    "pillarbox": (
        lambda f: np.pad(np.rot90(f, -1), [(0, 0), (290, 292)], constant_values=16),
        UPRIGHT @ translation(-290, 0),
    ),
    "white bars with a caption": (
        lambda f: captioned(np.pad(f, [(150, 150), (0, 0)], constant_values=235)),
        translation(0, -150),
    ),
    "bars of two sizes": (
        lambda f: np.pad(f, [(110, 30), (0, 0)], constant_values=128),
        translation(0, -110),
    ),
    "bars on all sides": (lambda f: np.pad(f, 40, constant_values=250), translation(-40, -40)),
    "a banner": (lambda f: np.pad(f[:-50], [(0, 50), (0, 0)], constant_values=250), np.eye(3)),
    "blurred bars": (blurred_behind, translation(0, -200)),
    "cinema bars": (lambda f: np.pad(f[35:-35], [(35, 35), (0, 0)], constant_values=16), np.eye(3)),
    "square": (lambda f: sized(f[:, 105:375], 240, 240), translation(105, 0) @ enlarging(1.125)),
    "square of an upright video": (
        lambda f: np.rot90(f, -1)[105:375],
        UPRIGHT @ translation(0, 105),
    ),
    "upright cut": (lambda f: f[:, 164:316], translation(164, 0)),
    "4:3": (lambda f: sized(f[:, 60:420], 320, 240), translation(60, 0) @ enlarging(1.125)),
    "thorough: square off centre": (lambda f: f[:, 30:300], translation(30, 0)),
    "thorough: zoomed a little": zoomed(1.13),
    "thorough: zoomed much": zoomed(2.4),
    "thorough: mirrored": (lambda f: f[:, ::-1], translation(479, 0) @ np.diag([-1, 1, 1])),
    "thorough: upright selfie": (lambda f: f.T, np.array([[0, 1, 0], [1, 0, 0], [0, 0, 1]])),
}


@pytest.mark.parametrize("name", COPIES)
def test_a_reframed_copy_is_found(tmp_path, name):
    edit, to_original = COPIES[name]
    path, _ = film(tmp_path / "a.mp4", CAMERA, POSES, edit=edit)
    method = Fast(effort="thorough" if "thorough" in name else "normal")
    (match,) = method.match(path, [OWN])
    assert match.p_value < 1e-20
    assert ("bars" in match.note) == ("box" in name or "bars" in name)
    assert ("zoomed" in match.note) == ("zoomed" in name)
    assert ("mirrored" in match.note) == (np.linalg.det(to_original) < 0)

    def on_photo(geometry):
        return enlarging(geometry.scale) @ translation(*geometry.box[:2])

    found = on_photo(match.geometry) @ match.frames[0].frame_to_fingerprint
    true = on_photo(CAMERA.geometry) @ CAMERA.frame_to_crop(POSES[0]) @ to_original
    assert warp_error(found, true, Video(path).shape) < 1.5
    assert Fast().match(path, [TWIN])[0].p_value > 0.01


def test_pixels_that_are_not_square(tmp_path):
    with av.open(tmp_path / "a.mp4", "w") as out:
        stream = out.add_stream("libx264", rate=30, options={"qp": "18"})
        stream.width, stream.height = 360, 270
        stream.codec_context.sample_aspect_ratio = Fraction(4, 3)
        (luma,) = CAMERA.film(POSES, seed=0)
        planes = np.pad(sized(luma, 360, 270), [(0, 135), (0, 0)], constant_values=128)
        out.mux([*stream.encode(av.VideoFrame.from_ndarray(planes, "yuv420p")), *stream.encode()])
    (match,) = Fast().match(tmp_path / "a.mp4", [OWN])
    true = CAMERA.frame_to_crop(POSES[0]) @ enlarging(4 / 3, 1)
    assert match.p_value < 1e-20 and "not square" in match.note
    assert warp_error(match.frames[0].frame_to_fingerprint, true, (270, 360)) < 0.5
    top, left = np.subtract(CAMERA.geometry.shape, CAMERA.frame) // 2
    middle = np.s_[top : top + 270, left : left + 480]
    of_such_videos = Fingerprint(sized(OWN.cropped(CAMERA.geometry)[middle], 360, 270))
    stored, stretched = Fast().match(tmp_path / "a.mp4", [of_such_videos, OWN])
    assert stored.p_value < 1e-10 and "not square" not in stored.note
    assert stretched.score == match.score


def test_what_normal_effort_does_not_search_is_named(tmp_path):
    for number in range(4):
        CAMERA.write_flat(tmp_path / "flats" / f"{number}.jpg", number)
    cameras = {"own": enroll(tmp_path / "flats", geometry=CAMERA.geometry).fingerprint}
    # So small a video needs fine compression for its outlook to be `should show`.
    whole, enlarged, corner = (
        film(tmp_path / f"{number}.mp4", CAMERA, POSES, edit=edit, quantizer=14)[0]
        for number, edit in enumerate([np.array, zoomed(1.6)[0], lambda f: f[:100, :120]])
    )
    (result,) = identify(whole, cameras, effort="normal")
    assert result.match and result.outlook == "should show" and not result.notes
    (result,) = identify(enlarged, cameras, effort="normal")
    assert not result.match and result.outlook == "may show" and "zoom" in result.notes[-1]
    (result,) = identify(corner, cameras)
    assert not result.match and result.outlook != "should show" and "crops" in result.notes[-1]


@pytest.mark.parametrize("title", ["drawn", "a picture"])
def test_footage_behind_a_title_that_holds_the_only_i_frame(tmp_path, title):
    rng = np.random.default_rng(0)
    still = card(CAMERA.frame, "Day 3") if title == "drawn" else np.uint8(scene(CAMERA.frame, rng))
    write_video(
        tmp_path / "a.mp4", [still] * 12 + list(CAMERA.film(shake(24, 480, rng), seed=0)), gop=99
    )
    own, twin = Fast().match(tmp_path / "a.mp4", [OWN, TWIN])
    assert own.p_value < 1e-20 and own.frames[0].index >= 12 and twin.p_value > 0.01


@pytest.mark.parametrize("known", [True, False])
def test_a_frame_that_was_saved_as_a_picture_of_another_size(tmp_path, known):
    (luma,) = CAMERA.film(POSES, seed=0)
    cv2.imwrite(
        str(tmp_path / "a.png"), cv2.resize(luma, (672, 378), interpolation=cv2.INTER_CUBIC)
    )
    cameras = {"own": OWN if known else Fingerprint(OWN.pattern), "twin": TWIN}
    own, twin = identify(tmp_path / "a.png", cameras)
    assert own.device == "own" and own.match and twin.p_value > 0.01


def test_a_photo_between_black_bars(tmp_path):
    CAMERA.write_flat(tmp_path / "a.jpg", 0)
    photo = cv2.imread(str(tmp_path / "a.jpg"), cv2.IMREAD_GRAYSCALE)
    cv2.imwrite(str(tmp_path / "b.png"), np.pad(photo, [(300, 300), (0, 0)]))
    (result,) = identify(tmp_path / "b.png", {"own": OWN})
    assert result.match and "bars" in " ".join(result.notes)


@pytest.mark.parametrize("change", [torch.fliplr, torch.t])
def test_a_mirrored_or_transposed_fingerprint(tmp_path, change):
    cameras = {"own": Fingerprint(change(OWN.pattern).contiguous())}
    CAMERA.write_flat(tmp_path / "a.jpg", 0)
    for path in (film(tmp_path / "a.mp4", CAMERA, POSES)[0], tmp_path / "a.jpg"):
        (result,) = identify(path, cameras)
        assert result.match and "mirrored" in " ".join(result.notes)
