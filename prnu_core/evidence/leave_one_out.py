"""The strength of a match that no scene among the references can have caused."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from prnu_core.imaging.chance import block_strength, block_sums
from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.filters import fast_shape, pad_to
from prnu_core.imaging.warps import shape_of
from prnu_core.registration.correlator import Checked, Correlator

# Lower bars catch fainter shared scenes, and set more parts of the true camera aside.
# A part stands out when it exceeds the others' median by this factor and this many deviations.
OUTLIER_FACTOR, OUTLIER_MARGIN = 2.5, 3.5
WORTH_A_CHECK = 1.5  # deviations: below this, no p-value is small
SURE = 6.0  # deviations of a part that stands out, from which it is called a shared scene


@dataclass(frozen=True)
class GuardedStrength:
    """`scenes` are the parts whose scene the file shows. A weak correlation is not `checked`."""

    strength: Tensor
    scenes: list[int]
    checked: Checked | None


def guarded_strength(
    laid: Tensor,
    correlator: Correlator,
    leave_one_out: LeaveOneOut | None,
    pieces: Iterable[Tensor] = (),
) -> GuardedStrength:
    """The strength that counts, whether or not the references have scenes to guard against."""
    if leave_one_out:
        return leave_one_out.weigh(laid, pieces)
    checked = correlator.checked(laid)
    return GuardedStrength(checked.strength, [], checked)


@dataclass(frozen=True)
class LeaveOneOut:
    """`parts` (P, H, W) have been through `standardize_parts`. The last `scenes` hold one each."""

    parts: Tensor
    scenes: int
    lone: bool = False

    def weigh(
        self,
        laid: Tensor,
        pieces: Iterable[Tensor] = (),
        *,
        grid: int = 0,
        checked_from: float = WORTH_A_CHECK,
    ) -> GuardedStrength:
        """The correlation that is left without the part that helps most.

        `laid` may be a sum of frames that show several scenes. Each further part that stands out
        in it, or in one of its `pieces`, goes too. `grid` is the codec's period, if both share it.
        A correlation below `checked_from` deviations is spared `Reference.checked`.
        """
        sums, shown = self._look(laid)
        least, kept = self._without_the_best(sums, shown)
        if self.scenes > 1 and least > WORTH_A_CHECK:
            for piece in pieces:
                for number, strength in self._look(piece)[1].items():
                    shown[number] = max(shown.get(number, 0.0), strength)
            least, kept = self._without_the_best(sums, shown)
        checked = self._checked(laid, kept, grid) if least > checked_from else None
        scenes = [number for number, strength in shown.items() if strength > SURE]
        return GuardedStrength(
            torch.minimum(least, checked.strength) if checked else least, scenes, checked
        )

    def _checked(self, laid: Tensor, kept: list[int], grid: int) -> Checked:
        """Against the parts `kept`. A scene that matches at another shift does not repeat."""
        while True:
            total = torch.zeros_like(laid)
            for number in kept:
                total += self.parts[number]
            checked = Correlator(total, shape_of(laid)).checked(laid, grid=grid)
            if not (self.scenes and checked.excess > 0.5):
                return checked
            moved = pad_to(laid, fast_shape(laid.shape)).roll(checked.shift.tolist(), (0, 1))
            scenes = self._look(pad_to(moved, shape_of(laid)))[1]
            others = [number for number in kept if number not in scenes]
            if not others or others == kept:
                return checked
            kept = others

    def _without_the_best(self, sums: Tensor, shown: dict[int, float]) -> tuple[Tensor, list[int]]:
        if (self.lone and shown) or self.scenes == len(self.parts) == 1:
            return sums.new_zeros(()), []
        further = sorted(shown, key=lambda number: shown[number])[:-1]
        kept = [number for number in range(len(self.parts)) if number not in further]
        sums, plain = torch.stack([sums[n] for n in kept]), len(self.parts) - self.scenes
        if not self.scenes:
            return block_strength(sums.sum(0)), kept
        least, place = block_strength(sums.sum(0) - sums[plain:]).min(0)
        del kept[plain + int(place)]
        return least, kept

    def _look(self, laid: Tensor) -> tuple[Tensor, dict[int, float]]:
        """Each part's `block_sums`, and the strengths of those that stand out."""
        products = (part * laid for part in self.parts)
        each = [(block_sums(product), product.square_().sum()) for product in products]
        sums, energies = (torch.stack(column) for column in zip(*each, strict=True))
        if not self.scenes or len(self.parts) == 1:
            return sums, {}
        # A scene in a few blocks would widen its own part's scatter, so take that of the others.
        scatter = (sums - sums.mean(1, keepdim=True)).square().sum(1)
        inflation = (scatter / (energies + TINY)).median().clamp(min=1)
        strengths = (sums.sum(1) / (energies * inflation + TINY).sqrt()).tolist()
        scenes = range(len(self.parts) - self.scenes, len(self.parts))
        return sums, {n: strengths[n] for n in scenes if strengths[n] > self._bar(strengths, n)}

    def _bar(self, strengths: list[float], number: int) -> float:
        if self.lone:  # per pixel, a sensor shows more in plain areas and a scene in textured ones
            plain, textured = self.parts.square().sum((1, 2)) ** 2 / self.parts.pow(4).sum((1, 2))
            return max(3.0, strengths[0] * float(textured / plain) ** 0.5)
        others = sorted(strengths[:number] + strengths[number + 1 :])
        return OUTLIER_FACTOR * max(others[(len(others) - 1) // 2], 0.0) + OUTLIER_MARGIN
