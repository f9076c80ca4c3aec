"""Joining files whose patterns lie on each other: first in pairs, and then in whole groups."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from prnu_core.casework.linking.checks import MARK_NOTE, SCENE_NOTE, Checker, Member
from prnu_core.casework.linking.pairwise import BANDS, BROAD, Pairwise, Table
from prnu_core.casework.linking.reading import FilteredFile
from prnu_core.casework.linking.result import Correction, LinkTest
from prnu_core.evidence.match import NOTHING
from prnu_core.imaging.groups import Groups
from prnu_core.pooling.membership import LEAST_SHARE
from prnu_core.runtime.progress import counted
from prnu_core.runtime.threads import in_order

Files = tuple[int, ...]
MOST_SUMMED = 32  # files of a group. More would add little to its fingerprint, and slow each test.
LEAST_WEIGHT = 0.5  # deviations that each file is credited with, as its own measure is noisy
SURE_GAP = 8.0  # deviations by which two files would agree if a third had one sensor, but do not
AMPLE_SCORE = 3.0  # times what a link needs
COPY_NOTE = (
    "the two files have nearly the same pixels, so this test does not count: one is a copy of the "
    "other, or both show one scene from a fixed camera position"
)
TRACE_NOTE = (
    "the two files agree far less with each other than each does with another file, as files from "
    "different cameras of the same model may, so this test does not count"
)
EFFECT_NOTE = (
    "the metadata of both files name {}, which may add the same grain to every camera's photos, so "
    "this test does not count"
)
BRIDGE_NOTE = (
    "one of the two files also matches a third file, which the other does not match at all, so it "
    "may hold two cameras' pictures, and this test does not count"
)
CONTROL_NOTE = (
    "the control {} matches {}, although that camera did not record the file, so this test does "
    "not count"
)
SIZE_NOTE = "one of the two files is too small to be compared with a file of another size"
UNCHECKED_NOTE = (
    "other tests had linked these files already, so this test was not checked for other causes of "
    "agreement, such as a shared scene or overlay"
)


@dataclass(frozen=True)
class Trial:
    """A test that may give a link, and its score before the guards.

    `first` is the side with more files. `half_turns` says of each file, on both sides, whether it
    is given a half turn. `band` is an index into `BANDS`.
    """

    first: Files
    second: Files
    half_turns: dict[int, bool]
    band: int
    score: float


class AtRest:
    """Links files without alignment, and holds the `groups` that they form.

    It records each test that it puts through the guards. The `voided` files are linked to none,
    and each has the name of the control that matches it. The `mixed` ones may hold two cameras.
    """

    def __init__(
        self,
        files: Sequence[FilteredFile],
        pairwise: Pairwise,
        correction: Correction,
        device: str,
        voided: Mapping[int, str],
    ) -> None:
        self.files, self.pairwise, self.groups = files, pairwise, Groups(len(files))
        self.correction, self.checker = correction, Checker(device)
        self.voided = voided
        self.excluded = pairwise.one_scene | pairwise.copies | pairwise.with_effects
        self.excluded[list(voided)] = self.excluded[:, list(voided)] = True
        bridges = self._are_bridges()
        self.mixed: set[int] = set(np.flatnonzero(bridges.any(1)).tolist())
        self.bridges = bridges | bridges.T
        self.excluded |= self.bridges
        scores = np.where(self.excluded, NOTHING, pairwise.scores())
        self.traces = (scores > correction.least_score) & self._are_traces()
        self.scores = np.where(self.traces, NOTHING, scores)
        self.marked = np.zeros_like(self.excluded)  # the pairs that are taken to share a mark
        self.of_pairs: dict[tuple[int, int], LinkTest] = {}
        self.of_groups: list[LinkTest] = []

    def join_pairs(self, threads: int) -> None:
        """Check the best pairs that would connect the files, and others where those fail."""
        pairs = np.argwhere(np.triu(self.scores > self.correction.least_score, 1))
        pairs = pairs[np.argsort(-self.scores[*pairs.T], kind="stable")]
        while chosen := self._connecting(pairs):
            trials = [self._of_pair(*pair) for pair in chosen]
            results = in_order(self._first_link, counted(trials, "check"), threads)
            for (first, second), (trial, test) in zip(chosen, results, strict=True):
                self.of_pairs[first, second] = test
                self.scores[first, second] = self.scores[second, first] = test.score
                self._act_on(trial, test)

    def join_groups(self) -> None:
        """Test each group's joint fingerprint against all others, the best first, as they grow."""
        known: dict[tuple[Files, Files], list[Trial]] = {}
        while True:
            groups = sorted(map(tuple, self.groups.all()), key=len, reverse=True)
            meeting = (pair for pair in itertools.combinations(groups, 2) if len(pair[0]) > 1)
            known = {p: known[p] if p in known else self._of_groups(*p) for p in meeting}
            promising = {p: max(t.score for t in trials) for p, trials in known.items() if trials}
            if not promising:
                return
            best = max(promising, key=lambda pair: promising[pair])
            trial, test = self._first_link(known[best])
            known[best] = []
            self.of_groups.append(test)
            self._act_on(trial, test)

    def test_of(self, first: int, second: int) -> LinkTest:
        """Return the test of any two files, of which `first` must be the earlier."""
        if (first, second) in self.of_pairs:
            return self.of_pairs[first, second]
        one, other, score = self.files[first], self.files[second], float(self.scores[first, second])
        notes = []
        if self.pairwise.copies[first, second]:
            notes.append(COPY_NOTE)
        elif self.pairwise.one_scene[first, second]:
            notes.append(SCENE_NOTE)
        elif self.pairwise.with_effects[first, second]:
            notes.append(EFFECT_NOTE.format(" or ".join(dict.fromkeys([one.effect, other.effect]))))
        elif voided := [n for n in (first, second) if n in self.voided]:
            notes += (CONTROL_NOTE.format(self.voided[n], self.files[n].path.name) for n in voided)
        elif self.marked[first, second]:
            notes.append(MARK_NOTE)
        elif self.bridges[first, second]:
            notes.append(BRIDGE_NOTE)
        elif self.traces[first, second]:
            notes.append(TRACE_NOTE)
        elif one.shapes["low"] != other.shapes["low"]:
            notes.append(SIZE_NOTE)
        elif score > self.correction.least_score:
            notes.append(UNCHECKED_NOTE)
        return self.correction.test([one.path], [other.path], score, notes)

    def _are_bridges(self) -> Table:
        """Return a mask of the pairs in which the first file may tie the second to another camera.

        If a file holds one sensor's pattern, any two of its partners correlate at least by the
        product of their correlations with it, and about as well as each does with its other
        partners. A split screen or a collage fails that, and then keeps only the partners that
        agree with its best one.
        """
        band = BANDS.index(BROAD)
        strengths, correlations = (
            np.where(self.excluded | np.eye(len(self.files), dtype=bool), 0, table[band].max(0))
            for table in (self.pairwise.strengths, self.pairwise.correlations)
        )
        best = strengths.argmax(1)
        expected = strengths * correlations[np.arange(len(best)), best][:, None]
        ranked = np.sort(np.pad(strengths.clip(0), 1), axis=1)[1:-1]
        second_best, greatest = ranked[:, -2], ranked[:, -1]
        # By file and partner: that partner's strength with its best partner besides the file.
        besides = np.where(np.arange(len(best))[:, None] == best, second_best, greatest)
        of_best = besides[np.arange(len(best)), best][:, None]
        between = np.sqrt(besides * of_best) * (strengths > SURE_GAP / 2)
        expected = np.maximum(expected, 3 * LEAST_SHARE * between)
        is_known = ~self.excluded[best] & (np.arange(len(best)) != best[:, None])
        bridges: Table = is_known & (expected > SURE_GAP) & (strengths[best] < expected / 3)
        return bridges

    def _are_traces(self) -> Table:
        """Return a mask of the pairs that agree far less than each does with its best partner."""
        strengths = np.where(self.excluded, 0, self.pairwise.strengths.max((0, 1)).clip(0))
        np.fill_diagonal(strengths, 0)
        best = strengths.max(1)
        traces: Table = strengths < LEAST_SHARE * np.sqrt(np.outer(best, best))
        return traces

    def _connecting(self, pairs: Table) -> list[tuple[int, int]]:
        """Return the first unchecked pairs that would merge groups, if all of them were links."""
        hoped, chosen = deepcopy(self.groups), []
        labels = self.groups.labels
        for first, second in pairs[labels[pairs[:, 0]] != labels[pairs[:, 1]]]:
            is_new = (first, second) not in self.of_pairs and not self.marked[first, second]
            if is_new and not hoped.together(first, second):
                hoped.join(first, second)
                chosen.append((int(first), int(second)))
        return chosen

    def _of_pair(self, first: int, second: int) -> list[Trial]:
        trials = []
        for number, band in enumerate(BANDS):
            scores = band.score(self.pairwise.strengths[number, :, first, second])
            turns = {first: False, second: bool(scores.argmax())}
            trials.append(Trial((first,), (second,), turns, number, float(scores.max())))
        return [trial for trial in trials if trial.score > self.correction.least_score]

    def _of_groups(self, larger: Files, smaller: Files) -> list[Trial]:
        """Return a trial for each band and way up in which two groups may be linked.

        That is judged from the pairwise strengths of their files.
        """
        second = smaller[:MOST_SUMMED]
        first = tuple(n for n in larger[:MOST_SUMMED] if not self.excluded[n, list(second)].any())
        if len(first) + len(second) <= 2:  # a pair has its own test, and one file has none
            return []
        trials = []
        for number, band in enumerate(BANDS):
            one, other = self._of_one_size(first, second, band.name)
            for half_turn in (False, True) if one else ():
                turns = {n: bool(self.groups.half_turned[n]) for n in one}
                turns |= {n: bool(self.groups.half_turned[n]) != half_turn for n in other}
                trial = Trial(one, other, turns, number, 0.0)
                trial = replace(trial, score=float(band.score(self._strength(trial))))
                if trial.score > self.correction.least_score and self._agree_enough(trial):
                    trials.append(trial)
        return trials

    def _first_link(self, trials: Sequence[Trial]) -> tuple[Trial, LinkTest]:
        """Return the first trial that links, with its test, or the strongest if none links.

        Trials are checked best first. Among bands with an ample score, the coarsest comes first.
        """
        ample, results = AMPLE_SCORE * self.correction.least_score, []
        for trial in sorted(trials, key=lambda t: (min(t.score, ample), t.band), reverse=True):
            results.append((trial, self._checked(trial)))
            if results[-1][1].linked or MARK_NOTE in results[-1][1].notes:
                return results[-1]
        return max(results, key=lambda result: result[1].score)

    def _of_one_size(self, first: Files, second: Files, name: str) -> tuple[Files, Files]:
        """Return the files of each side that have the size which gives most pairs."""
        sizes = {n: self.files[n].shapes[name] for n in first + second}
        one, other = (Counter(sizes[n] for n in side) for side in (first, second))
        size = max(other, key=lambda size: one[size] * other[size])
        first, second = (tuple(n for n in side if sizes[n] == size) for side in (first, second))
        return first, second

    def _strength(self, trial: Trial) -> float:
        """Estimate the strength between the two sides' sums, from the pairwise tables.

        Files that agree with each other make a sum vary more, which is allowed for.
        """
        sides = trial.first, trial.second
        one, other = weights = [self._weights(trial, side) for side in sides]
        total = one @ self._between(self.pairwise.strengths, trial, *sides) @ other
        for side, own in zip(sides, weights, strict=True):
            variance = own @ self._between(self.pairwise.correlations, trial, side, side) @ own
            total /= np.sqrt(max(variance, own @ own))
        return float(total)

    def _weights(self, trial: Trial, side: Files) -> Table:
        """Return each file's weight in the sum of its side.

        A file that agrees better with the rest of its side holds more of the pattern.
        """
        weights: Table = self._agreements(trial, side) + LEAST_WEIGHT
        return weights

    def _agreements(self, trial: Trial, side: Files) -> Table:
        """Return each file's mean strength with the others of its side, and at least 0."""
        strengths = self._between(self.pairwise.strengths, trial, side, side)
        usable = ~self.excluded[np.ix_(side, side)] & ~np.eye(len(side), dtype=bool)
        means: Table = (strengths * usable).sum(1) / np.maximum(usable.sum(1), 1)
        return means.clip(0)

    def _agree_enough(self, trial: Trial) -> bool:
        """Return whether files agree nearly as well across the two sides as within them.

        Cameras of one model share a trace of a pattern, which large groups could add up to a link.
        """
        one, other = (self._agreements(trial, side).mean() for side in (trial.first, trial.second))
        if len(trial.second) == 1 and self.files[trial.second[0]].is_soft:
            other = one  # a flat holds as much of its pattern as any file does
        across = self._between(self.pairwise.strengths, trial, trial.first, trial.second).mean()
        return bool(across > LEAST_SHARE * np.sqrt(one * other))

    def _between(self, table: Table, trial: Trial, rows: Files, columns: Files) -> Table:
        """Return the table's entries for these files, in the trial's band and half turns."""
        one, other = ([trial.half_turns[n] for n in side] for side in (rows, columns))
        turns = np.not_equal.outer(one, other).astype(int)
        entries: Table = table[trial.band][turns, *np.ix_(rows, columns)]
        return entries

    def _checked(self, trial: Trial) -> LinkTest:
        sides, band = (trial.first, trial.second), BANDS[trial.band]
        first, second = (
            [
                Member(self.files[n], trial.half_turns[n], float(weight))
                for n, weight in zip(side, self._weights(trial, side), strict=True)
            ]
            for side in sides
        )
        key = [[(self.files[n].digest, trial.half_turns[n]) for n in side] for side in sides]
        score, notes = self.files[0].store.remembered(
            ["at rest", band.name, key], lambda: self.checker.score(first, second, band)
        )
        one, other = ([self.files[n].path for n in side] for side in sides)
        return self.correction.test(one, other, score, notes)

    def _act_on(self, trial: Trial, test: LinkTest) -> None:
        first, second = trial.first[0], trial.second[0]
        if test.linked:
            half_turn = trial.half_turns[first] != trial.half_turns[second]
            self.groups.join(first, second, half_turn=half_turn)
        elif MARK_NOTE in test.notes:
            # No further test between groups that are known to carry a mark counts. Otherwise their
            # pairs would be tried until one slipped by.
            labels = self.groups.labels
            carries = self.marked.any(1) | np.isin(labels, labels[[first, second]])
            self.marked |= np.outer(carries, carries) & np.not_equal.outer(labels, labels)
            self.excluded |= self.marked
            self.scores[self.marked] = NOTHING
