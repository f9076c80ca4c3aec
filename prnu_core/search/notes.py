"""What the user should know of a pair's score."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from torch import Tensor

from prnu_core.methods.base import Match
from prnu_core.registration.correlator import Checked
from prnu_core.search.state import PairSearch

# In deviations: a correlation that could have become a match, and a loss that chance seldom causes.
NOTABLE_STRENGTH, NOTABLE_LOSS = 4.5, 2.5
LEAST_MATCH = 7.0  # a score, below which the place that was found is not worth naming
WIDE_VIDEO = 1.6  # a width over a height, which few sensors reach
TOO_SMALL_NOTE = "the fingerprint is far too small for this file, so nothing was searched"
MIRROR_NOTE = "the pattern is mirrored between this file and the fingerprint"
SCALE_NOTE = "no geometry is known for this resolution, so the scale was searched, which is slower"
NARROW_NOTE = (
    "the fingerprint is narrower than this photo, as one made from wide videos is, so it cannot be "
    "placed in the photo; enroll photos too"
)
SCENE_NOTE = (
    "this file shows a scene that is also among the references, so those references were set aside"
)
ONE_SCENE_NOTE = (
    "the references show only one scene, whose texture cannot be told from the sensor's pattern, "
    "so {}; enroll other scenes too"
)
ONE_WALL_NOTE = (
    "the flats have their clouds or grain at the same pixels, so only the pattern's finer detail "
    "counts; enroll flats between which the camera was moved"
)
UNCHECKED_NOTE = (
    "this fingerprint cannot be checked for a shared scene, so trust a match only if it was made "
    "from flat photos; enroll the camera again to have it checked"
)
MASK_NOTE = (
    "the references have an overlay, such as text or a logo, so {:.0%} of their area was masked"
)
HOT_SPOT_NOTE = (
    "small areas agree far better than the rest, as shared text or a logo would, so they were "
    "masked"
)
REPEAT_NOTE = (
    "the file and the fingerprint share a pattern that repeats, which a sensor's does not, so that "
    "was not counted"
)
PART_NOTE = "the file is zoomed or cropped: it spans {:.0%} of the fingerprint's longer side"


def notes_on(pair: PairSearch, match: Match) -> Iterator[str]:
    yield from pair.video.framing.notes if pair.video.framing else ()
    if (
        match.score > LEAST_MATCH
        and match.frames
        and np.linalg.det(match.frames[0].frame_to_fingerprint) < 0
    ):
        yield MIRROR_NOTE
    parts = pair.fingerprint.parts
    if pair.is_void:
        yield ONE_SCENE_NOTE.format(
            "they were set aside, as this file shows that scene too"
            if pair.shares_a_scene
            else "they were set aside"
        )
    elif parts and parts.lone and parts.flats:
        yield ONE_WALL_NOTE
    elif parts and parts.lone:
        yield ONE_SCENE_NOTE.format("only its plain areas count")
    elif pair.shares_a_scene:
        yield SCENE_NOTE
    if not (pair.frames_searched or pair.resting or pair.is_void):
        yield TOO_SMALL_NOTE
    (short, long), known = sorted(pair.video.stored), sorted(pair.fingerprint.shape)
    is_narrower = known[1] / known[0] > max(WIDE_VIDEO, 1.03 * long / short)
    if pair.video.is_photo and is_narrower and match.score < LEAST_MATCH:
        yield NARROW_NOTE
    if pair.sought_scale:
        yield SCALE_NOTE
    if parts is None:
        yield UNCHECKED_NOTE
    yield from _on_what_was_masked(pair)
    if match.score > LEAST_MATCH and match.geometry and _is_edited(pair, match):
        span = match.geometry.scale * max(pair.video.stored) / max(pair.fingerprint.shape)
        yield PART_NOTE.format(span)


def _on_what_was_masked(pair: PairSearch) -> Iterator[str]:
    origin = pair.fingerprint.origin
    if origin and origin.masks:
        yield MASK_NOTE.format(origin.masked_share)
    if any(is_notable(check.in_hot_spots, check) for check in pair.checks):
        yield HOT_SPOT_NOTE
    if any(is_notable(check.repeating, check) for check in pair.checks):
        yield REPEAT_NOTE


def is_notable(loss: Tensor, check: Checked) -> bool:
    """Whether a correlation that could have become a match has lost much to a check."""
    return bool(check.raw > NOTABLE_STRENGTH and loss > (0.1 * check.raw).clamp(min=NOTABLE_LOSS))


def _is_edited(pair: PairSearch, match: Match) -> bool:
    placements = [found.placement for found in (pair.best, pair.best_resting) if found]
    return any(
        placement.edited and placement.geometry == match.geometry for placement in placements
    )
