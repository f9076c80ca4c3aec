"""From the tests of a file's shots against each camera to the verdicts on the whole file.

One shot has one sensor. So a match counts only if no control matches the file, and no other camera
matches the same shot, unless that is the same sensor.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.casework.exhibits import Exhibit
from prnu_core.casework.one_sensor import are_one_sensor
from prnu_core.evidence.match import FrameMatch
from prnu_core.runtime.words import spans_of
from prnu_core.search.log import SearchLog
from prnu_core.search.outlook import UNKNOWN

SOME_SHOTS = "the video has {} shots, and only frames {} match; the others may be another camera's"
ONE_SENSOR = "the fingerprints {} are of one sensor, as they share all of their pattern"
RIVALS = (
    "{} match the same shot, and are not shown to be one sensor, so none of them counts; they may "
    "share a pattern that is no sensor's. If they are one camera, enroll its references together"
)


@dataclass(frozen=True)
class Shot:
    """One camera's result in one shot. `p_value` is None if the shot was not tested."""

    first_frame: int
    last_frame: int
    p_value: float | None
    match: bool


@dataclass(frozen=True)
class Identification:
    """The result of testing one file against one camera, which `device` names.

    `p_value` is corrected for the number of tests. The lack of a match does not exclude the camera.
    A video is a `match` if any of its `shots` is, and a photo has one shot.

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
    shots: tuple[Shot, ...] = ()
    is_voided: bool = False  # by a control, or by another camera that matches the same shot

    def voided(self, note: str) -> Identification:
        """Return the result without any match, and with the note that says why."""
        shots = tuple(replace(shot, match=False) for shot in self.shots)
        return replace(self, match=False, notes=(*self.notes, note), shots=shots, is_voided=True)


@dataclass(frozen=True)
class Answer:
    """The outcome of testing one exhibit against one camera.

    `made` is false if the fingerprint allowed no test. `own_notes` are those of the result's notes
    that are about the camera rather than the file.
    """

    exhibit: Exhibit
    result: Identification
    made: bool
    own_notes: tuple[str, ...]
    search_log: SearchLog | None

    def voided(self, note: str) -> Answer:
        return replace(self, result=self.result.voided(note))


def with_one_sensor(answers: Sequence[Answer], cameras: Mapping[str, Fingerprint]) -> list[Answer]:
    """Return the answers for one exhibit, of which several match only if they are one sensor."""
    matches = sorted((a.result for a in answers if a.result.match), key=lambda each: -each.score)
    if len(matches) < 2:
        return list(answers)
    best, names = cameras[matches[0].device], " and ".join(each.device for each in matches)
    is_one = all(are_one_sensor(best, cameras[other.device]) for other in matches[1:])

    def judged(result: Identification) -> Identification:
        if is_one:
            return replace(result, notes=(*result.notes, ONE_SENSOR.format(names)))
        return result.voided(RIVALS.format(names))

    return [replace(a, result=judged(a.result)) if a.result.match else a for a in answers]


def of_whole_file(answers: Sequence[Answer]) -> Answer:
    """Return the best of one camera's answers, with all the shots of its video."""
    best = max(answers, key=lambda answer: (answer.result.match, answer.result.score))
    all_shots = best.exhibit.shots  # a motion photo's still and video each have their own
    tested = {a.exhibit.frames: a.result for a in answers if a.exhibit.shots is all_shots}
    shots, matching, frames, notes = [], [], list[FrameMatch](), list(best.result.notes)
    for span in all_shots.frames:
        own = tested.get(span)
        p_value, match = (own.p_value, own.match) if own else (None, False)
        shots.append(Shot(span[0], span[-1], p_value, match))
        if own and match:
            frames += own.frames
            matching.append(span)
        if own and (match or own.is_voided):
            notes += (note for note in own.notes if note not in notes)
    if 0 < len(matching) < len(shots):
        notes.append(SOME_SHOTS.format(len(shots), spans_of(matching)))
    result = replace(
        best.result,
        frames=tuple(frames) or best.result.frames,
        notes=tuple(notes),
        shots=tuple(shots),
    )
    return replace(best, result=result)
