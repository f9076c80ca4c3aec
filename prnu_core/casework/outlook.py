"""Whether a video could have shown a match with a fingerprint at all. It is only an estimate."""

from __future__ import annotations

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
    UNKNOWN: "an estimate takes a video, and a fingerprint of known quality that can test it",
}
# A power law, fitted to real sensors' simulated videos. docs/performance.md has its record.
FACTOR, NOISE_LEVEL_POWER, QUALITY_POWER = 150.0, 0.77, 0.71
FAINT, AMPLE = 8.0, 13.0  # a frame pays for its own warp at about 9


def expected_strength(noise_level: float, quality: float) -> float:
    """Estimate the best I-frame's z against its own camera.

    The estimate rests on the noise that compression left, and on the fingerprint's quality.
    """
    return float(FACTOR * noise_level**NOISE_LEVEL_POWER * quality**QUALITY_POWER)


def outlook(observation: Observation, fingerprint: Fingerprint) -> str:
    """Return whether the camera's own video would show a match, as a key of `MEANINGS`.

    The estimate uses neither the score nor anything else that depends on whose video it is.
    """
    quality = fingerprint.origin.quality if fingerprint.origin else None
    if observation.is_photo or quality is None:
        return UNKNOWN
    strength = expected_strength(observation.noise_level, quality)
    return TOO_FAINT if strength < FAINT else SHOULD_SHOW if strength > AMPLE else MAY_SHOW
