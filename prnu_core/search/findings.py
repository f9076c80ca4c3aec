"""A pair, and what has been tried and found for it. Each step returns new `Findings`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.placement import crop_to_photo, stored_to_turned
from prnu_core.evidence.guards import Guarded, Guards
from prnu_core.evidence.prior import Prior
from prnu_core.imaging.scenery import Picture
from prnu_core.imaging.warps import Matrix, centre_of, enlarging, project, translation
from prnu_core.media.frame import Frame
from prnu_core.observation.denoisers import require_same_denoiser
from prnu_core.observation.observation import Observation, members_of
from prnu_core.observation.residuals import Residuals
from prnu_core.observation.sums import CleanedSum
from prnu_core.registration import modes
from prnu_core.registration.correlator import Correlator
from prnu_core.registration.placements import Placement, Placements, placements_for
from prnu_core.registration.proposals import Proposal, Round
from prnu_core.registration.refine import AlignedFrame
from prnu_core.registration.scaled_fingerprint import ScaledFingerprint, ScaledParts
from prnu_core.registration.tiles.settings import RoundSettings
from prnu_core.runtime.compute import Compute
from prnu_core.search.effort import Effort, conditions_of
from prnu_core.search.rounds import rounds_of
from prnu_core.search.steps import DECISIVE, PROMISING

WHOLE = 0.9  # of the sensor's sides. A picture that spans less may be zoomed, or a video's frame.


@dataclass(frozen=True, eq=False)
class Pair:
    """One file and one fingerprint, with all that is fixed before their search begins."""

    residuals: Residuals
    scaled: ScaledFingerprint
    placements: Placements
    prior: Prior
    effort: Effort
    rounds: Mapping[str, RoundSettings]

    @classmethod
    def of(
        cls,
        residuals: Residuals,
        fingerprint: Fingerprint,
        effort: Effort,
        compute: Compute,
        placements: Placements | None = None,
    ) -> Pair:
        """Return the pair, by default with every placement that the effort allows.

        Raises if the fingerprint was made with another denoiser than the residuals.
        """
        made_by, own = fingerprint.denoiser, residuals.noise_filter.record
        require_same_denoiser(made_by, own, "the fingerprint")
        residuals = residuals.facing(fingerprint.shape)
        file = residuals.observation
        placements = placements or placements_for(file, fingerprint, rare=effort.rare_edits)
        scaled = ScaledFingerprint(fingerprint, file.stored, effort.search.room_pixels, compute)
        prior = Prior.of(file, placements)
        rounds = rounds_of(effort.search, file.useful_side)
        return cls(residuals, scaled, placements, prior, effort, rounds)

    def passes(self, gate: str) -> bool:
        """Return whether all conditions of a row's gate hold for this pair."""
        cannot_move = self.placements.has_no_room(self.file.stored)
        conditions = conditions_of(
            self.file, self.fingerprint, self.rounds["scan"].side, cannot_move
        )
        return all(conditions[name] for name in gate.split(", "))

    @property
    def file(self) -> Observation:
        return self.residuals.observation

    @property
    def fingerprint(self) -> Fingerprint:
        return self.scaled.fingerprint

    def guards(self, placement: Placement) -> Guards:
        """Return the guards for moved frames, which share no grid with the references."""
        origin, sides = self.fingerprint.origin, sorted(self.fingerprint.shape)
        spans = placement.geometry.scale * np.array(sorted(self.file.stored)) / sides
        are_photos = self.file.is_photo and not (origin and origin.videos)
        return Guards(are_photos=are_photos and spans.min() > WHOLE, without=self.effort.without)

    def frame_to_crop(self, placement: Placement, warp: Tensor) -> Matrix:
        """Return the homography nearest to a warp, from stored pixels to the geometry's crop."""
        frame_to_offsets, offsets_to_crop = self._around_warp(placement)
        homography = modes.nearest_homography(warp, self.file.shape(placement.turns))
        matrix: Matrix = offsets_to_crop @ np.linalg.inv(homography) @ frame_to_offsets
        return matrix / float(matrix[2, 2])

    def warp_of(self, placement: Placement, frame_to_crop: Matrix) -> Tensor:
        """Return the warp that is nearest to a homography such as `frame_to_crop` returns."""
        frame_to_offsets, offsets_to_crop = self._around_warp(placement)
        between = np.linalg.inv(offsets_to_crop) @ frame_to_crop @ np.linalg.inv(frame_to_offsets)
        frame = self.file.shape(placement.turns)
        points = modes.spread_over(frame)
        on_fingerprint = torch.tensor(project(between, points), device=self.scaled.compute.device)
        return modes.fit(on_fingerprint[None], points, frame)[0]

    def _around_warp(self, placement: Placement) -> tuple[Matrix, Matrix]:
        """Return the matrices that come before and after a warp, which is between two centres."""
        binning, (left, top, _, _) = enlarging(self.file.binning), self.scaled.box(placement)
        frame_to_offsets = (
            translation(*-centre_of(self.file.shape(placement.turns)))
            @ np.linalg.inv(binning)
            @ stored_to_turned(self.file.stored, placement.turns)
        )
        offsets_to_crop = (
            translation(-placement.geometry.left, -placement.geometry.top)
            @ binning
            @ translation(*np.add(centre_of(self.scaled.field_shape(placement)), (left, top)))
        )
        return frame_to_offsets, offsets_to_crop

    def for_guards(
        self, placement: Placement, frames: Sequence[Frame], aligned: Sequence[AlignedFrame]
    ) -> Correlator | ScaledParts:
        """Return what the guards weigh these frames against, once they are aligned."""
        against = self.scaled.for_guards(placement)
        if isinstance(against, Correlator):
            return against
        views = (
            (self.residuals.picture_of(frame), self.frame_to_crop(placement, own.fit.warp))
            for frame, own in zip(frames, aligned, strict=True)
        )
        return self.cleared(against, placement, views)

    def cleared(
        self, parts: ScaledParts, placement: Placement, views: Iterable[tuple[Picture, Matrix]]
    ) -> ScaledParts:
        """Return the parts, with those marked as `cleared` that show nothing of the `views`.

        A view is a small picture of a frame, with the homography that takes the frame to the crop.
        """
        hashes = self.fingerprint.parts and self.fingerprint.parts.scene_hashes
        if not hashes or "scene_hashes" in self.effort.without:
            return parts
        geometry = placement.geometry
        to_photo = crop_to_photo(geometry)
        views = ((picture, to_photo @ matrix) for picture, matrix in views)
        return replace(
            parts, cleared=hashes.unlike(views, self.file.stored, self.fingerprint.shape)
        )


