"""Rotation and scale from log-polar spectra that keep their phase.

Turning and scaling an image about its centre shifts its log-polar spectrum. The magnitude of noise
says too little, so the phase is kept; but then the shift must be undone first, and is searched.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from prnu_core.imaging.filters import fast_length, pad_to
from prnu_core.imaging.warps import centre_of, shape_of, unit_of
from prnu_core.methods.candidates import Correction, Scorer
from prnu_core.methods.mfm.settings import Settings
from prnu_core.runtime.timing import stage

Shift = tuple[int, int]
ELITE = 8


class LogPolar:
    """Scores shifts of the frame within the fingerprint."""

    def __init__(self, residual: Tensor, pattern: Tensor, settings: Settings) -> None:
        unit, device = unit_of(shape_of(residual)), residual.device
        self.size = fast_length(max(round(settings.spectrum_size * unit), *pattern.shape))
        # Neighbouring samples at the top of the band are just independent.
        self.step = 1 / (settings.top_frequency * max(pattern.shape))
        radii = fast_length(round(settings.radial_samples * unit))
        angles = fast_length(round(math.pi / self.step))  # the other half turn is the conjugate
        self.angle_step = math.pi / angles
        self.radius = settings.top_frequency * torch.exp(
            self.step * torch.arange(1 - radii, 1, device=device)[:, None]
        )
        turn = self.angle_step * torch.arange(angles, device=device)
        self.fx, self.fy = self.radius * turn.cos(), self.radius * turn.sin()
        self.frame = torch.fft.fft2(self._transform(residual)).conj_physical()
        self.fingerprint = self._transform(pattern)
        self.scale_lags, self.angle_lags = (
            torch.arange(-(n := math.ceil(reach)), n + 1, device=device)
            for reach in (
                settings.scale_range / self.step,
                math.radians(settings.angle_range_deg) / self.angle_step,
            )
        )

    def peaks(self, shifts: Tensor) -> Tensor:
        """Return the peak, its angle in degrees and its scale (B, 3), for each shift (B, 2)."""
        cross = torch.fft.fft2(self.fingerprint * self._ramp(shifts)).mul_(self.frame)
        rows = torch.fft.ifft(cross, dim=-2)[:, self.scale_lags % cross.shape[-2]]
        surface = torch.fft.ifft(rows).real[..., self.angle_lags % cross.shape[-1]]
        peak, place = surface.flatten(1).max(1)
        angle = self.angle_lags[place % len(self.angle_lags)] * math.degrees(self.angle_step)
        scale = torch.exp(-self.step * self.scale_lags[place // len(self.angle_lags)])
        return torch.stack([peak, angle, scale], 1)

    def _ramp(self, shifts: Tensor) -> Tensor:
        phase = self.fx * shifts[:, 0, None, None] + self.fy * shifts[:, 1, None, None]
        return torch.complex(torch.cos(phase.mul_(2 * math.pi)), torch.sin(phase))

    def _transform(self, image: Tensor) -> Tensor:
        """Return the log-polar spectrum about the image's centre.

        It is weighted so that equal areas count equally.
        """
        centre = centre_of(shape_of(image))
        x, y = (int(n) for n in centre)
        spectrum = torch.fft.fft2(pad_to(image, (self.size, self.size)).roll((-y, -x), (0, 1)))
        planes = torch.view_as_real(torch.fft.fftshift(spectrum)).permute(2, 0, 1)[None]
        grid = (torch.stack([self.fx, self.fy], -1) + 0.5) * (2 * self.size / (self.size - 1)) - 1
        real, imaginary = F.grid_sample(planes, grid[None], align_corners=True)[0]
        rest = self._ramp(image.new_tensor(centre - (x, y))[None])[0]
        return torch.complex(real, imaginary) * rest * (self.radius / (image.norm() + 1e-20))


def fourier_mellin_search(
    residual: Tensor, scorer: Scorer, settings: Settings, seed: tuple[int, int]
) -> Correction:
    """Return the warp of greatest PCE near the rotations and scales of the best shifts.

    The unwarped frame is tried too. Several shifts are kept because the band holds only part of the
    signal, so a faint frame's true shift need not come first.
    """
    with stage("log-polar"):
        polar = LogPolar(residual, scorer.pattern, settings)
        size = scorer.compute.batch_size(6 * polar.frame.nbytes)

        def evaluate(shifts: list[Shift]) -> list[list[float]]:
            batches = residual.new_tensor(shifts).split(size)
            return torch.cat([polar.peaks(batch) for batch in batches]).tolist()

        reach = round(settings.shift_range_pixels * unit_of(scorer.frame))
        elite = _evolve(evaluate, reach, settings, np.random.default_rng(seed))
    cells = [
        (angle + a * math.degrees(polar.angle_step) / 2, scale * math.exp(s * polar.step / 2))
        for _, angle, scale in elite
        for a in (-1, 0, 1)
        for s in (-1, 0, 1)
    ]
    found = scorer.similarities(residual, list(dict.fromkeys([*cells, (0.0, 1.0)])))
    return max(found, key=lambda correction: correction.pce)


def _evolve(
    evaluate: Callable[[list[Shift]], list[list[float]]],
    reach: int,
    settings: Settings,
    rng: np.random.Generator,
) -> list[list[float]]:
    """Return the best finds of a genetic search of whole-pixel shifts. None is scored twice.

    The peak is about three pixels wide, so most of each generation are immigrants, drawn around
    the centre. The rest are crossed and mutated from the best so far.
    """
    known: dict[Shift, list[float]] = {}
    count = settings.population
    for _ in range(settings.generations):
        drawn = rng.normal(0, reach / 4, (8 * count, 2))
        drawn[0] = 0
        if elite := sorted(known, key=lambda shift: known[shift], reverse=True)[:ELITE]:
            first, second = np.array(elite)[rng.integers(len(elite), size=(2, count // 3))]
            children = first + (rng.random(first.shape) < 0.2) * (second - first)
            drawn = np.vstack([children + rng.normal(0, 1.2, children.shape), drawn])
        shifts = dict.fromkeys(
            (x, y) for x, y in np.rint(drawn).clip(-reach, reach).astype(int).tolist()
        )
        if new := [shift for shift in shifts if shift not in known][:count]:
            known.update(zip(new, evaluate(new), strict=True))
    return sorted(known.values(), reverse=True)[:ELITE]
