"""The order of the search, as one table. Cheap and likely steps come first.

A pair goes down the table, and gets each step whose gate is open. It stops as soon as its answer is
clear, so the true camera seldom gets far, and a wrong camera gets every open row. The order and the
gates trade time for finds. They cannot make a p-value wrong, since `evidence/prior.py` pays for
every hypothesis in advance, and what is not searched counts as no evidence.

Some steps gain nothing on the 1080p videos of `bench ablation`. Tracks and sums find smaller
videos, whose frames fall short alone. The quick-turn rounds find runners' videos from a
stabilizer that follows a gyroscope, and refining the runners-up finds those of an unknown scale.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from prnu_core.search.settings import Search
from prnu_core.search.steps import (
    NEAR_A_MATCH,
    PROMISING,
    CheckAtRest,
    CheckCrops,
    Combine,
    RefineRunnersUp,
    ScanScales,
    SearchCourse,
    SearchRun,
    SearchTiles,
    Step,
)

if TYPE_CHECKING:
    from prnu_core.cameras.fingerprint import Fingerprint
    from prnu_core.observation.observation import Observation

BEST, OTHERS, ALL = range(1), range(1, 128), range(128)  # of the anchors, which are ranked
NEXT_TWO, BEST_TWO, BEST_THREE, BEST_SIX = range(1, 3), range(2), range(3), range(6)
I_FRAMES = ("i_frames", "fine_i_frames")

# Each row has a step, its gate at normal effort, and its gate at thorough effort. The gates are
# conditions from `conditions_of` below. A step does nothing if its group of placements is empty. So
# without a known or likely geometry, only the tests at rest and the scans of other scales run.
# fmt: off
TABLE: tuple[tuple[Step, str, str], ...] = (
    # The best frame. This also finds a strong pattern at rest, and more exactly.
    (SearchTiles("usual", "first", BEST),               "always",       "always"),

    # Nothing may have moved the frames. Many phones do not stabilize the first one.
    (CheckAtRest("photo"),                              "always",       "always"),
    (CheckAtRest("first_frame"),                        "always",       "always"),
    (CheckAtRest("i_frames"),                           "may rest",     "always"),
    (CheckAtRest("fine_i_frames", I_FRAMES, (2.6,)),    "always",       "soft"),
    (CheckAtRest("fine_i_frames"),                      "never",        "sharp"),
    # These sums are made only if the cheaper ones exceed the bars, as `CheckAtRest` explains.
    # Lower bars find fainter videos, and make more wrong cameras decode the whole clip.
    (CheckAtRest("clip", I_FRAMES, (2.3, 2.3, 2.8), always_without_room=True),
                                                        "always",       "never"),
    (CheckAtRest("clip", I_FRAMES, (1.8, 2.3, 2.8), always_without_room=True),
                                                        "never",        "always"),
    (CheckAtRest("averaged_clip", ("clip",), (2.5,)),   "always",       "always"),
    (CheckAtRest("fine_clip", I_FRAMES, (1.8, 2.4, 3)), "never",        "always"),

    # The best frame in the other placements, and in a faint video the other frames. If it moves,
    # the quick-turn round takes those.
    (SearchTiles("usual", "after_first", BEST),         "always",       "always"),
    (SearchTiles("usual", "likely", OTHERS),            "faint, calm",  "always"),
    (RefineRunnersUp(1),                                "very faint",   "never"),
    # The frames may lie beyond the usual room. A video that is not faint shows its pattern even
    # coarsely, so this is also the cheapest way to try its other frames.
    (SearchTiles("coarse", "likely", BEST),     "not faint, one anchor", "always"),
    (SearchTiles("coarse", "likely", NEXT_TWO),         "never",        "always"),
    (SearchTiles("coarse", "likely", OTHERS),           "not faint",    "never"),
    (SearchTiles("coarse", "less_likely", NEXT_TWO),    "always",       "always"),
    (Combine(),                                         "always",       "always"),

    # A steady hand's frames, of which none stands out alone.
    (SearchCourse("course", "likely"),                  "calm",         "always"),
    # A run of frames may show the scenes of several references, and only one is allowed for.
    (SearchRun("usual", "likely"),                      "no scenes",    "no scenes"),
    # Rarer warps, and patterns that are too faint for the rounds above.
    (SearchTiles("small_quick_turn", "likely", BEST_THREE), "may move, not faint", "never"),
    (SearchTiles("quick_turn", "likely", BEST_THREE),   "may move, faint", "always"),
    (SearchTiles("large_warp", "likely", BEST_THREE),   "shaky",        "always"),
    (SearchTiles("fine", "likely", BEST_SIX),           "never",        "always"),
    (SearchTiles("wobble", "likely", BEST_THREE),       "never",        "always"),
    (RefineRunnersUp(2),                                "never",        "always"),
    (RefineRunnersUp(1),                                "very faint",   "never"),
    (Combine(),                                         "always",       "always"),

    (CheckCrops(),                                      "photo",        "photo"),

    # The geometry may be unknown for this size. A quick look will do if the camera's own field of
    # view is known, since that has been searched above.
    (SearchCourse("course_scan", "usual_scales"),       "field unknown", "field unknown"),
    (ScanScales("level_scan", "likely_scales", BEST_THREE), "field unknown", "field unknown"),
    (ScanScales("scan", "likely_scales", BEST),         "always",       "always"),
    (ScanScales("level_scan", "less_likely_scales", BEST), "field unknown", "field unknown"),
    (ScanScales("scan", "likely_scales", NEXT_TWO),
                                        "field unknown, faint, sharp", "field unknown, sharp"),
    (ScanScales("large_warp_scan", "likely_scales", BEST_TWO),
                                        "field unknown, shaky",        "field unknown, sharp"),
    (ScanScales("large_warp_scan", "likely_scales", BEST_TWO),
                                        "never",                "field unknown, soft, shaky"),
    (ScanScales("fine_scan", "likely_scales", BEST_TWO),
                                        "never",                "field unknown, sharp, large"),
    (Combine(),                                         "always",       "always"),

    # Copies that were cut off centre, or zoomed.
    (SearchTiles("coarse", "off_centre", BEST),         "never",        "always"),
    (Combine(),                                         "never",        "always"),
    (ScanScales("zoom_scan", "zoomed", BEST),           "never",        "always"),
    (Combine(),                                         "never",        "always"),
)
# fmt: on


@dataclass(frozen=True, kw_only=True)
class Effort:
    """Steps with their gates, and how hard each kind of step tries.

    A gate may list several conditions, which must all hold. `without` names the `PARTS` that an
    ablation leaves out.
    """

    rows: tuple[tuple[Step, str], ...]
    rare_edits: bool = False  # whether files may be upside down, mirrored, cut, zoomed or resized
    wide_refinement: bool = False  # in a faint video, from the first pass on
    tracks: int = 1  # a track costs a dozen residuals
    tracked_above: float = NEAR_A_MATCH
    search: Search = field(default_factory=Search)
    seed: int = 0
    without: frozenset[str] = frozenset()


NORMAL = Effort(rows=tuple((step, gate) for step, gate, _ in TABLE))
THOROUGH = Effort(
    rows=tuple((step, gate) for step, _, gate in TABLE),
    rare_edits=True,
    wide_refinement=True,
    tracks=3,
    tracked_above=PROMISING,
)
EFFORTS = {"normal": NORMAL, "thorough": THOROUGH}


def effort_of(*steps: Step) -> Effort:
    """Return an effort that takes just these steps, for a search with a purpose of its own."""
    return Effort(rows=tuple((step, "always") for step in steps))


def conditions_of(
    file: Observation, fingerprint: Fingerprint, scan_side: int, cannot_move: bool
) -> dict[str, bool]:
    """Return whether each condition that a gate may name holds. None depends on a correlation.

    A frame `cannot_move` if it spans the sensor in some placement.
    """
    has_one_anchor = len(file.anchors) == 1
    # A picture is seldom a frame that was saved from a video, so it too gets only a quick scan.
    is_field_known = bool(fingerprint.geometries) or file.is_photo
    return {
        "always": True,
        "never": False,
        "photo": file.is_photo,
        "faint": file.faint,
        "not faint": not file.faint,
        "very faint": file.is_very_faint,
        "one anchor": has_one_anchor,
        "soft": file.soft,
        "sharp": not file.soft,
        "shaky": file.shaky,
        "calm": not file.moving,
        # One frame shows no motion, and a stabilizer can hide it. A very faint video has no slack.
        "may move": file.moving or (file.faint and has_one_anchor) or file.is_very_faint,
        # Unless it is very faint, a pattern at rest would have shown in the best frame.
        "may rest": cannot_move or file.is_very_faint or not file.moving,
        "no scenes": not (fingerprint.parts and fingerprint.parts.scenes),
        "field unknown": not is_field_known,
        "large": max(file.shape(0)) > scan_side,
    }


# What an ablation can leave out.
ROUNDS = tuple(dict.fromkeys(s.round for s, _, _ in TABLE if hasattr(s, "round")))
SUMS_AT_REST = tuple(dict.fromkeys(s.sum for s, _, _ in TABLE if isinstance(s, CheckAtRest)))
GUARDS = (
    *("shared_scene", "hot_spots", "repeats", "other_peak"),
    *("symmetry", "pasting", "coarseness"),
    *("codec_grid", "faint_overlay", "faint_repeats"),
)
PARTS = (
    *("ranking", "block_weights", "scene_removal", "run", "scene_hashes"),
    *ROUNDS,
    *("refinement", "further_passes", "runners_up", "sums", "tracks"),
    *SUMS_AT_REST,
    *GUARDS,
)
