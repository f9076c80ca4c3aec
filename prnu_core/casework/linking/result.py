"""What `link` found."""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

AT_REST, SEARCHED = "at rest", "searched"


@dataclass(frozen=True)
class LinkTest:
    """One test of two files, or of the joint fingerprints of the groups that they stand for.

    `first_files` and `second_files` are all that took part. `kind` is "at rest" or "searched".
    `p_value` is corrected for the number of tests, and `score` is not.
    """

    first: Path
    second: Path
    score: float
    p_value: float
    linked: bool
    notes: tuple[str, ...]
    kind: str
    first_files: tuple[Path, ...]
    second_files: tuple[Path, ...]


@dataclass(frozen=True)
class Correction:
    """Bonferroni's correction for a `kind` of test that is made at most `tests` times.

    All of those tests together may spend this `share` of `alpha`.
    """

    kind: str
    tests: int
    share: float
    alpha: float

    @property
    def least_score(self) -> float:
        """The score that a test must exceed to give a link."""
        return math.log(max(self.tests, 1) / self.share / self.alpha)

    def test(
        self, first: Sequence[Path], second: Sequence[Path], score: float, notes: Sequence[str]
    ) -> LinkTest:
        """Return the `LinkTest` of two sides that have this score, with its corrected p-value."""
        p_value = math.exp(min(0.0, self.least_score + math.log(self.alpha) - score))
        p_value, linked = max(p_value, sys.float_info.min), score > self.least_score
        sides = tuple(first), tuple(second)
        return LinkTest(first[0], second[0], score, p_value, linked, (*notes,), self.kind, *sides)


@dataclass(frozen=True)
class FileFacts:
    sha256: str
    format: str
    notes: tuple[str, ...]


class Tests(Sequence[LinkTest]):
    """All tests: one for each pair of files without alignment, and then the `further` ones.

    The pairs are many, so each is only made an object when it is asked for.
    """

    def __init__(
        self, count: int, of_pair: Callable[[int, int], LinkTest], further: Sequence[LinkTest]
    ) -> None:
        self._count, self._of_pair, self._further = count, of_pair, further

    def __len__(self) -> int:
        return math.comb(self._count, 2) + len(self._further)

    def __iter__(self) -> Iterator[LinkTest]:
        yield from itertools.starmap(self._of_pair, itertools.combinations(range(self._count), 2))
        yield from self._further

    def __getitem__(self, index: Any) -> Any:
        places = range(len(self))[index]
        if isinstance(places, range):
            return [self[place] for place in places]
        for first in range(self._count):
            if places < (later := self._count - first - 1):
                return self._of_pair(first, first + 1 + places)
            places -= later
        return self._further[places]


@dataclass(frozen=True)
class Linking:
    """The groups that `link` found, and the tests behind them.

    Every file that could be read is in `files`, and stands once in `groups`, which are largest
    first. A file that is alone in its group is not linked, which does not show that another camera
    made it. `links` are those of the `pairs` that hold the groups together. `copies` gives an
    earlier file with nearly the same pixels. `scores` is a matrix of each two files' score without
    alignment.
    """

    groups: list[list[Path]]
    pairs: Sequence[LinkTest]
    links: list[LinkTest]
    copies: Mapping[Path, Path]
    unreadable: Mapping[Path, str]
    files: Mapping[Path, FileFacts]
    scores: NDArray[Any]
    corrections: tuple[Correction, ...]

    def links_within(self, group: Sequence[Path]) -> list[LinkTest]:
        members = set(group)
        return [test for test in self.links if test.first in members]
