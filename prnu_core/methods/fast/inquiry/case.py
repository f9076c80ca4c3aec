"""One file against one fingerprint: what has been tried, and the best fits so far."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from torch import Tensor

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.media.frame import Frame
from prnu_core.methods.fast.evidence import bayes
from prnu_core.methods.fast.evidence.bayes import Prior, Witness
from prnu_core.methods.fast.evidence.reference import Reference
from prnu_core.methods.fast.evidence.refine import Climb, refine
from prnu_core.methods.fast.frames.footage import Footage, members_of
from prnu_core.methods.fast.inquiry import rest
from prnu_core.methods.fast.inquiry.patterns import Patterns
from prnu_core.methods.fast.tiles.layout import Breadth
from prnu_core.methods.fast.views import View
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.timing import stage

# Natural logs of Bayes factors. They steer the effort; none of them enters the p-value.
WORTH_A_SECOND_LOOK = -7.0
DECISIVE = 25.0
SECOND_LOOK = Climb(starts=12, scatter_pixels=0.6, iterations=14)
MOST_SECOND_LOOKS = 5  # a partly right warp takes a few to spread over the frame


@dataclass(frozen=True)
class Finding:
    view: View
    frame: Frame
    witness: Witness
    log_evidence: float


class Case:
    def __init__(self, footage: Footage, fingerprint: Fingerprint, compute: Compute, key: int):
        self.footage, self.fingerprint, self.key = footage, fingerprint, key
        self.patterns = Patterns(fingerprint, footage.binning, compute)
        self.findings: dict[tuple[View, Frame], Finding] = {}
        self.resting: list[rest.Resting] = []
        self.searched: set[int] = set()
        self.roughest = -math.inf
        self.scanned = False
        self._aligned_a_scene = False

    @property
    def best(self) -> Finding | None:
        return max(self.findings.values(), key=lambda found: found.log_evidence, default=None)

    @property
    def best_resting(self) -> rest.Resting | None:
        return max(self.resting, key=lambda resting: resting.score, default=None)

    @property
    def shares_a_scene(self) -> bool:
        return self._aligned_a_scene or any(resting.set_aside for resting in self.resting)

    @property
    def void(self) -> bool:
        """Whether no reference is left whose scene the file does not show."""
        parts = self.fingerprint.parts
        return parts is not None and (
            self.shares_a_scene if parts.lone else parts.scenes == parts.count == 1
        )

    @property
    def decided(self) -> bool:
        found = self.best is not None and self.best.log_evidence > DECISIVE
        return found or self.void or any(resting.score > rest.CLEAR for resting in self.resting)

    def reference(self, view: View) -> Reference:
        return self.patterns.reference(view, self.footage.shape(view.turns))

    def try_at_rest(self, views: Sequence[View]) -> None:
        self.resting += rest.weigh_at_rest(self.footage, self.patterns, views)

    def consider(
        self, view: View, breadth: Breadth, proposals: Sequence[tuple[Frame, float, Tensor]]
    ) -> None:
        """Refine the proposals that may be worth it, most promising first."""
        self.scanned |= not view.given
        self.searched.update(m.index for frame, _, _ in proposals for m in members_of(frame))
        aside = self.patterns.aside
        for frame, rough, warp in sorted(proposals, key=lambda proposal: -proposal[1]):
            if self.patterns.aside != aside:  # the round is run again without that scene
                return
            self.roughest = max(self.roughest, rough + math.log(view.weight))
            if rough > breadth.promising and not self.decided:
                with stage("dense check"):
                    self._refine(view, frame, warp)

    def _refine(self, view: View, frame: Frame, warp: Tensor) -> None:
        reference, residual = self.reference(view), self.footage.residual(frame, view.turns)
        prior = Prior.of_anchor(reference.frame, warp.device)
        fit = refine(residual, reference, warp, prior, Climb())
        for _ in range(MOST_SECOND_LOOKS if fit.log_evidence > WORTH_A_SECOND_LOOK else 0):
            before, fit = fit, refine(residual, reference, fit.warp, prior, SECOND_LOOK)
            if fit.strength < 1.05 * before.strength or (fit.warp - before.warp).abs().max() < 1:
                break
        witness, log_weight = Witness(residual, fit), self.footage.log_weight(view, 1)
        evidence = float(fit.log_evidence) + log_weight
        # Neither a scene nor a periodic pattern may end the search.
        panel = self.patterns.panel(view) if evidence > WORTH_A_SECOND_LOOK else None
        if panel:
            strength, scenes = panel.weigh(reference.lay(residual, fit.warp))
            evidence = float(bayes.log_likelihood_ratio(strength) + fit.log_share) + log_weight
            if scenes:
                self._aligned_a_scene, self.roughest = True, -math.inf
                self.patterns.set_aside(scenes)
        elif evidence > DECISIVE:
            evidence = float(bayes.expected_log_bayes_factor([witness], reference)) + log_weight
        earlier = self.findings.get((view, frame))
        if earlier is None or evidence > earlier.log_evidence:
            self.findings[view, frame] = Finding(view, frame, witness, evidence)
