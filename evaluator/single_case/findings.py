"""All that `prnu-eval identify` found, from which its text, JSON and report are made."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from evaluator.single_case.cameras import Enrolled
from prnu_core.casework.examination import UNTESTED_RIVALS, Examination
from prnu_core.casework.verdicts import Identification
from prnu_core.runtime.words import spans_of

STOPPED = "the work was stopped before this test"
GRADES = (
    (0.5, "good"),
    (0.15, "fair; more flat references would help"),
    (0.0, "low; more flat references would help"),
)


@dataclass(frozen=True)
class Questioned:
    """Without an `examination`, `reason` says why."""

    path: Path
    sha256: str | None = None
    examination: Examination | None = None
    reason: str = STOPPED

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
    files: list[Questioned] = field(default_factory=list)

    def rows(self) -> list[dict[str, Any]]:
        """One for each file and camera, as --json prints them."""
        rows = []
        for file in self.files:
            results = {result.device: result for result in file.results}
            for name in {**results, **self.cameras}:
                rows.append(
                    {"video": str(file.path), "device": name}
                    | _row(results.get(name), file.reason)
                    | {"video_sha256": file.sha256, "fingerprint_sha256": self.cameras[name].sha256}
                )
        return rows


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


def grade(quality: float) -> str:
    return next(words for least, words in GRADES if quality >= least)


def p_text(p_value: float) -> str:
    return "< 1e-300" if p_value < 1e-300 else f"{p_value:.2g}"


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
