"""The single-case commands replace nothing, leak nothing, and say what they leave."""

import json
import os
import shutil
import signal
import sys
import weakref

import numpy as np
import psutil
import pytest
import torch
from running import BIN, started
from support import open_to_others, wait_for

from evaluator.single_case import cameras, preparation
from evaluator.single_case import enroll as enroll_command
from evaluator.single_case import identify as identify_command
from prnu_core import link, load_fingerprint
from prnu_core.casework import enrollment, examination
from prnu_core.runtime.compute import Compute
from prnu_core.simulation.camera import Camera

CAMERAS = [Camera(seed=seed, frame=(144, 256), strength=0.02) for seed in (71, 72)]


@pytest.fixture
def cases(tmp_path, monkeypatch):
    """The folders `0` and `1` have three flats each. Output goes to `work`, under a usual umask."""
    before = os.umask(0o022)
    for number, camera in enumerate(CAMERAS):
        for view in range(3):
            camera.write_flat(tmp_path / f"{number}/{view}.jpg", view)
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    yield tmp_path
    os.umask(before)


def contents(folder):
    return {file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_a_second_case_keeps_the_firsts_files_and_none_is_open_to_others(cli, cases):
    def case(*folders):
        for words in (
            ["enroll", folders[0], "--out=out/phone.npz"],
            ["link", *folders, "--report=reports/groups.html", "--save-groups=out"],
            ["identify", folders[0], "--fingerprints=out/phone.npz", "--report=reports/a.html"],
        ):
            assert cli(*words)[0] == 0
        return contents(cases / "work/out") | contents(cases / "work/reports")

    first = case("../0", "../1")
    assert len(first) >= 4 and first < case("../1")
    CAMERAS[0].write_flat(cases / "new.jpg", 9)
    _, said, warned = cli("identify", "../new.jpg", "--fingerprints=out", "--json")
    assert {row["device"]: row["match"] for row in json.loads(said)} == {
        "phone": False,
        "group_1": False,
    }
    assert "Passed over" not in warned and not open_to_others(cases / "work")
    assert load_fingerprint("out/phone.npz.earlier-1").origin.photos


def test_the_same_result_again_leaves_no_copy(cli, cases):
    for _ in range(2):
        assert cli("enroll", "../0", "--out=phone.npz")[0] == 0
    assert os.listdir() == ["phone.npz"]


@pytest.mark.parametrize(
    ("number", "cache_dir"), [(signal.SIGTERM, "cache"), (signal.SIGKILL, "../0/0.jpg")]
)
def test_what_a_stopped_link_leaves_has_been_named(cases, number, cache_dir):
    for view in range(3, 200):
        CAMERAS[0].write_flat(cases / f"0/{view}.jpg", view)
    work, command = cases / "work", [BIN / "prnu-eval", "link", "../0", "--cache-dir", cache_dir]
    with started(command, cases / "log", cwd=work, TMPDIR=str(work)) as process:
        wait_for(lambda: psutil.Process(process.pid).io_counters().write_chars > 2**21)
        process.send_signal(number)
        assert process.wait(60) == (143 if number == signal.SIGTERM else -number)
    left = {str(work.joinpath(*p.relative_to(work).parts[:2])) for p in work.rglob("*/*")}
    assert left == ({str(work / "cache/link")} if cache_dir == "cache" else set())
    assert all(folder in (cases / "log").read_text() for folder in left)
    assert os.listdir(work) == ["cache"] * len(left)


def test_a_folder_of_the_users_is_never_taken_for_the_cache(cli, cases):
    shutil.copytree(cases / "0", "link")
    status, _, error = cli("link", "link", "--cache-dir=.")
    assert status == 1 and "do not belong to the cache" in error and "delete" not in error
    assert len(open_to_others(cases / "work")) == 3


def test_no_damage_to_the_cache_of_link_changes_its_result(cases):
    def result():
        found = link([cases / "0", cases / "1"], cache_dir="cache")
        return found.groups, list(found.pairs), found.unreadable

    sound, rng = result(), np.random.default_rng(0)
    for kind in ("arrays", "results"):
        for entry in (entries := list((cases / "work").glob(f"cache/link/v2/{kind}/*/*"))):
            content = bytearray(entry.read_bytes())
            content[rng.integers(len(content))] ^= 1
            entry.write_bytes(content)
        assert entries and result() == sound
    assert len(sound[0]) == 2


def test_names_cannot_steer_a_terminal(cli, cases):
    name = "a\x1b[2J\x9b\u202e\u2067\u200f\u061c\n\r\x07"
    (folder := cases / name).mkdir()
    for file in ("0/0.jpg", "0/1.jpg"):
        shutil.copy(cases / file, folder / f"{name}{file[2:]}")
    (folder / f"{name}.jpg").touch()
    for words in (
        ["enroll", folder, f"--out=out/{name}.npz"],
        ["identify", folder, "--fingerprints=out", f"--report={name}.html"],
        ["link", folder, f"--cache-dir={name}", f"--save-groups={name}"],
        ["identify", folder, f"--fingerprints={name}x"],
        ["compare", folder, "--out=x"],
    ):
        shown = "".join(cli(*words)[1:]).replace("\r", "")  # which a progress bar has of its own
        assert ascii(name)[1:-1] in shown and shown.replace("\n", "").isprintable()


@pytest.mark.parametrize(
    "allocate", [lambda: torch.empty(2**50), lambda: np.empty(2**50), lambda: bytearray(2**50)]
)
def test_a_lack_of_memory_is_called_so(cli, cases, allocate, monkeypatch):
    assert cli("enroll", "../0", "--out=phone.npz")[0] == 0
    monkeypatch.setattr("prnu_core.media.photo._luma", lambda _: allocate())
    for words in (["enroll", "--out=a.npz"], ["identify", "--fingerprints=phone.npz"], ["link"]):
        status, _, error = cli(*words, "../1/0.jpg")
        assert status == 1 and "there is not enough memory" in error.splitlines()[-1]


def test_a_failure_while_calibrating_keeps_the_pattern(cli, cases, video, monkeypatch):
    monkeypatch.setattr(enroll_command, "calibrate", lambda *_, **__: torch.empty(2**50))
    assert cli("enroll", "../0", "--video", video[0], "--out=phone.npz")[0] == 1
    assert len(load_fingerprint("phone.npz").origin.photos) == 3


def test_identify_holds_one_of_many_cameras_at_a_time(cli, cases, monkeypatch):
    for number in range(examination.FEW_CAMERAS + 2):
        np.save(f"{number}.npy", Camera(seed=66 + number, frame=(144, 256)).pattern)
    alive, most = weakref.WeakSet(), []

    def load(path):
        alive.add(fingerprint := load_fingerprint(path))
        most.append(len(alive))
        return fingerprint

    monkeypatch.setattr(cameras, "load_fingerprint", load)
    monkeypatch.setattr(preparation, "MOST_THREADS", 1)
    compute = Compute()
    monkeypatch.setattr(identify_command, "Compute", lambda device: compute)
    rows = json.loads(cli("identify", "../0/0.jpg", "--fingerprints=.", "--json")[1])
    assert [row["device"] for row in rows if row["match"]] == ["5"]
    assert max(most) == 1 and not compute.memo.nbytes


def test_too_many_references_or_cameras_are_refused(cli, cases, monkeypatch):
    monkeypatch.setattr(enrollment, "MOST_REFERENCES", 2)
    assert "3 references are over the limit of 2" in cli("enroll", "../0", "--out=a.npz")[2]
    monkeypatch.setattr(cameras, "MOST_CAMERAS", 0)
    np.save("a.npy", np.eye(64))
    assert "over the limit of 0 fingerprints" in cli("identify", "../0", "--fingerprints=.")[2]


@pytest.mark.skipif(sys.platform != "linux", reason="sets the affinity")
def test_threads_follow_the_affinity():
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(before)})
    try:
        assert preparation.thread_count() == 1
    finally:
        os.sched_setaffinity(0, before)
