"""Pairs of a known strength: noise is added to a true fingerprint until a frame has just that z."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import torch

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.methods.fast import Fast
from prnu_core.simulation.camera import Camera

FOUND = -math.log(1e-4)


@dataclass(frozen=True)
class Marginal:
    """`strength` is the best I-frame's z against the camera's true pattern."""

    camera: Camera
    video: Path
    strength: float

    @classmethod
    def of(cls, camera: Camera, video: Path, device: str) -> Marginal:
        method = Fast(effort="thorough", run_frames=0)
        (match,) = method.match(video, [true_fingerprint(camera)], device=device)
        if match.score < FOUND:
            raise RuntimeError(f"{video.name} is too faint to measure, even by its true pattern")
        return cls(camera, video, max(frame.pce for frame in match.frames) ** 0.5)

    def fingerprint(self, strength: float) -> Fingerprint:
        """One against which that frame has this z, give or take 1."""
        pattern = torch.tensor(self.camera.pattern)
        generator = torch.Generator().manual_seed(self.camera.seed + round(1000 * strength))
        excess = max((self.strength / strength) ** 2 - 1, 0.0) ** 0.5
        noise = torch.randn(pattern.shape, generator=generator) * pattern.std() * excess
        return Fingerprint(pattern + noise, (self.camera.geometry,))


def true_fingerprint(camera: Camera) -> Fingerprint:
    return Fingerprint(torch.tensor(camera.pattern), (camera.geometry,))
