"""Choosing and decoding the frames of a video. This runs on a CPU, once for each file."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress
from statistics import fmean

import numpy as np

from prnu_core.media.cards import is_drawn
from prnu_core.media.frame import Frame
from prnu_core.media.framing import Framing
from prnu_core.media.video import Video, excerpts_of, pixel_aspect_of, span_of
from prnu_core.observation import ranking
from prnu_core.observation.observation import AMPLE_NOISE_LEVEL, SCANT_NOISE_LEVEL, Observation, Run
from prnu_core.observation.usable import usable

# Each of these switches a round of the schedule on. A looser bar finds more videos, and makes the
# wrong cameras of more videos pay for that round.
SHAKY_ROLL_DEG = 1.5  # between I-frames, after stabilization
STEADY_SHARE = 0.004  # of the width, in momentum: below this, a run of frames is summed
MOVING_SHARE = 0.002  # of the width, in momentum per frame: the phone is carried or turned

# A video is soft if it is wider than this, and halving it keeps this share of its noise. Most real
# iPhones keep 0.55 to 0.8, and sensors that were never denoised under 0.5.
SOFT_WIDTH, SOFT_SHARE = 1280, 0.5

FURTHEST_STAND_IN = 300  # frames: how far to decode when no I-frame will do
MOST_TITLES = 2  # a video with more I-frames has footage in some
STILL_FRAMES, STILL_SHARE = 3, 0.9  # so many frames on, a title has this share of equal pixels
LONGEST_TRACK = 24  # frames. The prior's matrices grow with the square of this.


@dataclass(frozen=True, kw_only=True)
class Quota:
    """How many frames of each sort to take."""

    anchors: int = 3  # the I-frames to search. The motion around them tells how the phone moved.
    further_anchors: int = 0
    course: int = 0  # the I-frames of a faint video that are searched together
    sampled: int = 12
    run: int = 12
    rest: int = 96
    # A run and taking the scene out cost many frames, so only a faint video gets them. Without
    # `helps_faint`, only its very faint anchors do.
    helps_faint: bool = True
    without_scene: int | None = None  # the anchors whose scene may be taken out; by default all
    skip_first_frame: bool = False
    ranked: bool = True  # otherwise the earliest I-frames are the anchors


def observe(video: Video, quota: Quota) -> Observation:
    """Decode a sample of the video's I-frames, rank them, and keep further frames' packets."""
    frames = _sampled(video, quota)
    framing = Framing.of(frames, pixel_aspect_of(video))
    observation = _select(video, quota, frames, framing)
    if framing and framing.shape != framing.kept:
        return replace(observation, unstretched=_select(video, quota, frames, Framing.of(frames)))
    return observation


def _select(
    video: Video, quota: Quota, frames: list[Frame], framing: Framing | None
) -> Observation:
    frames = list(map(framing.apply, frames)) if framing else frames
    width = max(frames[0].luma.shape)
    motions, noises = ranking.motions_between(frames), list(map(ranking.Noise.of, frames))
    levels = [noise.level for noise in noises]
    order = ranking.rank(levels, motions, width) if quota.ranked else list(range(len(frames)))
    course = [frames[n] for n in sorted(order[: quota.course])]
    order = order[: quota.anchors + quota.further_anchors]
    ranked, best_level = [frames[n] for n in order], levels[order[0]]
    # The motion over the GOPs on either side of each anchor.
    around = [[m for m in motions[max(0, n - 1) : n + 1] if m] for n in order[: quota.anchors]]
    faint = best_level < AMPLE_NOISE_LEVEL
    needs_help = [faint and (quota.helps_faint or levels[n] < SCANT_NOISE_LEVEL) for n in order]
    # The frames after the first are copied from it, so they go with it.
    span = span_of(video)
    skips = quota.skip_first_frame and not span.start
    first_index = min(frame.index for frame in frames) if skips else span.start

    # Frames add up without alignment only while the stabilizer rests, as it may in a steady scene.
    is_steady = min((m.momentum_pixels for m in around[0]), default=0) < STEADY_SHARE * width
    runs: tuple[Run, ...] = ()
    if needs_help[0] and is_steady and quota.run > 1:
        first = max(first_index, min(ranked[0].index, span.stop - quota.run))
        run = tuple(video.frames(range(first, first + quota.run)))
        run = tuple(map(framing.apply, run)) if framing else run
        runs = (Run(run[0].index, run[0].kind, run[0].luma, run),) if len(run) > 1 else ()

    track_starts = [frame.index for frame in ranked] if quota.run > 1 else []
    helped = compress(ranked[: quota.without_scene], needs_help)
    gop_ends = [frame.index for frame in helped if frame.index > first_index]
    track_length = min(quota.run, LONGEST_TRACK)
    excerpt, after, before = excerpts_of(video, quota.rest, track_starts, track_length, gop_ends)
    return Observation(
        anchors=tuple(ranked),
        sampled=tuple(frames),
        course=tuple(course) if faint and len(course) > 1 else (),
        runs=runs,
        excerpt=replace(excerpt, framing=framing),
        frames_after={start: replace(each, framing=framing) for start, each in after.items()},
        gops_before={end: replace(gop, framing=framing) for end, gop in before.items()},
        first_index=first_index,
        framing=framing,
        either_way_up=video.either_way_up,
        noise_level=max(levels),
        faint=faint,
        soft=width > SOFT_WIDTH and fmean(noise.coarse_share for noise in noises) > SOFT_SHARE,
        shaky=all(near and min(m.roll_deg for m in near) > SHAKY_ROLL_DEG for near in around),
        moving=_is_moving(frames, motions, order[: quota.anchors]),
    )


def _is_moving(
    frames: list[Frame], motions: list[ranking.Motion | None], anchors: list[int]
) -> bool:
    """Return whether the scene moves quickly next to any frame at the positions `anchors`."""
    width = max(frames[0].luma.shape)
    for place, motion in enumerate(motions):
        if motion and (place in anchors or place + 1 in anchors):
            gap = abs(frames[place + 1].index - frames[place].index)
            if motion.momentum_pixels > MOVING_SHARE * width * gap:
                return True
    return False


def _sampled(video: Video, quota: Quota) -> list[Frame]:
    limit = max(quota.sampled, quota.anchors + 2)
    sample = video.i_frames(limit=limit, deblock=False, calm=True)
    frames = [frame for frame in sample if frame.index or not quota.skip_first_frame]
    if _are_titles(frames, video):
        span = span_of(video)
        last = min(len(span) - 1, FURTHEST_STAND_IN)
        taken = {0, *(frame.index for frame in frames)}
        frames += video.frames({span[last * n // limit] for n in range(1, limit + 1)} - taken)
    return usable(frames, video)


def _are_titles(i_frames: list[Frame], video: Video) -> bool:
    """Return whether the I-frames may all lie outside the footage, as in a clip that fades in."""
    lit = [frame for frame in i_frames if not frame.is_blank]
    if not lit:
        return True
    if len(lit) > MOST_TITLES:
        return False
    return all(is_drawn(frame.luma) or _is_still(frame, video) for frame in lit)


def _is_still(frame: Frame, video: Video) -> bool:
    """Return whether not even the noise changes in the next frames, and more frames follow."""
    if frame.index + 3 * STILL_FRAMES > span_of(video).stop:
        return False
    # The I-frame is decoded anew, with the loop filter that the later frame has been through.
    decoded = {each.index: each for each in video.frames([frame.index, frame.index + STILL_FRAMES])}
    first, later = decoded.get(frame.index, frame), decoded.get(frame.index + STILL_FRAMES)
    if later is None:
        return False
    return bool(np.mean(first.luma[::4, ::4] == later.luma[::4, ::4]) > STILL_SHARE)
