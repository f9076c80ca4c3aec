"""What a phone or an app gives to every sensor, and what the tags and other cameras say of it."""

import cv2
import numpy as np
import pytest
from PIL import ExifTags, Image, ImageFilter

from evaluator.bench import null, null_links, null_shared
from prnu_core import InputError, enroll, identify, link, load_fingerprint, save_fingerprint
from prnu_core.simulation import shared
from prnu_core.simulation.camera import Camera, scene

Tag = ExifTags.Base


def photo(folder, seed, number, edit=lambda luma: luma, *, flat=False, main=(), shot=()):
    camera = Camera(seed=seed, frame=(180, 320), strength=0.015, shared_strength=0, noise=2)
    rng, exif = np.random.default_rng([seed, number]), Image.Exif()
    luma = camera.photograph(scene(camera.photo_shape, rng, textured=not flat), rng)
    exif.update(dict(main))
    exif.get_ifd(ExifTags.IFD.Exif).update(dict(shot))
    Image.fromarray(edit(luma)).save(path := folder / f"{seed}_{number}.jpg", quality=94, exif=exif)
    return path


def fingerprint(folder, seed, numbers=range(4), **options):
    return enroll([photo(folder, seed, n, **options) for n in numbers]).fingerprint


def results(path, **cameras):
    return {each.device: each for each in identify(path, cameras, effort="normal")}


@pytest.mark.parametrize(
    "kind",
    ["A lens's shading table", "A replaced sky", "A watermark of 2%", "Portrait mode's grain"],
)
def test_it_neither_matches_nor_links_two_cameras(tmp_path, kind):
    row = dict(zip(null_shared.COLUMNS, null_shared.trial(kind, tmp_path, "cpu", 2), strict=True))
    assert row["Wrong matches"].startswith("0 of") and row["Wrong links"] == "0"
    if "shading" in kind:  # these are unedited photos, so the true camera must still be found
        assert row["Own matches"] == row["Own links"] == "2 of 2"


def test_rings_are_found_off_the_centre_too(tmp_path):
    def rings(luma):
        return shared.with_shading_table(np.pad(luma, ((24, 0), (0, 37))), 48)[24:, :-37]

    camera = fingerprint(tmp_path, 1, edit=rings, flat=True)
    assert results(photo(tmp_path, 1, 9, rings), a=camera)["a"].match
    wrong = results(photo(tmp_path, 2, 9, rings), a=camera)["a"]
    assert not wrong.match and "symmetric pattern" in " ".join(wrong.notes)


@pytest.mark.parametrize("factor", [1.5, 2])
def test_enlarged_and_sharpened_photos_are_no_watermark(tmp_path, factor):
    def enlarged(luma):
        size = round(factor * luma.shape[1]), round(factor * len(luma))
        image = Image.fromarray(luma).resize(size, Image.BICUBIC)
        return np.array(image.filter(ImageFilter.UnsharpMask(2, 150, 0)))

    camera = fingerprint(tmp_path, 1, edit=enlarged)
    assert results(photo(tmp_path, 1, 9, enlarged), a=camera)["a"].match


def test_tags_decide_on_references_and_are_named(tmp_path):
    plain = [photo(tmp_path, 1, n) for n in range(3)]
    portrait = photo(tmp_path, 1, 3, shot={Tag.CustomRendered: 8})
    filtered = photo(tmp_path, 1, 4, main={Tag.Software: "VSCO 312"})
    edited = [photo(tmp_path, 1, n, main={Tag.Software: "GIMP 2.10"}) for n in (5, 6)]
    made = enroll([*plain, portrait, filtered, *edited])
    assert made.used == tuple(plain)
    for path, cause in ((portrait, "portrait mode"), (filtered, "VSCO"), (edited[0], "GIMP 2.10")):
        result = results(path, a=made.fingerprint)["a"]
        assert cause in made.rejected[path] and result.match and cause in " ".join(result.notes)
    assert "2 references name the editor GIMP 2.10" in " ".join(enroll(edited).warnings)
    with pytest.raises(InputError, match="portrait mode"):
        enroll([portrait])


def test_another_lens_is_named_also_after_saving(tmp_path):
    def tags(name, focal):
        return {"main": {Tag.Model: "Phone"}, "shot": {Tag.LensModel: name, Tag.FocalLength: focal}}

    save_fingerprint(fingerprint(tmp_path, 1, **tags("back camera 5mm", 5)), tmp_path / "a.npz")
    camera = load_fingerprint(tmp_path / "a.npz")
    for seed, focal in ((1, 5), (2, 2)):
        result = results(
            photo(tmp_path, seed, 9, **tags(f"back camera {focal}mm", focal)), a=camera
        )
        assert ("another lens (back camera 2mm)" in " ".join(result["a"].notes)) == (seed == 2)


