"""Each link in the argument of docs/p-value.md, and its conclusion."""

import math

import numpy as np
import pytest
import torch
from scipy import integrate, stats

from evaluator.bench.null import TRIALS, fingerprint_of, p_values, twin, video_of
from prnu_core import Fast, identify
from prnu_core.evidence import bayes, warp_prior
from prnu_core.evidence.guards import Guards
from prnu_core.evidence.prior import FAMILIES, Branch, Tree
from prnu_core.imaging.cleaning import remove_block_pattern, standardize
from prnu_core.imaging.filters import local_mean
from prnu_core.registration import modes, stabilizers
from prnu_core.registration.correlator import STRENGTH_SPREAD, Correlator, log_likelihood_ratio
from prnu_core.registration.refine import AlignedFrame, Fit
from prnu_core.simulation.camera import Camera

SHAPE = (96, 160)


def noise(seed):
    return torch.randn(SHAPE, generator=torch.Generator().manual_seed(seed))


@pytest.mark.parametrize("kind", ["white", "coloured", "uneven", "periodic"])
def test_a_wrong_cameras_strength_is_standard_normal(kind):
    grid, ramp = noise(-1)[:8, :8].tile(12, 20), torch.linspace(0.1, 3, SHAPE[1]) ** 2
    shape = {
        "white": lambda image: image,
        "coloured": lambda image: local_mean(image, 3),
        "uneven": lambda image: image * ramp,
        "periodic": lambda image: image + grid,
    }[kind]
    found = [
        float(
            Correlator(standardize(remove_block_pattern(shape(noise(seed)))), SHAPE).strength(
                shape(noise(-seed))
            )
        )
        for seed in range(2, 502)
    ]
    assert abs(np.mean(found)) < 0.25 and np.std(found) < 1.1
    assert kind == "periodic" or stats.kstest(found, "norm").pvalue > 0.001


def test_the_likelihood_ratio_is_the_integral_that_it_claims():
    for z in (-25.0, -9.0, -2.0, 0.0, 3.0, 9.0):
        prior = stats.halfnorm(scale=STRENGTH_SPREAD)
        expected, _ = integrate.quad(
            lambda a, z=z, p=prior: p.pdf(a) * math.exp(a * z - a * a / 2), 0, 30
        )
        assert float(log_likelihood_ratio(torch.tensor(z).double())) == pytest.approx(
            math.log(expected)
        )


@pytest.mark.parametrize("times", [[0], [0, 30]])
def test_the_estimate_is_unbiased_wherever_it_is_centred(monkeypatch, times):
    """With a likelihood ratio of 1 the Bayes factor is the prior's whole mass, which is 1."""
    monkeypatch.setattr(bayes, "log_likelihood_ratio", torch.zeros_like)
    frame = (1081, 1920)  # a size of its own, since the prior of each size is kept
    resting = stabilizers.Family(shift=(0, 0))  # so that one Gaussian can cover every family
    monkeypatch.setattr(warp_prior, "FAMILIES", Tree({resting: Branch(1.0)}))
    monkeypatch.setattr(warp_prior, "TIME_SCALES", np.array([(0.1, 8), (0.12, 8)]))
    monkeypatch.setattr(warp_prior, "WANDERS", ())
    lean = torch.full((modes.COUNT,), stabilizers.FIXED, dtype=torch.float64)
    fit = Fit(lean, 0.2 / lean, -0.15 * (lean**-2).diag(), None, None)
    correlator = Correlator(noise(0)[:16, :16], frame)
    aligned_frames = [AlignedFrame(noise(1)[:16, :16], fit, time) for time in times]
    draws = [
        bayes.log_bayes_factor(aligned_frames, correlator, correlator, Guards(), key).exp()
        for key in range(300)
    ]
    assert float(torch.stack(draws).mean()) == pytest.approx(1, abs=0.1)
    assert float(torch.stack(draws).std()) > 0.1


