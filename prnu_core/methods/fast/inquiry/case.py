"""One file against one fingerprint: what has been tried, and the best fits so far."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.media.frame import Frame
from prnu_core.methods.fast import modes
from prnu_core.methods.fast.evidence import bayes
from prnu_core.methods.fast.evidence.bayes import Witness
from prnu_core.methods.fast.evidence.panel import weigh
from prnu_core.methods.fast.evidence.priors import Prior
from prnu_core.methods.fast.evidence.reference import Checked, Reference
from prnu_core.methods.fast.evidence.refine import Climb, refine
from prnu_core.methods.fast.frames.footage import Footage, members_of
from prnu_core.methods.fast.inquiry import rest
from prnu_core.methods.fast.inquiry.cropped import cropped_views
from prnu_core.methods.fast.inquiry.patterns import Patterns
from prnu_core.methods.fast.search import Search
from prnu_core.methods.fast.tiles.breadths import Breadth, Breadths
from prnu_core.methods.fast.views import View
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.timing import stage

# Natural logs of Bayes factors. They steer the effort; none of them enters the p-value.
WORTH_A_SECOND_LOOK = -7.0
DECISIVE = 25.0
SECOND_LOOK = Climb(starts=6, scatter_pixels=0.6, iterations=14)
MOST_SECOND_LOOKS = 5  # a partly right warp takes a few to spread over the frame


@dataclass(frozen=True, eq=False)
class Proposal:
    """The `warp` is for `view`, but the frame's own scale may be that of any `neighbours`."""

    view: View
    neighbours: tuple[View, ...]
    frame: Frame
    rough: float
    warp: Tensor


@dataclass(frozen=True, eq=False)
class Finding:
    """One frame or several, in one view. `log_weight` is the prior's for choosing just these."""

    view: View
    frames: tuple[Frame, ...]
    witnesses: tuple[Witness, ...]
    log_weight: float
    log_evidence: float
    checked_strength: Tensor | None = None  # of a single frame, if it was strong enough to check


