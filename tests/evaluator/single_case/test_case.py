"""The examiner's report and controls, Ctrl-C, and locked-down machines."""

import json
import shlex
import shutil
import signal
import threading
import time
from dataclasses import replace

import numba
import numpy as np
import pytest
from browser import HOSTILE, offline
from PIL import Image
from support import film

from evaluator import console
from evaluator.single_case import enroll as enroll_command
from evaluator.single_case import preparation
from evaluator.single_case.report import odds
from prnu_core import Fast, Video, enroll, identify, load_fingerprint, save_fingerprint
from prnu_core.cameras.origin import Origin
from prnu_core.casework import examination
from prnu_core.runtime.compiled import compiled
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.files import sha256
from prnu_core.search.driver import search
from prnu_core.search.effort import THOROUGH
from prnu_core.search.log import log_of
from prnu_core.search.outlook import outlook
from prnu_core.simulation.additions import with_logo
from prnu_core.simulation.camera import Camera, Pose, scene
from prnu_core.simulation.encoding import write_video


@pytest.fixture
def case(tmp_path, video, fingerprint, twin_fingerprint, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, each in {f"own/{HOSTILE}": fingerprint, "twin/twin": twin_fingerprint}.items():
        save_fingerprint(each, f"{name}.npz")
    (tmp_path / "evidence").mkdir()
    shutil.copy(video[0], tmp_path / f"evidence/{HOSTILE}")
    (tmp_path / "evidence/notes.txt").write_text("no video")
    return ["identify", "evidence", "--effort=normal", "--report=case.html"]


def test_the_report_of_a_match(cli, case, page, tmp_path, flats, video):
    status, said, warned = cli(*case, "--fingerprints=own", "--controls=twin", "--json")
    (row,) = json.loads(said)
    assert status == 0 and row["match"] and "notes.txt" in warned
    with offline(page, tmp_path / "case.html"):
        finding = page.inner_text(".finding.match")
        assert (
            f"matches the sensor pattern of {HOSTILE}" in finding
            and f"File 1: {HOSTILE}" in finding
        )
        assert "If this camera" in finding and "If another camera" in finding
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 400)") == [True] * 3
        assert "twin (control)" in page.inner_text(".scores") and "notes.txt" in page.inner_text(
            "#passed-over"
        )
        assert all(sha256(file) in page.inner_text("body") for file in (video[0], *flats[1]))
        assert f"number {row['frames'][0]['frame_index']} (I-frame" in page.inner_text(".frames")
        assert page.pdf().startswith(b"%PDF")
        command = shlex.split(page.inner_text("#command"))
    assert json.loads(cli(command[1], "--json", *command[2:])[1]) == [row]


