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
LEAST_SHARE = 0.15  # of what a camera's own files share. Cameras of one model reach a few percent.
MOST_STRANGERS = 2  # photos of another camera, which must not make it match if they are a minority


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
        while joining := _joining(left, group, agreement, anchored):
            group, left = group | joining, [number for number in left if number not in joining]
        if not anchored and 2 * sum(group.values()) > len(group):  # so that most stay as they are
            group = {number: not half_turned for number, half_turned in group.items()}
        groups.append(group)
    return Membership(sorted(groups, key=len, reverse=True), strengths)


def way_up(number: int, others: Files, agreement: Agreement) -> tuple[float, bool]:
    """Return a file's agreement with the others, and whether it takes a half turn for that."""
    upright, turned = (agreement({number: way}, others) for way in (False, True))
    return (turned, True) if turned > max(upright, TURNED_OVER) else (upright, False)


def _joining(left: list[int], group: Files, agreement: Agreement, anchored: bool) -> Files:
    """Return the files that agree with the group one by one, or else those that do together.

    Cameras of one model share a trace of a pattern. So the files that agree best join first, and
    one that shares far more with those that are still left is taken for another camera's.
    """
    each = {number: way_up(number, group, agreement) for number in left}

    def is_trace(number: int) -> bool:
        others = {other: False for other in left if other != number}
        with_others = way_up(number, others, agreement)[0] / len(others) ** 0.5
        return bool(each[number][0] / len(group) ** 0.5 < LEAST_SHARE * with_others)

    if len(left) > 1 and not anchored:
        each = {number: found for number, found in each.items() if not is_trace(number)}
    bar = max(AGREES, LEAST_SHARE * max((strength for strength, _ in each.values()), default=0))
    if alone := {n: turned for n, (strength, turned) in each.items() if strength > bar}:
        return alone
    together = dict.fromkeys(each, False)
    return together if len(together) > 1 and agreement(together, group) > AGREES else {}
