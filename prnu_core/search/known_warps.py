"""The score that a pair gets if the search is told the true warps, as a simulation knows them.

It explains a miss. If this score is a match, the search failed, and otherwise the pattern was too
faint for any search of these frames.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.placement import crop_to_photo
from prnu_core.imaging.warps import Matrix
from prnu_core.media.frame import Frame
from prnu_core.observation.residuals import Residuals
from prnu_core.registration.placements import Placement
from prnu_core.registration.proposals import Proposal
from prnu_core.runtime.compute import Compute
from prnu_core.search.candidates import with_refined
from prnu_core.search.combine import with_sums_and_tracks
from prnu_core.search.effort import Effort
from prnu_core.search.findings import Findings, Pair
from prnu_core.search.score import score_of


def score_with_known_warps(
    residuals: Residuals,
    fingerprint: Fingerprint,
    frames_to_photo: Sequence[Matrix],
    effort: Effort,
    compute: Compute,
) -> float | None:
    """Return the score of the best I-frames, each refined from its true homography.

    `frames_to_photo` take each stored frame to the uncropped fingerprint. The score is None if
    the camera's geometry gives the frames no place.
    """
    # A homography leaves out the rows' bends, which a wide refinement makes up for.
    pair = Pair.of(residuals, fingerprint, replace(effort, wide_refinement=True), compute)
    if not pair.placements.known:
        return None
    found = Findings(pair)
    for frame in pair.file.anchors:
        to_photo = frames_to_photo[frame.index]
        if framing := pair.file.framing:
            to_photo = to_photo @ np.linalg.inv(framing.matrix)
        proposals = (_proposal(pair, each, frame, to_photo) for each in pair.placements.known)
        found = with_refined(found, min(proposals, key=lambda each: float(each.warp.norm())))
    return score_of(with_sums_and_tracks(found)).score


def _proposal(pair: Pair, placement: Placement, frame: Frame, to_photo: Matrix) -> Proposal:
    warp = pair.warp_of(placement, np.linalg.inv(crop_to_photo(placement.geometry)) @ to_photo)
    return Proposal(placement, (), frame, -math.inf, warp)