def test_the_report_draws_what_was_masked(cli, camera, page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number in range(5):
        path = tmp_path / ("flats" if number else "evidence") / f"{number}.png"
        path.parent.mkdir(exist_ok=True)
        Image.fromarray(with_logo(camera.flat(number), 0.8)).save(path)
    assert cli("enroll", "flats", "--out=cameras/own.npz")[0] == 0
    cli("identify", "evidence", "--fingerprints=cameras", "--report=case.html")
    with offline(page, tmp_path / "case.html"):
        assert "matches the sensor pattern" in page.inner_text(".finding")
        assert page.evaluate("document.querySelector('.mask img').naturalWidth") > 200
        assert "was masked" in page.inner_text(".notes")
        assert "fixed grain" in page.inner_text("#limits")


def test_the_report_of_a_miss_and_of_a_voided_match(cli, case, page, tmp_path):
    (tmp_path / "evidence/empty.mp4").touch()
    said = cli(*case, "--fingerprints=twin")[1]
    # Normal effort does not search a zoom, so the estimate is no better than this.
    assert "Estimate for twin: may show" in said and "zoom" in said
    with offline(page, tmp_path / "case.html"):
        assert "does not rule out any camera" in page.inner_text(".finding.miss")
        assert "the file is empty" in page.inner_text(".finding.untested")
    row, _ = json.loads(cli(*case, "--fingerprints=own", "--controls=own", "--json")[1])
    assert row["p_value"] < 1e-20 and not row["match"] and "the control" in row["notes"][-1]
    with offline(page, tmp_path / "case.html"):
        assert "No conclusion" in page.inner_text(".finding.void")
        assert "voided" in page.inner_text(".scores") and not page.locator(".finding.match").count()


def test_the_report_of_a_video_with_two_shots(cli, case, page, tmp_path, camera, twin):
    frames = [*camera.film([Pose()] * 4, seed=1), *twin.film([Pose()] * 4, seed=2)]
    write_video(tmp_path / "cut.mp4", frames, gop=4)
    case[1] = "cut.mp4"
    (row,) = json.loads(cli(*case, "--fingerprints=own", "--json")[1])
    shots = [(each["first_frame"], each["last_frame"], each["match"]) for each in row["shots"]]
    assert row["match"] and shots == [(0, 3, True), (4, 7, False)]
    with offline(page, tmp_path / "case.html"):
        assert f"pattern of {HOSTILE} in frames 0 to 3." in page.inner_text(".verdict")
        assert page.evaluate("document.querySelector('.timeline img').naturalWidth") > 400


def test_the_report_of_a_shared_scene(cli, page, tmp_path):
    own, twin = (Camera(seed=seed, frame=(216, 384), strength=0.02) for seed in (1, 2))
    rng = np.random.default_rng(0)
    views = [scene(own.photo_shape, rng) for _ in range(5)]
    for name, camera, view in [("q", twin, views[0]), *((n, own, v) for n, v in enumerate(views))]:
        Image.fromarray(camera.photograph(view, rng)).save(tmp_path / f"{name}.jpg", quality=95)
    save_fingerprint(enroll(tmp_path.glob("[0-9].jpg")).fingerprint, tmp_path / "own.npz")
    cli(
        "identify",
        tmp_path / "q.jpg",
        "--fingerprints",
        tmp_path / "own.npz",
        "--report",
        tmp_path / "a.html",
    )
    with offline(page, tmp_path / "a.html"):
        assert "set aside" in page.inner_text(".finding.miss .scene")


def test_controls_do_not_enter_the_correction(video, fingerprint, twin_fingerprint):
    cameras = {
        "own": replace(
            fingerprint, pattern=fingerprint.pattern + 4 * twin_fingerprint.pattern.roll(9, 0)
        )
    }
    (alone,), (checked,) = (
        identify(video[0], cameras, effort="normal", controls=controls)
        for controls in (None, {"twin": twin_fingerprint})
    )
    assert 1e-300 < alone.p_value == checked.p_value < 1e-4 and checked.match


@pytest.mark.parametrize("shift", [0, 14])
def test_the_pictures_show_the_peak_and_where_the_pattern_is(tmp_path, camera, fingerprint, shift):
    def edit(luma):
        luma[:, :320] = 128
        return luma[:, ::-1]

    path, _ = film(tmp_path / "a.mp4", camera, [Pose(angle_deg=1, x=shift)], edit=edit)
    method = Fast(effort="thorough")
    footage = method.prepare(method.select(Video(path)), Compute())
    (found,) = search([(footage, fingerprint)], THOROUGH, Compute())
    log = log_of(found, found.best.log_evidence)
    assert log.peak.argmax() == log.peak.size // 2
    assert log.peak.max() == pytest.approx(
        float(found.best.aligned_frames[0].fit.strength), rel=0.2
    )
    assert log.cells[:, :5].mean() > 3 > 1 > abs(log.cells[:, 7:].mean())
    assert "mirrored" in " ".join(log.searched)


def test_the_outlook_falls_with_compression_and_needs_a_quality(tmp_path, camera, fingerprint):
    selections = [
        Fast().select(Video(film(tmp_path / "a.mp4", camera, quantizer=q)[0])) for q in (18, 40)
    ]
    assert [outlook(each, fingerprint) for each in selections] == [
        "should show",
        "too faint to tell",
    ]
    assert outlook(selections[0], replace(fingerprint, origin=None)) == "unknown"


def test_odds_never_overstate():
    said = ["1 in 2,000", "1 in 10,000", "1 in 10,000", "50 in 100"]
    assert list(map(odds, (3.9e-4, 1e-4, 0.0, 0.5))) == said


@pytest.fixture
def ctrl_c():
    """A real signal, which wakes a waiting thread. A job in the background would ignore it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_keeps_the_answers_so_far(cli, case, tmp_path, video, monkeypatch, ctrl_c):
    shutil.copy(video[0], tmp_path / "evidence/z.mp4")
    shutil.copy(tmp_path / "twin/twin.npz", tmp_path / "own")
    real, calls = examination.search, []

    def interrupted(*arguments, check, **options):
        calls.append(1)
        if len(calls) == 2:
            ctrl_c()
            for _ in range(3000):
                check()
                time.sleep(0.01)
            pytest.fail("the search was not told to stop")
        return real(*arguments, check=check, **options)

    monkeypatch.setattr(examination, "search", interrupted)
    monkeypatch.setattr(preparation, "MOST_THREADS", 1)
    monkeypatch.setattr(console, "PATIENCE_SECONDS", 0)
    status, said, shown = cli(*case, "--fingerprints=own", "--json")
    first, *others = json.loads(said)
    assert status == 130 and first["p_value"] < 1e-4 and "0/2" in shown
    # The camera that was not tested could have matched the same shot.
    assert not first["match"] and examination.UNTESTED_RIVALS in first["notes"]
    assert [(row["score"], "stopped" in row["notes"][0]) for row in others] == [(None, True)] * 3
    report = (tmp_path / "case.html").read_text()
    assert "The work was stopped" in report and "before all cameras were tested" in report
    assert "several cameras match" not in report


def test_ctrl_c_keeps_an_enrolled_pattern_and_the_earlier_file(
    cli, flats, video, tmp_path, monkeypatch
):
    def calibrate(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(enroll_command, "calibrate", calibrate)
    (out := tmp_path / "a.npz").write_text("earlier")
    assert cli("enroll", *flats[1][:2], "--video", video[0], "--out", out)[0] == 130
    assert out.read_text() == "earlier" and load_fingerprint(f"{out}.unfinished").origin.photos


def test_an_unwritable_target_is_reported_before_the_work(cli, tmp_path):
    (tmp_path / "file").touch()
    for command in (
        ["enroll", "--out", "a.npz"],
        ["identify", "--fingerprints=x", "--report", "a.html"],
    ):
        target = tmp_path / "file" / command.pop()
        status, _, error = cli(*command, target, tmp_path / "absent.jpg")
        assert status == 1 and f"{target} cannot be written" in error


def test_kernels_run_where_nothing_can_be_cached():
    """numba finds no folder for a function without a file, as for a read-only one with no home."""
    exec("def double(values):\n    values *= 2", scope := {})
    with pytest.raises(RuntimeError, match="no locator"):
        numba.njit(cache=True)(scope["double"])
    compiled()(scope["double"])(values := np.ones(2))
    assert values.tolist() == [2, 2]


def test_the_doctor_passes_this_machine_and_names_a_remedy(cli, tmp_path):
    (tmp_path / "file").touch()
    status, said, _ = cli("doctor", "--cache-dir", tmp_path / "file/cache", "--json")
    checks = {check["check"]: check for check in json.loads(said)}
    assert status == 1 and [name for name, c in checks.items() if c["status"] == "failed"] == [
        "cache"
    ]
    assert "cache_dir" in checks["cache"]["remedy"] and "on a core" in checks["speed"]["detail"]


def test_a_reference_is_no_evidence_for_its_own_fingerprint(flats, fingerprint, camera, tmp_path):
    camera.write_flat(tmp_path / "new.jpg", 99)
    (own,), (new,) = (identify(p, {"a": fingerprint}) for p in (flats[1][0], tmp_path / "new.jpg"))
    assert new.match and not own.match and own.p_value == 1
    assert "among the references of a" in own.notes[-1]


def test_a_control_that_cannot_be_tested_is_not_counted(
    cli, case, tmp_path, video, twin_fingerprint
):
    made_of_it = Origin(videos=(("clip.mp4", sha256(video[0])),))
    save_fingerprint(replace(twin_fingerprint, origin=made_of_it), "own/controls/odd.npz")
    (row,) = json.loads(cli(*case, "--fingerprints=own", "--controls=own/controls", "--json")[1])
    assert row["match"] and "the control odd could not be tested" in row["notes"][-1]
    assert "No control was tested" in (tmp_path / "case.html").read_text()


def test_a_hidden_recording_is_named(cli, case, tmp_path, video):
    for name in (".trashed-1-a.mp4", "._a.mp4"):
        shutil.copy(video[0], tmp_path / "evidence" / name)
    warned = cli(*case, "--fingerprints=own")[2]
    assert ".trashed-1-a.mp4: is a hidden file" in warned and "._a" not in warned
