"""What was written against a release keeps working, and what it stored still opens."""

import inspect
import json
import os
import pkgutil
import shutil
import subprocess

import numpy as np
import pytest
from running import BIN, read_json
from support import DATA, RELEASES, ROOT, open_to_others

import prnu_core
from evaluator.cli.main import main
from evaluator.planning.outcome import Outcome
from evaluator.stores.cache import cache_in
from evaluator.stores.locations import Location
from prnu_core import load_fingerprint, save_fingerprint
from prnu_core.cameras.fingerprint_file import from_bytes
from prnu_core.search.steps import DECISIVE

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def test_the_public_names_are_those_released():
    surface = read_json(RELEASES[-1] / "surface.json")
    released = {name.split(".")[1] for name in surface if name.count(".") == 1}
    # A new name is a new promise, so add it here on purpose.
    assert set(prnu_core.__all__) == released | {"Cost", "Denoiser", "Matched", "Wavelet"}


@each_release
def test_every_released_call_still_binds(release):
    """Names, order, kinds and defaults stay, and whatever is new is optional."""
    for name, released in read_json(release / "surface.json").items():
        found = pkgutil.resolve_name(name)
        if released is None:
            continue
        now = dict(inspect.signature(found).parameters)
        for place, (argument, kind, default) in enumerate(released):
            assert argument in now and now[argument].kind.name == kind, (name, argument)
            assert default in (None, repr(now[argument].default)), (name, argument)
            assert kind == "KEYWORD_ONLY" or list(now)[place] == argument, (name, argument)
        added = now.keys() - {argument for argument, _, _ in released}
        assert all(now[new].default is not inspect.Parameter.empty for new in added), name


def shape(value):
    """The keys and types of some JSON, as paths."""
    if isinstance(value, dict):
        return {f"{key}.{path}" for key, item in value.items() for path in shape(item)}
    if isinstance(value, list):
        return {f"[]{path}" for item in value for path in shape(item)}
    return {type(value).__name__}


@each_release
def test_the_commands_print_what_they_did_and_an_old_fingerprint_matches(
    release, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(DATA.parent)
    enrolled, (identified,) = (
        read_json(release / f"{name}.json") for name in ("enroll", "identify")
    )
    known = ["--video", enrolled["videos"][0]["video"]]
    assert not main(["enroll", "data/S01/images", *known, f"--out={tmp_path}/a.npz", "--json"])
    again = json.loads(capsys.readouterr().out)
    assert shape(enrolled) <= shape(again)
    assert again["scale"] == pytest.approx(enrolled["scale"], rel=0.005)

    assert not main(
        ["identify", identified["video"], f"--fingerprints={release}/S01.npz", "--json"]
    )
    (found,) = json.loads(capsys.readouterr().out)
    assert shape(identified) <= shape(found)
    has_no_parts = release == RELEASES[0]
    assert any("cannot be checked" in note for note in found["notes"]) == has_no_parts
    # Scores are not promised, and a bound on both sides would forbid a better one. A search also
    # ends at its first decisive candidate, so above that the score depends on which it finds first.
    assert found["match"] and found["score"] > 0.85 * min(identified["score"], DECISIVE)


def test_fingerprints_of_everyday_photos_in_versions_2_and_3_still_match(capsys, tmp_path):
    release = RELEASES[1]
    for file in release.glob("everyday_version_*.npz"):
        shutil.copy(file, tmp_path)
    assert not main(
        ["identify", f"{release}/questioned.jpg", f"--fingerprints={tmp_path}", "--json"]
    )
    now = {each["device"]: each for each in json.loads(capsys.readouterr().out)}
    then = read_json(release / "identify_photo.json")
    assert len(then) == 2
    for each in then:
        found = now[each["device"]]
        assert shape(each) <= shape(found) and found["match"]
        # That release stopped at the first band that was decisive. Now the better one counts.
        assert found["score"] > 0.85 * each["score"]


@pytest.mark.parametrize(
    ("file", "version"),
    [
        (RELEASES[0] / "S01.npz", 1),
        (RELEASES[1] / "everyday_version_2.npz", 2),  # as commit 6f69d3f wrote it
        (RELEASES[1] / "everyday_version_3.npz", 3),
        (RELEASES[1] / "S01.npz", 3),
        (RELEASES[2] / "flats_version_4.npz", 4),  # as commit 2e3116d wrote it
        (RELEASES[2] / "S01.npz", 5),
        (RELEASES[2] / "groups/group_1.npz", 5),
    ],
)
def test_an_old_fingerprint_opens_whole_and_survives_saving(file, version, tmp_path):
    stored = np.load(file)
    save_fingerprint(load_fingerprint(file), tmp_path / "new.npz")
    again = np.load(tmp_path / "new.npz")
    assert (stored["format_version"], again["format_version"]) == (version, 8)
    for name in set(stored) - {"format_version", "origin"}:
        assert np.array_equal(stored[name], again[name])
    if "origin" in stored:  # JSON, which has gained a key
        then, now = (json.loads(str(arrays["origin"])) for arrays in (stored, again))
        assert then.items() <= now.items()


@each_release
def test_every_entry_of_an_old_cache_opens(release, tmp_path):
    cache, opened = cache_in(Location.parse(shutil.copytree(release / "cache", tmp_path / "c"))), []
    for file in (release / "cache/v1").glob("*/*/*"):
        facts, payload = cache.get(kind := file.parts[-3], file.name)
        if kind == "pairs":
            opened.append(Outcome(**facts).score is not None)
        elif kind == "fingerprints":
            opened.append(bool(from_bytes(payload).geometries))
    assert opened == [True] * 10


def test_link_prints_what_it_did_and_its_old_cache_is_kept_but_made_private(
    tmp_path, capsys, monkeypatch
):
    """Its tests have no checksum, so that cache is not served."""
    old = shutil.copytree(RELEASES[2] / "cache/link", tmp_path / "link")
    for path in (old, *old.rglob("*")):
        path.chmod(0o755)
    before = {file: file.read_bytes() for file in old.glob("v1/*")}
    monkeypatch.chdir(DATA.parent)
    then = read_json(RELEASES[2] / "link.json")
    files = [each["file"] for each in then["files"]]
    assert not main(["link", *files, f"--cache-dir={tmp_path}", "--json"])
    now = json.loads(capsys.readouterr().out)
    assert shape(then) <= shape(now) and now["groups"] == then["groups"]
    assert len(before) > 5 and all(file.read_bytes() == each for file, each in before.items())
    assert not open_to_others(tmp_path)


def test_an_upward_import_a_cycle_or_a_methods_insides_break_the_contract(tmp_path):
    for name in ("prnu_core", "evaluator"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    planted = {
        "prnu_core/imaging/filters.py": "import prnu_core.cameras.geometry",
        "evaluator/bench/null.py": "import prnu_core.methods.paper.anchor",
        "evaluator/stores/locations.py": "if TYPE_CHECKING:\n    import evaluator.stores.cache",
    }
    for name, line in planted.items():
        with (tmp_path / name).open("a") as file:
            file.write(f"\n{line}\n")
    done = subprocess.run(
        [BIN / "lint-imports", "--no-cache"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert "The science BROKEN" in done.stdout and "of types BROKEN" in done.stdout
    assert "insides are its own BROKEN" in done.stdout