@dataclass(frozen=True, eq=False)
class Candidate:
    """One frame or several with their refined warps, in one placement.

    `log_weight` is the prior's share for just these frames and that placement. A single frame that
    is strong enough to matter also has its `guarded` strength.
    """

    placement: Placement
    frames: tuple[Frame, ...]
    aligned_frames: tuple[AlignedFrame, ...]
    log_weight: float
    log_evidence: float
    guarded: Guarded | None = None


@dataclass(frozen=True)
class RestingTest:
    """One sum of frames in one band and placement. `score` is −log of its p-value."""

    placement: Placement
    sum_name: str
    summed: CleanedSum
    band: str
    guarded: Guarded
    strength: float
    score: float


@dataclass(frozen=True, eq=False)
class Findings:
    """All that the steps so far have tried and found for one pair."""

    pair: Pair

    # What has been tried.
    rounds: tuple[Round, ...] = ()
    followed: frozenset[int] = frozenset()  # the indices of the frames that tracks went through
    sought_crops: bool = False

    # What has been found.
    singles: Mapping[tuple[Placement, Frame], Candidate] = field(default_factory=dict)
    sums: Mapping[tuple[Candidate, ...], Candidate] = field(default_factory=dict)  # by their terms
    tracks: Mapping[Candidate, Candidate] = field(default_factory=dict)  # by their start
    courses: tuple[Candidate, ...] = ()
    resting: tuple[RestingTest, ...] = ()
    runners_up: tuple[Proposal, ...] = ()  # which have not been refined
    best_rough: float = -math.inf  # of any proposal, with its placement's prior
    guarded_warps: tuple[Guarded, ...] = ()  # of each refined warp that went through the guards
    aside: frozenset[int] = frozenset()  # the fingerprint's parts whose scene drew the search away

    @property
    def scaled(self) -> ScaledFingerprint:
        """The fingerprint as it is searched from now on."""
        return self.pair.scaled.without(self.aside)

    @property
    def frames_searched(self) -> set[int]:
        """The indices of all frames in which a warp was sought."""
        frames = (frame for round_ in self.rounds for frame in round_.frames)
        return {member.index for frame in frames for member in members_of(frame)} | self.followed

    @property
    def combined(self) -> list[Candidate]:
        return [*self.sums.values(), *self.tracks.values(), *self.courses]

    @property
    def best(self) -> Candidate | None:
        found = [*self.singles.values(), *self.combined]
        return max(found, key=lambda candidate: candidate.log_evidence, default=None)

    @property
    def promising(self) -> list[Candidate]:
        """The single frames that are worth more work, best first."""
        found = [each for each in self.singles.values() if each.log_evidence > PROMISING]
        return sorted(found, key=lambda candidate: -candidate.log_evidence)

    @property
    def best_resting(self) -> RestingTest | None:
        return max(self.resting, key=lambda test: test.score, default=None)

    @property
    def guarded(self) -> list[Guarded]:
        """What the guards made of each correlation, moved or at rest."""
        return [*self.guarded_warps, *(test.guarded for test in self.resting)]

    @property
    def shares_a_scene(self) -> bool:
        return any(each.scenes for each in self.guarded)

    @property
    def shares_a_mark(self) -> bool:
        """Whether a test of two photos showed a faint mark, which would pass another test."""
        return any("coarseness" in each.objections() for each in self.guarded)

    @property
    def is_void(self) -> bool:
        """Whether no reference is left whose scene the file does not show."""
        parts = self.pair.fingerprint.parts
        if parts is None:
            return False
        if parts.lone:  # they show one scene, whose plain areas count unless the file shows it too
            return self.shares_a_scene
        return parts.scenes == parts.count == 1  # one scene, with no plain area

    @property
    def is_decided(self) -> bool:
        """Whether no further step could change the answer."""
        best = self.best
        if best and best.log_evidence > DECISIVE:
            return True
        return self.is_void or any(test.score > DECISIVE for test in self.resting)
