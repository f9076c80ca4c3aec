"""The prior over everything that a pair may be tested for. This is where the search is paid for.

Each test's Bayes factor is multiplied by its share of the prior, or its p-value divided by it. The
score is a bound as long as the shares add up to at most 1. A `Tree` makes its shares add up,
whatever odds it is given, so a poor choice of odds can cost a match but never make a wrong one.

    unedited ┬ moved ─── placement ─ set of frames ─ family of stabilizer
             └ at rest ─ placement ─ sum of frames ─ band
    edited ─── a video's zoom ─ as for moved
           or  a photo's crop ─ place on the sensor ─ as for at rest

Within a family, the warp has the density of `warp_prior.py`, and `bayes.py` integrates over it.
The tree follows from the file and the fingerprint's geometry, and never from the pattern. Other
choices that depend on the file alone, such as block weights and the frames' ranks, need no share.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from prnu_core.cameras.parts import summed_shape
from prnu_core.media.frame import Frame
from prnu_core.observation.observation import Observation
from prnu_core.observation.sums import fine_shape
from prnu_core.registration import stabilizers
from prnu_core.registration.placements import Placement, Placements

UNSPENT = "unspent"  # the name of a branch that no test of this pair can use


class Branch(NamedTuple):
    """One hypothesis, or several that are `alike`, with its `odds` against its siblings."""

    odds: float
    below: Tree | None = None
    alike: int = 1


@dataclass(frozen=True)
class Tree:
    """Hypotheses by name, which share one unit of probability in proportion to their odds."""

    branches: Mapping[Any, Branch]

    @cached_property
    def _total(self) -> float:
        return sum(branch.odds for branch in self.branches.values())

    def share(self, name: Hashable, *names_below: Hashable) -> float:
        """Return the probability of one hypothesis, given the names on the way down to it."""
        odds, below, alike = self.branches[name]
        further = below.share(*names_below) if below and names_below else 1.0
        return odds / self._total / alike * further

    def leaves(self) -> Iterator[tuple[tuple[Hashable, ...], int]]:
        """Yield the names that lead to each leaf, and how many hypotheses it stands for."""
        for name, (_, below, alike) in self.branches.items():
            for names, count in below.leaves() if below else [((), 1)]:
                yield (name, *names), alike * count


# A video keeps to one family of stabilizer, and so to one lens.
FAMILIES = Tree(
    {
        **{
            replace(hand, focal_widths=lens): Branch(0.05)
            for hand in (stabilizers.STEADY_HAND, stabilizers.MOVING_HAND)
            for lens in stabilizers.LENSES
        },
        stabilizers.ANY_PHONE: Branch(0.05),
        stabilizers.SHIFTING_EDITOR: Branch(0.08),
        stabilizers.RIGID_EDITOR: Branch(0.13),
        stabilizers.PROJECTIVE_EDITOR: Branch(0.16),
        stabilizers.BENDING_EDITOR: Branch(0.12),
        stabilizers.LARGE_WARP_EDITOR: Branch(0.06),
    }
)
# One anchor, a sum of several, an anchor and the frames after it, or some frames of the course.
ALONE, SUMMED, TRACKED, COURSE = 0.65, 0.15, 0.15, 0.1

# The tests at rest, whose odds were set on real phones' files. Denoising and compression spare the
# low band, so it has the larger share unless the sum is in full detail.
COARSE_BANDS = Tree({"low": Branch(0.7), "broad": Branch(0.3)})
FINE_BANDS = Tree({"low": Branch(0.2), "broad": Branch(0.8)})
VIDEO_SUMS = {
    "first_frame": Branch(0.08, COARSE_BANDS),
    "i_frames": Branch(0.04, COARSE_BANDS),
    "fine_i_frames": Branch(0.06, FINE_BANDS),
    "clip": Branch(0.06, COARSE_BANDS),
    "averaged_clip": Branch(0.66, COARSE_BANDS),
    "fine_clip": Branch(0.1, FINE_BANDS),
}
PHOTO_SUMS = Tree({"photo": Branch(0.8, FINE_BANDS), "first_frame": Branch(0.2, COARSE_BANDS)})

AT_REST, AT_REST_WITH_ROOM = 0.7, 0.1  # where the frame spans the sensor, and where it can move
EDITED = 0.03  # a video's zoom or a photo's crop
# A photo was zoomed about its centre, or cropped, or cropped and resized, in any of four turns.
CROPS = Tree(
    {
        "zoomed": Branch(0.4, alike=4),
        "cropped": Branch(0.4, alike=4),
        "resized": Branch(0.2, alike=4),
    }
)


@dataclass(frozen=True)
class Prior:
    """One pair's whole `tree`, and the subtrees that each of its placements has."""

    tree: Tree
    frame_sets: Tree
    sums: Tree

    @classmethod
    def of(cls, file: Observation, placements: Placements) -> Prior:
        frame_sets, sums = _frame_sets(file), _sums(file)
        at_rest = AT_REST if placements.has_no_room(file.stored) else AT_REST_WITH_ROOM
        moved = [*placements.moved, *placements.anywhere]
        unedited = _of_those_possible(
            moved=Branch(1 - at_rest, _of_placements(moved, frame_sets)),
            at_rest=Branch(at_rest, _of_placements(placements.resting, sums)),
        )
        edited = CROPS if file.is_photo else _of_placements(placements.zoomed, frame_sets)
        tree = _of_those_possible(
            unedited=Branch(1 - EDITED, unedited), edited=Branch(EDITED, edited)
        )
        return cls(tree, frame_sets, sums)

    def log_share_of_placement(self, placement: Placement) -> float:
        """Return the log share of all warps of all frames about this placement."""
        names = ("edited",) if placement.edited else ("unedited", "moved")
        return math.log(self.tree.share(*names, placement))

    def log_share_alone(self, placement: Placement, frame: Frame) -> float:
        return self._log_share_moved(placement, "alone", frame)

    def log_share_summed(self, placement: Placement, count: int) -> float:
        """Return the log share of any one set of so many I-frames."""
        return self._log_share_moved(placement, "summed", count)

    def log_share_of_course(self, placement: Placement, count: int) -> float:
        """Return the log share of any one set of so many frames of the file's `course`."""
        return self._log_share_moved(placement, "course", count)

    def log_share_tracked(self, placement: Placement, anchor: Frame) -> float:
        """Return the log share of the anchor with any one number of the frames after it."""
        return self._log_share_moved(placement, "tracked", anchor)

    def share_at_rest(self, placement: Placement, sum_name: str, band: str) -> float:
        """Return the share of one test at rest."""
        if placement.edited:  # one of too many crops to list, whose odds are its part of `CROPS`
            return self.tree.share("edited") * placement.odds * self.sums.share(sum_name, band)
        return self.tree.share("unedited", "at_rest", placement, sum_name, band)

    def _log_share_moved(self, placement: Placement, *frames: Hashable) -> float:
        return self.log_share_of_placement(placement) + math.log(self.frame_sets.share(*frames))


