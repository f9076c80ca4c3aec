"""The schedule is a plain list, which depends on the file and the geometry alone."""

from dataclasses import replace

from prnu_core import Compute, Fast, Video
from prnu_core.search.effort import schedule
from prnu_core.search.findings import PairSearch
from prnu_core.search.steps import CheckAtRest, ScanScales, SearchTiles


def steps_of(path, fingerprint, thorough=False, **facts):
    method = Fast(run_frames=0)
    prepared = method.prepare(replace(method.select(Video(path)), **facts), Compute())
    pair = PairSearch(prepared, fingerprint, method.search, Compute(), 0)
    return pair, schedule(pair, thorough=thorough)


def rounds_of(*arguments, **facts):
    """The name of each tile search that has something to do, and how many frames it takes."""
    pair, steps = steps_of(*arguments, **facts)
    names = {settings: name for name, settings in vars(pair.rounds).items()}
    searches = [s for s in steps if isinstance(s, SearchTiles) and s.placements and s.frames]
    return [(names[step.settings], len(step.frames)) for step in searches]


def test_what_follows_the_best_frame_depends_on_the_video(video, fingerprint):
    calm = {"moving": False, "shaky": False}
    assert rounds_of(video[0], fingerprint, faint=False, **calm) == [("usual", 1), ("coarse", 2)]
    assert rounds_of(video[0], fingerprint, faint=True, **calm) == [("usual", 1), ("usual", 2)]
    rough = rounds_of(video[0], fingerprint, faint=True, moving=True, shaky=True)
    assert rough[2:] == [("quick_turn", 3), ("large_warp", 3)]
    thorough = rounds_of(video[0], fingerprint, thorough=True, **calm)
    assert thorough[-2:] == [("fine", 3), ("wobble", 3)]


def test_scales_are_scanned_only_without_a_geometry_and_after_the_test_at_rest(video, fingerprint):
    known, unknown = (
        [type(step) for step in steps_of(video[0], each)[1]]
        for each in (fingerprint, replace(fingerprint, geometries=()))
    )
    assert ScanScales not in known and unknown.index(CheckAtRest) < unknown.index(ScanScales)
