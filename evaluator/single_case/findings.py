"""All that `prnu-eval identify` found, from which its text, JSON and report are made."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evaluator.single_case.cameras import Enrolled
from evaluator.single_case.case_file import Case
from evaluator.single_case.controls import on_the_controls
from evaluator.single_case.ratios import WITHHELD, Ratio
from prnu_core.casework.examination import UNTESTED_RIVALS, Examination
from prnu_core.casework.verdicts import Identification
from prnu_core.runtime.words import spans_of

if TYPE_CHECKING:
    from evaluator.single_case.validation import LikeVideos, Validation

STOPPED = "the work was stopped before this test"


@dataclass(frozen=True)
class Questioned:
    """One questioned file, whose `name` tells it from the others.

    If it has no `examination`, `reason` says why. With a validation run, `ratios` has each camera's
    likelihood ratio, or the reason why there is none. They are calibrated on the videos `like` it.
    """

    path: Path
    name: str
    sha256: str | None = None
    examination: Examination | None = None
    reason: str = STOPPED
    like: LikeVideos | None = None
    ratios: dict[str, Ratio | str] = field(default_factory=dict)

    @property
    def results(self) -> list[Identification]:
        return self.examination.results if self.examination else []

    @property
    def controls(self) -> list[Identification]:
        return self.examination.controls if self.examination else []

    @property
    def matches(self) -> list[Identification]:
        return [result for result in self.results if result.match]

    @property
    def unexamined(self) -> tuple[range, ...]:
        return self.examination.unexamined if self.examination else ()

    @property
    def voided_by(self) -> list[str]:
        return [control.device for control in self.controls if control.match]

    @property
    def foremost(self) -> list[Identification]:
        """The cameras that match, or else the one with the best score."""
        return self.matches or self.results[:1]

    @property
    def allowed_no_test(self) -> bool:
        """Whether it was examined, but could be tested against none of the cameras."""
        untested = self.examination.untested if self.examination else ()
        return bool(self.results) and all(each.device in untested for each in self.results)

    def rivals(self) -> list[str]:
        """The cameras whose match does not count, as another sensor matches the same shot."""
        if self.voided_by:
            return []
        waiting = self.unconfirmed()
        return [r.device for r in self.results if r.is_voided and r.device not in waiting]

    def unconfirmed(self) -> list[str]:
        """The cameras whose match does not count, as the others have not been tested."""
        return [each.device for each in self.results if UNTESTED_RIVALS in each.notes]

    def notes(self) -> list[tuple[str, str]]:
        """Each note once, with the cameras that it is about, unless that is all of them."""
        cameras = defaultdict(list)
        for result in self.results:
            for note in result.notes:
                cameras[note].append(result.device)
        everyone = len(self.results)
        return [
            (note, ", ".join(names) * (len(names) < everyone)) for note, names in cameras.items()
        ]


@dataclass
class Findings:
    """`passed_over` says why each file in a folder was not used."""

    cameras: dict[str, Enrolled]
    controls: dict[str, Enrolled]
    settings: dict[str, Any]
    command: str
    passed_over: list[str]
    case: Case | None = None
    validation: Validation | None = None
    files: list[Questioned] = field(default_factory=list)

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each file and camera, as --json prints them."""
        rows = []
        for file in self.files:
            results = {result.device: result for result in file.results}
            for name in {**results, **self.cameras}:
                row: dict[str, Any] = {"video": str(file.path), "device": name}
                row |= _row(results.get(name), file.reason)
                row |= {
                    "video_sha256": file.sha256,
                    "fingerprint_sha256": self.cameras[name].sha256,
                }
                if self.validation:
                    ratio = file.ratios.get(name, "no test was made")
                    row |= _with_ratio(row["notes"], ratio, self.validation)
                if self.case:
                    row |= {
                        "case_number": self.case.number,
                        "exhibit": self.case.files.get(file.path),
                    }
                rows.append(row)
        return rows

    def on_the_controls(self, file: Questioned, camera: str) -> str:
        """Return what the controls that did not match a file show about a camera's match."""
        controls = {each.device: self.controls[each.device] for each in file.controls}
        return on_the_controls(camera, self.cameras[camera], controls)


def claimed(result: Identification, unexamined: Sequence[range]) -> str:
    """Return the frames for which a match holds, in words, or "" if it holds for all the file."""
    matching = [range(s.first_frame, s.last_frame + 1) for s in result.shots if s.match]
    words = [f"in frames {spans_of(matching)}"] if len(matching) < len(result.shots) else []
    if unexamined:
        words.append(f"(frames {spans_of(unexamined)} were not examined)")
    return " ".join(words)


def weakest_p_value(matches: Sequence[Identification]) -> float:
    """Return the largest p-value among the shots that match."""
    return max(s.p_value or 0.0 for result in matches for s in result.shots if s.match)


def p_text(p_value: float) -> str:
    return "< 1e-300" if p_value < 1e-300 else f"{p_value:.2g}"


def _with_ratio(notes: list[str], ratio: Ratio | str, validation: Validation) -> dict[str, Any]:
    if isinstance(ratio, str):
        return {"log10_lr": None, "notes": [*notes, WITHHELD.format(ratio)]}
    return {"log10_lr": ratio.log10, "notes": [*notes, *ratio.caveats(validation)]}


def _row(result: Identification | None, reason: str) -> dict[str, Any]:
    if result is None:
        empty = dict.fromkeys(("score", "p_value", "outlook"))
        return empty | {"match": False, "shots": [], "frames": [], "notes": [reason]}
    return {
        "score": result.score,
        "p_value": result.p_value,
        "match": result.match,
        "outlook": result.outlook,
        "shots": list(map(asdict, result.shots)),
        "frames": [
            {
                "frame_index": frame.index,
                "frame_type": frame.kind,
                "pce": frame.pce,
                "transform": frame.frame_to_fingerprint.ravel().tolist(),
            }
            for frame in result.frames
        ],
        "notes": list(result.notes),
    }
