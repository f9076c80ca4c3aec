"""One file against cameras and controls, with all that a report says of it."""

from __future__ import annotations

import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.casework.exhibits import Exhibit, exhibits_in
from prnu_core.casework.outlook import UNKNOWN, outlook
from prnu_core.methods.base import FrameMatch, Match
from prnu_core.methods.fast import Fast
from prnu_core.methods.fast.inquiry.account import Account, account_of
from prnu_core.methods.fast.inquiry.rounds import inquire
from prnu_core.methods.fast.inquiry.verdict import verdict_on
from prnu_core.runtime.compute import Compute, halving_on_overflow, on_cpu
from prnu_core.runtime.files import sha256
from prnu_core.runtime.progress import counted

VOID = (
    "the control {} matches this file too, although it did not shoot it, so no match counts; "
    "cameras of this model may share a pattern, or the control is the same camera"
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
    accounts: Mapping[str, Account]  # by camera, if they were asked for
    format: str
    exhibits: int  # two in a motion photo
    interrupted: bool


@dataclass(frozen=True, kw_only=True)
class Examiner:
    method: Fast
    alpha: float
    device: str = "cpu"
    threads: int = 1
    with_accounts: bool = False

    def examine(
        self, path: Path, cameras: Mapping[str, Fingerprint], controls: Mapping[str, Fingerprint]
    ) -> Examination:
        exhibits = exhibits_in(path, self.method)
        known = any(f.known_videos for f in (*cameras.values(), *controls.values()))
        digest = sha256(path) if known else ""
        # Controls go first, as no camera's answer stands without theirs.
        tests = [
            _Test.of(name, f, digest) for group in (controls, cameras) for name, f in group.items()
        ]
        interrupted = False
        try:
            halving_on_overflow(
                lambda c: self._run(tests, exhibits, c), Compute(device=self.device)
            )
        except KeyboardInterrupt:
            interrupted = True
        ways = len(cameras) * len(exhibits)
        checks = [t.result(ways, self.alpha) for t in tests[: len(controls)] if t.found]
        done = [t for t in tests[len(controls) :] if t.found and len(checks) == len(controls)]
        results = [test.result(ways, self.alpha) for test in done]
        if void := tuple(VOID.format(check.device) for check in checks if check.match):
            results = [replace(each, match=False, notes=(*each.notes, *void)) for each in results]
        return Examination(
            sorted(results, key=lambda result: -result.score),
            sorted(checks, key=lambda result: -result.score),
            {test.name: test.account for test in done if test.account},
            "; and ".join(exhibit.format for exhibit in exhibits),
            len(exhibits),
            interrupted,
        )

    def _run(self, tests: Sequence[_Test], exhibits: Sequence[Exhibit], compute: Compute) -> None:
        footages = [self.method.prepare(exhibit.selection, compute) for exhibit in exhibits]
        thorough, stop = self.method.effort == "thorough", threading.Event()

        def check() -> None:
            if stop.is_set():
                raise CancelledError

        def run(batch: Sequence[_Test]) -> None:
            fingerprints, found = [test.fingerprint for test in batch], []
            for footage, exhibit in zip(footages, exhibits, strict=True):
                cases = inquire(
                    footage,
                    fingerprints,
                    compute,
                    thorough=thorough,
                    key=self.method.seed,
                    check=check,
                )
                found.append(
                    [
                        (
                            match := verdict_on(case),
                            exhibit,
                            account_of(case, match.score) if self.with_accounts else None,
                        )
                        for case in cases
                    ]
                )
            for test, *own in zip(batch, *found, strict=True):
                match, exhibit, test.account = max(own, key=lambda each: each[0].score)
                test.found = match, exhibit

        if not on_cpu(compute.device):
            run(tests)
            return
        with ThreadPoolExecutor(self.threads) as pool:
            try:
                for running in counted([pool.submit(run, [test]) for test in tests], "camera"):
                    running.result()
            finally:
                stop.set()


@dataclass
class _Test:
    name: str
    fingerprint: Fingerprint
    notes: tuple[str, ...] = ()
    found: tuple[Match, Exhibit] | None = None
    account: Account | None = field(default=None, repr=False)

    @classmethod
    def of(cls, name: str, fingerprint: Fingerprint, digest: str) -> _Test:
        """A geometry that was fitted to this very video would spare it a search that it owes."""
        if digest not in fingerprint.known_videos:
            return cls(name, fingerprint)
        note = f"this video calibrated {name}, so that geometry was set aside"
        return cls(name, replace(fingerprint, geometries=()), (note,))

    def result(self, ways: int, alpha: float) -> Identification:
        assert self.found
        match, exhibit = self.found
        p_value = min(1.0, (match.p_value or 1.0) * ways)
        notes = tuple(filter(None, [*exhibit.notes, match.note, *self.notes]))
        hope = outlook(exhibit.selection, self.fingerprint)
        return Identification(
            self.name, match.score, p_value, p_value < alpha, match.frames, notes, hope
        )
