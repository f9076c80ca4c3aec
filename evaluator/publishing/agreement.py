"""How a rerun differs from the run that it repeats, and whether their scores agree."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import pyarrow as pa

from evaluator.planning.composer import flatten
from evaluator.planning.saved_config import SYNTHETIC, TAKEN
from evaluator.publishing.results import Result, to_json
from evaluator.publishing.saved_runs import SavedRun
from prnu_core.runtime.words import so_many, visible

FORMAT_VERSION = 1
# Other hardware rounds otherwise. A score with a p-value is its log, so 0.1 moves it by a tenth.
SHARE_TOLERANCE, LOG_TOLERANCE = 1e-3, 0.1
MOST_NAMED = 10
Row = dict[str, Any]


@dataclass(frozen=True)
class Agreement:
    """This is rerun.json. `scores_agree` is None if there were no scores to compare."""

    differences: list[str]
    scores_agree: bool | None
    compared: int
    identical: int
    disagreeing: list[Row]  # each pair, with its score or status `before` and `now`

    @classmethod
    def of(cls, saved: SavedRun, result: Result) -> Agreement:
        before, now = _by_pair(saved.pairs), _by_pair(result.pairs)
        differences = [f"{name} was changed after its run wrote it" for name in saved.changed]
        differences += _differences(saved, result)
        if before and (lost := len(before.keys() - now.keys())):
            differences.append(f"this run lacks {so_many(lost, 'pair')} of the saved one")
        if before and (new := len(now.keys() - before.keys())):
            differences.append(f"the saved run lacks {so_many(new, 'pair')} of this one")
        # A pair that either run only planned says nothing, and neither does one that both failed.
        common = [
            (old, now[pair])
            for pair, old in before.items()
            if pair in now
            and "planned" not in (statuses := (old["status"], now[pair]["status"]))
            and "ok" in statuses
        ]
        disagreeing = [
            {name: new[name] for name in ("video", "fingerprint_device")}
            | {"before": _score_or_status(old), "now": _score_or_status(new)}
            for old, new in common
            if not _are_close(old, new)
        ]
        identical = sum(old["score"] == new["score"] for old, new in common)
        agree = not disagreeing if common else None
        return cls(differences, agree, len(common), identical, disagreeing)

    def to_json(self) -> bytes:
        return to_json({"format_version": FORMAT_VERSION, **asdict(self)})

    def in_words(self) -> str:
        lines = ["Nothing differs in the settings, the files, the code or the hardware."]
        if self.differences:
            lines = ["What differs:", *(f"  {each}" for each in self.differences)]
        if self.scores_agree is None:
            lines.append("No pair has a score in both runs, so no scores were compared.")
        elif self.scores_agree:
            lines.append(
                f"The scores agree: {self.identical} of {self.compared} are identical"
                + ("." if self.identical == self.compared else ", and the rest only rounded apart.")
            )
        else:
            lines.append(f"The scores DIFFER in {len(self.disagreeing)} of {self.compared} pairs:")
        for row in self.disagreeing[:MOST_NAMED]:
            before, now = (
                v if isinstance(v := row[n], str) else f"{v:.5g}" for n in ("before", "now")
            )
            lines.append(
                f"  {row['video']} against {row['fingerprint_device']}: {before}, now {now}"
            )
        if len(self.disagreeing) > MOST_NAMED:
            lines.append("  rerun.json has the others.")
        return "\n".join(map(visible, lines))


def _differences(saved: SavedRun, result: Result) -> Iterator[str]:
    before, now = (
        flatten({g: config[g] for g in TAKEN}) for config in (saved.config, result.config)
    )
    if before.get("dataset._target_") == now["dataset._target_"] == SYNTHETIC:
        del now["dataset.root"]  # the user's own cache
        before.pop("dataset.root", None)
    yield from _changes(before, now)
    if not saved.facts:
        yield "the saved run's files, versions and hardware are unknown"
        return
    versions = saved.fact("versions")
    yield from (f"version of {each}" for each in _changes(versions, result.facts["versions"]))
    digests = saved.facts.get("dataset_digest"), result.facts["dataset_digest"]
    if all(digests) and digests[0] != digests[1]:
        # Before `machines` was recorded, the digest held the algorithm's version too.
        doubt = "" if "machines" in saved.facts else ", or only the release that hashed them"
        yield f"the dataset's files differ{doubt}"
    own_code = saved.facts.get("own_code"), result.facts["own_code"]
    if all(own_code) and own_code[0] != own_code[1]:
        yield "the code or the weights of your own method or denoiser differ"
    name = "machines" if "machines" in saved.facts else "hardware"
    used = saved.facts.get(name), result.facts[name]
    if all(used):  # a dry run uses none
        yield from _changes(*({"hardware": each} for each in used))


def _changes(before: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    for key in dict.fromkeys([*before, *now]):
        if before.get(key) != now.get(key):
            yield f"{key}: {_shown(before.get(key))}, now {_shown(now.get(key))}"


def _shown(value: object) -> str:
    return "not set" if value is None else str(value)


def _by_pair(pairs: pa.Table | None) -> dict[tuple[str, str], Row]:
    rows = pairs.to_pylist() if pairs else []
    return {(str(row["video"]), str(row["fingerprint_device"])): row for row in rows}


def _score_or_status(row: Row) -> float | str:
    has_score = isinstance(row["score"], float) and math.isfinite(row["score"])
    return float(row["score"]) if has_score else str(row["status"])


def _are_close(old: Row, new: Row) -> bool:
    before, now = _score_or_status(old), _score_or_status(new)
    if isinstance(before, str) or isinstance(now, str):
        return False
    least = 1e-9 if new["p_value"] is None else LOG_TOLERANCE
    return math.isclose(before, now, rel_tol=SHARE_TOLERANCE, abs_tol=least)
