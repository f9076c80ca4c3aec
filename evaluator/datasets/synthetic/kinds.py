"""The kinds of video that can be generated, from easy to too faint."""

from __future__ import annotations

from dataclasses import dataclass, replace

from prnu_core.simulation.hand import PANNING, RUNNING, STANDING, WALKING, Hand

PHONE_QUANTIZER = 20


@dataclass(frozen=True, kw_only=True)
class Kind:
    """A stabilizer, and what the camera leaves of the pattern. `violence` 1 turns by 0.5°."""

    violence: float = 1.0
    tilt_deg: float = 1.5  # of the hand, to either side, which the stabilizer levels throughout
    shifts: bool = True
    unused: tuple[str, ...] = ()  # of a pose's shear, keystone and wobble
    sensor: float = 0.45  # the share of the pattern that the camera's denoising leaves
    quantizer: int = PHONE_QUANTIZER
    textured: bool = True
    pans: bool = True


@dataclass(frozen=True, kw_only=True)
class Handheld:
    """A phone in that `hand`, whose stabilizer follows the gyroscope. The rest is as in `Kind`."""

    hand: Hand
    sensor: float = Kind.sensor
    quantizer: int = PHONE_QUANTIZER
    textured: bool = True


@dataclass(frozen=True, kw_only=True)
class RecentPhone(Handheld):
    """A phone that denoises its videos, and writes 10-bit HEVC in open GOPs of its own length.

    It was set to agree with real iPhones' clips of 1080p in bitrate (4 to 9 Mbit/s), noise level
    (0.17 to 0.31), drift, and the pattern's share below 0.25 cycles per pixel (over 90%). Unlike
    theirs, its first I-frame is as good as the others, and it has no HLG curve.
    """

    denoising_pixels: float = 1.35
    gop: int = 28
    b_frames: int = 3


_ROLLING = Kind()
_EASY = Kind(tilt_deg=0.0, sensor=1.0, pans=False)
KINDS: dict[str, Kind | Handheld] = {
    "textured": _EASY,
    "flat": replace(_EASY, textured=False),
    "resting": Kind(violence=0.0, tilt_deg=0.0, shifts=False, sensor=0.35),
    "shift": Kind(violence=0.0, tilt_deg=0.0),
    "similarity": Kind(unused=("shear", "keystone", "wobble")),
    "projective": Kind(unused=("wobble",)),
    "rolling": _ROLLING,
    "shaky": Kind(violence=5.0),
    "faint": replace(_ROLLING, sensor=0.4, quantizer=22),
    "lost": replace(_ROLLING, sensor=0.2, quantizer=26),
    "standing": Handheld(hand=STANDING),
    "panning": Handheld(hand=PANNING),
    "walking": Handheld(hand=WALKING),
    "running": Handheld(hand=RUNNING),
    "hevc": RecentPhone(hand=Hand(sway_deg=0.35), sensor=0.8, quantizer=17),
}
