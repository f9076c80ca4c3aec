"""What was written against the first release keeps working, and what it stored still opens."""

import inspect
import json
import os
import pkgutil
import shutil
import subprocess

import numpy as np
import pytest
from running import BIN, read_json
from support import RELEASE, ROOT

import prnu_core
from evaluator.cli.main import main
from evaluator.planning.outcome import Outcome
from evaluator.stores.cache import Cache
from evaluator.stores.locations import Location
from prnu_core import load_fingerprint, save_fingerprint
from prnu_core.cameras.fingerprint_file import from_bytes

SURFACE = read_json(RELEASE / "surface.json")


def test_the_public_names_are_those_released():
    released = {name.split(".")[1] for name in SURFACE if name.count(".") == 1}
    assert set(prnu_core.__all__) == released  # a new name is a new promise: add it on purpose


def test_every_released_call_still_binds():
    """Names, order, kinds and defaults stay, and whatever is new is optional."""
    for name, released in SURFACE.items():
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


def test_the_commands_print_what_they_did_and_an_old_fingerprint_matches(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(RELEASE)
    enrolled, (identified,) = (read_json(f"{name}.json") for name in ("enroll", "identify"))
    known = ["--video", enrolled["videos"][0]["video"]]
    assert not main(["enroll", "data/S01/images", *known, f"--out={tmp_path}/a.npz", "--json"])
    again = json.loads(capsys.readouterr().out)
    assert shape(enrolled) <= shape(again)
    assert again["scale"] == pytest.approx(enrolled["scale"], rel=0.005)

    assert not main(["identify", identified["video"], "--fingerprints", "S01.npz", "--json"])
    (found,) = json.loads(capsys.readouterr().out)
    assert shape(identified) <= shape(found) and "cannot be checked" in found["notes"][0]
    # A later release may sum more frames, and so be surer, but must not lose evidence.
    assert found["match"] and found["score"] > 0.85 * identified["score"]


def test_an_old_fingerprint_opens_whole_and_survives_saving(tmp_path):
    stored, old = np.load(RELEASE / "S01.npz"), load_fingerprint(RELEASE / "S01.npz")
    save_fingerprint(old, tmp_path / "new.npz")
    again = np.load(tmp_path / "new.npz")
    assert (stored["format_version"], again["format_version"]) == (1, 5)
    assert all(np.array_equal(stored[k], again[k]) for k in stored if k != "format_version")


def test_every_entry_of_an_old_cache_opens():
    cache, opened = Cache(Location.parse(RELEASE / "cache")), []
    for file in (RELEASE / "cache/v1").glob("*/*/*"):
        facts, payload = cache.get(kind := file.parts[-3], file.name)
        if kind == "pairs":
            opened.append(Outcome(**facts).score is not None)
        elif kind == "fingerprints":
            opened.append(bool(from_bytes(payload).geometries))
    assert opened == [True] * 10


def test_an_upward_import_or_a_cycle_of_types_breaks_the_contract(tmp_path):
    for name in ("prnu_core", "evaluator"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    planted = {
        "prnu_core/imaging/filters.py": "import prnu_core.cameras.geometry",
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
