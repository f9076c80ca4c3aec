"""What stabilizers do: each family of warps is a Gaussian over the `modes`.

A phone turns a virtual camera, so its keystones follow from its shifts and its lens, and it hardly
zooms. An editor or a video site works from the picture, and moves each mode on its own.

All deviations are in pixels at 1080p, and scale with the frame. A family that is too narrow or too
wide costs true matches some evidence. It cannot make a p-value wrong.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from prnu_core.imaging.warps import Matrix, Shape, unit_of
from prnu_core.registration import modes

FIXED = 0.02  # pixels: a mode that a family does not use
Pair = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Family:
    """A Gaussian prior over the modes, for one kind of stabilizer, given by its deviations.

    Pairs are (across, down). The keystones are those that the lens does not explain.
    """

    focal_widths: float = math.inf  # the lens behind which it turns, if it does
    shift: Pair
    roll: float = 0.0
    zoom: float = 0.0
    keystone: Pair = (0.0, 0.0)
    rate: Pair = (0.0, 0.0)  # shear and stretch
    twist: float = 0.0
    rate_keystone: float = 0.0
    bend: float = 0.0
    wave: float = 0.0

    def deviations(self, frame: Shape) -> Matrix:
        """Return the deviation (15,) of each mode, in the pixels of this frame."""
        whole = [*self.shift, self.roll, self.zoom, *self.keystone]
        by_row = [*self.rate, self.twist, self.rate_keystone, self.rate_keystone]
        values = np.array([*whole, *by_row, self.bend, self.wave, self.bend, self.wave])
        return np.maximum(values * unit_of(frame), FIXED)

    def factor(self, frame: Shape) -> Matrix:
        """Return the matrix (15, 15) that makes the family's warps from standard normal numbers."""
        return modes.turning(self.focal_widths) * self.deviations(frame)


# A phone that is held still or pans, and one that is carried. Rates are those of recorded hands,
# over a readout of 15 to 30 ms. The zoom allows for a geometry's error of scale, and the keystones
# for the gaps between `LENSES` and for an optical stabilizer.
STEADY_HAND = Family(
    shift=(60, 20),
    roll=3,
    zoom=0.8,
    keystone=(1.6, 0.7),
    rate=(6, 4),
    twist=0.5,
    rate_keystone=0.3,
    bend=0.5,
    wave=0.25,
)
MOVING_HAND = Family(
    shift=(55, 35),
    roll=11,
    zoom=1.2,
    keystone=(1.6, 1.2),
    rate=(10, 10),
    twist=3,
    rate_keystone=0.5,
    bend=1.4,
    wave=0.4,
)
LENSES = (1.3, 1.1, 0.95, 0.83)  # focal lengths in frame widths, of phones' main cameras
# Any other lens, a wider margin, or a scale and centre that are only roughly known.
ANY_PHONE = replace(
    MOVING_HAND, focal_widths=1.0, shift=(110, 70), zoom=6, keystone=(14, 9), rate_keystone=1.5
)

# How far a hand that is held still, and one that drifts, takes a frame from the video's mean warp.
STILL_WANDER = Family(
    shift=(4, 4), roll=2, zoom=0.3, keystone=(0.5, 0.5), rate=(1, 1), twist=0.2, bend=0.15, wave=0.1
)
DRIFTING_WANDER = replace(STEADY_HAND, shift=(16, 12), keystone=(0.8, 0.7), rate=(4, 3))
# What all frames of a video share if its scale is the nearest of a ladder, and its centre a guess.
ROUGH_GEOMETRY = Family(shift=(0, 0), zoom=6, keystone=(2, 2))

SHIFTING_EDITOR = Family(shift=(24, 15))
RIGID_EDITOR = replace(SHIFTING_EDITOR, roll=14, zoom=5)
PROJECTIVE_EDITOR = replace(RIGID_EDITOR, keystone=(3, 4), rate=(3.5, 3.5))
BENDING_EDITOR = replace(PROJECTIVE_EDITOR, bend=1.5, wave=2)
LARGE_WARP_EDITOR = Family(
    shift=(40, 40), roll=40, zoom=22, keystone=(6, 9), rate=(7, 7), bend=3, wave=4.5
)
