"""One file against one fingerprint: what has been tried, and the best fits so far."""

from __future__ import annotations

import math
from dataclasses import dataclass

from torch import Tensor

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.evidence.bayes import AlignedFrame
from prnu_core.evidence.leave_one_out import GuardedStrength
from prnu_core.media.frame import Frame
from prnu_core.observation.residuals import PreparedVideo
from prnu_core.registration.correlator import Checked
from prnu_core.registration.placements import Placement
from prnu_core.registration.scaled_fingerprint import ScaledFingerprint
from prnu_core.registration.tiles.rounds import Rounds, RoundSettings
from prnu_core.runtime.compute import Compute
from prnu_core.search import at_rest
from prnu_core.search.settings import Search

# Natural logs of Bayes factors. They steer the effort, and none of them enters the p-value.
PROMISING = -7.0  # worth more work. A lower bar finds fainter frames, and slows wrong cameras.
NEAR_A_MATCH = -3.0  # worth the costliest work, because few wrong cameras get this far
DECISIVE = (
    25.0  # ends the search. It is far above a match at 9.2, so the final draw cannot undo it.
)


@dataclass(frozen=True, eq=False)
class Proposal:
    """A warp from the tile search, with its `rough` log evidence.

    The `warp` is for the `placement`, but the frame's own scale may be that of any `neighbours`.
    """

    placement: Placement
    neighbours: tuple[Placement, ...]
    frame: Frame
    rough: float
    warp: Tensor


@dataclass(frozen=True, eq=False)
class Candidate:
    """One frame or several with their refined warps, in one placement.

    `log_weight` is the prior's for choosing just these frames and that placement. A single frame
    that is strong enough to matter also has its `guarded` strength.
    """

    placement: Placement
    frames: tuple[Frame, ...]
    aligned_frames: tuple[AlignedFrame, ...]
    log_weight: float
    log_evidence: float
    guarded: GuardedStrength | None = None


class PairSearch:
    """Only `loop` changes it."""

    def __init__(
        self,
        video: PreparedVideo,
        fingerprint: Fingerprint,
        search: Search,
        compute: Compute,
        seed: int,
    ) -> None:
        self.video, self.fingerprint, self.seed = video, fingerprint, seed
        self.scaled = ScaledFingerprint(fingerprint, video, search.room_pixels, compute)
        self.rounds = Rounds.of(search)

        # What has been found.
        self.candidates: dict[tuple[Placement, Frame], Candidate] = {}  # each frame's best
        self.sums: dict[tuple[Candidate, ...], Candidate] = {}  # by the candidates that they add
        self.tracks: dict[Candidate, Candidate] = {}  # by the candidate that they start from
        self.resting: list[at_rest.RestingTest] = []
        self.runners_up: list[Proposal] = []  # which have not been refined
        self.best_rough = -math.inf  # of any proposal, with its placement's prior
        self.checks_of_warps: list[Checked] = []
        self.aligned_a_scene = False

        # What has been tried.
        self.finished_rounds: set[tuple[Placement, RoundSettings, Frame]] = set()
        self.frames_searched: set[int] = set()  # their indices
        self.ranges_searched: set[tuple[Placement, RoundSettings]] = set()
        self.sought_scale = self.sought_crops = self.sought_resized = False

    @property
    def combined(self) -> list[Candidate]:
        return [*self.sums.values(), *self.tracks.values()]

    @property
    def best(self) -> Candidate | None:
        found = [*self.candidates.values(), *self.combined]
        return max(found, key=lambda candidate: candidate.log_evidence, default=None)

    @property
    def promising(self) -> list[Candidate]:
        """The single frames that are worth more work, best first."""
        found = [each for each in self.candidates.values() if each.log_evidence > PROMISING]
        return sorted(found, key=lambda candidate: -candidate.log_evidence)

    @property
    def best_resting(self) -> at_rest.RestingTest | None:
        return max(self.resting, key=lambda test: test.score, default=None)

    @property
    def checks(self) -> list[Checked]:
        """Of every correlation that was strong enough to matter."""
        return self.checks_of_warps + [test.checked for test in self.resting if test.checked]

    @property
    def shares_a_scene(self) -> bool:
        return self.aligned_a_scene or any(test.scenes for test in self.resting)

    @property
    def is_void(self) -> bool:
        """Whether no reference is left whose scene the file does not show."""
        parts = self.fingerprint.parts
        if parts is None:
            return False
        if parts.lone:  # they show one scene, whose plain areas count unless the file shows it too
            return self.shares_a_scene
        return parts.scenes == parts.count == 1  # one scene, with no plain area

    @property
    def is_decided(self) -> bool:
        if self.best and self.best.log_evidence > DECISIVE:
            return True
        return self.is_void or any(test.score > at_rest.CLEAR for test in self.resting)
