"""Wording that messages and reports share."""

from __future__ import annotations


def so_many(count: int, noun: str) -> str:
    """For a noun with a regular plural.

    >>> so_many(1, "frame"), so_many(1200, "frame")
    ('1 frame', '1,200 frames')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
