"""The shares of everything that a pair may be tested for add up to 1."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from support import film

from prnu_core import Fast, Fingerprint, Geometry, Video
from prnu_core.evidence.prior import UNSPENT, Branch, Prior, Tree
from prnu_core.media.frame import Frame
from prnu_core.observation.observation import Observation
from prnu_core.registration.placements import placements_for
from prnu_core.simulation.camera import Camera, Pose

KNOWN = Fingerprint(torch.zeros(540, 960), (Geometry(1.25, 44, 24, 724, 408),))
FINGERPRINTS = [KNOWN, Fingerprint(KNOWN.pattern), replace(KNOWN, either_way_up=True)]
FRAMES = [(360, 640), (640, 360), (240, 426), (360, 360), (540, 960), (2160, 3840), (64, 64)]


def total_of(tree):
    return sum(count * tree.share(*names) for names, count in tree.leaves())


def test_a_tree_shares_out_one_unit_whatever_its_odds():
    tree = Tree({"a": Branch(6, Tree({1: Branch(0.1), 2: Branch(0.3, alike=5)})), "b": Branch(2)})
    shares = {names: tree.share(*names) for names, _ in tree.leaves()}
    assert shares == pytest.approx({("a", 1): 3 / 16, ("a", 2): 9 / 16 / 5, ("b",): 1 / 4})


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("is_photo", [False, True])
@pytest.mark.parametrize("rare", [False, True])
def test_every_pairs_leaves_add_up_to_one(frame, is_photo, rare):
    anchors = tuple(Frame(n, "I", np.zeros(frame, np.uint8)) for n in range(1 if is_photo else 2))
    file = Observation(anchors, is_photo=is_photo)
    for fingerprint in FINGERPRINTS:
        assert total_of(
            Prior.of(file, placements_for(file, fingerprint, rare=rare)).tree
        ) == pytest.approx(1)


@pytest.mark.parametrize("effort", ["normal", "thorough"])
def test_all_that_the_search_can_ask_for_adds_up_to_at_most_one(tmp_path, effort):
    """The hypotheses are listed here from the file itself, and not from the tree."""
    camera = Camera(seed=1, frame=(96, 160))
    path, _ = film(tmp_path / "a.mp4", camera, [Pose()] * 30, quantizer=30)
    file = Fast(effort=effort).select(Video(path))
    fingerprint = Fingerprint(torch.tensor(camera.pattern), (camera.geometry,))
    placements = placements_for(file, fingerprint, rare=effort == "thorough")
    prior, frames, total = Prior.of(file, placements), file.anchors + file.runs, 0.0
    assert file.course and file.runs and len(file.anchors) == (8 if effort == "thorough" else 3)
    followers = {anchor: len(list(file.followers(anchor))) for anchor in file.anchors}
    for each in (*placements.moved, *placements.zoomed):
        total += sum(math.exp(prior.log_share_alone(each, frame)) for frame in frames)
        for count in range(2, len(frames) + 1):
            total += math.comb(len(frames), count) * math.exp(prior.log_share_summed(each, count))
        total += sum(n * math.exp(prior.log_share_tracked(each, a)) for a, n in followers.items())
        for count in range(1, len(file.course) + 1):
            share = math.exp(prior.log_share_of_course(each, count))
            total += math.comb(len(file.course), count) * share
    for each in placements.resting:
        sums = prior.sums.branches.keys() - {UNSPENT}
        total += sum(prior.share_at_rest(each, s, band) for s in sums for band in ("low", "broad"))
    assert 0.85 < total <= 1
    assert prior.sums.share(UNSPENT) == pytest.approx(0.06)  # so small a video has one size
