import csv
import json

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score, roc_curve

from evaluator.publishing import tables
from evaluator.publishing.tracking import metric_names
from evaluator.statistics import uncertainty
from evaluator.statistics.metrics import compare_paired, compute_metrics, p_value_alarm
from evaluator.statistics.scores import Scores


def table(pairs, **columns):
    """From (video, its device, the fingerprint's device, score or None)."""
    rows = [
        {
            "video": video,
            "video_device": own,
            "fingerprint_device": tested,
            "hypothesis": "H1" if own == tested else "H0",
            "status": "failed" if score is None else "ok",
            "score": score,
            "groups": [],
            **{"seconds": 3.0, "video_seconds": 6.0, "analysed_seconds": 0.5},
            **{name: values[n] for name, values in columns.items()},
        }
        for n, (video, own, tested, score) in enumerate(pairs)
    ]
    return pa.Table.from_pylist(rows, tables.PAIRS)


def two_classes(own, others):
    pairs = [(f"v{n}", "A", "A", score) for n, score in enumerate(own)]
    return table(pairs + [(f"v{n}", "A", "B", score) for n, score in enumerate(others)])


def test_the_published_scores_give_the_published_figures(shared):
    with (shared / "data/vision/published_scores.csv").open() as file:
        rows = list(csv.DictReader(file))
    pairs = [
        (r["video"], r["video_device"], r["fingerprint_device"], float(r["mean_pce"])) for r in rows
    ]
    metrics = compute_metrics(table(pairs))
    assert metrics["auc"] == pytest.approx(0.966667, abs=1e-6)
    assert (metrics["tpr"], metrics["fpr"], metrics["threshold"]) == (185 / 198, 6 / 195, 26.4879)


@pytest.mark.parametrize("seed", range(12))
def test_tied_scores_agree_with_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    own, others = (np.round(rng.normal(mean, 2, rng.integers(20, 160))) for mean in (3, 0))
    metrics = compute_metrics(two_classes(own, others))
    labels, scores = np.r_[np.ones_like(own), np.zeros_like(others)], np.r_[own, others]
    fpr, tpr, thresholds = roc_curve(labels, scores, drop_intermediate=False)
    best = np.argmax(np.where(fpr <= 0.05, tpr, -1))
    assert metrics["auc"] == pytest.approx(roc_auc_score(labels, scores))
    assert [metrics[k] for k in ("tpr", "fpr", "threshold")] == pytest.approx(
        [tpr[best], fpr[best], thresholds[best]]
    )
    low = metrics["at_fpr"]["0.01"]
    assert low["tpr"] == (pytest.approx(tpr[fpr <= 0.01].max()) if len(others) >= 100 else None)
    assert (
        f"needs 1000 impostor scores, and has {len(others)}" == metrics["at_fpr"]["0.001"]["reason"]
    )


def test_a_small_case_worked_by_hand():
    pairs = [("a", "A", "A", 9), ("a", "A", "B", 4), ("b", "B", "B", 2), ("b", "B", "A", 3)]
    pairs += [("c", "B", "B", None), ("c", "B", "A", 1)]
    metrics = compute_metrics(
        table(pairs, same_model=[None, True] + [None] * 4, groups=[["x"]] * 2 + [["y"]] * 4)
    )
    expected = {"auc": 4 / 6, "tpr": 0.5, "fpr": 0, "threshold": 9, "tpr_counting_failures": 1 / 3}
    expected |= {
        "etps": 0.5,
        "etps_analysed": 6,
        "rank1": 0.5,
        "eer": 0.5,
        "above_every_impostor": 1,
    }
    assert {key: metrics[key] for key in expected} == pytest.approx(expected)
    assert metrics["counts"] == {"ok": 5, "skipped": 0, "failed": 1, "planned": 0}
    assert [(d["tpr"], d["auc"]) for d in metrics["devices"].values()] == [(1, 1), (0, 0.5)]
    assert (metrics["groups"]["y"]["tpr"], metrics["same_model"]["impostors"]) == (0, 1)
    assert metric_names(metrics)["devices/A/tpr"] == 1


