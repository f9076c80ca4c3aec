"""Cllr against the NFI's `lir`, and the calibration against known ratios."""

import math

import numpy as np
import pytest
from lir import metrics as nfi
from lir.data.models import LLRData
from running import read_json, rows

from evaluator.statistics.likelihood_ratios import Calibration, cllr, cllr_min, held_out_log_ratios
from evaluator.statistics.scores import Scores


def by_lir(log10_lrs, is_match):
    data = LLRData(features=np.array(log10_lrs), labels=np.array(is_match, int))
    return pytest.approx((nfi.cllr(data), nfi.cllr_min(data)), abs=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_both_costs_equal_lirs(seed):
    rng = np.random.default_rng(seed)
    is_match = np.arange(rng.integers(20, 200)) < rng.integers(3, 15)
    ratios = (rng.normal(0, 2, len(is_match)) + seed * (is_match - 0.5)).round(seed % 3)  # ties
    found = cllr(ratios, is_match), cllr_min(ratios, is_match)
    assert found == by_lir(ratios / math.log(10), is_match)


def test_a_runs_figures_are_lirs_on_its_column(baseline):
    pairs, metrics = rows(baseline), read_json(baseline / "metrics.json")
    columns = [row["log10_lr"] for row in pairs], [row["hypothesis"] == "H1" for row in pairs]
    assert (metrics["cllr"], metrics["cllr_min"]) == by_lir(*columns)
    assert metrics["cllr_min"] < metrics["cllr"] < 1


@pytest.mark.parametrize(("gap", "scale"), [(0, 1), (1, 1e-3), (2, 1e3)])
def test_it_comes_near_the_true_ratios_of_two_normals_on_any_scale(gap, scale):
    is_match = np.arange(6000) < 1000
    scores = np.random.default_rng(gap).normal(gap * is_match)
    fitted = Calibration.fitted_to(scale * scores, is_match).log_ratios(scale * scores)
    true = gap * scores - gap**2 / 2
    assert cllr(fitted, is_match) == pytest.approx(cllr(true, is_match), abs=0.02)


@pytest.mark.parametrize("lost", [0.05, 0.3])
def test_a_low_scores_ratio_is_the_share_of_videos_that_lost_their_pattern(lost):
    rng = np.random.default_rng(0)

    def drawn():
        is_match = np.arange(4000) < 1000
        is_found = is_match & (rng.random(4000) > lost)
        return np.where(is_found, rng.lognormal(4, 1, 4000), rng.normal(-10, 3, 4000)), is_match

    calibration, (scores, is_match) = Calibration.fitted_to(*drawn()), drawn()
    assert np.exp(calibration.log_ratios(np.array([-30.0, -10.0]))) == pytest.approx(lost, rel=0.25)
    ratios = calibration.log_ratios(scores)
    assert cllr(ratios, is_match) - cllr_min(ratios, is_match) < 0.02


def test_no_ratio_outruns_the_number_of_scores():
    is_match = np.arange(50) < 10
    calibration = Calibration.fitted_to(np.arange(50.0) + 1e4 * is_match, is_match)
    assert np.exp(calibration.log_ratios(np.array([-1e9, 1e9]))) == pytest.approx([1 / 11, 41])


def test_a_devices_other_scores_have_no_say_in_its_ratios():
    def ratios(devices, shift):
        own, tested = (each.ravel() for each in np.indices((devices, 3, devices))[[0, 2]])
        score = np.random.default_rng(0).normal(2.0 * (own == tested))
        score[1:] += shift * ((own == 0) | (tested == 0))[1:]
        unused = np.zeros(len(own))
        columns = unused, own, tested, unused, own == tested, unused, score, *[unused] * 4
        return held_out_log_ratios(Scores(*columns))

    plain, shifted = ratios(4, 0), ratios(4, 5)
    assert plain[0] == shifted[0] and plain[-1] != shifted[-1]
    assert np.isnan(ratios(2, 0)).all()
