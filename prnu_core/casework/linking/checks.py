"""One test of two files or groups without alignment, with the guards against a wrong link."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from prnu_core.casework.linking.pairwise import Band
from prnu_core.casework.linking.reading import FilteredFile
from prnu_core.evidence.guards import Guards
from prnu_core.evidence.match import NOTHING
from prnu_core.imaging import shared_texture
from prnu_core.imaging.chance import block_strength, block_sums
from prnu_core.imaging.scenery import Scenery
from prnu_core.imaging.shared_marks import share_a_mark
from prnu_core.imaging.warps import centred_on, shape_of
from prnu_core.pooling.grain import split_at_grain
from prnu_core.registration.scaled_fingerprint import ScaledParts

NOTABLE_AREA = 0.03  # of the blocks. Unrelated pictures are alike in fewer, by chance.
GRAIN_LEAK = 0.2  # of a grain's strength, which may show in the finer detail too.
MOST_COMPARED = 4  # pictures of each side, to find a faint mark
KEPT_SCENERIES = 64  # with their keypoints, at 1 MB for a photo
SCENE_NOTE = (
    "the files show the same scene or overlay, so they would agree whichever cameras took them, "
    "and this test does not count"
)
LEFT_OUT_NOTE = (
    "some files were left out of this test, because they show the same scene as a file that they "
    "would be compared with"
)
GRAIN_NOTE = (
    "only the finer detail counts, because the grain of a surface in the pictures, such as a wall, "
    "could explain the rest of the agreement"
)
MARK_NOTE = (
    "both have the same faint mark all over them, such as a watermark, so this test does not count"
)
MASK_NOTE = (
    "the compared files have the same text, logo or dust in {:.0%} of the picture, so that area "
    "was masked"
)


class Member(NamedTuple):
    """A file on one side of a test, with its way up and its weight in that side's sum."""

    file: FilteredFile
    half_turned: bool
    weight: float


Side = Sequence[Member]


class Checker:
    """Scores two files or groups against each other, with the guards against a wrong link."""

    def __init__(self, device: str) -> None:
        self.device = device
        self._scenery = lru_cache(KEPT_SCENERIES)(FilteredFile.scenery)

    def score(self, first: Side, second: Side, band: Band) -> tuple[float, list[str]]:
        """Return the score of two sides in one band after the guards, and the guards' notes.

        If a file on each side shows the same scene, the one in `first` is left out.
        """
        kept = [each for each in first if not self._shares_a_scene(each.file, second)]
        if not kept:
            return NOTHING, [SCENE_NOTE]
        notes = [LEFT_OUT_NOTE] if len(kept) < len(first) else []
        one, other = (self._summed(side, band.name) for side in (kept, second))

        textures = self._summed(kept, "texture"), self._summed(second, "texture")
        shared = shared_texture.alike_blocks(*textures)
        masked = shared_texture.area_around(shared, shape_of(textures[0])).to(self.device)
        one *= 1 - centred_on(masked, shape_of(one))
        if self._share_a_mark(kept, second, masked):
            return NOTHING, [MARK_NOTE]
        allowance = 0.0
        if self._may_share_a_grain(kept, second, masked):
            one, grain = split_at_grain(one, shape_of(one))
            allowance += GRAIN_LEAK * max(0.0, float(block_strength(block_sums(grain * other))))
            notes.append(GRAIN_NOTE)
        guards = Guards(
            grid=band.grid,
            had_overlay=bool(shared.mean() > NOTABLE_AREA),
            had_period=all(any(member.file.repeats for member in side) for side in (kept, second)),
        )
        if guards.had_overlay:
            notes.append(MASK_NOTE.format(float(masked.mean())))
        guarded = guards.weigh(one, ScaledParts(other[None]))
        return float(band.score(float(guarded.strength) - allowance)), notes + guarded.notes()

    def _shares_a_scene(self, file: FilteredFile, others: Side) -> bool:
        own: Scenery | None = self._scenery(file)
        theirs = (self._scenery(other.file) for other in others)
        return own is not None and any(own.shares_a_scene(each) for each in theirs if each)

    def _share_a_mark(self, first: Side, second: Side, masked: Tensor) -> bool:
        # In a video of a wall the sensor's own pattern is as coarse as a mark. There a mark is
        # taken for a grain, which has its own guard.
        files = [member.file for member in (*first, *second)]
        has_video = any(file.is_video for file in files)
        if has_video and all(file.is_soft for file in files):
            return False
        sides = [
            [
                m.file.tensor("picture", "cpu", half_turned=m.half_turned)
                for m in side[:MOST_COMPARED]
            ]
            for side in (first, second)
        ]
        shape = min(shape_of(picture) for side in sides for picture in side)
        one, other = ([centred_on(picture, shape).numpy() for picture in side] for side in sides)
        area = 1 - centred_on(masked, shape).clamp(0, 1).cpu().numpy()
        return share_a_mark(one, other, area, are_photos=not has_video)

    def _may_share_a_grain(self, first: Side, second: Side, masked: Tensor) -> bool:
        """Return whether the flats of the two sides may show the same grain.

        As in enrolment, only flats are suspected: a scene around a wall would be recognized.
        """
        flats = [[member for member in side if member.file.is_soft] for side in (first, second)]
        if not all(flats):
            return False
        one, other = (self._summed(side, "grain") for side in flats)
        # A video's pattern lies mostly in the grain's band, so a faint one is allowed there.
        has_video = any(member.file.is_video for side in flats for member in side)
        area = 1 - centred_on(masked, shape_of(one))
        return shared_texture.share_a_grain(one, other, area, beyond_faint=has_video)

    def _summed(self, side: Side, name: str) -> Tensor:
        total = torch.zeros(side[0].file.shapes[name], device=self.device)
        for file, half_turned, weight in side:
            total.add_(file.tensor(name, self.device, half_turned=half_turned), alpha=weight)
        return total
