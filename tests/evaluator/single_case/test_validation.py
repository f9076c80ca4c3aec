"""`identify --validation`: the ratio, its bound, and each reason to withhold it."""

import hashlib
import json
import math
import shlex
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from browser import offline
from running import read_json, rows
from support import RELEASES, film

from evaluator.single_case.ratios import Ratio, ratio_of
from evaluator.statistics.likelihood_ratios import Calibration
from prnu_core import Geometry, enroll, save_fingerprint
from prnu_core.casework.verdicts import Identification
from prnu_core.simulation.camera import Camera, Pose
from prnu_core.simulation.encoding import write_video

FRAME = (144, 256)  # as in the run `baseline`
OWN, OTHER = (Camera(seed=seed, frame=FRAME, strength=0.02) for seed in (71, 72))


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Two cameras that the run has not seen, and a video and a photo of the first."""
    folder = tmp_path_factory.mktemp("lab")
    for name, camera in {"own": OWN, "other": OTHER}.items():
        flats = [folder / f"{name}{n}.jpg" for n in range(5)]
        for number, path in enumerate(flats):
            camera.write_flat(path, number)
        fingerprint = enroll(flats[1:], geometry=camera.geometry).fingerprint
        save_fingerprint(fingerprint, folder / f"cameras/{name}.npz")
    film(folder / "clip.mp4", OWN)
    return folder


@pytest.fixture
def identify(cli, lab, baseline):
    def run(*more, file=lab / "clip.mp4", cameras=lab / "cameras", run=baseline):
        status, said, error = cli(
            "identify", file, "--fingerprints", cameras, "--validation", run, "--json", *more
        )
        assert status == 0, error
        return {row["device"]: row for row in json.loads(said)}

    return run


def reason(row):
    assert row["log10_lr"] is None
    return row["notes"][-1].removeprefix("no likelihood ratio is given, because ")


def edited(run, target, change):
    """A copy of a run whose config was changed."""
    shutil.copytree(run, target, ignore=shutil.ignore_patterns("cache"))
    config, facts = yaml.safe_load((run / "config.yaml").read_text()), read_json(run / "run.json")
    change(config["method"])
    del facts["sha256"]
    (target / "config.yaml").write_text(yaml.safe_dump(config))
    (target / "run.json").write_text(json.dumps(facts))
    return target


def test_a_run_records_each_videos_hash_and_kind(baseline, dataset):
    for row in rows(baseline):
        assert (
            row["video_sha256"] == hashlib.sha256((dataset / row["video"]).read_bytes()).hexdigest()
        )
        assert (row["video_codec"], row["video_height"], row["video_width"]) == ("h264", *FRAME)


def test_the_ratio_is_bounded_by_the_run_and_the_report_has_its_rates(
    identify, cli, baseline, page, tmp_path
):
    found = identify("--report", report := tmp_path / "case.html")
    own, others = ([r for r in rows(baseline) if r["hypothesis"] == h] for h in ("H1", "H0"))
    assert found["own"]["p_value"] < 1e-9
    assert 0.5 < found["own"]["log10_lr"] <= math.log10(len(others) + 1) + 1e-12
    assert -math.log10(len(own) + 1) - 1e-12 <= found["other"]["log10_lr"] < 0
    assert "edited no more" in found["other"]["notes"][-1]
    misses = sum(row["p_value"] * 2 >= 1e-4 for row in own)
    with offline(page, report):
        finding = page.inner_text(".finding.match")
        assert "support for own" in finding and "1 in 1" not in finding
        assert f"0 of {len(others)} tests" in finding
        assert f"{misses} of {len(own)}. With" in page.inner_text(".misses")
        assert f"0 of {len(others)}." in page.inner_text(".false-matches")
        assert f"up to {1 - 0.025 ** (1 / len(others)):.0%}" in finding
        assert "1,000 to under 10,000\tstrong support" in page.inner_text("#verbal-scale")
        assert page.evaluate("document.querySelector('.calibration img').naturalWidth") > 400
        command = shlex.split(page.inner_text("#command"))
    assert "--effort=normal" in command  # the run's, and not the default
    assert json.loads(cli(command[1], "--json", *command[2:])[1]) == list(found.values())


def test_it_takes_the_runs_settings_and_so_gets_its_score(identify, evaluate, dataset, tmp_path):
    done = evaluate("method.skip_first_frame=true", "method.search.particles=300", "method.seed=5")
    row = max(rows(done.folder), key=lambda row: row["score"])
    device = row["video_device"]
    geometry = row["geometry"]
    made = enroll(
        dataset / device / "images", geometry=Geometry(geometry[0], *map(int, geometry[1:]))
    )
    save_fingerprint(made.fingerprint, path := tmp_path / "a.npz")
    found = identify(file=dataset / row["video"], cameras=path, run=done.folder)["a"]
    assert found["score"] == pytest.approx(row["score"], rel=1e-6)
    assert "holds this very file" in reason(found)


def test_it_is_withheld_for_another_kind_of_file(identify, lab, tmp_path):
    assert "is a photo" in reason(identify(file=lab / "own0.jpg")["own"])
    larger, _ = film(tmp_path / "larger.mp4", Camera(seed=71, frame=(180, 320)))
    assert "h264 at 320×180 (it had h264 at 256×144)" in reason(identify(file=larger)["own"])
    hevc, _ = film(tmp_path / "hevc.mp4", OWN, codec="libx265")
    found = identify(file=hevc)["own"]
    assert "hevc at 256×144" in reason(found) and found["match"]


def test_a_portrait_video_is_of_the_same_kind(identify, tmp_path):
    frames = (np.rot90(frame).copy() for frame in OWN.film([Pose()] * 4, seed=1))
    write_video(tmp_path / "upright.mp4", frames, gop=4)
    assert identify(file=tmp_path / "upright.mp4")["own"]["log10_lr"] > 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda method: method.update(_target_="os.system"), "instead of the built-in fast"),
        (lambda method: method["search"].update(_target_="os.system"), "built-in fast"),
        (lambda method: method.update(without=["shared_scene"]), "safeguard"),
    ],
)
def test_it_is_withheld_for_another_method(identify, baseline, tmp_path, change, words):
    found = identify("--effort=normal", run=edited(baseline, tmp_path / "run", change))["own"]
    assert found["match"] and "the method differs" in reason(found) and words in reason(found)


def test_it_is_withheld_for_other_settings_and_earlier_releases(identify):
    assert "effort=normal" in reason(identify("--effort=thorough")["own"])
    assert "skip_first_frame=False" in reason(identify("--skip-first-frame")["own"])
    for release in RELEASES:
        assert "another version" in reason(identify("--effort=normal", run=release / "run")["own"])


def test_it_is_withheld_if_a_control_matches(identify, lab):
    assert reason(identify("--controls", lab / "cameras")["own"]) == "the result is void"


def test_a_video_that_is_too_faint_supports_neither_side(identify, tmp_path):
    faint, _ = film(tmp_path / "faint.mp4", OWN, quantizer=45)
    found = identify(file=faint)["own"]
    assert found["outlook"] == "too faint to tell" and found["log10_lr"] == 0


def test_copies_of_a_runs_videos_do_not_raise_the_ratio(identify, evaluate, own_dataset):
    for video in list(own_dataset.glob("*/videos/*/*.mp4")):
        shutil.copy(video, video.with_stem(f"{video.stem} (1)"))
    doubled = evaluate(root=own_dataset).folder
    assert identify(run=doubled)["own"]["log10_lr"] == pytest.approx(identify()["own"]["log10_lr"])


def test_a_dry_run_is_refused_as_having_no_scores(cli, plan, lab):
    run = plan("dry_run=true").folder
    assert (
        "has no scores"
        in cli("identify", lab / "clip.mp4", "--fingerprints", lab, "--validation", run)[2]
    )


def test_what_is_no_sound_run_is_refused_before_the_work(cli, lab, baseline, tmp_path):
    absurd = edited(baseline, tmp_path / "absurd", lambda method: method.update(max_i_frames=-1))
    changed = shutil.copytree(
        baseline, tmp_path / "changed", ignore=shutil.ignore_patterns("cache")
    )
    with (changed / "config.yaml").open("a") as file:
        file.write("# edited")
    for run, words in {
        tmp_path / "no": "has no",
        absurd: "max_i_frames",
        changed: "changed",
    }.items():
        status, said, error = cli(
            "identify", lab / "clip.mp4", "--fingerprints", lab, "--validation", run
        )
        assert (status, said) == (1, "") and str(run) in error and words in error


def test_a_ratio_never_contradicts_the_p_value_or_rests_on_a_poor_fingerprint():
    def ratio(score, others, own, quality=0.3):
        is_match = np.arange(200) < 40
        scores = np.where(is_match, own, others) + np.random.default_rng(0).normal(size=200)
        calibration = Calibration.fitted_to(scores, is_match)
        like = SimpleNamespace(calibration_for=lambda _: calibration, qualities=(0.4, 0.5))
        file = SimpleNamespace(untested=(), interrupted=False, exhibits=1)
        result = Identification("a", score, math.exp(-max(score, 0)), score > 9.3, (), ())
        return ratio_of(result, quality, file, like)

    assert ratio(-1.0, others=-20, own=-5).log10 == 0
    assert ratio(2.0, others=-20, own=-5).log10 == pytest.approx(2 / math.log(10))
    assert "far stronger" in ratio(10.0, others=0, own=1e6)
    assert ratio(-20.0, others=-20, own=50).log10 < -1 < ratio(50.0, -20, 50, quality=0.1).log10
    assert "much poorer" in ratio(-20.0, others=-20, own=50, quality=0.1)


def test_ratios_are_rounded_towards_one():
    ratios = [Ratio(math.log10(each), False) for each in (1.99, 2, 99.9, 1081, 1 / 121, 0.97)]
    assert list(map(str, ratios)) == ["1.9", "2", "99", "1,000", "1/120", "1"]
    steps = [ratio.support.removesuffix(" support") for ratio in ratios]
    assert steps == ["", "weak", "moderate", "strong", "moderately strong", ""]
