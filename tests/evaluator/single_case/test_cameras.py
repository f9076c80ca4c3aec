"""`prnu-eval cameras`, and what `enroll` advises."""

import hashlib
import json
import shlex
import shutil
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from support import RELEASES, film

from prnu_core import enroll, load_fingerprint, save_fingerprint
from prnu_core.cameras.fingerprint_file import to_bytes
from prnu_core.casework.advice import quality_in_words
from prnu_core.casework.one_sensor import shared_share
from prnu_core.simulation.camera import Camera, Pose, scene

FRAME = (216, 384)


def test_it_lists_each_camera_and_names_two_files_of_one_sensor(
    cli, tmp_path, camera, fingerprint, twin_fingerprint
):
    others = [tmp_path / f"{n}.jpg" for n in range(20, 24)]
    for number, path in enumerate(others, 20):
        camera.write_flat(path, number)
    folder, origin = tmp_path / "cameras", replace(fingerprint.origin, model="Apple\x1b iPhone")
    save_fingerprint(replace(fingerprint, origin=origin), folder / "a.npz")
    save_fingerprint(enroll(others).fingerprint.turned(2), folder / "old/a.npz")
    np.save(folder / "twin.npy", twin_fingerprint.pattern.numpy())
    (folder / "broken.npz").write_text("no")
    status, said, warned = cli("cameras", folder, "--json")
    rows = {row["file"]: row for row in json.loads(said)}
    assert status == 0 and "broken.npz" in warned
    assert {file: row["same_sensor_as"] for file, row in rows.items()} == {
        "a.npz": ["old/a.npz"],
        "old/a.npz": ["a.npz"],
        "twin.npy": [],
    }
    own, twin = rows["a.npz"], rows["twin.npy"]
    assert own["sha256"] == hashlib.sha256((folder / "a.npz").read_bytes()).hexdigest()
    assert (own["device"], own["model"], own["photos"]) == ("a", origin.model, 6)
    assert (
        own["quality"] == origin.quality and own["geometries"][0]["scale"] == camera.geometry.scale
    )
    assert [twin[key] for key in ("model", "lens", "quality", "references")] == [None] * 4
    said = cli("cameras", folder)[1]
    assert "a.npz and old/a.npz hold one sensor" in said and "\x1b" not in said


def test_a_transposed_copy_is_the_same_sensor(cli, tmp_path, fingerprint):
    save_fingerprint(fingerprint, tmp_path / "a.npz")
    np.save(tmp_path / "b.npy", fingerprint.pattern.numpy().T)
    assert "a.npz and b.npy hold one sensor" in cli("cameras", tmp_path)[1]


def test_it_lists_what_each_release_stored(cli, tmp_path):
    assert cli("cameras", tmp_path)[0] == 1
    for number, release in enumerate(RELEASES):
        shutil.copy(release / "S01.npz", tmp_path / f"{number}.npz")
    rows = json.loads(cli("cameras", tmp_path, "--json")[1])
    assert [len(row["same_sensor_as"]) for row in rows] == [2, 2, 2]


@pytest.mark.parametrize("scenes", [1, 2, 5])
def test_the_same_scenes_do_not_make_two_sensors_one(tmp_path, scenes):
    own, twin = (Camera(seed=seed, frame=FRAME, strength=0.01) for seed in (1, 2))
    rng = np.random.default_rng(0)
    views = [scene(own.photo_shape, rng) for _ in range(2 * scenes)]

    def enrolled(name, camera, chosen):
        paths = [tmp_path / f"{name}{n}.jpg" for n in range(scenes)]
        for path, view in zip(paths, chosen, strict=True):
            Image.fromarray(camera.photograph(view, rng)).save(path, quality=95)
        return enroll(paths).fingerprint

    first = enrolled("a", own, views[:scenes])
    assert shared_share(first, enrolled("b", twin, views[:scenes])) == 0
    if scenes > 1:
        assert shared_share(first, enrolled("c", own, views[scenes:])) > 0.75


def test_a_new_fingerprint_is_small_and_plain_numpy_reads_it(tmp_path, fingerprint):
    save_fingerprint(fingerprint, path := tmp_path / "a.npz")
    assert path.stat().st_size < len(to_bytes(fingerprint, compressed=False)) / 4
    with np.load(path) as arrays:
        assert arrays["pattern"].dtype == np.float32
        assert np.array_equal(arrays["pattern"], fingerprint.pattern)
    assert load_fingerprint(path).digest == fingerprint.digest


def test_enroll_names_the_videos_that_match_and_its_command_adds_them(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own, twin = (Camera(seed=seed, frame=FRAME, strength=0.02) for seed in (1, 2))
    (folder := tmp_path / "my phone").mkdir()
    for number in range(3):
        own.write_flat(folder / f"{number}.jpg", number)
    film(folder / "own's.mp4", own, [Pose()] * 8)
    film(folder / "received.mp4", twin, [Pose()] * 8)
    (folder / "cut.mp4").write_bytes((folder / "own's.mp4").read_bytes()[:200])
    _, said, warned = cli("enroll", "my phone", "--out=a.npz")
    assert "3 video(s) were left out" in warned and not load_fingerprint("a.npz").origin.videos
    assert "match the photos: my phone/own's.mp4\n" in said
    assert "name them too: own's.mp4." in enroll(folder).warnings[0]
    result = json.loads(cli("enroll", "--json", *shlex.split(said.splitlines()[-1])[2:])[1])
    assert [name for name, _ in load_fingerprint("a.npz").origin.videos] == ["own's.mp4"]
    assert len(result["left_videos"]) == 2 and result["command"] is None


def test_the_advised_number_of_flats_gives_a_good_quality(tmp_path):
    camera = Camera(seed=3, frame=FRAME, strength=0.004, shared_strength=0)
    paths = [tmp_path / f"{n}.jpg" for n in range(60)]
    for number, path in enumerate(paths):
        camera.write_flat(path, number)
    few = enroll(paths[:4])
    further = int(few.advice.removeprefix("Add about ").split()[0])
    assert few.quality < 0.35
    assert enroll(paths[: 4 + further]).quality == pytest.approx(0.5, abs=0.06)
    assert "--video" in enroll(paths).advice
    assert "No further" in enroll(paths, geometry=camera.geometry).advice


def test_one_figure_of_quality_has_one_grade():
    words = {quality_in_words(quality) for quality in np.linspace(0, 1, 5001)}
    assert len(words) == len({each[:4] for each in words}) == 101
