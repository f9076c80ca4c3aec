"""The likelihood ratio of one file and one camera, or the reason why it is withheld."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from prnu_core.casework.examination import Examination
from prnu_core.casework.verdicts import Identification
from prnu_core.methods.fast import Fast

if TYPE_CHECKING:
    from evaluator.single_case.validation import LikeVideos, Validation

# Each step's least ratio, on the scale that forensic laboratories in Europe commonly use.
VERBAL_SCALE = (
    (2, "weak support"),
    (10, "moderate support"),
    (100, "moderately strong support"),
    (1000, "strong support"),
    (10_000, "very strong support"),
    (1_000_000, "extremely strong support"),
)
# Of the run's lowest quality. A poorer fingerprint misses its own videos more often than the run's.
LEAST_QUALITY_SHARE = 0.5
SIMULATED = "the validation run's cameras were simulated, so the ratio may not hold for real ones"
UNEDITED = (
    "the ratio assumes that the file was edited no more than the validation run's videos, because "
    "mirroring, zooming or cropping can hide the right camera"
)
WITHHELD = "no likelihood ratio is given, because {}"


@dataclass(frozen=True)
class Ratio:
    """How much likelier a score is if this camera recorded the file than if another did.

    `is_at_bound` means that the run is too small to show a ratio further from 1.
    """

    log10: float
    is_at_bound: bool

    @property
    def factor(self) -> float:
        """The ratio or its inverse, whichever is larger, rounded down to two digits."""
        exact = 10 ** abs(self.log10) * (1 + 1e-9)
        step = 10.0 ** (math.floor(math.log10(exact)) - 1)
        return round(math.floor(exact / step) * step, 1)

    @property
    def factor_text(self) -> str:
        return f"{self.factor:,.1f}".removesuffix(".0")

    @property
    def support(self) -> str:
        """The step of the verbal scale, or "" if the ratio is too near 1 to favour either side."""
        return next((words for least, words in VERBAL_SCALE[::-1] if self.factor >= least), "")

    def __str__(self) -> str:
        return self.factor_text if self.log10 >= 0 or self.factor == 1 else f"1/{self.factor_text}"

    def caveats(self, validation: Validation) -> list[str]:
        """Return what must be said wherever this ratio is given."""
        caveats = [SIMULATED] if validation.is_simulated else []
        return [*caveats, UNEDITED] if self.log10 < 0 else caveats

    def in_words(self) -> str:
        if not self.support:
            return f"{self}, which supports neither side"
        return (
            f"{self}, which is {self.support} for {'this' if self.log10 > 0 else 'another'} camera"
        )


def like_videos(validation: Validation, method: Fast, file: Examination) -> LikeVideos | str:
    """Return the run's videos that calibrate this file's scores, or else why there are none."""
    if cause := validation.why_not_for(method):
        return cause
    if file.sha256 in validation.video_hashes:
        return "the validation run holds this very file, so it is no independent check"
    if None in validation.video_hashes:
        return "the validation run lacks the SHA-256 of some videos, so it may hold this very file"
    if file.kind is None:
        return "this file is a photo, and the validation run had only videos"
    if (like := validation.like(file.kind)) is None:
        kinds = ", ".join(str(each.kind) for each in validation.by_kind)
        return (
            f"the validation run had no video of this codec and size, {file.kind} (it had {kinds})"
        )
    if like.calibration is None:
        return f"the validation run had too few tests of videos in {file.kind}"
    return like


def ratio_of(
    result: Identification, quality: float | None, file: Examination, like: LikeVideos
) -> Ratio | str:
    """Return the ratio for a camera whose fingerprint has this `quality`, or why there is none."""
    if result.is_voided:
        return "the result is void"
    if result.device in file.untested:
        return "this fingerprint allowed no test of the file"
    if file.interrupted:
        return "the work was stopped"
    calibration = like.calibration_for(result.outlook)
    # The score is the best shot's, and the run's videos had only one chance each.
    score = result.score - math.log(file.exhibits)
    log_ratio = float(calibration.log_ratios(np.array(score)))
    # The p-value, exp(−score), holds on any file. So even if the run's other cameras scored lower
    # than they would on this file, the ratio never claims more than 1/p.
    log_ratio = min(log_ratio, max(score, 0.0))
    if log_ratio < 0 and result.match:
        return "the validation run's matches were all far stronger, so its videos are unlike this"
    least_quality = LEAST_QUALITY_SHARE * like.qualities[0] if like.qualities else 0.0
    if log_ratio < 0 and quality is not None and quality < least_quality:
        return (
            "this fingerprint is much poorer than any in the validation run, so the lack of a "
            "match says less here than it did there"
        )
    is_at_bound = any(
        math.isclose(log_ratio, each, rel_tol=1e-3)
        for each in (calibration.least, calibration.most)
    )
    return Ratio(log_ratio / math.log(10), is_at_bound)
