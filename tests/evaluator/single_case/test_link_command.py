"""`prnu-eval link`: its text, JSON, report and saved groups."""

import json
import shlex
import shutil

import pytest
from browser import HOSTILE, offline
from PIL import Image

from evaluator.bench import null_links
from evaluator.single_case import link as command
from prnu_core.runtime.files import sha256
from prnu_core.simulation.camera import Camera

OWN, OTHER = (Camera(seed=seed, frame=null_links.FRAME, strength=0.015) for seed in (51, 52))


@pytest.fixture
def heap(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, name in enumerate(("a.jpg", f"{HOSTILE}.jpg")):
        OWN.write_flat(tmp_path / "heap" / name, number)
    OTHER.write_flat(tmp_path / "heap/other.jpg", 0)
    shutil.copy("heap/other.jpg", "heap/resent.jpg")
    (tmp_path / "heap/broken.jpg").write_text("no picture")
    return tmp_path / "heap"


def test_json_report_and_a_saved_group(cli, heap, page, tmp_path):
    null_links.stabilized_scenes(OWN, 0, 0, heap / "clip.mp4")
    (tmp_path / "cams").mkdir()
    (tmp_path / "cams/group_2.npz").touch()
    status, said, warned = cli("link", "heap", "--json", "--report=r.html", "--save-groups=cams")
    found = json.loads(said)
    assert status == 0 and "Left out broken.jpg" in warned
    assert "group_2.npz is kept as group_2.npz.earlier-1" in warned
    own = [f"heap/{HOSTILE}.jpg", "heap/a.jpg", "heap/clip.mp4"]
    assert found["groups"] == [own, ["heap/other.jpg"], ["heap/resent.jpg"]]
    assert found["copies"] == [{"file": "heap/resent.jpg", "of": "heap/other.jpg"}]
    for pair in found["pairs"]:
        assert {"first", "second", "score", "p_value", "linked", "notes"} <= pair.keys()
        assert pair["linked"] == (pair["p_value"] < 1e-4)
        assert not pair["linked"] or {pair["first"], pair["second"]} <= set(own)

    with offline(page, tmp_path / "r.html"):
        assert f"File 1: heap/{HOSTILE}.jpg" in page.inner_text(".finding.match")
        assert "Not linked: 2 files" in page.inner_text(".finding.miss")
        assert "from another camera" not in page.inner_text("body")
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 400)") == [True]
        assert "with a search" in page.inner_text(".links")
        assert "resent" in page.inner_text("#copies")
        assert sha256(heap / "clip.mp4") in page.inner_text("#files")
        assert "broken.jpg" in page.inner_text("#unreadable")
        again = shlex.split(page.inner_text("#command"))
    assert "Group 1: 3 files" in cli(*again[1:])[1]

    Image.fromarray(OWN.flat(7)).save("new.png")
    said = cli("identify", "new.png", "--fingerprints=cams", "--effort=normal", "--json")[1]
    assert [(row["device"], row["match"]) for row in json.loads(said)] == [("group_1", True)]


def test_text_and_a_cache_that_cannot_be_written(cli, heap):
    status, said, warned = cli("link", "heap", "--cache-dir=heap/a.jpg")
    assert status == 0 and "cannot be resumed" in warned
    assert "Not linked: 2 files" in said and "position: heap/resent.jpg" in said


def test_a_cache_inside_the_heap_is_not_taken_for_evidence(cli, heap):
    first, second = (cli("link", heap, f"--cache-dir={heap}/cache", "--json")[1] for _ in range(2))
    assert first == second and len(json.loads(second)["unreadable"]) == 1


def test_ctrl_c_says_how_to_resume(cli, heap, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(command, "link", interrupted)
    status, _, warned = cli("link", "heap")
    assert status == 130 and "again to resume" in warned


def test_a_control_that_matches_voids_the_link(cli, heap, tmp_path):
    for number in (5, 6):
        OWN.write_flat(tmp_path / f"flats/{number}.jpg", number)
    assert cli("enroll", "flats", "--out=controls/same.npz")[0] == 0
    said = cli("link", "heap", "--controls=controls")[1]
    assert "Group 1" not in said and "Note on heap/a.jpg: the control same matches" in said
