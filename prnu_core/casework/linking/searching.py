"""Joining videos to groups by searching for their warps, as a stabilized video needs."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import cache
from statistics import mode

import torch

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.placement import SAME_ASPECT, aspect_gap
from prnu_core.casework.linking.checks import SCENE_NOTE
from prnu_core.casework.linking.pairwise import Pairwise, Table
from prnu_core.casework.linking.reading import FilteredFile
from prnu_core.casework.linking.result import Correction, LinkTest
from prnu_core.casework.stabilized.alignment import Alignment
from prnu_core.casework.stabilized.filtered import FilteredVideo
from prnu_core.casework.stabilized.growth import Frames, frames_found, grown
from prnu_core.casework.stabilized.scene_guard import SceneGuard
from prnu_core.evidence.match import NOTHING
from prnu_core.imaging.groups import Groups
from prnu_core.pooling.photos import Photos
from prnu_core.pooling.pooling import pool
from prnu_core.pooling.sample import Sample
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.progress import counted
from prnu_core.runtime.threads import in_order
from prnu_core.search import driver
from prnu_core.search.effort import NORMAL, SUMS_AT_REST
from prnu_core.search.findings import Findings
from prnu_core.search.score import score_of

Outcome = tuple[float, list[str]]  # a score, and its notes
SEARCHED_FRAMES = 3  # of a video
MOST_POOLED, MOST_ALIGNED = 24, 24  # files and frames in one fingerprint. More would add little.
# One textured photo or frame seldom shows its pattern to a search, so only the plainest few files
# that stand alone are tried as a fingerprint. Any that is this plain is tried too.
MOST_WEAK, PLAIN_ENOUGH = 2, 0.5
EFFORT = replace(NORMAL, without=frozenset(SUMS_AT_REST))  # `at_rest.py` has made those tests


class Searching:
    """Links videos by searching for their warps, and records each of its `tests`.

    Its `groups` start as a copy of those of the files at rest. A group without photos is
    represented by its plainest video, which is searched until it finds a link. The files that
    are `left_out` take no part, and no video is searched against a file from which the table
    `apart` keeps it.
    """

    def __init__(
        self,
        files: Sequence[FilteredFile],
        pairwise: Pairwise,
        groups: Groups,
        correction: Correction,
        compute: Compute,
        threads: int,
        left_out: Collection[int],
        apart: Table,
    ) -> None:
        self.files, self.pairwise, self.groups = files, pairwise, deepcopy(groups)
        self.correction, self.compute, self.threads = correction, compute, threads
        self.store, self.apart = files[0].store, apart
        self.tests: list[LinkTest] = []
        usable = ([n for n in group if n not in left_out] for group in groups.all())
        self._resting = [self._plainest_first(group) for group in usable if group]
        self._videos = self._plainest_first(
            [group[0] for group in self._resting if all(files[n].is_video for n in group)]
        )
        self._waiting = list(self._videos)

    def join_to_resting_groups(self) -> None:
        """Search the videos against the fingerprint of each photo, and each group at rest."""
        several = [group for group in self._resting if len(group) > 1]
        alone = [group[0] for group in self._resting if len(group) == 1]
        photos = self._plainest_first([n for n in alone if not self.files[n].is_video])
        photos = [n for rank, n in enumerate(photos) if rank < MOST_WEAK or self._is_plain(n)]
        groups = sorted(several, key=len, reverse=True) + [[n] for n in photos]
        for group in counted(groups, "fingerprint") if self._waiting else ():
            self._search_against_resting(self._poolable(group))

    def join_to_each_other(self) -> None:
        """Align each video's own frames, and search the videos that are waiting against those."""
        weak, seeds = 0, list[int]()
        for seed in counted(self._videos, "video"):
            if any(self.groups.together(seed, earlier) for earlier in seeds):
                continue
            if seed in self._waiting:
                self._waiting.remove(seed)
            elif not self._is_plain(seed):  # the group that found it has a better fingerprint
                continue
            if not self._waiting:
                return
            members = [seed]
            alignment = self._aligned(members, None)
            if len(alignment.warps) == 1 and not self._is_plain(seed):
                weak += 1
                if weak > MOST_WEAK:
                    self._waiting.append(seed)  # for a later video's fingerprint
                    continue
            seeds.append(seed)
            # Those that were refused are tried again, for as long as the fingerprint grows.
            while joined := self._search_against_aligned(members, alignment):
                members, before = members + joined, len(alignment.warps)
                if self._waiting and before < MOST_ALIGNED:
                    alignment = self._aligned(members, alignment)
                if len(alignment.warps) == before:
                    break

    def _search_against_resting(self, members: list[int]) -> None:
        fingerprint = cache(lambda: self._pooled(members))

        def search(video: FilteredFile) -> Outcome:
            match = score_of(self._searched(video, video.frames(), fingerprint()))
            return match.score, [match.note] if match.note else []

        turns = self.groups.half_turned[members] != self.groups.half_turned[members[0]]
        self._search_waiting(self._waiting, members, ["pooled", turns.tolist()], search)

    def _search_against_aligned(self, members: list[int], alignment: Alignment) -> list[int]:
        """Search the waiting videos against an alignment, and return those that were linked.

        Only videos of its proportions are tried, which are taken to have its field of view.
        """
        fingerprint, guard = cache(alignment.fingerprint), cache(lambda: SceneGuard(alignment))

        def search(video: FilteredFile) -> Outcome:
            frames = [frame.at_size(alignment.frame) for frame in video.frames()]
            findings = self._searched(video, frames, fingerprint())
            score, best = score_of(findings).score, findings.best
            found = frames_found(best, frames) if best and score > 0 else []
            for frame, warp in found:
                if guard().aligns_a_scene(frame, warp) or guard().rests_on_one_frame(frame, warp):
                    return NOTHING, [SCENE_NOTE]
            return score, []

        gaps = {n: aspect_gap(self.files[n].shapes["fine"], alignment.frame) for n in self._waiting}
        alike = [number for number, gap in gaps.items() if gap < SAME_ASPECT]
        return self._search_waiting(alike, members, "aligned", search)

    def _search_waiting(
        self,
        videos: list[int],
        members: list[int],
        kind: object,
        search: Callable[[FilteredFile], Outcome],
    ) -> list[int]:
        """Search `videos` against the fingerprint of `members`, and return those that link."""
        key = [kind, [self.files[n].digest for n in members]]
        videos = [
            n
            for n in videos
            if not (self.groups.together(n, members[0]) or self.apart[n, members].any())
        ]

        def outcome_of(number: int) -> Outcome:
            video = self.files[number]
            score, notes = self.store.remembered([key, video.digest], lambda: search(video))
            return score, notes

        joined, paths = [], [self.files[n].path for n in members]
        outcomes = in_order(outcome_of, counted(videos, "search"), self.threads)
        for number, outcome in zip(videos, outcomes, strict=True):
            self.tests.append(self.correction.test([self.files[number].path], paths, *outcome))
            if self.tests[-1].linked:
                self.groups.join(members[0], number)
                self._waiting.remove(number)
                joined.append(number)
        return joined

    def _searched(self, file: FilteredFile, frames: Frames, fingerprint: Fingerprint) -> Findings:
        video = FilteredVideo(frames[:SEARCHED_FRAMES], self.compute.device, moving=file.is_moving)
        return next(driver.search([(video, fingerprint)], EFFORT, self.compute))

    def _poolable(self, group: list[int]) -> list[int]:
        """Return the files of a group from which to make its fingerprint.

        They are its photos, if it has any, of the usual size. Of files that are copies or show one
        scene, only the first is kept.
        """
        photos = [n for n in group if not self.files[n].is_video] or group
        size = mode(self.files[n].shapes["fine"] for n in photos)
        kept: list[int] = []
        for n in photos:
            is_new = not (self.pairwise.one_scene[n, kept] | self.pairwise.copies[n, kept]).any()
            if is_new and self.files[n].shapes["fine"] == size:
                kept.append(n)
        return kept[:MOST_POOLED]

    def _pooled(self, members: list[int]) -> Fingerprint:
        samples, device, half_turned = [], self.compute.device, self.groups.half_turned
        for number in members:
            file = self.files[number]
            sample = Sample.of([file.path], [file.tensor("fine", device)], file.scenery())
            is_upright = half_turned[number] == half_turned[members[0]]
            samples.append(sample if is_upright else sample.half_turned())
        pooled = pool(samples, samples[0].layers[0].shape, Photos(), device)
        is_unsure = self.files[members[0]].is_portrait or len(set(half_turned[members])) > 1
        return Fingerprint(pooled.pattern, either_way_up=is_unsure, parts=pooled.parts)

    def _aligned(self, members: list[int], before: Alignment | None) -> Alignment:
        """Return the alignment `before`, or a new one, grown by the frames of these videos.

        Only its warps are kept in the store.
        """
        videos = [self.files[n].frames() for n in members[: MOST_ALIGNED // SEARCHED_FRAMES]]
        start = before or Alignment.of(videos[0][0], self.compute.device)
        videos = [[frame.at_size(start.frame) for frame in frames] for frames in videos]

        def grow() -> list[tuple[int, int, bool, list[float]]]:
            paths = [frames[0].video for frames in videos]
            warps = grown(start, videos, self.compute).warps.items()
            return [(paths.index(f.video), f.index, f.is_half_turned, w.tolist()) for f, w in warps]

        key = ["alignment", len(start.warps), [self.files[n].digest for n in members]]
        warps = {}
        for video, index, is_half_turned, warp in self.store.remembered(key, grow):
            frame = next(each for each in videos[video] if each.index == index)
            frame = frame.half_turned() if is_half_turned else frame
            warps[frame] = torch.tensor(warp, dtype=torch.float64, device=start.device)
        return Alignment(warps, start.device)

    def _plainest_first(self, numbers: Sequence[int]) -> list[int]:
        return sorted(numbers, key=lambda number: -self.files[number].plain_share)

    def _is_plain(self, number: int) -> bool:
        return self.files[number].plain_share > PLAIN_ENOUGH
