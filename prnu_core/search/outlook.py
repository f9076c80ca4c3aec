"""Whether a video could have shown a match with a fingerprint at all. It is only an estimate."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from prnu_core.cameras.fingerprint import Fingerprint
    from prnu_core.observation.observation import Observation

SHOULD_SHOW, MAY_SHOW, TOO_FAINT, UNKNOWN = (
    "should show",
    "may show",
    "too faint to tell",
    "unknown",
)
MEANINGS = {
    SHOULD_SHOW: "an unedited video of this camera, compressed like this one, would usually match",
    MAY_SHOW: "a video of this camera, compressed like this one, would match only some of the time",
    TOO_FAINT: "even a video of this camera, compressed like this one, would seldom match",
    UNKNOWN: (
        "an estimate can be made only for a video, and only if the fingerprint has a known quality "
        "and can be tested against that video"
    ),
}
# Fitted to real phones' clips and to simulated videos. docs/performance.md has the record.
FACTOR = 130.0
# One frame pays for its own warp at about 9, and a steady hand's frames together at half of that.
# The bars leave room for the estimate's error, which is a factor of two.
FAINT, AMPLE = 3.5, 13.0


def expected_strength(noise_level: float, quality: float) -> float:
    """Estimate the best I-frame's z against its own camera.

    The estimate rests on the noise that compression left, and on the fingerprint's quality,
    whose root is the fingerprint's correlation with the true pattern.
    """
    return float(FACTOR * noise_level * quality**0.5)


def outlook(observation: Observation, fingerprint: Fingerprint) -> str:
    """Return whether the camera's own video would show a match, as a key of `MEANINGS`.

    The estimate uses neither the score nor anything else that depends on whose video it is.
    """
    quality = fingerprint.origin.quality if fingerprint.origin else None
    if observation.is_photo or quality is None:
        return UNKNOWN
    strength = expected_strength(observation.noise_level, quality)
    return TOO_FAINT if strength < FAINT else SHOULD_SHOW if strength > AMPLE else MAY_SHOW
