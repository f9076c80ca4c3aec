"""Joining files whose patterns lie on each other: first in pairs, and then in whole groups."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from prnu_core.cameras.references.agreement import LEAST_SHARE
from prnu_core.casework.linking.checks import SCENE_NOTE, Checker
from prnu_core.casework.linking.groups import Groups
from prnu_core.casework.linking.pairwise import BANDS, Pairwise, Table
from prnu_core.casework.linking.reading import FilteredFile
from prnu_core.casework.linking.result import Correction, LinkTest
from prnu_core.methods.fast.search.below_threshold import NOTHING
from prnu_core.runtime.progress import counted
from prnu_core.runtime.threads import in_order

Files = tuple[int, ...]
MOST_SUMMED = 32  # files of a group. More would add little to its fingerprint, and slow each test.
# Times what a link needs. A pair that has this in the broad band gets the quicker check there.
AMPLE_SCORE = 3.0
COPY_NOTE = (
    "one is a copy of the other, or they were shot from a stand: they have nearly the same pixels, "
    "so this test does not count"
)
SIZE_NOTE = "one is too small to be compared with a file of another size"
UNCHECKED_NOTE = "other tests had linked these files, so this one was not put through the guards"


@dataclass(frozen=True)
class Trial:
    """A test that may give a link, and its score before the guards. `first` has the more files.

    `half_turns` says of each file, on both sides, whether it is given one.
    """

    first: Files
    second: Files
    half_turns: dict[int, bool]
    band: int
    score: float


class AtRest:
    """It merges the `groups`, and records each test that it puts through the guards."""

    def __init__(
        self,
        files: Sequence[FilteredFile],
        pairwise: Pairwise,
        groups: Groups,
        correction: Correction,
        device: str,
    ) -> None:
        self.files, self.pairwise, self.groups = files, pairwise, groups
        self.correction, self.checker = correction, Checker(device)
        self.excluded = pairwise.one_scene | pairwise.copies
        self.scores = np.where(self.excluded, NOTHING, pairwise.scores())
        self.of_pairs: dict[tuple[int, int], LinkTest] = {}
        self.of_groups: list[LinkTest] = []

    def join_pairs(self, threads: int) -> None:
        """Check the best pairs that would connect the files, and others where those fail."""
        pairs = np.argwhere(np.triu(self.scores > self.correction.least_score, 1))
        pairs = pairs[np.argsort(-self.scores[*pairs.T], kind="stable")]
        while trials := [self._of_pair(*pair) for pair in self._connecting(pairs)]:
            tests = in_order(self._checked, counted(trials, "check"), threads)
            for trial, test in zip(trials, tests, strict=True):
                first, second = trial.first[0], trial.second[0]
                self.of_pairs[first, second] = test
                self.scores[first, second] = self.scores[second, first] = test.score
                self._join_if_linked(trial, test)

    def join_groups(self) -> None:
        """Test each group's joint fingerprint against all others, the best first, as they grow."""
        trials: dict[tuple[Files, Files], Trial | None] = {}
        while True:
            groups = sorted(map(tuple, self.groups.all()), key=len, reverse=True)
            meeting = (pair for pair in itertools.combinations(groups, 2) if len(pair[0]) > 1)
            trials = {p: trials[p] if p in trials else self._of_groups(*p) for p in meeting}
            promising = [(pair, trial) for pair, trial in trials.items() if trial]
            if not promising:
                return
            pair, trial = max(promising, key=lambda item: item[1].score)
            trials[pair] = None
            self.of_groups.append(self._checked(trial))
            self._join_if_linked(trial, self.of_groups[-1])

    def test_of(self, first: int, second: int) -> LinkTest:
        """Of any two files, of which the `first` is the earlier."""
        if (first, second) in self.of_pairs:
            return self.of_pairs[first, second]
        one, other, score = self.files[first], self.files[second], float(self.scores[first, second])
        notes = []
        if self.pairwise.copies[first, second]:
            notes.append(COPY_NOTE)
        elif self.pairwise.one_scene[first, second]:
            notes.append(SCENE_NOTE)
        elif one.shapes["low"] != other.shapes["low"]:
            notes.append(SIZE_NOTE)
        elif score > self.correction.least_score:
            notes.append(UNCHECKED_NOTE)
        return self.correction.test([one.path], [other.path], score, notes)

    def _connecting(self, pairs: Table) -> list[tuple[int, int]]:
        """The first unchecked pairs that would merge groups, if all of them were links."""
        hoped, chosen = deepcopy(self.groups), []
        labels = self.groups.labels
        for first, second in pairs[labels[pairs[:, 0]] != labels[pairs[:, 1]]]:
            if (first, second) not in self.of_pairs and not hoped.together(first, second):
                hoped.join(first, second)
                chosen.append((int(first), int(second)))
        return chosen

    def _of_pair(self, first: int, second: int) -> Trial:
        strengths = self.pairwise.strengths[:, :, first, second]
        trials = [
            Trial((first,), (second,), {first: False, second: bool(turn)}, number, float(score))
            for number, band in enumerate(BANDS)
            for turn, score in enumerate(band.score(strengths[number]))
        ]
        ample = AMPLE_SCORE * self.correction.least_score
        quick = [each for each in trials if BANDS[each.band].name == "broad" and each.score > ample]
        return max(quick or trials, key=lambda trial: trial.score)

    def _of_groups(self, larger: Files, smaller: Files) -> Trial | None:
        """The best band and way up, from the sums of their files' strengths. None if it is weak."""
        second = smaller[:MOST_SUMMED]
        first = tuple(n for n in larger[:MOST_SUMMED] if not self.excluded[n, second].any())
        if len(first) + len(second) <= 2:  # which is the test of a pair, or none
            return None
        trials = []
        for number, band in enumerate(BANDS):
            one, other = self._of_one_size(first, second, band.name)
            for half_turn in (False, True) if one else ():
                turns = {n: bool(self.groups.half_turned[n]) for n in one}
                turns |= {n: bool(self.groups.half_turned[n]) != half_turn for n in other}
                trial = Trial(one, other, turns, number, 0.0)
                trials.append(replace(trial, score=float(band.score(self._strength(trial)))))
        best = max(trials, key=lambda trial: trial.score, default=None)
        if best and best.score > self.correction.least_score and self._agree_enough(best):
            return best
        return None

    def _of_one_size(self, first: Files, second: Files, name: str) -> tuple[Files, Files]:
        """The files of each side that have the size which gives most pairs."""
        sizes = {n: self.files[n].shapes[name] for n in first + second}
        one, other = (Counter(sizes[n] for n in side) for side in (first, second))
        size = max(other, key=lambda size: one[size] * other[size])
        first, second = (tuple(n for n in side if sizes[n] == size) for side in (first, second))
        return first, second

    def _strength(self, trial: Trial) -> float:
        """Of the two sums, nearly. Files that agree with each other make a sum vary more."""
        total = self._between(self.pairwise.strengths, trial, trial.first, trial.second).sum()
        one, other = (
            self._between(self.pairwise.correlations, trial, side, side).sum()
            for side in (trial.first, trial.second)
        )
        return float(total / np.sqrt(max(one, 1) * max(other, 1)))

    def _agree_enough(self, trial: Trial) -> bool:
        """Whether the sides' files agree nearly as well across as within.

        Cameras of one model share a trace of a pattern, which large groups could add up to a link.
        """
        within = []
        for side in (trial.first, trial.second):
            strengths = self._between(self.pairwise.strengths, trial, side, side)
            usable = ~self.excluded[np.ix_(side, side)] & ~np.eye(len(side), dtype=bool)
            within.append(max(0.0, strengths[usable].mean()) if usable.any() else 0.0)
        across = self._between(self.pairwise.strengths, trial, trial.first, trial.second).mean()
        return bool(across > LEAST_SHARE * np.sqrt(within[0] * within[1]))

    def _between(self, table: Table, trial: Trial, rows: Files, columns: Files) -> Table:
        """The table's entries for these files, in the trial's band and with its half turns."""
        one, other = ([trial.half_turns[n] for n in side] for side in (rows, columns))
        turns = np.not_equal.outer(one, other).astype(int)
        entries: Table = table[trial.band][turns, *np.ix_(rows, columns)]
        return entries

    def _checked(self, trial: Trial) -> LinkTest:
        first, second = (
            [(self.files[n], trial.half_turns[n]) for n in side]
            for side in (trial.first, trial.second)
        )
        key = [[(file.digest, turn) for file, turn in side] for side in (first, second)]
        band = BANDS[trial.band]
        score, notes = self.files[0].store.remembered(
            ["at rest", band.name, key], lambda: self.checker.score(first, second, band)
        )
        paths = ([file.path for file, _ in side] for side in (first, second))
        return self.correction.test(next(paths), next(paths), score, notes)

    def _join_if_linked(self, trial: Trial, test: LinkTest) -> None:
        if test.linked:
            first, second = trial.first[0], trial.second[0]
            half_turn = trial.half_turns[first] != trial.half_turns[second]
            self.groups.join(first, second, half_turn=half_turn)
