"""One video against one fingerprint: the best fits so far, and the verdict."""

from __future__ import annotations

import math
import sys
import zlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from prnu_core import modes
from prnu_core.cleaning import remove_block_pattern, standardize
from prnu_core.compute import Compute
from prnu_core.evidence import bayes
from prnu_core.evidence.bayes import Prior, Witness
from prnu_core.evidence.reference import Reference
from prnu_core.evidence.refine import Climb, refine
from prnu_core.fingerprint import Fingerprint
from prnu_core.geometry import Geometry
from prnu_core.inquiry.footage import Footage, Run, members_of
from prnu_core.media.frame import Frame
from prnu_core.memo import MEMO
from prnu_core.methods.base import FrameMatch, Match
from prnu_core.search.tiles.layout import Breadth, Tiling
from prnu_core.search.tiles.propose import Windows
from prnu_core.search.tiles.surfaces import window_spectra
from prnu_core.timing import stage
from prnu_core.views import View, binned_to_full, stored_to_turned
from prnu_core.warps import Shape, centre_of, shrink, translation

# Natural logs of Bayes factors. They steer the effort; none of them enters the p-value.
WORTH_A_SECOND_LOOK = -7.0
DECISIVE = 25.0
SECOND_LOOK = Climb(starts=12, scatter_pixels=0.6, iterations=14)
MOST_SECOND_LOOKS = 5  # a partly right warp takes a few to spread over the frame
# The least that a search is credited with, so that pairs without a fit still have an order.
UNREFINED_DISCOUNT = 15.0
SINGLE_FRAME_WEIGHT = 0.75  # of the prior; the rest goes to sums of frames
TOO_SMALL_NOTE = "the fingerprint is far too small for this video, so nothing was searched"
SCALE_NOTE = "no geometry is known for this resolution, so the scale was searched, which is slower"


@dataclass(frozen=True)
class Finding:
    view: View
    frame: Frame
    witness: Witness
    log_evidence: float


