"""Dividing a video into shots, each of which one camera filmed without a break.

Cuts are suspected from the packets' sizes and from keyframes, and only the suspect GOPs are
decoded. They depend on the file alone, so testing each shot costs a p-value only their number.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import mode

import numpy as np

from prnu_core.imaging.scenery import Picture
from prnu_core.media.cards import is_drawn
from prnu_core.media.frame import Frame
from prnu_core.media.index import Index
from prnu_core.media.video import Video, index_of, shot_of
from prnu_core.observation import continuity
from prnu_core.runtime.words import spans_of

MOST_KEYS, MOST_FRAMES = 32, 1200  # that are decoded to find the cuts, beyond those at hand
KEY_JUMP = 1.5  # the ratio of two keyframes' sizes from which they may be of different shots
# A predicted frame that opens a shot has nothing to be predicted from. So it takes this many times
# the bytes of the larger frames around it, and at least this share of a keyframe's.
SPIKE, LEAST_SPIKE = 2.0, 0.25
OPENING_SHARE = 0.7  # of a keyframe's bytes, which such a frame may stay below
NEIGHBOURS = 8  # frames on either side of a spike

SAMPLED = 12  # I-frames, if none are at hand
SHORTEST = 3  # frames of a shot that is worth a test
UNEXAMINED = "frames {} were not examined for cuts, and may hold another camera's shot"
ONE_SHOT = (
    "the video has {} shots, which may be from different cameras, so only frames {} to {} were used"
)

Thumbnails = dict[int, Picture]  # by the frame's index


@dataclass(frozen=True)
class Shots:
    """A video's shots, as the indices of their `frames`, which together are all of the video's.

    The `unexamined` stretches may hold a cut, but too much would have had to be decoded to tell.
    """

    frames: tuple[range, ...]
    unexamined: tuple[range, ...] = ()

    def longest_first(self) -> list[range]:
        """Return the shots that are long enough for a test, or all if none is."""
        long = [shot for shot in self.frames if len(shot) >= SHORTEST]
        return sorted(long or self.frames, key=len, reverse=True)


def main_shot(video: Video) -> Video:
    """Return the video confined to its longest shot of footage, with a warning if it has others.

    That is all that a fingerprint may take of it, so that no file ties two cameras together.
    """
    shots = find_shots(video)
    if len(shots.frames) == 1:
        if shots.unexamined:
            video.warnings.append(UNEXAMINED.format(spans_of(shots.unexamined)))
        return video

    def is_footage(shot: range) -> bool:
        middle = video.frames([shot[len(shot) // 2]])
        return any(not (frame.is_blank or is_drawn(frame.luma)) for frame in middle)

    # A video that has been edited may have further cuts wherever it was not examined.
    unseen = {number for stretch in shots.unexamined for number in stretch}
    sure = (run for shot in shots.frames for run in _runs(set(shot) - unseen))
    longest = Shots(tuple(sure)).longest_first()
    main = next(filter(is_footage, longest), longest[0])
    shot = shot_of(video, main)
    shot.warnings = [*video.warnings, ONE_SHOT.format(len(shots.frames), main[0], main[-1])]
    return shot


def find_shots(video: Video, decoded: Sequence[Frame] = ()) -> Shots:
    """Return the video's shots. `decoded` are I-frames that are already at hand, as stored."""
    index, known = index_of(video), _thumbnails(decoded or video.i_frames(limit=SAMPLED))
    keys = index.key_positions if index else []
    if index:
        known |= _keyframes(video, index, known)
    suspects, unexamined = _spikes(index) if index else [], list[range]()
    for gap in _changing_gaps(known):
        holds_a_key = any(key in gap[1:-1] for key in keys)
        (unexamined if holds_a_key else suspects).append(gap)
    if not index or _hides_spikes(index):  # no later keyframe would show a cut in the last frames
        suspects.append(range(max([*known, *keys], default=0), video.frame_count))

    wanted: set[int] = set()
    for stretch in (each for each in suspects if len(each) > 1):
        more = wanted.union(range(stretch.start, stretch.stop + continuity.AROUND))
        if len(more) <= MOST_FRAMES:
            wanted = more
        else:
            unexamined.append(stretch)
    frames = _thumbnails(video.frames(wanted)) if wanted else {}
    cuts = _cuts_among(frames, wanted)
    edges = itertools.pairwise([0, *cuts, video.frame_count])
    unseen = {n for stretch in unexamined for n in stretch[1:-1]} - frames.keys()
    return Shots(tuple(itertools.starmap(range, edges)), tuple(_runs(unseen)))


