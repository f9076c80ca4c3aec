"""The kinds of step in a pair's search. They are plain values, and `driver` carries them out.

`placements` names a group of the pair's `Placements`, and `round` one of those in `rounds.py`.
`frames` are places among the file's anchors, of which the best is 0.
"""

from __future__ import annotations

from dataclasses import dataclass

# Natural logs of Bayes factors. They steer the effort, and none of them enters the p-value.
PROMISING = -7.0  # worth more work. A lower bar finds fainter frames, and slows wrong cameras.
NEAR_A_MATCH = -3.0  # worth the costliest work, because few wrong cameras get this far
DECISIVE = 25.0  # ends the search. A match needs 9.2, so the final draw cannot undo this.


@dataclass(frozen=True)
class SearchTiles:
    """Search these frames in each placement, and refine the proposals that stand out."""

    round: str
    placements: str
    frames: range


@dataclass(frozen=True)
class SearchRun:
    """Search the sum of a run of consecutive frames, if the file has one."""

    round: str
    placements: str


@dataclass(frozen=True)
class ScanScales:
    """Search placements that differ in scale, several to a round, and then the best one closely."""

    round: str
    placements: str
    frames: range


@dataclass(frozen=True)
class SearchCourse:
    """Search the frames of the file's `course` together, if it has one."""

    round: str
    placements: str


@dataclass(frozen=True)
class CheckAtRest:
    """Test one of the sums that `evidence/prior.py` names, in each resting placement.

    A costly sum has `bars`. The best test of the sums that it comes `after` must exceed the first
    bar, in deviations, and its own first 8 and 24 predicted frames any further ones. If a clip is
    `always_without_room`, the bars do not apply where no stabilizer can have moved the frame.
    """

    sum: str
    after: tuple[str, ...] = ()
    bars: tuple[float, ...] = ()
    always_without_room: bool = False


@dataclass(frozen=True)
class CheckCrops:
    """Find where a cropped or zoomed photo may lie, and test it there."""


@dataclass(frozen=True)
class RefineRunnersUp:
    """Refine the best few of the proposals that did not stand out."""

    count: int


@dataclass(frozen=True)
class Combine:
    """Sum the promising frames and track the best. Near a match, search the others finely."""


Step = (
    SearchTiles
    | SearchRun
    | ScanScales
    | SearchCourse
    | CheckAtRest
    | CheckCrops
    | RefineRunnersUp
    | Combine
)
