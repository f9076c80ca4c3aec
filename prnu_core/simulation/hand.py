"""How a hand turns a phone: tremor, sway, steps and pans, each as a sum of sine waves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from prnu_core.simulation.gyro_pose import Floats

TREMOR_HERTZ = (4.0, 12.0)
SWAY_HERTZ = (0.1, 0.8)
WAVES_PER_BAND = 12
STEP_HARMONICS = 4  # a heel's strike is sharper than a sine wave
PAN_SECONDS = 10.0  # there and back
YAW = np.array([0.0, 1.0, 0.0])
SWAY_BY_AXIS = np.array([0.6, 1.0, 0.2])  # pitch, yaw and roll: the eye holds the horizon
STEP_BY_AXIS = np.array([1.0, 1.2, 0.7])
# The body nods with each step, but turns and leans to one side with each foot.
CYCLES_PER_STEP = np.array([1.0, 0.5, 0.5])


@dataclass(frozen=True)
class Motion:
    """A camera's rotation over time, as a sum of sine waves.

    Each field has shape (waves, 3), for pitch, yaw and roll.
    """

    amplitudes_deg: Floats
    hertz: Floats
    phases: Floats

    def angles_deg(self, seconds: Floats) -> Floats:
        """Return the angles (times, 3) at those times: the gyroscope's rates, integrated."""
        cycles = seconds[:, None, None] * self.hertz
        angles: Floats = (self.amplitudes_deg * np.sin(2 * np.pi * cycles + self.phases)).sum(1)
        return angles


@dataclass(frozen=True, kw_only=True)
class Hand:
    """A way of holding a phone, from which random motions are drawn.

    `tremor_deg` and `sway_deg` are standard deviations of the yaw, and `step_deg` is the amplitude
    of the nod at each step. A pan is at its fastest at time 0, to either side, and turns back every
    five seconds.
    """

    tremor_deg: float = 0.02
    sway_deg: float = 0.8
    step_deg: float = 0.0
    steps_per_second: float = 1.8
    pan_deg_per_second: float = 0.0

    def motion(self, rng: np.random.Generator) -> Motion:
        """Draw one random motion, which serves for a video of any length."""
        parts = [
            _noise(np.full(3, self.tremor_deg), TREMOR_HERTZ, rng),
            _noise(self.sway_deg * SWAY_BY_AXIS, SWAY_HERTZ, rng),
            self._steps(rng),
            self._pan(rng),
        ]
        return Motion(
            np.vstack([part.amplitudes_deg for part in parts]),
            np.vstack([part.hertz for part in parts]),
            np.vstack([part.phases for part in parts]),
        )

    def _steps(self, rng: np.random.Generator) -> Motion:
        harmonics = np.arange(1, STEP_HARMONICS + 1)[:, None]
        return Motion(
            self.step_deg * STEP_BY_AXIS / harmonics**2,
            self.steps_per_second * CYCLES_PER_STEP * harmonics,
            rng.uniform(0, 2 * np.pi, (STEP_HARMONICS, 3)),
        )

    def _pan(self, rng: np.random.Generator) -> Motion:
        reach_deg = rng.choice([-1, 1]) * self.pan_deg_per_second * PAN_SECONDS / (2 * np.pi)
        return Motion(reach_deg * YAW[None], np.full((1, 3), 1 / PAN_SECONDS), np.zeros((1, 3)))


def _noise(deviations_deg: Floats, band: tuple[float, float], rng: np.random.Generator) -> Motion:
    shape = (WAVES_PER_BAND, 3)
    amplitudes = np.broadcast_to(deviations_deg * np.sqrt(2 / WAVES_PER_BAND), shape)
    low, high = np.log(band)
    hertz = np.exp(rng.uniform(low, high, shape))
    return Motion(amplitudes, hertz, rng.uniform(0, 2 * np.pi, shape))


STANDING = Hand()
PANNING = Hand(pan_deg_per_second=12.0)
WALKING = Hand(tremor_deg=0.04, sway_deg=1.5, step_deg=1.1)
RUNNING = Hand(tremor_deg=0.1, sway_deg=1.5, step_deg=1.8, steps_per_second=2.7)
