"""A dataset's run as the validation of a case: its settings, and its scores by kind of video.

The run may be a stranger's, so its config is only read, and no code that it names is loaded.
"""

from __future__ import annotations

import hashlib
import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from evaluator.planning.outcome import CLEAR_MATCH
from evaluator.planning.versions import method_version
from evaluator.publishing.results import Result
from evaluator.single_case.denoiser import BUILT_IN
from evaluator.statistics import likelihood_ratios
from evaluator.statistics.likelihood_ratios import Calibration
from evaluator.statistics.roc import Flags, Floats
from evaluator.statistics.scores import Scores
from evaluator.statistics.uncertainty import exact_binomial
from evaluator.stores.locations import Location
from prnu_core.cameras.denoiser_record import DenoiserRecord
from prnu_core.casework.exhibits import VideoKind
from prnu_core.methods.fast import Fast, Search
from prnu_core.observation.denoisers import record_of
from prnu_core.runtime.errors import InputError
from prnu_core.search.effort import GUARDS
from prnu_core.search.outlook import TOO_FAINT, UNKNOWN

FAST = ("prnu_core.methods.fast.Fast", "prnu_core.Fast")
SEARCH = "prnu_core.methods.fast.Search"
DIFFERS = "the method differs from that of the validation run, {}"


@dataclass(frozen=True)
class Rate:
    """So many `events` in so many `tests`."""

    events: int
    tests: int

    @classmethod
    def of(cls, happened: Flags) -> Rate:
        return cls(int(happened.sum()), len(happened))

    @property
    def interval(self) -> list[float]:
        return exact_binomial(self.events / self.tests, self.tests)


@dataclass(frozen=True, eq=False)
class LikeVideos:
    """The scored pairs of a run whose videos are of one `kind`."""

    kind: VideoKind
    pairs: pa.Table

    @cached_property
    def scores(self) -> Scores:
        return Scores.of(self.pairs)

    @cached_property
    def calibration(self) -> Calibration | None:
        return Calibration.fitted_to(self.scores.score, self.scores.is_match)

    @cached_property
    def held_out(self) -> Floats | None:
        """Each pair's log ratio, fitted without its device. None if there are too few devices."""
        ratios = likelihood_ratios.held_out_log_ratios(self.scores)
        return None if np.isnan(ratios).any() else ratios

    @property
    def costs(self) -> tuple[float, float] | None:
        """The `cllr` and `cllr_min` of the held-out ratios."""
        if (ratios := self.held_out) is None:
            return None
        is_match = self.scores.is_match
        return likelihood_ratios.cllr(ratios, is_match), likelihood_ratios.cllr_min(
            ratios, is_match
        )

    @property
    def bounds(self) -> tuple[int, int]:
        """The ratios lie between 1 over the first, and the second."""
        assert self.calibration
        return round(math.exp(-self.calibration.least)), round(math.exp(self.calibration.most))

    @property
    def videos(self) -> int:
        return len(self.pairs["video_sha256"].unique())

    @property
    def devices(self) -> int:
        return len(set(self.scores.video_device))

    @cached_property
    def qualities(self) -> tuple[float, float] | None:
        """The lowest and the highest quality of the fingerprints, if any is known."""
        known = self.pairs["fingerprint_quality"].drop_null().to_pylist()
        return (min(known), max(known)) if known else None

    def calibration_for(self, outlook: str) -> Calibration:
        """Return the calibration for a test with this outlook.

        A low score says little if the video is too faint, and more if it is not. So the floor is
        the share of misses among the videos on the same side of that line. One more miss is
        counted, which makes the floor 1 if the run had no such video.
        """
        assert self.calibration
        if outlook == UNKNOWN:
            return self.calibration
        are_faint = np.array(self.pairs["outlook"].to_pylist()) == TOO_FAINT
        are_alike = self.scores.is_match & (are_faint == (outlook == TOO_FAINT))
        missed = Rate.of(self.scores.p_value[are_alike] >= CLEAR_MATCH)
        return replace(self.calibration, floor=math.log((missed.events + 1) / (missed.tests + 1)))

    def misses(self, alpha: float) -> Rate:
        """Return how many videos would not have matched their own camera at p < alpha."""
        return Rate.of(~(self.scores.p_value[self.scores.is_match] < alpha))

    def false_matches(self, alpha: float, *, same_model: bool = False) -> Rate:
        """Return how many tests against another camera would have matched at p < alpha."""
        others = self.scores.twin if same_model else ~self.scores.is_match
        return Rate.of(self.scores.p_value[others] < alpha)