@pytest.mark.parametrize(("own", "others"), [([], []), ([1, 2], []), ([], [1]), ([None], [None])])
def test_what_is_undefined_is_null(own, others):
    metrics = json.loads(json.dumps(compute_metrics(two_classes(own, others)), allow_nan=False))
    assert {metrics[k] for k in ("auc", "tpr", "fpr", "threshold", "eer", "auc_interval")} == {None}


def test_no_threshold_when_an_impostor_leads():
    metrics = compute_metrics(two_classes([1, 2], [3]))
    assert (metrics["tpr"], metrics["fpr"], metrics["threshold"]) == (0, 0, None)


@pytest.mark.parametrize("auc", [0.75, 0.95])
def test_the_interval_covers_a_known_auc_95_times_in_100(auc, monkeypatch):
    """A video's impostors share most of their variance, so resampling pairs would fall short."""
    monkeypatch.setattr(uncertainty, "RESAMPLES", 100)
    rng, videos, trials = np.random.default_rng(0), 60, 400
    gap, is_match = 2**0.5 * stats.norm.ppf(auc), np.tile(np.arange(6) == 0, videos)
    covered = []
    for _ in range(trials):
        scores = 0.8 * rng.normal(size=(videos, 1)) + 0.6 * rng.normal(size=(videos, 6))
        scores[:, 0] = gap + rng.normal(size=videos)
        area, rate = uncertainty.intervals(
            scores.ravel(), is_match, np.repeat(range(videos), 6), 0.05
        )
        true_rate = stats.norm.cdf(gap - stats.norm.ppf(0.95))
        covered.append([area[0] <= auc <= area[1], rate[0] <= true_rate <= rate[1]])
    print("coverage of AUC and TPR:", coverage := np.mean(covered, axis=0))
    assert 0.92 <= coverage[0] <= 0.98 and coverage[1] >= 0.92


def test_a_perfect_result_still_has_doubt():
    metrics = compute_metrics(two_classes(range(20, 30), range(10)))
    assert metrics["auc_interval"] == pytest.approx([stats.beta.ppf(0.025, 10, 1), 1])
    assert metrics["tpr_interval"] == pytest.approx([0.7225, 1], abs=1e-4)


def test_one_lost_comparison_does_not_blow_the_interval_up():
    """One video has both the worst own score and the best impostor's."""
    scores = np.array([20, 21, 22, 23, 24, 4.5, *range(6)])
    area, _ = uncertainty.intervals(scores, np.arange(12) < 6, np.arange(12) % 6, 0.05)
    assert area[0] == pytest.approx(stats.beta.ppf(0.025, 35 / 6, 7 / 6))  # AUC 35/36, of 6


def test_a_paired_comparison_uses_the_common_pairs():
    rng = np.random.default_rng(0)
    own, others = rng.normal(1, 1, 80), rng.normal(0, 1, 80)
    first, better = (Scores.of(two_classes(s, others)) for s in (own, own[:60] + 0.3))
    result = compare_paired(first, better)
    labels = np.arange(140) < 60
    gain = roc_auc_score(labels, np.r_[own[:60] + 0.3, others]) - roc_auc_score(
        labels, np.r_[own[:60], others]
    )
    assert result["common_pairs"] == 140 and result["auc"]["difference"] == pytest.approx(gain)
    assert result["auc"]["interval"][0] > 0 and result["auc"]["p_value"] < 0.01
    assert compare_paired(first, first)["auc"] == {
        "difference": 0,
        "interval": [0, 0],
        "p_value": 1,
    }


def test_the_alarm_is_raised_when_impostors_break_the_bound_and_seldom_otherwise():
    rng = np.random.default_rng(0)
    false_alarms = [p_value_alarm(rng.uniform(size=200)) is not None for _ in range(1000)]
    assert np.mean(false_alarms) < 0.02
    assert p_value_alarm(np.array([np.nan])) is None and p_value_alarm(np.ones(9)) is None
    assert "1 of 30 wrong cameras" in p_value_alarm(np.r_[1e-9, np.ones(29)])
    assert p_value_alarm(np.r_[np.full(20, 0.01), np.ones(180)])