def grainy(luma):
    return shared.with_film_grain(luma, 0.3)


def test_twins_with_one_grain_void_each_other_and_one_sensor_does_not(tmp_path):
    own, twin = (fingerprint(tmp_path, seed, edit=grainy, flat=True) for seed in (1, 2))
    path = photo(tmp_path, 1, 9, grainy)
    for result in results(path, own=own, twin=twin).values():
        assert result.p_value < 1e-9 and not result.match and not result.shots[0].match
        assert "not shown to be one sensor" in result.notes[-1]
    for flat in (True, False):
        again = fingerprint(tmp_path, 1, range(4, 8), edit=grainy, flat=flat)
        for result in results(path, own=own, again=again).values():
            assert result.match and "are of one sensor" in result.notes[-1]


def test_a_control_voids_the_links_of_the_files_that_it_matches(tmp_path):
    marked = [photo(tmp_path, seed, 9, grainy) for seed in (1, 2)]
    clean = [photo(tmp_path, 3, n) for n in range(2)]
    assert len(link(marked).groups) == 1  # nothing else tells this grain from a sensor
    controls = {"twin": fingerprint(tmp_path, 4, edit=grainy, flat=True)}
    found = link(marked + clean, controls=controls)
    assert found.groups == [clean, marked[:1], marked[1:]]
    assert "the control twin matches" in found.files[marked[0]].notes[-1] + found.pairs[0].notes[0]


@pytest.mark.parametrize("flat", [True, False])
def test_a_shrunk_copy_of_a_reference_is_known(tmp_path, flat):
    save_fingerprint(fingerprint(tmp_path, 1, flat=flat), tmp_path / "a.npz")
    camera = load_fingerprint(tmp_path / "a.npz")
    Image.open(tmp_path / "1_2.jpg").resize((360, 270)).rotate(180).save(
        tmp_path / "copy.jpg", quality=88
    )
    result = results(tmp_path / "copy.jpg", a=camera)["a"]
    assert "a copy of the reference 1_2.jpg" in " ".join(result.notes)
    assert result.match != flat  # a scene's part is set aside, and the other parts still count
    other = results(photo(tmp_path, 1, 9, flat=flat), a=camera)["a"]
    assert other.match and "copy" not in " ".join(other.notes)


@pytest.mark.parametrize("rows", [slice(0, 40), slice(270, None), np.r_[:30, 330:360]])
def test_a_strip_of_one_tone_does_not_keep_a_photo_from_its_group(tmp_path, rows):
    def painted(luma):
        luma[rows] = 255
        return luma

    files = [photo(tmp_path, 1, 0), photo(tmp_path, 1, 1), photo(tmp_path, 1, 2, painted)]
    assert link(files).groups == [files]


def test_the_edges_of_a_few_small_scenes_are_no_watermark(tmp_path):
    made, _ = null.with_shared_scenes(null.twin(4), tmp_path)  # 3.6 deviations, from 24 blocks
    assert made.parts.scenes >= 4


def test_clean_videos_of_walls_share_no_watermark(tmp_path):
    counts = null_links.trial(null_links.stabilized_walls, "mp4", tmp_path, "cpu", seed=1193)
    assert counts == [1, 0, 6, 6]  # no wrong link, and all six files are linked


@pytest.mark.parametrize("kind", ["A paper's texture", "A soft film grain"])
def test_no_pair_slips_by_among_many_photos_with_one_texture(tmp_path, kind):
    seed = null_shared.FIRST_SEED + null_shared.CAMERAS * list(null_shared.KINDS).index(kind)
    files = [
        null_shared._written(null_shared.KINDS[kind], tmp_path, seed + camera, number)
        for camera in range(4)
        for number in (6, 7)
    ]
    assert all(len({file.parent for file in group}) == 1 for group in link(files).groups)


def test_a_watermark_on_photos_of_soft_scenes_links_no_two_cameras(tmp_path):
    def marked(seed, number):
        camera, rng = Camera(seed=seed, shared_strength=0), np.random.default_rng([seed, number])
        cubic, size = cv2.INTER_CUBIC, camera.photo_shape[::-1]
        clouds = (
            depth * cv2.resize(rng.normal(size=(n, n)), size, interpolation=cubic)
            for n, depth in ((6, 25), (40, 12), (200, 5))
        )
        luma = shared.with_watermark(camera.photograph(140 + sum(clouds), rng), 0.02)
        Image.fromarray(luma).save(path := tmp_path / f"{seed}_{number}.jpg", quality=95)
        return path

    found = link([marked(seed, number) for seed in (1, 2, 3) for number in (0, 1)])
    assert all(len({file.name[0] for file in group}) == 1 for group in found.groups)
