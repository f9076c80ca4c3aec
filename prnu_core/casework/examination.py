"""One file against cameras and controls, with all that a report says of it."""

from __future__ import annotations

import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.casework.exhibits import Exhibit, exhibits_in
from prnu_core.casework.outlook import MAY_SHOW, SHOULD_SHOW, UNKNOWN, outlook
from prnu_core.casework.unsearched import unsearched
from prnu_core.methods.base import FrameMatch, Match
from prnu_core.methods.fast import Fast
from prnu_core.methods.fast.search.below_threshold import NOTHING
from prnu_core.methods.fast.search.log import SearchLog, log_of
from prnu_core.methods.fast.search.loop import search_pairs
from prnu_core.methods.fast.search.score import score_of
from prnu_core.methods.fast.search.state import PairSearch
from prnu_core.runtime.compute import Compute, finishing_on_cpu, on_cpu
from prnu_core.runtime.files import sha256
from prnu_core.runtime.progress import counted

GPU_BATCH = 16  # cameras, whose answers Ctrl-C would lose
VOID = (
    "the control {} matches this file too, although it did not shoot it, so no match counts; "
    "cameras of this model may share a pattern, or the control is the same camera"
)
UNTESTED_CONTROL = "the control {} could not be tested on this file, so it shows nothing: {}"
OWN_REFERENCE = (
    "this very file is among the references of {}, so it would match whichever camera shot it and "
    "no score counts; enroll the camera without it"
)


@dataclass(frozen=True)
class Identification:
    """`p_value` is corrected for the number of tests. No match is not an exclusion.

    `outlook` estimates whether the camera's own video would have matched: "should show",
    "may show", "too faint to tell" or "unknown".
    """

    device: str
    score: float
    p_value: float
    match: bool
    frames: tuple[FrameMatch, ...]
    notes: tuple[str, ...]
    outlook: str = UNKNOWN


@dataclass(frozen=True)
class Examination:
    """Both lists are best first. If it was `interrupted`, they hold what was finished."""

    results: list[Identification]
    controls: list[Identification]
    logs: Mapping[str, SearchLog]  # by camera, if they were asked for
    format: str
    exhibits: int  # two in a motion photo
    interrupted: bool


@dataclass(frozen=True, kw_only=True)
class Examiner:
    method: Fast
    alpha: float
    device: str = "cpu"
    threads: int = 1
    with_logs: bool = False

    def examine(
        self, path: Path, cameras: Mapping[str, Fingerprint], controls: Mapping[str, Fingerprint]
    ) -> Examination:
        exhibits = exhibits_in(path, self.method)
        known = any(f.known_videos or f.origin for f in (*cameras.values(), *controls.values()))
        digest = sha256(path) if known else ""
        # Controls go first, as no camera's answer stands without theirs.
        tests = [
            _Test.of(name, f, digest) for group in (controls, cameras) for name, f in group.items()
        ]

        def run_the_rest(compute: Compute) -> None:
            self._run([test for test in tests if not test.found], exhibits, compute)

        interrupted = False
        try:
            finishing_on_cpu(run_the_rest, self.device)
        except KeyboardInterrupt:
            interrupted = True
        ways, thorough = len(cameras) * len(exhibits), self.method.effort == "thorough"
        checked = [test for test in tests[: len(controls)] if test.found]
        checks = [test.result(ways, self.alpha, thorough=thorough) for test in checked if test.made]
        done = [t for t in tests[len(controls) :] if t.found and len(checked) == len(controls)]
        void = [VOID.format(check.device) for check in checks if check.match]
        idle = [UNTESTED_CONTROL.format(t.name, "; ".join(t.notes)) for t in checked if not t.made]
        results = [
            replace(each, match=each.match and not void, notes=(*each.notes, *idle, *void))
            for each in (test.result(ways, self.alpha, thorough=thorough) for test in done)
        ]
        return Examination(
            sorted(results, key=lambda result: -result.score),
            sorted(checks, key=lambda result: -result.score),
            {t.name: t.found.search_log for t in done if t.found and t.found.search_log},
            "; and ".join(exhibit.format for exhibit in exhibits),
            len(exhibits),
            interrupted,
        )

    def _run(self, tests: Sequence[_Test], exhibits: Sequence[Exhibit], compute: Compute) -> None:
        videos = [self.method.prepare(exhibit.selection, compute) for exhibit in exhibits]
        thorough, stop = self.method.effort == "thorough", threading.Event()

        def check() -> None:
            if stop.is_set():
                raise CancelledError

        def run(batch: Sequence[_Test]) -> None:
            fingerprints, seed = [test.fingerprint for test in batch], self.method.seed
            found = [
                [
                    _Found.of(pair, exhibit, with_log=self.with_logs)
                    for pair in search_pairs(
                        [(video, each) for each in fingerprints],
                        compute,
                        search=self.method.search,
                        thorough=thorough,
                        seed=seed,
                        check=check,
                    )
                ]
                for video, exhibit in zip(videos, exhibits, strict=True)
            ]
            for test, *own in zip(batch, *found, strict=True):
                test.take(max(own, key=lambda each: each.match.score))

        if not on_cpu(compute.device):
            for first in counted(range(0, len(tests), GPU_BATCH), "batch"):
                run(tests[first : first + GPU_BATCH])
            return
        with ThreadPoolExecutor(self.threads) as pool:
            try:
                for running in counted([pool.submit(run, [test]) for test in tests], "camera"):
                    running.result()
            finally:
                stop.set()


