"""`identify --case`, and what the report says of names and controls."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import yaml
from browser import HOSTILE, offline

from evaluator.single_case.case_file import read_case
from prnu_core import InputError, save_fingerprint

FILES = [Path("seized/a/clip.mp4"), Path("seized/b/clip.mp4"), Path("seized/b/caf\u00e9.mp4")]
CAMERAS = {Path("cameras/phone.npz"): "phone"}
HEAD = "case_number: 0042\nexaminer: Zoë Müller\n"


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(text, encoding="utf-8"):
        (path := Path("case.yaml")).write_bytes(text.encode(encoding))
        return read_case(path, FILES, CAMERAS)

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "exhibits",
    [
        "  a/clip.mp4: 007\n  seized\\b\\clip.mp4: no\n  cafe\u0301.MP4: 1e3\n"
        "  phone: 2027-01-02\n",
        "- {file: a/clip.mp4, id: 007}\n- file: b/clip.mp4\n  ID: no # why\n"
        "- caf\u00e9.mp4: 1e3\n- phone.npz: 2027-01-02\n",
    ],
)
def test_values_stay_as_they_were_typed(read, exhibits, encoding):
    text = f"{HEAD}Requested by: yes\nexhibits:\n{exhibits}".replace("\n", "\r\n")
    case = read(text, encoding)
    assert (case.number, case.examiner) == ("0042", "Zoë Müller")
    assert case.files == dict(zip(FILES, ["007", "no", "1e3"], strict=True))
    assert list(case.cameras.values()) == ["2027-01-02"]
    assert case.details == {"Requested by": "yes"} and not case.untested


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("# nothing", "must hold lines"),
        ("- a", "line 1: must hold lines"),
        ("examiner: A", "has no case_number"),
        ("case_number: 1\nexaminer:", "has no examiner"),
        (f"{HEAD}Case number: 2", "line 3: Case number is given twice"),
        (f"{HEAD}exhibits:\n  phone: Item # 3", "line 4: phone has a #"),
        (f"{HEAD}exhibits:\na/clip.mp4: A", "line 4: a/clip.mp4 must be indented"),
        ("case_number: Case #17\nexaminer: A", "line 1: case_number has a #"),
        ("case_number: !!python/name:os.system x\nexaminer: A", "put quotes around it"),
        (f"{HEAD}note: a: b", "line 3: is not YAML"),
        (f"{HEAD}note: [a]", "line 3: note must be plain text"),
        (f"{HEAD}exhibits:\n  clip.mp4: A", "could mean seized/a/clip.mp4 or seized/b/clip.mp4"),
        (f"{HEAD}exhibits:\n  a/clip.mp4: A\n  seized/a/clip.mp4: B", "given twice"),
        (f"{HEAD}exhibits:\n  a/clip.mp4:", "lacks its file or its id"),
        (f"{HEAD}exhibits:\n- id: A", "line 4: each exhibit must be"),
        (f"{HEAD}exhibits: &a [*a]", "each exhibit must be"),
        (f"{HEAD}note: {'x' * 5000}", "over the limit"),
        (f"{HEAD}note: {'[' * 5000}", "too deeply"),
    ],
)
def test_a_faulty_case_file_is_refused_with_the_cause(read, text, words):
    with pytest.raises(InputError, match=r"case\.yaml") as raised:
        read(text)
    assert words in str(raised.value)


def test_a_code_page_is_not_guessed(read):
    with pytest.raises(InputError, match="save it as UTF-8"):
        read(HEAD, "cp1252")


def of_model(fingerprint, model):
    return replace(fingerprint, origin=replace(fingerprint.origin, model=model))


def test_the_report_can_be_signed_and_keeps_text_as_text(
    cli, page, tmp_path, video, fingerprint, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for folder in "ab":
        Path("seized", folder).mkdir(parents=True)
        shutil.copy(video[0], f"seized/{folder}/clip.mp4")
    same_names = (("video1.mov", "a" * 64), ("video1.mov", "b" * 64))  # as earlier releases wrote
    origin = replace(fingerprint.origin, videos=same_names)
    save_fingerprint(replace(fingerprint, origin=origin), "cameras/phone.npz")
    number = '7"; } </style><script>alert(1)</script>'
    exhibits = {"b/clip.mp4": HOSTILE, "phone": "P/1", "absent.mp4": "Z/9"}
    values = {
        "case_number": number,
        "examiner": HOSTILE,
        "a <b>": "{{ 1 + 1 }}",
        "exhibits": exhibits,
    }
    Path("case.yaml").write_text(yaml.safe_dump(values))
    _, said, warned = cli(
        *("identify", "seized", "--fingerprints=cameras", "--effort=normal", "--json"),
        *("--case=case.yaml", "--report=case.html"),
    )
    assert [row["exhibit"] for row in json.loads(said)] == [
        None,
        HOSTILE,
    ] and "absent.mp4" in warned
    with offline(page, tmp_path / "case.html"):
        assert all(
            each in page.inner_text("#case") for each in (number, HOSTILE, "A <b>", "{{ 1 + 1 }}")
        )
        titles = page.locator(".finding h3").all_inner_texts()
        assert titles == ["File 1: a/clip.mp4", f"File 2: b/clip.mp4 (exhibit {HOSTILE})"]
        assert "of phone (exhibit P/1)." in page.inner_text(".verdict")
        assert "at most 1 in 10,000," in page.inner_text(".finding")
        assert "below 0.0001" in page.inner_text(".scores") and "e-" not in page.inner_text(
            ".scores"
        )
        assert "Z/9" in page.inner_text("#untested") and HOSTILE in page.inner_text("#signature")
        names = page.locator(".references td:first-child").all_inner_texts()
        assert len(set(names)) == len(names) == 8
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 650, "height": 900})  # A4 within its margins
        assert page.evaluate("document.documentElement.scrollWidth") <= 650


@pytest.mark.parametrize(
    ("own", "control", "words"),
    [
        ("Apple iPhone 7", "Apple iPhone 7", "other is of the same model (Apple iPhone 7)."),
        (
            "Apple iPhone 7",
            "Apple iPad",
            "other (Apple iPad) is of another model or lens. So nothing",
        ),
        ("Apple iPhone 7", "", "other is of an unknown model. So nothing"),
        ("", "", "The model of own is not recorded"),
    ],
)
def test_the_finding_says_whether_the_controls_are_of_the_same_model(
    cli, tmp_path, video, fingerprint, twin_fingerprint, own, control, words, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    save_fingerprint(of_model(fingerprint, own), "own.npz")
    save_fingerprint(of_model(twin_fingerprint, control), "other.npz")
    flags = "--fingerprints=own.npz", "--controls=other.npz", "--effort=normal", "--report=a.html"
    assert words in cli("identify", video[0], *flags)[1] and words in Path("a.html").read_text()
