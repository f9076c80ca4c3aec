"""Bringing a camera's photos the same way up."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from prnu_core.imaging.scenery import Picture
from prnu_core.media.photo import Header


@dataclass(frozen=True)
class Orientation:
    """Which photos need a half turn once they are in landscape, and how sure that is."""

    upside_down: frozenset[Path]
    either_way_up: bool
    all_portrait: bool

    @classmethod
    def by_vote(
        cls, turned: dict[Path, bool], portrait: set[Path], headers: dict[Path, Header]
    ) -> Orientation:
        """Decide which way is up, by a vote of the photos that were stored in landscape.

        A photo that kept its EXIF counts double.
        """
        votes: Counter[bool] = Counter()
        for path in turned:
            if path not in portrait:
                votes[turned[path]] += 2 if headers[path].tags.model else 1
        up = votes.most_common()[0][0] if votes else next(iter(turned.values()))
        upside_down = frozenset(path for path in turned if turned[path] != up)
        return cls(upside_down, len(votes) != 1, not votes)

    def upright(self, path: Path, landscape: Picture) -> Picture:
        return np.rot90(landscape, 2).copy() if path in self.upside_down else landscape


def in_landscape(luma: Picture) -> Picture:
    return np.rot90(luma).copy() if luma.shape[0] > luma.shape[1] else luma