def _cuts_among(frames: Thumbnails, wanted: set[int]) -> list[int]:
    """Return the frames that open a shot. The `wanted` ones that are missing did not decode."""
    runs, cuts = _runs(frames), list[int]()
    for run in runs:
        cuts += (run[place] for place in continuity.cuts_in([frames[n] for n in run]))
    for before, after in itertools.pairwise(runs):  # such as damaged ones, or those of another size
        is_lost = wanted.issuperset(range(before.stop, after.start))
        alike = continuity.likeness(frames[before[-1]], frames[after.start])
        if is_lost and alike < continuity.SAME_SCENE:
            cuts += before.stop, after.start
    return sorted(cuts)


def _thumbnails(frames: Iterable[Frame]) -> Thumbnails:
    return {frame.index: continuity.thumbnail(frame.luma) for frame in frames}


def _keyframes(video: Video, index: Index, known: Thumbnails) -> Thumbnails:
    """Decode further keyframes: the odd ones, and then those that halve each changing gap."""
    keys, found = index.key_positions, Thumbnails()
    wanted = [*keys[:1], *keys[-1:], *_odd_keys(index)]
    while True:
        wanted = [key for key in dict.fromkeys(wanted) if key not in known | found]
        new = _thumbnails(video.frames(wanted[: MOST_KEYS - len(found)])) if wanted else {}
        found |= new
        if wanted and not new:  # the limit is reached, or they are damaged
            return found
        inside = (
            [key for key in keys if key in gap[1:-1]] for gap in _changing_gaps(known | found)
        )
        if not (wanted := [some[len(some) // 2] for some in inside if some]):
            return found


def _odd_keys(index: Index) -> list[int]:
    """Return both keyframes of each GOP that is cut short, or across which their size jumps."""
    gops = list(itertools.pairwise(index.key_positions))
    usual = mode(end - start for start, end in gops) if gops else 0
    odd: list[int] = []
    for gop in gops:
        small, large = sorted(index.packet_bytes[index.packet_of_position[key]] for key in gop)
        if gop[1] - gop[0] != usual or large > KEY_JUMP * small:
            odd += gop
    return odd


def _changing_gaps(known: Thumbnails) -> list[range]:
    """Return the stretches from one known frame to the next that show different scenes.

    The least alike come first.
    """
    gaps = {
        range(first, last + 1): continuity.likeness(known[first], known[last])
        for first, last in itertools.pairwise(sorted(known))
    }
    return sorted((gap for gap in gaps if gaps[gap] < continuity.SAME_SCENE), key=gaps.__getitem__)


def _spikes(index: Index) -> list[range]:
    """Return the frames around each predicted frame that is large enough to open a shot."""
    sizes, key_size = _predicted_sizes(index)
    stretches = []
    for place in np.flatnonzero(sizes > LEAST_SPIKE * key_size).tolist():
        around = np.sort(sizes[max(0, place - NEIGHBOURS) : place + NEIGHBOURS + 1])
        if sizes[place] > SPIKE * around[-3:][0]:
            stretches.append(range(max(0, place - NEIGHBOURS), place + 1))
    return stretches


def _hides_spikes(index: Index) -> bool:
    """Return whether predicted frames are so large that one which opens a shot would not show."""
    sizes, key_size = _predicted_sizes(index)
    return bool(SPIKE * np.quantile(sizes, 0.85) > OPENING_SHARE * key_size)


def _predicted_sizes(index: Index) -> tuple[Picture, float]:
    """Return each frame's bytes, with 0 for a keyframe, and the median bytes of a keyframe."""
    sizes = np.array(index.packet_bytes)[index.packet_of_position]
    sizes[index.key_positions] = 0
    return sizes, float(np.median(np.array(index.packet_bytes)[index.key_packets]))


def _runs(numbers: Iterable[int]) -> Sequence[range]:
    """Return the numbers as ranges of consecutive ones."""
    grouped = itertools.groupby(enumerate(sorted(numbers)), lambda item: item[1] - item[0])
    runs = ([number for _, number in group] for _, group in grouped)
    return [range(run[0], run[-1] + 1) for run in runs]
