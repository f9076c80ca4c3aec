"""One file against cameras and controls, with all that a report says of it."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.casework.exhibits import Exhibit, VideoKind, exhibits_in
from prnu_core.casework.model_scales import ModelScales
from prnu_core.casework.unsearched import unsearched
from prnu_core.casework.verdicts import Answer, Identification, of_whole_file, with_one_sensor
from prnu_core.evidence.match import NOTHING, Match
from prnu_core.methods.fast import Fast
from prnu_core.observation.denoisers import require_same_denoiser
from prnu_core.runtime.compute import Compute, finishing_on_cpu, on_cpu
from prnu_core.runtime.files import sha256
from prnu_core.runtime.progress import counted
from prnu_core.search.driver import search
from prnu_core.search.findings import Findings
from prnu_core.search.log import SearchLog, log_of
from prnu_core.search.outlook import MAY_SHOW, SHOULD_SHOW, UNKNOWN, outlook
from prnu_core.search.score import score_of

GPU_BATCH = 16  # cameras, whose answers Ctrl-C would lose
FEW_CAMERAS = 4  # up to so many, what was derived from each is kept for the next file
VOID = (
    "the control {} matches this file too, although it did not shoot it, so no match counts; "
    "cameras of this model may share a pattern, or the control is the same camera"
)
UNTESTED_CONTROL = "the control {} could not be tested on this file, so it shows nothing: {}"
UNTESTED_RIVALS = (
    "the work was stopped before the other cameras were tested, and one of them may match the same "
    "shot, so this match does not count yet"
)
OWN_REFERENCE = (
    "this very file is among the references of {}, so it would match whichever camera shot it. It "
    "therefore gets no match; enroll the camera without it"
)
OTHER_LENS = (
    "its tags name another lens ({}) than those of the references of {} ({}), and each lens of a "
    "phone has its own sensor"
)


@dataclass(frozen=True)
class Examination:
    """The results of one file against all cameras and controls.

    Both lists are best first. If the work was `interrupted`, they hold what was finished.
    """

    results: list[Identification]
    controls: list[Identification]
    logs: Mapping[str, SearchLog]  # by camera, if they were asked for
    sha256: str
    format: str
    exhibits: int  # the shots that were tested, or the two halves of a motion photo
    unexamined: tuple[range, ...]  # the frames that may hold a cut
    interrupted: bool
    kind: VideoKind | None  # None for a photo, also if it holds a video
    untested: frozenset[str]  # the cameras whose fingerprints allowed no test


@dataclass(frozen=True, kw_only=True)
class Examiner:
    """Tests files against cameras and controls, with one method and one `alpha`."""

    method: Fast
    alpha: float
    compute: Compute
    threads: int = 1
    with_logs: bool = False

    def examine(
        self, path: Path, cameras: Mapping[str, Fingerprint], controls: Mapping[str, Fingerprint]
    ) -> Examination:
        """Test the file against each camera, whose fingerprint is held only while it is tested."""
        exhibits = exhibits_in(path, self.method.select)
        digest = sha256(path)
        scales = ModelScales((cameras, controls), digest)
        file = _Questioned(digest, len(cameras) * len(exhibits), self.alpha, scales)
        # Controls go first, as no camera's answer stands without theirs.
        tests = {
            exhibit: [_Test(name, group) for group in (controls, cameras) for name in group]
            for exhibit in exhibits
        }
        interrupted = False
        try:
            for exhibit, own in tests.items():
                finishing_on_cpu(partial(self._run, own, exhibit, file), self.compute)
        except KeyboardInterrupt:
            interrupted = True
        of_controls, of_cameras = [], []
        for own in tests.values():
            of_controls += [test.answer for test in own[: len(controls)] if test.answer]
            if all(test.answer for test in own[: len(controls)]):
                answers = [test.answer for test in own[len(controls) :] if test.answer]
                if len(answers) < len(cameras):
                    answers = [a.voided(UNTESTED_RIVALS) if a.result.match else a for a in answers]
                of_cameras += with_one_sensor(answers, cameras)
        checked = _by_camera(of_controls)
        done = _by_camera([_after_controls(answer, checked) for answer in of_cameras])
        results = [answer.result for answer in done]
        return Examination(
            sorted(results, key=lambda result: -result.score),
            sorted((a.result for a in checked if a.made), key=lambda result: -result.score),
            {answer.result.device: answer.search_log for answer in done if answer.search_log},
            file.sha256,
            "; and ".join(dict.fromkeys(exhibit.format for exhibit in exhibits)),
            len(exhibits),
            exhibits[0].shots.unexamined,
            interrupted,
            exhibits[0].kind,
            frozenset(answer.result.device for answer in done if not answer.made),
        )

    def _run(
        self, tests: Sequence[_Test], exhibit: Exhibit, file: _Questioned, compute: Compute
    ) -> None:
        """Give an answer to each of an exhibit's tests that has none yet."""
        residuals = self.method.prepare(exhibit.observation, compute)
        effort, stop = self.method.search_effort(), threading.Event()

        def check() -> None:
            if stop.is_set():
                raise CancelledError

        def run(batch: Sequence[_Test]) -> None:
            check()
            cameras = [_Camera.of(test.name, test.group[test.name], file) for test in batch]
            for camera in cameras:
                own_record, name = residuals.noise_filter.record, f"the fingerprint {camera.name}"
                require_same_denoiser(camera.fingerprint.denoiser, own_record, name)
            pairs = [(residuals, camera.fingerprint) for camera in cameras]
            searched = search(pairs, effort, compute, check=check)
            for test, camera, findings in zip(batch, cameras, searched, strict=True):
                found = _Found.of(findings, exhibit, self.with_logs)
                test.answer = camera.answer(found, file, rare_edits=effort.rare_edits)
                if len(tests) > FEW_CAMERAS:
                    compute.memo.forget(camera.fingerprint.digest)

        waiting = [test for test in tests if not test.answer]
        if not on_cpu(compute.device):
            for first in counted(range(0, len(waiting), GPU_BATCH), "batch"):
                run(waiting[first : first + GPU_BATCH])
            return
        with ThreadPoolExecutor(self.threads) as pool:
            try:
                for running in counted([pool.submit(run, [test]) for test in waiting], "camera"):
                    running.result()
            finally:
                stop.set()


