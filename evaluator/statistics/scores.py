"""A run's scores, as the arrays from which its figures are computed."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from evaluator.statistics.roc import Flags, Floats, Ranking, Roc

FPR = 0.05  # at which a run sets its threshold


@dataclass(frozen=True)
class Scores:
    """The pairs that have a score, as columns."""

    video: NDArray[Any]
    video_device: NDArray[Any]
    fingerprint_device: NDArray[Any]
    groups: NDArray[Any]
    is_match: Flags
    twin: Flags
    score: Floats
    p_value: Floats  # NaN for none
    seconds: Floats
    video_seconds: Floats
    analysed_seconds: Floats

    @classmethod
    def of(cls, pairs: pa.Table) -> Scores:
        def column(name: str, dtype: type = object) -> NDArray[Any]:
            values = pairs[name].to_pylist()
            return np.fromiter(values, object, len(values)).astype(dtype)

        is_match = column("hypothesis") == "H1"
        labels = [column(n) for n in ("video", "video_device", "fingerprint_device", "groups")]
        numbers = [column(field.name, float) for field in fields(cls)[6:]]
        every = cls(*[*labels, is_match, column("same_model", bool) & ~is_match, *numbers])
        return every[column("status") == "ok"]

    def __getitem__(self, kept: Any) -> Scores:
        return Scores(*(getattr(self, field.name)[kept] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.score)

    def roc(self) -> Roc | None:
        return Ranking(self.score, self.is_match).roc()