def test_the_prior_of_a_course_is_the_mixture_that_it_claims():
    times, cpu = [3, 4, 9], torch.device("cpu")
    course = warp_prior.JointPrior.of(times, warp_prior.kinds_for(3, SHAPE, cpu))
    warps = np.random.default_rng(0).normal(0, 0.01, 3 * modes.COUNT)
    gap = 3**0.5 * np.abs(np.subtract.outer(times, times))
    share, expected = 1 / (len(warp_prior.TIME_SCALES) + len(warp_prior.WANDERS)), []

    def likeness(stays, span):
        shared = stays + (1 - stays) * (1 + gap / span) * np.exp(-gap / span)
        return (1 - warp_prior.JITTER) * shared + warp_prior.JITTER * np.eye(3)

    def add(family, factor):
        density = stats.multivariate_normal(cov=stats.Covariance.from_cholesky(factor))
        expected.append(density.logpdf(warps) + math.log(FAMILIES.share(family) * share))

    for stays, span in warp_prior.TIME_SCALES:
        for family in FAMILIES.branches:
            add(family, np.kron(np.linalg.cholesky(likeness(stays, span)), family.factor(SHAPE)))
    for wander, span in warp_prior.WANDERS:  # the sum of three independent courses
        for family in FAMILIES.branches:
            terms = [(family, 1), (stabilizers.ROUGH_GEOMETRY, 1), (wander, 0)]
            lens = modes.turning(family.focal_widths)
            roots = [
                np.kron(np.linalg.cholesky(likeness(stays, span)), lens * each.deviations(SHAPE))
                for each, stays in terms
            ]
            upper = np.linalg.qr(np.hstack(roots).T, "r")
            add(family, upper.T * np.sign(upper.diagonal()))
    assert course.log_densities(torch.tensor(warps)).tolist() == pytest.approx(expected)
    one = torch.tensor(warps[: modes.COUNT])
    alone = warp_prior.prior_of_warp(SHAPE, cpu).log_densities(one[None, None]).logsumexp(0)
    course = warp_prior.JointPrior.of([5], warp_prior.kinds_for(1, SHAPE, cpu))
    assert float(course.log_densities(one).logsumexp(0)) == pytest.approx(float(alone))


def test_a_repeated_frame_adds_no_evidence_and_a_fresh_one_does():
    correlator = Correlator(standardize(noise(0)), SHAPE)
    first, second = (noise(seed) + 0.1 * correlator.pattern for seed in (1, 2))
    alone = float(correlator.strength(first))
    assert float(correlator.strength(first + first)) == pytest.approx(alone)
    assert float(correlator.strength(first + second)) == pytest.approx(2**0.5 * alone, rel=0.1)


def test_a_match_at_many_shifts_counts_for_little():
    grid = noise(0)[:13, :13].tile(8, 13)[:96, :160]
    periodic = Correlator(noise(1) + grid, SHAPE)
    laid = noise(2) + grid
    assert periodic.strength(laid) > 6
    assert Guards().weigh(laid, periodic).strength < 5
    own = Correlator(noise(1), SHAPE)
    laid = noise(2) + 0.1 * own.pattern
    assert float(Guards().weigh(laid, own).strength) == pytest.approx(
        float(own.strength(laid)), abs=0.5
    )


@pytest.mark.parametrize(("trial", "count"), list(zip(TRIALS, (18, 9, 9, 5, 3, 3), strict=True)))
def test_twins_get_no_small_p_value(tmp_path, trial, count):
    cameras = [twin(seed) for seed in range(200, 200 + count)]
    found = []
    for make in TRIALS[trial][1]:
        fingerprints, files = zip(*(make(c, tmp_path) for c in cameras), strict=True)
        found.append([p_values(file, list(fingerprints), "cpu") for file in files])
    wrong, own = (np.array(found)[:, np.eye(count) == n] for n in (0, 1))
    assert own.max() < 1e-4
    assert (wrong < 0.05).mean() <= 0.05 and wrong.min() > 1e-3


def test_identify_corrects_for_the_number_of_cameras(tmp_path):
    cameras = [Camera(seed=n, frame=SHAPE, strength=0.01) for n in range(3)]
    fingerprints = {f"c{c.seed}": fingerprint_of(c, tmp_path) for c in cameras}
    video = video_of(cameras[1], "hand-held", tmp_path)
    (alone,) = Fast(effort="thorough").match(video, [fingerprints["c1"]])
    results = identify(video, fingerprints, threads=2)
    assert [(r.device, r.match) for r in results[:1]] == [("c1", True)]
    assert results[0].p_value / alone.p_value == pytest.approx(3)
    assert not any(r.match for r in results[1:])
    assert not identify(video, fingerprints, alpha=2 * alone.p_value)[0].match