def _frame_sets(file: Observation) -> Tree:
    """Return the sets of frames that may hold the pattern.

    A frame's odds fall as 1/rank, and a run counts as the second frame. Each further frame in a sum
    halves its odds.
    """
    ranked = (file.anchors[0], *file.runs, *file.anchors[1:])
    alone = {frame: Branch(1 / rank, FAMILIES) for rank, frame in enumerate(ranked, 1)}
    summed = {
        count: Branch(2.0**-count, FAMILIES, alike=math.comb(len(ranked), count))
        for count in range(2, len(ranked) + 1)
    }
    tracked = {
        frame: alone[frame]._replace(alike=max(1, sum(map(len, after.runs))))
        for frame in file.anchors
        if (after := file.frames_after.get(frame.index))
    }
    course = {
        count: Branch(1, FAMILIES, alike=math.comb(len(file.course), count))
        for count in range(1, len(file.course) + 1)
    }
    return _of_those_possible(
        alone=Branch(ALONE, Tree(alone)),
        summed=Branch(SUMMED, Tree(summed)),
        tracked=Branch(TRACKED, Tree(tracked)),
        course=Branch(COURSE, Tree(course)),
    )


def _sums(file: Observation) -> Tree:
    if file.is_photo:
        return PHOTO_SUMS
    lacking = []
    if file.summed_at_rest[0].index != 0:
        lacking.append("first_frame")
    if fine_shape(file.stored) == summed_shape(file.stored):
        lacking.append("fine_i_frames")
    possible = {name: branch for name, branch in VIDEO_SUMS.items() if name not in lacking}
    return Tree({**possible, UNSPENT: Branch(sum(VIDEO_SUMS[name].odds for name in lacking))})


def _of_placements(placements: Sequence[Placement], below: Tree) -> Tree:
    return Tree({placement: Branch(placement.odds, below) for placement in placements})


def _of_those_possible(**branches: Branch) -> Tree:
    """Return a tree in which a branch with nothing below it leaves its share to the others."""
    return Tree(
        {name: each for name, each in branches.items() if each.below and each.below.branches}
    )
