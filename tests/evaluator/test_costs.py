"""Costs that compare between runs."""

import json
import shutil
import time

from running import read_json

from evaluator.engine.scoring import Decoded, Scorer
from prnu_core import Compute, Match, Method


def test_a_pair_is_charged_for_its_work_and_not_for_waiting():
    class Waiting(Method):
        def score(self, prepared, fingerprint, compute):
            until = time.process_time() + 0.05
            while time.process_time() < until:
                pass
            time.sleep(1)  # as while another program has the core
            return Match(score=0.0)

    video = Decoded("a.mp4", None, 1.0, 1, [], {})
    (outcome,) = Scorer(Waiting(), "cpu").outcomes([(video, [None])], Compute())
    assert 0.05 <= outcome.charged(1, 1).seconds < 1


def test_other_hardware_is_flagged(baseline, cli, tmp_path):
    other = shutil.copytree(baseline, tmp_path / "other", ignore=shutil.ignore_patterns("cache"))
    assert "WARNING" not in cli("compare", baseline, other, "--out", tmp_path / "alike")[1]
    facts = read_json(other / "run.json") | {"machines": ["Another CPU"]}
    (other / "run.json").write_text(json.dumps(facts))
    said = cli("compare", baseline, other, "--out", tmp_path / "unlike")[1]
    warning = read_json(tmp_path / "unlike/comparison.json")["hardware_warning"]
    assert "Another CPU" in warning and warning in said
    assert warning in (tmp_path / "unlike/report.html").read_text()
