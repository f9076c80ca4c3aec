"""The guards against a correlation that comes from something else than a sensor.

Every correlation that can become a match or a link goes through `Guards.weigh`, at rest and moved:
in the default method, `identify`, calibration and `link`, and between `enroll`'s videos. A guard
can only lower a strength, so the p-value stays a bound.

To add a guard that all of them get, compute the deviations that it takes off in `Guards._check`,
and put them in `losses` under a new name. List that name in `GUARDS` of `search/effort.py`, so that
it can be ablated. If the user should hear of a large loss, give it a sentence in `NOTES`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from prnu_core.evidence import sensor_traits
from prnu_core.evidence.shared_scene import WORTH_A_CHECK, standing_out, without_scenes
from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.filters import fast_shape, pad_to
from prnu_core.imaging.hot_spots import hot_spots
from prnu_core.imaging.repeats import Repeats, repeating_part, repeats_of
from prnu_core.imaging.warps import shape_of
from prnu_core.registration.correlator import Correlator, correlate, energy_of
from prnu_core.registration.scaled_fingerprint import ScaledParts
from prnu_core.runtime.lockstep import batched

OWN_PEAK = 5  # pixels around the true shift
OTHER_PEAK_FACTOR = 1.5  # a single other peak may be all that shows of a pattern that repeats
# Deviations that are taken off for what is too faint to measure. In the benchmark's videos, the
# marks that an overlay's mask misses add about 0.5.
ALLOWANCES = {"faint_overlay": 1.0, "faint_repeats": 1.5}
# In deviations: a correlation that could have become a match, and a loss that chance seldom causes.
NOTABLE_STRENGTH, NOTABLE_LOSS = 4.5, 2.5
NOTES = {
    "hot_spots": (
        "small areas agree far better than the rest, as shared text or a logo would, so they were "
        "masked"
    ),
    "repeats": (
        "both sides share a pattern that repeats, which a sensor's does not, so it was not counted"
    ),
    "symmetry": (
        "both sides share a symmetric pattern, such as the rings of a lens's correction, so it was "
        "not counted"
    ),
    "pasting": (
        "an area is nearly the same on both sides, as a pasted background or sky is, so only the "
        "areas that agree least count"
    ),
    "coarseness": (
        "both sides agree only in their coarse detail, as under a shared watermark or texture, so "
        "it was not counted"
    ),
}


@dataclass(frozen=True)
class Guarded:
    """The `strength` that counts, and what the guards took off the `raw` one, in deviations.

    `scenes` are the fingerprint's parts whose scene the file shows. A correlation that is too weak
    to matter is spared the costly guards, and has no `losses`.
    """

    strength: Tensor
    raw: Tensor
    losses: Mapping[str, Tensor] = field(default_factory=dict)
    scenes: list[int] = field(default_factory=list)

    def objections(self) -> list[str]:
        """Return the name of each guard that took much from what could have been a match."""
        if not (self.losses and (raw := float(self.raw)) > NOTABLE_STRENGTH):
            return []
        notable = max(0.1 * raw, NOTABLE_LOSS)
        return [name for name in NOTES if float(self.losses.get(name, 0)) > notable]

    def notes(self) -> list[str]:
        """Return a sentence for each of the `objections`."""
        return [NOTES[name] for name in self.objections()]


@dataclass(frozen=True)
class _Pattern:
    """A correlator's pattern, and all that the guards derive from it alone."""

    pattern: Tensor
    spectrum: Tensor
    repeats: Repeats
    centre: Tensor  # of symmetry, as a `shift_of_half_turn`

    @classmethod
    def of(cls, correlator: Correlator) -> _Pattern:
        spectrum, shape, keep = correlator.spectrum(), correlator.shape, correlator.keep
        repeats = keep("repeats", lambda: repeats_of(spectrum, shape))
        centre = keep("centre", lambda: sensor_traits.shift_of_half_turn(spectrum, shape))
        return cls(correlator.pattern, spectrum, repeats, centre)


