"""Which of a camera's references share one sensor pattern, for photos and videos alike.

References are expected to be of one camera, so each is compared with the sum of the others. That
shows a pattern which is too faint for any pair. `link` has no such expectation, and joins pairs.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median

# Files by their numbers, each with whether it is given a half turn.
Files = dict[int, bool]
# Gives the strength with which the first files' sum matches that of the second, in deviations.
Agreement = Callable[[Files, Files], float]
AGREES = 3.0  # deviations
TURNED_OVER = 5.0  # from which a file is taken to be upside down


@dataclass(frozen=True)
class Membership:
    """The groups of references that each share a pattern, the largest first.

    `strengths` has each file's agreement with all the others, whichever way up that is greater.
    """

    groups: list[Files]
    strengths: dict[int, float]

    @property
    def members(self) -> Files:
        return self.groups[0] if self.groups else {}

    @property
    def typical_strength(self) -> float:
        """The median strength of the members, or 0 if there are none."""
        return median([self.strengths[number] for number in self.members] or [0.0])


def membership_of(
    numbers: Sequence[int], agreement: Agreement, *, anchored: bool = False
) -> Membership:
    """Grow groups from the files that agree with the rest, the strongest first.

    If the files are `anchored`, the agreement always includes other references that are trusted.
    There is then just one group, of the files that are tied to those.
    """
    everyone = dict.fromkeys(numbers, False)
    strengths = {number: way_up(number, everyone, agreement)[0] for number in numbers}
    left = sorted((n for n in numbers if strengths[n] > AGREES), key=lambda n: -strengths[n])
    groups: list[Files] = []
    while left and not (anchored and groups):
        group = {} if anchored else {left.pop(0): False}
        while joining := _joining(left, group, agreement):
            group, left = group | joining, [number for number in left if number not in joining]
        if not anchored and 2 * sum(group.values()) > len(group):  # so that most stay as they are
            group = {number: not half_turned for number, half_turned in group.items()}
        groups.append(group)
    return Membership(sorted(groups, key=len, reverse=True), strengths)


def way_up(number: int, others: Files, agreement: Agreement) -> tuple[float, bool]:
    """Return a file's agreement with the others, and whether it takes a half turn for that."""
    upright, turned = (agreement({number: way}, others) for way in (False, True))
    return (turned, True) if turned > max(upright, TURNED_OVER) else (upright, False)


def _joining(left: list[int], group: Files, agreement: Agreement) -> Files:
    """Return the files that agree with the group one by one, or else all if they do together."""
    each = {number: way_up(number, group, agreement) for number in left}
    if alone := {n: turned for n, (strength, turned) in each.items() if strength > AGREES}:
        return alone
    together = dict.fromkeys(left, False)
    return together if len(left) > 1 and agreement(together, group) > AGREES else {}