class Case:
    def __init__(
        self, footage: Footage, fingerprint: Fingerprint, search: Search, compute: Compute, key: int
    ):
        self.footage, self.fingerprint, self.key = footage, fingerprint, key
        self.patterns = Patterns(fingerprint, footage.stored, search.room_pixels, compute)
        self.breadths = Breadths.of(search)
        self.findings: dict[tuple[View, Frame], Finding] = {}  # of single frames
        self.teams: dict[tuple[str, tuple[Finding, ...]], Finding] = {}
        self.resting: list[rest.Resting] = []
        self.sought_crops = self.sought_resized = False
        self.searched: set[int] = set()
        self.tried: set[tuple[View, Breadth]] = set()
        self.done: set[tuple[View, Breadth, Frame]] = set()
        self.roughest = -math.inf
        self.scanned = False
        self._shelved: list[Proposal] = []
        self._checks_of_warps: list[Checked] = []
        self._aligned_a_scene = False

    @property
    def best(self) -> Finding | None:
        found = (*self.findings.values(), *self.teams.values())
        return max(found, key=lambda finding: finding.log_evidence, default=None)

    @property
    def leads(self) -> list[Finding]:
        """The single frames that are worth more work, best first."""
        leads = (f for f in self.findings.values() if f.log_evidence > WORTH_A_SECOND_LOOK)
        return sorted(leads, key=lambda finding: -finding.log_evidence)

    @property
    def best_resting(self) -> rest.Resting | None:
        return max(self.resting, key=lambda resting: resting.score, default=None)

    @property
    def checks(self) -> list[Checked]:
        """Of every correlation that was strong enough to matter."""
        return self._checks_of_warps + [each.checked for each in self.resting if each.checked]

    @property
    def shares_a_scene(self) -> bool:
        return self._aligned_a_scene or any(resting.scenes for resting in self.resting)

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

    def try_at_rest(self, views: Sequence[View], *, thorough: bool) -> None:
        self.resting += rest.weigh_at_rest(self.footage, self.patterns, views, thorough=thorough)

    def try_cropped(self, *, thorough: bool) -> None:
        """For a photo. A search that a reference's scene drew away is made again without it."""
        before = None
        while before != self.patterns.aside and not self.decided:
            before, self.sought_crops = self.patterns.aside, True
            # That takes seconds, so it is spared a photo that is as its camera stored it.
            self.sought_resized = thorough and not self.footage.as_shot
            for view in cropped_views(self.footage, self.patterns, resized=self.sought_resized):
                earlier = len(self.resting)
                self.try_at_rest([view], thorough=thorough)
                if self.decided:
                    return
                self.patterns.set_aside([n for new in self.resting[earlier:] for n in new.scenes])

    def consider(self, proposals: Sequence[Proposal], breadth: Breadth) -> None:
        """Refine one round's proposals that may be worth it, most promising first."""
        self.searched.update(m.index for each in proposals for m in members_of(each.frame))
        self.tried.update((v, breadth) for p in proposals for v in p.neighbours or (p.view,))
        aside = self.patterns.aside
        for proposal in sorted(proposals, key=lambda proposal: -proposal.rough):
            if self.patterns.aside != aside:  # the round is run again without that scene
                return
            self.scanned |= not (proposal.view.given or proposal.view.edited)
            self.roughest = max(self.roughest, proposal.rough + math.log(proposal.view.weight))
            if proposal.rough > breadth.promising:
                self._refine(proposal)
            else:
                self._shelved.append(proposal)

    def reconsider(self, count: int) -> None:
        """Refine the best few of the proposals that did not stand out by themselves."""
        shelved, self._shelved = self._shelved, []
        for proposal in sorted(shelved, key=lambda proposal: -proposal.rough)[:count]:
            self._refine(proposal)

    def _refine(self, proposal: Proposal) -> None:
        if self.decided:
            return
        with stage("dense check"):
            finding = self._climb(proposal.frame, *self._placed(proposal))
        earlier = self.findings.get((finding.view, proposal.frame))
        if earlier is None or finding.log_evidence > earlier.log_evidence:
            self.findings[finding.view, proposal.frame] = finding

    def _placed(self, proposal: Proposal) -> tuple[View, Tensor]:
        """The neighbour whose scale is nearest to the frame's own, and the warp for that."""
        view, warp = proposal.view, proposal.warp
        if not proposal.neighbours:
            return view, warp
        frame = self.footage.shape(view.turns)
        scale = view.geometry.scale / (1 + float(warp[modes.ZOOM]) / (max(frame) / 2))
        nearest = min(proposal.neighbours, key=lambda other: abs(other.geometry.scale - scale))
        shift = self.patterns.centre(view) - self.patterns.centre(nearest)
        shift /= nearest.geometry.scale * self.footage.binning
        ratio = view.geometry.scale / nearest.geometry.scale
        return nearest, modes.restated(warp, ratio, shift, frame)

    def _climb(self, frame: Frame, view: View, warp: Tensor) -> Finding:
        reference, residual = self.reference(view), self.footage.residual(frame, view.turns)
        prior = Prior.of_anchor(reference.frame, warp.device)
        fit = refine(residual, reference, warp, prior, Climb())
        fitted, moved = torch.stack([fit.log_evidence, (fit.warp - warp).abs().max()]).tolist()
        settled = fitted > bayes.OVERWHELMING and moved < 2
        if fitted > WORTH_A_SECOND_LOOK and not settled:
            for _ in range(MOST_SECOND_LOOKS):
                before, fit = fit, refine(residual, reference, fit.warp, prior, SECOND_LOOK)
                stalled = fit.strength < 1.05 * before.strength
                if stalled | ((fit.warp - before.warp).abs().max() < 1):
                    break
            fitted = float(fit.log_evidence)
        witness = Witness(residual, fit, frame.index)
        log_weight = math.log(view.weight) + self.footage.log_weight_alone(frame)
        evidence = fitted + log_weight
        # What is not a sensor's pattern must not end the search.
        panel = self.patterns.panel(view) if evidence > WORTH_A_SECOND_LOOK else None
        strength = None
        if panel or evidence > 0:
            weighed = weigh(reference.lay(residual, fit.warp), reference, panel)
            strength = weighed.strength
            evidence = float(bayes.log_likelihood_ratio(strength) + fit.log_share) + log_weight
            if weighed.checked:
                self._checks_of_warps.append(weighed.checked)
            if weighed.scenes:
                self._aligned_a_scene, self.roughest, self._shelved = True, -math.inf, []
                self.patterns.set_aside(weighed.scenes)
        return Finding(view, (frame,), (witness,), log_weight, evidence, strength)