@dataclass(frozen=True)
class _Found:
    match: Match
    exhibit: Exhibit
    search_log: SearchLog | None
    made: bool  # whether the fingerprint allowed any test
    shares_a_scene: bool

    @classmethod
    def of(cls, pair: PairSearch, exhibit: Exhibit, *, with_log: bool) -> _Found:
        match, made = (
            score_of(pair),
            bool(pair.frames_searched or pair.resting) and not pair.is_void,
        )
        search_log = log_of(pair, match.score) if with_log else None
        return cls(match, exhibit, search_log, made, pair.shares_a_scene)


@dataclass
class _Test:
    name: str
    fingerprint: Fingerprint
    is_reference: bool
    notes: tuple[str, ...] = ()
    found: _Found | None = None

    @classmethod
    def of(cls, name: str, fingerprint: Fingerprint, digest: str) -> _Test:
        """A geometry that was fitted to this very video would spare it a search that it owes."""
        origin = fingerprint.origin
        own = any(digest == each for _, each in origin.photos + origin.videos) if origin else False
        if digest not in fingerprint.known_videos:
            return cls(name, fingerprint, own)
        note = f"this video calibrated {name}, so that geometry was set aside"
        return cls(name, replace(fingerprint, geometries=()), own, (note,))

    @property
    def made(self) -> bool:
        return self.found is not None and self.found.made

    def take(self, found: _Found) -> None:
        """A reference's own noise is in the fingerprint, unless it was set aside as a scene.

        A video's frames may lie in several parts, so only a photo is surely set aside whole.
        """
        is_set_aside = found.shares_a_scene and found.exhibit.selection.is_photo
        self.notes = (*filter(None, [found.match.note]), *self.notes)
        if self.is_reference and not is_set_aside:
            self.notes += (OWN_REFERENCE.format(self.name),)
            nothing = Match(score=NOTHING, p_value=1.0)
            found = _Found(nothing, found.exhibit, SearchLog(()), made=False, shares_a_scene=False)
        self.found = found

    def result(self, ways: int, alpha: float, *, thorough: bool) -> Identification:
        assert self.found
        match, exhibit = self.found.match, self.found.exhibit
        p_value, notes = min(1.0, (match.p_value or 1.0) * ways), (*exhibit.notes, *self.notes)
        estimate = outlook(exhibit.selection, self.fingerprint) if self.made else UNKNOWN
        if self.made and p_value >= alpha:
            edits = unsearched(exhibit, self.fingerprint, thorough=thorough)
            notes += tuple(edits)
            if edits and estimate == SHOULD_SHOW:
                estimate = MAY_SHOW
        return Identification(
            self.name, match.score, p_value, p_value < alpha, match.frames, notes, estimate
        )
