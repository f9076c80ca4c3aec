"""The kinds of step in a pair's search. They are plain values, and `loop` carries them out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from prnu_core.media.frame import Frame
from prnu_core.registration.placements import Placement
from prnu_core.registration.tiles.rounds import RoundSettings
from prnu_core.search.state import Candidate


@dataclass(frozen=True)
class SearchTiles:
    """Search these frames in each placement, and refine the proposals that stand out."""

    placements: Sequence[Placement]
    settings: RoundSettings
    frames: Sequence[Frame]


@dataclass(frozen=True)
class ScanScales:
    """`SearchTiles` for placements that differ in scale, several to one round."""

    placements: Sequence[Placement]
    settings: RoundSettings
    frames: Sequence[Frame]


@dataclass(frozen=True)
class CheckAtRest:
    """Test whether the frames match as they lie, in the middle of each placement."""

    placements: Sequence[Placement]
    thorough: bool


@dataclass(frozen=True)
class CheckCrops:
    """Find where a cropped or zoomed photo may lie, and test it there."""

    thorough: bool


@dataclass(frozen=True)
class RefineRunnersUp:
    """Refine the best few of the proposals that did not stand out."""

    count: int


@dataclass(frozen=True)
class Combine:
    """Sum the best frames, and track so many of those whose log evidence is above `least`.

    If the best candidate then comes near a match, the other frames are `then_searched`.
    """

    tracks: int
    least: float
    then_searched: RoundSettings | None


# The schedule does not list the rest. They follow from what the steps above find.


@dataclass(frozen=True)
class Round:
    """One tile search of a few frames in one placement. Rounds of many pairs run as a batch."""

    placement: Placement
    settings: RoundSettings
    frames: tuple[Frame, ...]
    neighbours: tuple[Placement, ...] = ()  # the scales that it spans, its own among them


@dataclass(frozen=True)
class SearchBestScale:
    """After a scan, search more frames at the best candidate's scale, if the scan found it."""

    earlier: frozenset[Candidate]  # those from before the scan


@dataclass(frozen=True)
class SearchFinely:
    """Search a frame in full detail and `then` combine, unless it is near a match already."""

    placement: Placement
    settings: RoundSettings
    frame: Frame
    then: Combine


Step = (
    SearchTiles
    | ScanScales
    | CheckAtRest
    | CheckCrops
    | RefineRunnersUp
    | Combine
    | Round
    | SearchBestScale
    | SearchFinely
)
