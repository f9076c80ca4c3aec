"""The paper's first phase: the GOP in which the camera moves least (section 3.1)."""

from __future__ import annotations

import itertools
import math

from prnu_core.imaging import keypoints
from prnu_core.media.video import Video


def momentum(first: keypoints.Keypoints, second: keypoints.Keypoints) -> float:
    """Return the mean displacement of the sanitized matches (equation 5), or infinity if none."""
    _, agreeing = keypoints.fit_homography(keypoints.match(first, second))
    kept = keypoints.sanitize(agreeing)
    return float(kept.displacements.mean()) if len(kept) else math.inf


def calmest_gop(video: Video, *, max_frames: int, sift_side: int) -> range:
    """Return the frames from the anchor I-frame up to the next one (equations 6 and 7).

    The range is cut to `max_frames`.

    Where no two I-frames have matches, the first one that is not blank is the anchor.
    """
    found = (
        (frame.index, frame.is_blank, keypoints.detect(frame.luma, longest_side=sift_side))
        for frame in video.i_frames()
    )
    end = (video.frame_count - 1, True, None)
    gops = [
        (momentum(first, second) if first and second else math.inf, blank, start, stop)
        for (start, blank, first), (stop, _, second) in itertools.pairwise(
            itertools.chain(found, [end])
        )
    ]
    if not gops:
        return range(0)
    _, _, start, stop = min(gops)
    return range(start, min(stop + 1, start + max_frames))
