"""Files that are joined into groups, one link at a time. Files are known by their numbers."""

from __future__ import annotations

import numpy as np


class Groups:
    """A partition of files into groups, in which each file starts alone.

    `labels` holds each file's group, as the lowest file number in it. `half_turned` says whether
    each file lies turned by 180° on its group's sensor.
    """

    def __init__(self, count: int) -> None:
        self.labels = np.arange(count)
        self.half_turned = np.zeros(count, bool)

    def all(self) -> list[list[int]]:
        """Return the members of every group."""
        return [self.of(first) for first in np.unique(self.labels)]

    def of(self, file: int) -> list[int]:
        """Return the members of this file's group, including the file."""
        members: list[int] = np.flatnonzero(self.labels == self.labels[file]).tolist()
        return members

    def together(self, first: int, second: int) -> bool:
        return bool(self.labels[first] == self.labels[second])

    def join(self, first: int, second: int, *, half_turn: bool = False) -> None:
        """Merge two files' groups. `half_turn` says that a turn of 180° aligns the two files."""
        members, others = self.of(first), self.of(second)
        self.half_turned[others] ^= self.half_turned[first] ^ self.half_turned[second] ^ half_turn
        self.labels[members + others] = min(members + others)
