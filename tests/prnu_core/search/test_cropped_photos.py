"""Photos that show a part of the sensor, against the place from which they were cut."""

import itertools

import cv2
import numpy as np
import pytest
from PIL import ExifTags, Image
from support import true_fingerprint

from prnu_core import Fast, identify
from prnu_core.casework.exhibits import exhibits_in
from prnu_core.imaging.warps import enlarging, project, translation
from prnu_core.registration.crops import Place
from prnu_core.runtime.compute import Compute
from prnu_core.search.cropped import _placement_at
from prnu_core.simulation.camera import Camera, scene

CAMERA = Camera(seed=6, frame=(270, 480))
CAMERAS = {
    "own": true_fingerprint(CAMERA),
    "twin": true_fingerprint(Camera(seed=7, frame=(270, 480))),
}
RNG = np.random.default_rng(0)
PHOTO = CAMERA.photograph(scene(CAMERA.photo_shape, RNG), RNG)  # 720×540

# The box (left, top, right, bottom), the size that it is brought to, and the effort that finds it.
EDITS = {
    "zoomed": ((150, 112, 570, 427), (720, 540), "normal"),
    "zoomed and shrunk": ((60, 45, 660, 495), (400, 300), "normal"),
    "cropped": ((301, 17, 700, 380), None, "normal"),
    "cropped upright": ((33, 90, 290, 520), None, "normal"),
    "cropped and resized": ((201, 40, 681, 340), (400, 250), "thorough"),
}


def saved(path, box, size, **options):
    left, top, right, bottom = box
    part = PHOTO[top:bottom, left:right]
    part = cv2.resize(part, size, interpolation=cv2.INTER_CUBIC) if size else part
    Image.fromarray(part).save(path, quality=95, **options)
    return path


@pytest.mark.parametrize("name", EDITS)
def test_a_part_of_a_photo_is_found_where_it_was_cut(tmp_path, name):
    box, size, effort = EDITS[name]
    own, twin = identify(path := saved(tmp_path / "a.jpg", box, size), CAMERAS, effort=effort)
    assert own.device == "own" and own.p_value < 1e-20 and twin.p_value > 0.01
    assert "zoomed or cropped" in " ".join(own.notes)
    method = Fast(effort=effort)
    footage = method.prepare(exhibits_in(path, method.select)[0].observation, Compute())
    match = method.score(footage, CAMERAS["own"], Compute())
    found = enlarging(match.geometry.scale) @ translation(*match.geometry.box[:2])
    corners = np.array([[0, 0], Image.open(path).size]) - 0.5
    on_sensor = project(found @ match.frames[0].frame_to_fingerprint, corners) + 0.5
    assert np.abs(on_sensor.ravel() - box).max() < 1.2


def test_a_square_from_an_upright_photo(tmp_path):
    square = cv2.resize(
        np.rot90(PHOTO, -1)[60:560, 20:520], (360, 360), interpolation=cv2.INTER_AREA
    )
    Image.fromarray(square).save(tmp_path / "a.png")
    assert identify(tmp_path / "a.png", {"own": CAMERAS["own"]})[0].match


def test_what_is_not_searched_is_named(tmp_path):
    box, size, _ = EDITS["cropped and resized"]
    result = identify(saved(tmp_path / "a.jpg", box, size), CAMERAS, effort="normal")[0]
    assert not result.match and "also resized" in result.notes[-1]
    exif = Image.Exif()
    exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.DigitalZoomRatio] = 6.0
    path = saved(tmp_path / "a.jpg", (300, 225, 420, 315), (720, 540), exif=exif)
    result = identify(path, CAMERAS)[0]
    assert not result.match and "zoom of 6" in result.notes[-1]


@pytest.mark.parametrize("stored", [(3, 4), (4, 4), (6, 8)])
def test_the_places_together_have_no_more_than_their_share_of_the_prior(stored):
    sensor, placements = (6, 8), set()
    for span in range(2, 11):
        steps = np.arange(0, 1, span / 8 / max(stored) / 2)
        for centre in itertools.product(steps, steps):
            placements.update(_placement_at(Place(span / 8, centre, 9.0), 0, stored, sensor))
    assert 0.05 < sum(placement.odds for placement in placements) * 4 <= 1  # of four turns