class Case:
    def __init__(self, footage: Footage, fingerprint: Fingerprint, compute: Compute, key: int):
        self.footage, self.fingerprint, self.compute, self.key = footage, fingerprint, compute, key
        self.findings: dict[tuple[View, Frame], Finding] = {}
        self._searched: set[int] = set()
        self._roughest = -math.inf
        self._scanned = False
        self._photo: Tensor | None = None
        self._held: tuple[Geometry, Tensor] | None = None

    @property
    def best(self) -> Finding | None:
        return max(self.findings.values(), key=lambda found: found.log_evidence, default=None)

    @property
    def decided(self) -> bool:
        return self.best is not None and self.best.log_evidence > DECISIVE

    def crop_shape(self, view: View) -> Shape:
        left, top, right, bottom = self._box(view.geometry)
        return bottom - top, right - left

    def windows(self, view: View, tiling: Tiling, breadth: Breadth) -> Windows:
        def spectra(angle: float, log_scale: float) -> Tensor:
            def make() -> Tensor:
                return window_spectra(self._pattern(view), tiling, angle, log_scale)

            # A wide search has too many cells to keep.
            return make() if breadth.zoom else self._keep(view, (tiling, angle), make)

        return spectra

    def consider(
        self, view: View, breadth: Breadth, proposals: Sequence[tuple[Frame, float, Tensor]]
    ) -> None:
        """Refine the proposals that may be worth it, most promising first."""
        self._scanned |= not view.given
        self._searched.update(m.index for frame, _, _ in proposals for m in members_of(frame))
        for frame, rough, warp in sorted(proposals, key=lambda proposal: -proposal[1]):
            self._roughest = max(self._roughest, rough + math.log(view.weight))
            if rough > breadth.promising and not self.decided:
                with stage("dense check"):
                    self.refine(view, frame, warp)

    def refine(self, view: View, frame: Frame, warp: Tensor) -> None:
        reference, residual = self.reference(view), self.footage.residual(frame, view.turns)
        prior = Prior.of_anchor(reference.frame, warp.device)
        fit = refine(residual, reference, warp, prior, Climb())
        for _ in range(MOST_SECOND_LOOKS if fit.log_evidence > WORTH_A_SECOND_LOOK else 0):
            before, fit = fit, refine(residual, reference, fit.warp, prior, SECOND_LOOK)
            if fit.strength < 1.05 * before.strength or (fit.warp - before.warp).abs().max() < 1:
                break
        evidence = float(fit.log_evidence) + self._log_weight(view, 1)
        if evidence > DECISIVE:  # a periodic pattern must not end the search
            alone = bayes.expected_log_bayes_factor([Witness(residual, fit)], reference)
            evidence = float(alone) + self._log_weight(view, 1)
        earlier = self.findings.get((view, frame))
        if earlier is None or evidence > earlier.log_evidence:
            self.findings[view, frame] = Finding(view, frame, Witness(residual, fit), evidence)

    def verdict(self) -> Match:
        """Choose one set of frames, and only then draw its Bayes factor, once."""
        note = SCALE_NOTE if self._scanned else ""
        if not (analysed := len(self._searched)):
            return Match(score=-10 * UNREFINED_DISCOUNT, p_value=1.0, note=TOO_SMALL_NOTE)
        floor = min(self._roughest, 0.0) - UNREFINED_DISCOUNT
        if (best := self.best) is None:
            return Match(score=floor, p_value=1.0, frames_analysed=analysed, note=note)
        with stage("dense check"):
            reference = self.reference(best.view)
            chosen, expected = self._best_sum(best, reference)
            score = min(expected, 0.0)
            if expected > WORTH_A_SECOND_LOOK:
                prior = Prior.of_anchor(reference.frame, best.witness.fit.warp.device)
                witnesses = [finding.witness for finding in chosen]
                score = float(bayes.log_bayes_factor(witnesses, reference, prior, self._draw()))
                score += self._log_weight(best.view, len(chosen))
            frames = {m.index: m for f in chosen[::-1] for m in self._describe(f, reference)}
        score = max(score, floor)
        return Match(
            score=score,
            p_value=max(math.exp(-max(score, 0.0)), sys.float_info.min),
            frames=tuple(frames[index] for index in sorted(frames)),
            frames_analysed=analysed,
            geometry=best.view.geometry,
            note=note,
        )

    def reference(self, view: View) -> Reference:
        frame = self.footage.shape(view.turns)
        return Reference(
            self._pattern(view), frame, lambda name, make: self._keep(view, name, make)
        )

    def _describe(self, finding: Finding, reference: Reference) -> Iterator[FrameMatch]:
        view, fit, factor = finding.view, finding.witness.fit, self.footage.binning
        frame, (left, top, _, _) = self.footage.shape(view.turns), self._box(view.geometry)
        centred = np.linalg.inv(modes.nearest_homography(fit.warp, frame))
        matrix = (
            translation(-view.geometry.left, -view.geometry.top)
            @ binned_to_full(factor)
            @ translation(*np.add(centre_of(self.crop_shape(view)), (left, top)))
            @ centred
            @ translation(*-centre_of(frame))
            @ np.linalg.inv(binned_to_full(factor))
            @ stored_to_turned(self.footage.stored, view.turns)
        )
        # A run's own frames are worth listing only if it holds the pattern.
        listed = isinstance(finding.frame, Run) and finding.log_evidence > 0
        for member in members_of(finding.frame)[: None if listed else 1]:
            strength = fit.strength
            if listed:
                laid = reference.lay(self.footage.extract(member, view.turns), fit.warp)
                strength = reference.strength(laid)
            pce = float(strength * strength.abs())
            yield FrameMatch(member.index, member.kind, pce, matrix / matrix[2, 2])

    def _best_sum(self, best: Finding, reference: Reference) -> tuple[list[Finding], float]:
        """Add the view's other frames to the best one, for as long as each pays for its search."""
        chosen, expected = [best], best.log_evidence
        others = [f for f in self.findings.values() if f.view == best.view and f is not best]
        for other in sorted(others, key=lambda finding: -finding.log_evidence):
            if expected > DECISIVE or other.log_evidence < WORTH_A_SECOND_LOOK:
                break
            witnesses = [finding.witness for finding in (*chosen, other)]
            summed = float(bayes.expected_log_bayes_factor(witnesses, reference))
            summed += self._log_weight(best.view, len(witnesses))
            if summed > expected:
                chosen, expected = [*chosen, other], summed
        return chosen, expected

    def _draw(self) -> int:
        """A seed of this video's own, so that one unlucky draw does not tilt every p-value."""
        return zlib.crc32(self.footage.anchors[0].luma.tobytes() + str(self.key).encode())

    def _log_weight(self, view: View, frames: int) -> float:
        """The prior weight of one set of so many frames, among all that could have been chosen."""
        count = self.footage.candidates
        share = SINGLE_FRAME_WEIGHT if frames == 1 else (1 - SINGLE_FRAME_WEIGHT) / (count - 1)
        return math.log(view.weight * share) - math.log(math.comb(count, frames))

    def _box(self, geometry: Geometry) -> tuple[int, int, int, int]:
        left, top, right, bottom = (edge // self.footage.binning for edge in geometry.box)
        return left, top, right, bottom

    def _pattern(self, view: View) -> Tensor:
        def make() -> Tensor:
            with stage("fingerprint spectra"):
                photo = self._photo
                if photo is None:
                    photo = self.fingerprint.pattern.to(self.compute.device).float()
                    photo = remove_block_pattern(photo)
                    self._photo = None if view.given else photo  # for the next scale
                scale = view.geometry.scale * self.footage.binning
                return standardize(shrink(photo, scale, self._box(view.geometry)))

        if self._held is None or self._held[0] != view.geometry:
            self._held = view.geometry, self._keep(view, "pattern", make)
        return self._held[1]

    def _keep(self, view: View, name: Hashable, make: Callable[[], Tensor]) -> Tensor:
        if not view.given:
            return make()
        key = self.fingerprint.digest, view.geometry, self.footage.binning, self.compute.device
        return MEMO.get((key, name), make, self.compute.memory_bytes // 2)
