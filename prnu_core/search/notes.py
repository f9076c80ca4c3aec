"""What the user should know of a pair's score."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from prnu_core.evidence.match import Match
from prnu_core.search.effort import GUARDS
from prnu_core.search.findings import Findings

LEAST_MATCH = 7.0  # a score, below which the place that was found is not worth naming
WIDE_VIDEO = 1.6  # a width over a height, which few sensors reach
TOO_SMALL_NOTE = "the fingerprint is far too small for this file, so nothing was searched"
MIRROR_NOTE = "the sensor pattern in this file is mirrored relative to the fingerprint"
SCALE_NOTE = (
    "it is not known which area of the sensor a file of this resolution shows, so the scale was "
    "searched, which is slower"
)
MODEL_NOTE = (
    "the scale between this file and the sensor was taken from another camera of this model; its "
    "source is {}"
)
NARROW_NOTE = (
    "the fingerprint is narrower than this photo, as a fingerprint made from widescreen videos is, "
    "so its position in the photo cannot be found; enroll photos too"
)
SCENE_NOTE = (
    "this file shows a scene that is also among the references, so the references that show it "
    "were set aside"
)
ONE_SCENE_NOTE = (
    "the references show only one scene, whose texture cannot be told from the sensor's pattern, "
    "so {}; enroll other scenes too"
)
ONE_WALL_NOTE = (
    "the flat reference photos show the same clouds or surface grain at the same pixels, so only "
    "the finer detail of the fingerprint counts; enroll flat photos between which the camera was "
    "moved"
)
UNCHECKED_NOTE = (
    "this fingerprint cannot be checked for a scene that its references share with this file, so "
    "trust a match only if the fingerprint was made from flat photos; enroll the camera again to "
    "have it checked"
)
MASK_NOTE = (
    "the references have an overlay, such as text or a logo, so {:.0%} of their area was masked"
)
COPY_NOTE = (
    "this file is a copy of the reference {}, so it would match whichever camera shot it, and its "
    "score does not count; enroll the camera without that reference"
)
COPY_OR_VIEW_NOTE = "this file is a copy of the reference {}, or shows the very same view"
UNGUARDED_NOTE = (
    "some safeguards against a false match were turned off ({}), so there is no p-value"
)
PART_NOTE = "the file is zoomed or cropped: it spans {:.0%} of the fingerprint's longer side"


def notes_on(found: Findings, match: Match, original: str | None) -> Iterator[str]:
    """Yield each sentence that the user should read beside this pair's score.

    `original` names the reference of which the file is a copy, if there is one.
    """
    pair = found.pair
    yield from pair.file.framing.notes if pair.file.framing else ()
    if (
        match.score > LEAST_MATCH
        and match.frames
        and np.linalg.det(match.frames[0].frame_to_fingerprint) < 0
    ):
        yield MIRROR_NOTE
    parts = pair.fingerprint.parts
    if found.is_void:
        yield ONE_SCENE_NOTE.format(
            "the references were set aside, as this file shows that scene too"
            if found.shares_a_scene
            else "the references were set aside"
        )
    elif parts and parts.lone and parts.flats:
        yield ONE_WALL_NOTE
    elif parts and parts.lone:
        yield ONE_SCENE_NOTE.format("only the plain areas of that scene count")
    elif found.shares_a_scene:
        yield SCENE_NOTE
    if original:
        yield (COPY_OR_VIEW_NOTE if found.shares_a_scene else COPY_NOTE).format(original)
    if not (found.frames_searched or found.resting or found.is_void):
        yield TOO_SMALL_NOTE
    (short, long), known = sorted(pair.file.stored), sorted(pair.fingerprint.shape)
    is_narrower = known[1] / known[0] > max(WIDE_VIDEO, 1.03 * long / short)
    if pair.file.is_photo and is_narrower and match.score < LEAST_MATCH:
        yield NARROW_NOTE
    if any(not (each.placement.given or each.placement.edited) for each in found.rounds):
        yield SCALE_NOTE
    if match.score > LEAST_MATCH and (best := found.best) and best.placement.source:
        yield MODEL_NOTE.format(best.placement.source)
    if parts is None:
        yield UNCHECKED_NOTE
    yield from _on_the_guards(found)
    if match.score > LEAST_MATCH and match.geometry and _is_edited(found, match):
        span = match.geometry.scale * max(pair.file.stored) / max(pair.fingerprint.shape)
        yield PART_NOTE.format(span)


def _on_the_guards(found: Findings) -> Iterator[str]:
    origin = found.pair.fingerprint.origin
    if origin and origin.masks:
        yield MASK_NOTE.format(origin.masked_share)
    yield from dict.fromkeys(note for guarded in found.guarded for note in guarded.notes())
    if ablated := found.pair.effort.without.intersection(GUARDS):
        yield UNGUARDED_NOTE.format(", ".join(sorted(ablated)))


def _is_edited(found: Findings, match: Match) -> bool:
    placements = [each.placement for each in (found.best, found.best_resting) if each]
    return any(
        placement.edited and placement.geometry == match.geometry for placement in placements
    )