@dataclass(frozen=True)
class Validation:
    """What a case needs of a run.

    `method` has the run's settings. If it is None, `unusable` says why they cannot be taken.
    `video_hashes` holds None if that of a scored video is unknown.
    """

    folder: str
    name: str
    sha256: str  # of its pairs.parquet
    is_simulated: bool
    copies: str  # the settings of its degraded copies, if it scored those
    unscored: int  # pairs
    method: Fast | None = None
    denoiser: DenoiserRecord | None = None
    unusable: str = ""
    video_hashes: frozenset[str | None] = frozenset()
    by_kind: tuple[LikeVideos, ...] = ()

    @classmethod
    def read(cls, given: str) -> Validation:
        folder = Location.parse(given)
        if (folder / "comparison.json").is_file():
            raise InputError(f"--validation: {folder} holds a sweep; name one job's folder in it")
        run = Result.read(folder)
        digest = hashlib.sha256((folder / "pairs.parquet").read()).hexdigest()
        try:
            statuses = run.pairs["status"].to_pylist()
            if "ok" not in statuses:
                raise InputError("it has no scores")
            dataset = run.config["dataset"]
            copy = dataset.get("copy") or {}
            bare = cls(
                folder=str(folder),
                name=str(run.facts["name"]),
                sha256=digest,
                is_simulated=str(dataset["_target_"]).endswith(".Synthetic"),
                copies=", ".join(f"{key} {value}" for key, value in copy.items() if value),
                unscored=len(statuses) - statuses.count("ok"),
            )
            if cause := _why_another_method(run):
                return replace(bare, unusable=DIFFERS.format(cause))
            denoiser = DenoiserRecord.from_json(run.facts["denoiser"])
            return replace(
                bare,
                method=_method_of(run.config["method"], denoiser),
                denoiser=denoiser,
                video_hashes=_video_hashes(run.pairs),
                by_kind=_by_kind(run.pairs),
            )
        except InputError as error:
            raise InputError(f"--validation: {folder} cannot be used, as {error}") from error
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"--validation: {folder} holds what no run writes ({error})"
            ) from error

    def why_not_for(self, method: Fast) -> str:
        """Return why the run says nothing of this method's scores, or "" if it does."""
        if not (self.method and self.denoiser):
            return self.unusable
        if not self.denoiser.is_same_as(record_of(method.denoiser)):
            return DIFFERS.format(f"which used another denoiser ({self.denoiser.name})")
        for setting in ("effort", "skip_first_frame"):
            if (own := getattr(self.method, setting)) != getattr(method, setting):
                return DIFFERS.format(f"which had {setting}={own}")
        return ""

    def like(self, kind: VideoKind | None) -> LikeVideos | None:
        return next((each for each in self.by_kind if each.kind == kind), None)


def _why_another_method(run: Result) -> str:
    """Return why `identify` cannot compute this run's scores, or "" if it can."""
    values = run.config["method"]
    if values["_target_"] not in FAST or values.get("search", {}).get("_target_", SEARCH) != SEARCH:
        return f"which used {run.facts['choices'].get('method')} instead of the built-in fast"
    if run.facts.get("method_version") != method_version(Fast()):
        return "which another version of this program made; repeat it with `prnu-eval rerun`"
    if set(values.get("without", ())) & set(GUARDS):
        return "which turned off a safeguard against wrong matches"
    return ""


def _method_of(values: dict[str, Any], denoiser: DenoiserRecord) -> Fast:
    """Return the method with these settings. A user's own denoiser must be given again."""
    settings = {key: value for key, value in values.items() if key not in ("_target_", "denoiser")}
    search = {key: value for key, value in values.get("search", {}).items() if key != "_target_"}
    if not denoiser.response:
        settings["denoiser"] = BUILT_IN[denoiser.name]
    settings["search"] = Search(**search)
    return Fast(**settings)


def _video_hashes(pairs: pa.Table) -> frozenset[str | None]:
    rows = zip(pairs["video_sha256"].to_pylist(), pairs["status"].to_pylist(), strict=True)
    return frozenset(digest for digest, status in rows if digest or status == "ok")


def _by_kind(pairs: pa.Table) -> tuple[LikeVideos, ...]:
    """Group the scored pairs. A video that the dataset holds several times counts once."""
    scored = pairs.filter([status == "ok" for status in pairs["status"].to_pylist()])
    columns = ("video_sha256", "fingerprint_device", "video_codec", "video_height", "video_width")
    rows = zip(*(scored[name].to_pylist() for name in columns), strict=True)
    places: dict[VideoKind, dict[tuple[str, str], int]] = defaultdict(dict)
    for place, (digest, device, codec, height, width) in enumerate(rows):
        places[VideoKind.of(codec, (height, width))].setdefault((digest, device), place)
    return tuple(LikeVideos(kind, scored.take(list(own.values()))) for kind, own in places.items())
