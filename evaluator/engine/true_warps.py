"""Scoring a missed video again with the true warps from its dataset, to tell why it was missed.

This is a task of its own, after the pair has its score, so no method ever sees the truth.
"""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from evaluator.datasets.catalog import Truth
from evaluator.engine.copies import CopiedVideo, for_shrunk_video, local_video
from evaluator.engine.failures import reason_for
from evaluator.engine.worker import Limits, guarded
from evaluator.planning.outcome import Outcome
from evaluator.stores.locations import Location, TransferError
from prnu_core.observation.denoisers import Denoiser

if TYPE_CHECKING:
    from prnu_core.cameras.fingerprint import Fingerprint


def with_true_warp_score(
    outcome: Outcome,
    video: Location,
    truth: Truth,
    denoiser: Denoiser,
    limits: Limits,
    fingerprint: Fingerprint,
    copy: CopiedVideo | None = None,
) -> Outcome:
    """Return the outcome with its `true_warp_score`, or with a note on why there is none."""
    with guarded(limits):
        try:
            with local_video(video, copy) as path:
                score = _score(path, copy, truth, denoiser, fingerprint)
        except TransferError:
            raise
        except Exception as error:
            note = f"its true warps cannot be used: {reason_for(error, truth.file.name)}"
            return replace(outcome, reason="; ".join(filter(None, [outcome.reason, note])))
        return replace(outcome, true_warp_score=score)


def _score(
    path: Path, copy: CopiedVideo | None, truth: Truth, denoiser: Denoiser, fingerprint: Fingerprint
) -> float | None:
    import numpy as np

    from prnu_core import Compute, Fast, Video
    from prnu_core.cameras.placement import crop_to_photo
    from prnu_core.imaging.warps import enlarging
    from prnu_core.search.known_warps import score_with_known_warps

    stored = json.loads(truth.file.read())
    listed = stored["transforms"] if isinstance(stored, dict) else stored
    video = Video(path)
    down, across = copy.shrunk_by if copy else (1, 1)
    fingerprint = for_shrunk_video(fingerprint, (down, across))
    to_photo = crop_to_photo(truth.geometry)
    warps = to_photo @ np.reshape(listed, (len(listed), 3, 3)) @ enlarging(across, down)
    method, compute = Fast(denoiser=denoiser), Compute()
    residuals = method.prepare(method.select(video), compute)
    return score_with_known_warps(residuals, fingerprint, warps, method.search_effort(), compute)