def _by_camera(answers: Sequence[Answer]) -> list[Answer]:
    """Return each camera's answer for the whole file, from those for its exhibits."""
    by_name = defaultdict(list)
    for answer in answers:
        by_name[answer.result.device].append(answer)
    return list(map(of_whole_file, by_name.values()))


def _after_controls(answer: Answer, controls: Sequence[Answer]) -> Answer:
    result = answer.result
    for control in controls:
        name = control.result.device
        if not control.made:
            note = UNTESTED_CONTROL.format(name, "; ".join(control.own_notes))
            result = replace(result, notes=(*result.notes, note))
        elif control.result.match:
            result = result.voided(VOID.format(name))
    return replace(answer, result=result)


@dataclass(frozen=True)
class _Questioned:
    """The file under test.

    Its p-values are multiplied by the number of `tests`, and then compared with `alpha`.
    """

    sha256: str
    tests: int
    alpha: float
    model_scales: ModelScales


@dataclass(frozen=True)
class _Found:
    match: Match
    exhibit: Exhibit
    search_log: SearchLog | None
    made: bool  # whether the fingerprint allowed any test
    shares_a_scene: bool

    @classmethod
    def of(cls, findings: Findings, exhibit: Exhibit, with_log: bool) -> _Found:
        match = score_of(findings)
        made = bool(findings.rounds or findings.resting) and match.score > NOTHING
        search_log = log_of(findings, match.score) if with_log else None
        return cls(match, exhibit, search_log, made, findings.shares_a_scene)


@dataclass
class _Test:
    """One camera or control to be tested, and its answer once it has one.

    `group` may load the fingerprint of this `name` each time that it is asked for it.
    """

    name: str
    group: Mapping[str, Fingerprint]
    answer: Answer | None = None


@dataclass(frozen=True)
class _Camera:
    """A fingerprint as it may be used on one file.

    `is_reference` is true if that file went into the fingerprint.
    """

    name: str
    fingerprint: Fingerprint
    is_reference: bool
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, name: str, fingerprint: Fingerprint, file: _Questioned) -> _Camera:
        """Return the camera as it may be used on this file.

        If that very video calibrated the camera, the geometries are dropped: one that was fitted to
        the video would spare it a search that its score must pay for.
        """
        origin, digest = fingerprint.origin, file.sha256
        own = any(digest == each for _, each in origin.photos + origin.videos) if origin else False
        if digest not in fingerprint.known_videos:
            return cls(name, file.model_scales.added_to(fingerprint), own)
        note = f"this video calibrated {name}, so that geometry was set aside"
        return cls(
            name, file.model_scales.added_to(replace(fingerprint, geometries=())), own, (note,)
        )

    def answer(self, found: _Found, file: _Questioned, *, rare_edits: bool) -> Answer:
        own_notes = (*filter(None, [found.match.note]), *self.notes)
        own_notes += self._on_the_lens(found.exhibit)
        # A reference's own noise is in the fingerprint, unless it was set aside as a scene. A
        # video's frames may lie in several parts, so only a photo is surely set aside whole.
        if self.is_reference and not (found.shares_a_scene and found.exhibit.observation.is_photo):
            own_notes = (OWN_REFERENCE.format(self.name),)
            nothing = Match(score=NOTHING, p_value=1.0)
            found = _Found(nothing, found.exhibit, SearchLog(()), made=False, shares_a_scene=False)

        match, exhibit = found.match, found.exhibit
        p_value, notes = min(1.0, (match.p_value or 1.0) * file.tests), (*exhibit.notes, *own_notes)
        estimate = outlook(exhibit.observation, self.fingerprint) if found.made else UNKNOWN
        if found.made and p_value >= file.alpha:
            edits = unsearched(exhibit, self.fingerprint, rare_edits=rare_edits)
            notes += tuple(edits)
            if edits and estimate == SHOULD_SHOW:
                estimate = MAY_SHOW
        result = Identification(
            self.name, match.score, p_value, p_value < file.alpha, match.frames, notes, estimate
        )
        return Answer(exhibit, result, found.made, own_notes, found.search_log)

    def _on_the_lens(self, exhibit: Exhibit) -> tuple[str, ...]:
        origin, tags = self.fingerprint.origin, exhibit.tags
        if not (origin and origin.lens and tags.lens and origin.model == tags.model):
            return ()
        if not tags.lens.is_on_another_sensor_than(origin.lens):
            return ()
        return (OTHER_LENS.format(tags.lens, self.name, origin.lens),)
