"""Videos that lie inside a photo, or one after another in a single file."""

from __future__ import annotations

import itertools
import re
from pathlib import Path

from prnu_core.media.boxes import Span, boxes_named, mapped
from prnu_core.media.sniffing import head_of, is_photo

# An `ftyp` box of a plausible size, with a video's brand.
VIDEO_START = re.compile(rb"\0\0\0[\x10-\x40]ftyp(?:iso[m2-9]|mp4[12]|qt  |avc1|3gp.)")


def videos_in_photo(path: Path) -> list[Span]:
    """Return where a motion photo's videos lie, the largest first. A phone may add a preview."""
    try:
        with mapped(path) as content:
            starts = [found.start() for found in VIDEO_START.finditer(content, 1)]
            spans = list(itertools.pairwise([*starts, len(content)]))
    except (OSError, ValueError):  # reading the photo reports it
        return []
    return sorted(spans, key=lambda span: span[0] - span[1])


def unused_videos(path: Path) -> list[str]:
    """Return a warning if the file holds several whole videos, of which a decoder sees one."""
    count, used = 1, "first"
    if is_photo(path):
        count, used = len(videos_in_photo(path)), "largest"
    elif head_of(path)[4:8] == b"ftyp":
        with mapped(path) as content:
            count = len(boxes_named(content, b"moov"))
    return [f"the file holds {count} videos, and only the {used} was used"] if count > 1 else []
