"""The table of steps: what a pair gets, what an ablation leaves out, and what rounding changes."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from evaluator.bench import rounding
from prnu_core import Compute, Fast, InputError, Video
from prnu_core.media.frame import Frame
from prnu_core.observation.observation import Observation
from prnu_core.registration.stabilizers import SHIFTING_EDITOR
from prnu_core.registration.tiles.layout import Tiling
from prnu_core.registration.tiles.particles import NO_PARTICLE, TAGS, Particles, _resample, _starts
from prnu_core.search.driver import search
from prnu_core.search.effort import GUARDS, ROUNDS
from prnu_core.search.rounds import rounds_of
from prnu_core.search.settings import Search

QUICK = Search(side_pixels=320, regions=1, patterns=8, particles=64)
CALM = {"moving": False, "shaky": False}


@pytest.fixture
def searched(video, twin_fingerprint):
    """The findings of a wrong camera, which gets every row whose gate is open."""

    def run(effort="normal", without=(), geometries=twin_fingerprint.geometries, **facts):
        method = Fast(effort=effort, without=without, run_frames=0, search=QUICK)
        file = method.prepare(replace(method.select(Video(video[0])), **facts), Compute())
        fingerprint = replace(twin_fingerprint, geometries=geometries)
        return next(search([(file, fingerprint)], method.search_effort(), Compute()))

    return run


def rounds_in(found):
    """The name of each round of upright frames, and how many frames it took."""
    names = {settings: name for name, settings in found.pair.rounds.items()}
    return [(names[r.settings], len(r.frames)) for r in found.rounds if not r.placement.turns]


def test_what_follows_the_best_frame_depends_on_the_video(searched):
    def rounds(**facts):
        return rounds_in(searched(**{"noise_level": 0.3, "faint": True, **CALM} | facts))

    assert rounds(faint=False, course=()) == [("usual", 1), ("coarse", 2)]
    assert rounds() == [("usual", 1), ("usual", 2), ("course", 3)]
    assert rounds(noise_level=0.2) == [*rounds(), ("quick_turn", 3)]
    assert rounds(moving=True, shaky=True) == [("usual", 1), ("quick_turn", 3), ("large_warp", 3)]
    assert rounds(faint=False, moving=True)[-1] == ("small_quick_turn", 3)
    assert ("fine", 3) in rounds_in(searched("thorough", ["zoom_scan"], **CALM))


def test_a_moving_video_is_summed_at_rest_only_if_very_faint_or_when_thorough(searched):
    def sums(*arguments, **facts):
        return {test.sum_name for test in searched(*arguments, moving=True, **facts).resting}

    assert sums(noise_level=0.5) == {"first_frame"}
    assert "i_frames" in sums(noise_level=0.2) & sums("thorough", ["zoom_scan"], noise_level=0.5)


def test_a_soft_video_is_searched_at_half_its_size():
    frame = Frame(0, "I", np.zeros((1080, 1920), np.uint8))
    sides = {
        soft: {
            r.side
            for name, r in rounds_of(Search(), Observation((frame,), soft=soft).useful_side).items()
            if "course" not in name  # whose shifts are whole pixels, so it needs a finer picture
        }
        for soft in (False, True)
    }
    assert max(sides[True]) == 960 and max(sides[False]) >= 1920


def test_scales_are_scanned_only_without_a_geometry(searched):
    known, unknown = searched(**CALM), searched(geometries=(), **CALM)
    assert "scan" in dict(rounds_in(unknown)) and "scan" not in dict(rounds_in(known))


def test_an_ablation_leaves_out_just_its_part(searched):
    found = searched(without=["quick_turn"], faint=True, moving=True, shaky=True)
    assert rounds_in(found) == [("usual", 1), ("large_warp", 3)]
    assert {test.sum_name for test in searched(without=["i_frames"], **CALM).resting} == {
        "first_frame"
    }
    assert set(ROUNDS) <= set(found.pair.rounds)
    with pytest.raises(InputError, match=r"without is 'track', but must be one of: .*tracks"):
        Fast(without=["track"])


@pytest.mark.parametrize("guard", GUARDS)
def test_a_search_without_a_guard_states_no_p_value(video, fingerprint, guard):
    (match,) = Fast(without=[guard]).match(video[0], [fingerprint])
    assert match.score > 50 and match.p_value is None and guard in match.note


def test_other_rounding_moves_no_score_of_a_marginal_pair(tmp_path):
    scores = [s for seed in range(2) for s in rounding.scores_of(seed, (216, 384), tmp_path, "cpu")]
    assert any(len(set(each)) > 1 for each in scores)  # so the noise does reach them
    assert max(max(each) - min(each) for each in scores) < 0.1


def test_resampling_keeps_the_weight_and_one_particle_does_not_disturb_the_others():
    generator = torch.Generator().manual_seed(0)
    log_weights, uniforms = torch.rand(2, 1, 200, 300, generator=generator)
    tags = torch.arange(300).expand(1, 200, -1)
    particles = Particles(tags, torch.zeros(1, 200, 300, 15), 5 * log_weights, tags)
    drawn = _resample(particles, 300, uniforms)
    total = drawn.log_weights.exp().sum() / particles.log_weights.exp().sum()
    assert float(total) == pytest.approx(1, abs=0.03) and drawn.tags.max() < TAGS

    # Here the first particle has no copy in one draw and has some in the other.
    uniforms[..., 0] = 0
    fewer = _resample(particles, 300, uniforms)
    uniforms[..., 0] = 0.999
    more = _resample(particles, 300, uniforms)
    before, after = (
        set(e.tags[0, 0][e.log_weights[0, 0] > NO_PARTICLE].tolist()) for e in (fewer, more)
    )
    assert 1 <= len(before ^ after) <= 2


def test_a_family_without_roll_or_zoom_has_a_prior_for_each_start():
    settings = replace(rounds_of(Search())["usual"], family=SHIFTING_EDITOR)
    _, log_prior = _starts(
        Tiling.of((180, 320), (200, 350), settings), settings, torch.device("cpu")
    )
    assert float(log_prior.exp().sum()) == pytest.approx(1, abs=1e-3)
