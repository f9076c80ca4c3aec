"""A dry run's estimate of time, memory and cache."""

import re

import pytest
from support import ROOT

from evaluator.planning import estimate
from evaluator.planning.config import read_jobs
from evaluator.planning.job import plan as plan_job
from prnu_core.methods.base import CANDIDATE_SECONDS


@pytest.fixture
def estimated(tmp_path):
    """For empty files: three cameras of 8 megapixels with ten flats and four 1080p videos each."""
    names = [f"images/flat/{n}.jpg" for n in range(10)] + [f"videos/{n}.mp4" for n in range(4)]
    for path in (tmp_path / device / name for device in "ABC" for name in names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    rows = [f"{device},1.5,70,240,2106,1392" for device in "ABC"]
    (tmp_path / "geometry.csv").write_text("\n".join(["device,scale,left,top,right,bottom", *rows]))

    def run(*overrides):
        usual = ["dataset=folder", f"dataset.root={tmp_path}", "dry_run=true"]
        configs, _ = read_jobs([*usual, *overrides], multirun=True)
        return estimate.of_jobs([plan_job(n, config, {}) for n, config in enumerate(configs)])

    return run


def test_the_papers_search_costs_its_candidates(estimated):
    """101 angles × 11 scales, and then 11 × 11 twice, for each of 31 frames."""
    found = estimated("method=paper")
    candidates = 24 * 31 * (101 * 11 + 2 * 11 * 11)
    assert found.scoring_seconds == pytest.approx(candidates * 2.07 * CANDIDATE_SECONDS, rel=0.03)
    assert found.enrolment_seconds == pytest.approx(30 * 8 * estimate.CLASSIC_FLAT, rel=0.01)


def test_a_sweep_pays_once_for_each_kind_of_fingerprint(estimated):
    one, two, mixed = estimated(), estimated("method.seed=0,1"), estimated("method=fast,paper")
    assert (one.fingerprints, two.fingerprints, mixed.fingerprints) == (3, 3, 6)
    assert (two.enrolment_seconds, two.pairs) == (one.enrolment_seconds, 48)
    assert two.scoring_seconds == pytest.approx(2 * one.scoring_seconds)
    assert (
        one.scoring_seconds < estimated("pairing=all").scoring_seconds < 1.5 * one.scoring_seconds
    )


def test_a_dry_run_prints_it_and_owns_up_to_a_method_that_it_does_not_know(plan):
    said = plan("dry_run=true").out
    assert re.search(r"Scoring 32 pairs +0\.\d+\n", said) and "left out" not in said
    assert all(word in said for word in ("Memory:", "Cache:", "unit costs"))
    own = plan("dry_run=true", "~method", "+method._target_=examples.unwarped.Unwarped").out
    assert "Scoring 32 pairs" in own and "left out" not in own
    silent = plan("dry_run=true", "--config-dir", ROOT / "tests/plugins", "method=blind").out
    assert "The scoring of 1 job(s) is left out" in silent


def test_a_sweep_counts_each_copy_once(plan):
    said = plan("dry_run=true", "-m", "dataset.copy.mbps=1,2", "method.seed=0,1").out
    assert "Copying 32 videos" in said and "Scoring 128 pairs" in said
