"""References that are of several lenses, share their names, or passed through one decoder."""

import imagecodecs
import numpy as np
import pytest
from PIL import ExifTags, Image

from prnu_core import enroll, identify, link
from prnu_core.simulation.camera import Camera

MAIN, WIDE = (Camera(seed=seed, frame=(216, 384), strength=0.015) for seed in (61, 62))


def photo(path, camera, number, focal_mm=None, equivalent_mm=0, name="", zoom=1):
    exif = Image.Exif()
    if focal_mm:
        exif[ExifTags.Base.Model] = "Phone"
        exif.get_ifd(ExifTags.IFD.Exif).update(
            {
                ExifTags.Base.FocalLength: focal_mm,
                ExifTags.Base.FocalLengthIn35mmFilm: equivalent_mm,
                ExifTags.Base.LensModel: name,
                ExifTags.Base.DigitalZoomRatio: zoom,
            }
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(camera.flat(number)).save(path, quality=95, exif=exif)
    return path


@pytest.mark.parametrize(
    ("main", "wide"),
    [
        ((5.7, 26, ""), (1.54, 14, "")),
        ((6.0, 52, "Phone back camera 6mm"), (1.54, 13, "Phone back camera 1.54mm")),
        ((2.65, 23, "Phone back camera 2.65mm"), (2.69, 23, "Phone front camera 2.69mm")),
    ],
)
def test_each_lens_of_a_phone_is_a_camera_of_its_own(tmp_path, main, wide):
    count = 3 if wide[2] else 2  # where only the names tell them apart, most photos decide
    others = [photo(tmp_path / f"a{n}.jpg", WIDE, n, *wide) for n in range(2)]
    own = [photo(tmp_path / f"b{n}.jpg", MAIN, n, *main) for n in range(count)]
    made = enroll(tmp_path)
    assert made.used == tuple(own) and list(made.rejected) == others
    assert all("was taken with another lens (" in why for why in made.rejected.values())


def test_a_zoom_lens_and_a_photo_without_tags_are_one_camera(tmp_path):
    for number, (focal_mm, equivalent_mm) in enumerate([(18, 27), (35, 52), (70, 105), (None, 0)]):
        photo(tmp_path / f"{number}.jpg", MAIN, number, focal_mm, equivalent_mm, "18-70", zoom=2)
    assert len(enroll(tmp_path).used) == 4


def test_files_of_one_name_are_told_apart_by_their_folders(tmp_path):
    for folder, number in (("a", 0), ("b", 1), ("c", 1)):
        photo(tmp_path / folder / "IMG_1.JPG", MAIN, number)
    (tmp_path / "d").mkdir()
    (tmp_path / "d/IMG_1.JPG").touch()
    made = enroll(tmp_path)
    assert sorted(made.rejected.values()) == [
        "c/IMG_1.JPG: has the same pixels as b/IMG_1.JPG",
        "d/IMG_1.JPG: the file is empty",
    ]
    assert [name for name, _ in made.fingerprint.origin.photos] == ["a/IMG_1.JPG", "b/IMG_1.JPG"]
    assert list(link(tmp_path).unreadable.values()) == ["d/IMG_1.JPG: the file is empty"]


def test_every_command_says_that_a_file_holds_more_pictures(tmp_path):
    for number in range(3):
        first, second = (Image.fromarray(camera.flat(number)) for camera in (MAIN, WIDE))
        first.save(tmp_path / f"{number}.tif", save_all=True, append_images=[second])
    made = enroll([tmp_path / "0.tif", tmp_path / "1.tif"])
    (result,) = identify(tmp_path / "2.tif", {"main": made.fingerprint})
    notes = [made.warnings[0], result.notes[0], link(tmp_path).files[tmp_path / "2.tif"].notes[0]]
    assert result.match and all("holds several pictures" in note for note in notes)


@pytest.mark.parametrize("distance", [0.5, 2.0, 6.0])
def test_the_dither_of_jpeg_xls_decoder_joins_no_cameras(tmp_path, distance):
    """It rounds every lossy picture to 8 bits with one pattern, which a flat shows best."""
    for camera in (MAIN, WIDE):
        (folder := tmp_path / str(camera.seed)).mkdir()
        for number in range(3):
            content = imagecodecs.jpegxl_encode(
                np.dstack([camera.flat(number)] * 3), distance=distance
            )
            (folder / f"{number}.jxl").write_bytes(content)
    assert all(len({path.parent for path in group}) == 1 for group in link(tmp_path).groups)
    cameras = {"main": enroll(tmp_path / "61").fingerprint}
    assert all(identify(path, cameras)[0].p_value > 1e-3 for path in tmp_path.glob("62/*"))