@dataclass(frozen=True, kw_only=True)
class Guards:
    """The guards, and what they must know of the two sides.

    Files that lie on each other at rest may share their codec's `grid`, of so many pixels. An
    overlay may have been masked in them, or a short period taken out, and each leaves a trace.
    Two sides that `are_photos` of the whole sensor must agree in their fine detail too.
    An ablation runs `without` some guards, and then no p-value holds.
    """

    grid: int = 0
    had_overlay: bool = False
    had_period: bool = False
    are_photos: bool = False
    without: frozenset[str] = frozenset()

    def weigh(
        self,
        laid: Tensor,
        against: Correlator | ScaledParts,
        pieces: Iterable[Tensor] = (),
        *,
        checked_from: float = WORTH_A_CHECK,
    ) -> Guarded:
        """Return the strength with which a residual holds a sensor's pattern, as it is `laid`.

        If it is a sum of frames, `pieces` are sums of a few of them. Against parts, a strength
        below `checked_from` is spared the costly guards.
        """
        if isinstance(against, Correlator):
            guarded, _, _ = self._check(laid, _Pattern.of(against))
        else:
            if "shared_scene" in self.without:
                against = ScaledParts(against.patterns)
            left = without_scenes(laid, against, pieces)
            guarded = Guarded(left.strength, left.strength, scenes=left.scenes)
            if left.strength > checked_from:
                checked = self._check_parts(laid, against, left.kept)
                strength = torch.minimum(left.strength, checked.strength)
                guarded = replace(checked, strength=strength, scenes=left.scenes)
        traces = {"faint_overlay": self.had_overlay, "faint_repeats": self.had_period}
        allowance = sum(ALLOWANCES[n] for n in traces.keys() - self.without if traces[n])
        return replace(guarded, strength=guarded.strength - allowance) if allowance else guarded

    @batched
    def _check(self, laid: Tensor, known: _Pattern) -> tuple[Guarded, Tensor, Tensor]:
        """Take off what cannot be a sensor's pattern, which is everywhere and has one shift.

        Also returns by how much the best other shift stands above chance, and that shift (y, x).
        """
        pattern, shape = known.pattern, shape_of(known.pattern)
        products = laid * pattern
        kept = 1 - hot_spots(products)
        elsewhere, cross, deviation = correlate(laid * kept, pattern, known.spectrum)
        widening = ((energy_of(products) + TINY) / (energy_of(products * kept) + TINY)).sqrt()
        raw_deviation = deviation * widening
        raw = products.sum() / raw_deviation
        traits = {
            "symmetry": sensor_traits.loss_for_symmetry(laid, pattern, known.centre, raw_deviation),
            "pasting": sensor_traits.loss_for_pasting(laid, pattern, kept, elsewhere),
        }
        if self.are_photos:
            traits["coarseness"] = sensor_traits.loss_for_coarseness(cross, shape, raw)

        surface = torch.fft.irfft2(cross, fast_shape(shape), norm="forward")
        repeating = repeating_part(surface, known.repeats, shape)
        surface = surface.abs_().roll((OWN_PEAK, OWN_PEAK), (0, 1))
        surface[: 2 * OWN_PEAK + 1, : 2 * OWN_PEAK + 1] = 0
        if self.grid and "codec_grid" not in self.without:  # chance is wider at its multiples
            on_grid = surface[OWN_PEAK :: self.grid, OWN_PEAK :: self.grid]
            narrowing = (deviation / on_grid.square().flatten()[1:].mean().sqrt()).clamp(max=1)
            raw, elsewhere = raw * narrowing, elsewhere * narrowing
            deviation = deviation / narrowing
        highest, row = surface.amax(1).max(0)
        column = surface.index_select(0, row[None]).argmax()
        by_chance = math.sqrt(2 * math.log(surface.numel())) - 0.2
        excess = (highest / deviation - by_chance).clamp(min=0)
        shift = torch.stack([row, column]) - OWN_PEAK

        losses = {
            "hot_spots": (raw - elsewhere).clamp(min=0),
            "repeats": repeating / deviation,
            "other_peak": (OTHER_PEAK_FACTOR * excess - repeating / deviation).clamp(min=0),
            **traits,
        }
        losses = {name: loss for name, loss in losses.items() if name not in self.without}
        return Guarded(raw - sum(losses.values()), raw, losses), excess, shift

    def _check_parts(self, laid: Tensor, parts: ScaledParts, kept: list[int]) -> Guarded:
        """Apply `_check` to the sum of the `kept` parts.

        A scene that matches at another shift is no pattern that repeats, so its part is left out.
        """
        while True:
            total = torch.zeros_like(laid)
            for number in kept:
                total += parts.patterns[number]
            known = _Pattern.of(Correlator(total, shape_of(laid)))
            checked, excess, shift = self._check(laid, known)
            if not (parts.scenes and excess > 0.5):
                return checked
            moved = pad_to(laid, fast_shape(laid.shape)).roll(shift.tolist(), (0, 1))
            _, scenes = standing_out(pad_to(moved, shape_of(laid)), parts)
            others = [number for number in kept if number not in scenes]
            if not others or others == kept:
                return checked
            kept = others
