"""The filter that separates a picture's noise from its scene. docs/methods.md shows how to add one.

This module imports torch only once a picture is filtered, so that planning a run stays quick.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

from prnu_core.cameras.denoiser_record import BUILT_IN, DenoiserRecord
from prnu_core.runtime.errors import InputError

if TYPE_CHECKING:
    from torch import Tensor

TEST_SIDE, TEST_PARTS = 256, 4  # the test picture's pixels, and its parts along each side


class Denoiser(ABC):
    """A filter that references and questioned files both go through."""

    @abstractmethod
    def residual(self, luma: Tensor) -> Tensor:
        """Return the noise in a picture: the picture less its denoised self.

        `luma` is float32 from 0 to 255, of any size (H, W), on the CPU or a GPU. The result has
        the same shape and device, and is in the same grey levels. Equal pictures must give equal
        results, also when several threads call this at once.
        """


@dataclass(frozen=True)
class Matched(Denoiser):
    """The matched filter on 8×8 DCT blocks, which is the default method's."""

    def residual(self, luma: Tensor) -> Tensor:
        from prnu_core.imaging.matched_filter import matched_residual

        return matched_residual(luma, tone=0)


@dataclass(frozen=True)
class Wavelet(Denoiser):
    """Mihcak's wavelet filter, which the paper and its rivals use."""

    def residual(self, luma: Tensor) -> Tensor:
        from prnu_core.imaging.wavelet import wavelet_residual

        return wavelet_residual(luma)


MATCHED, WAVELET = Matched(), Wavelet()
RECORDS: dict[type, DenoiserRecord] = {Matched: BUILT_IN, Wavelet: DenoiserRecord("wavelet")}


def require_denoiser(denoiser: object) -> None:
    if not isinstance(denoiser, Denoiser):
        raise InputError(f"denoiser is {denoiser!r:.60}, but must be a prnu_core.Denoiser")


def checked_residual(denoiser: Denoiser, luma: Tensor) -> Tensor:
    """Return a denoiser's residual of a copy of the picture. Raises if that is malformed."""
    import torch

    with torch.no_grad():
        residual = denoiser.residual(luma.clone())
    if not isinstance(residual, torch.Tensor) or residual.shape != luma.shape:
        given = tuple(residual.shape) if isinstance(residual, torch.Tensor) else "no tensor"
        name, wanted = type(denoiser).__name__, tuple(luma.shape)
        raise InputError(f"the denoiser {name} returned {given} for a picture of shape {wanted}")
    if not residual.isfinite().all():
        raise InputError(
            f"the denoiser {type(denoiser).__name__} returned values that are not finite"
        )
    return residual.to(luma)


def record_of(denoiser: Denoiser) -> DenoiserRecord:
    """Return what identifies a denoiser. A user's own is run on a test picture, on the CPU."""
    require_denoiser(denoiser)
    if type(denoiser) in RECORDS:
        return RECORDS[type(denoiser)]
    name = type(denoiser).__name__
    first, second = (DenoiserRecord(name, _response_of(denoiser)) for _ in range(2))
    if not first.is_same_as(second):
        raise InputError(
            f"the denoiser {name} gives two residuals for one picture; put its network in eval mode"
        )
    if not any(first.response):
        raise InputError(f"the denoiser {name} finds no noise in a noisy picture")
    return first


def require_same_denoiser(made_by: DenoiserRecord, own: DenoiserRecord, subject: str) -> None:
    """Raise unless the fingerprint that is called `subject` was made by this denoiser."""
    if not made_by.is_same_as(own):
        other = "a version with other code or weights" if made_by.name == own.name else own.name
        raise InputError(
            f"{subject} was made with the denoiser {made_by.name!r:.60}, but the test uses "
            f"{other}; give that denoiser, or enroll the camera again with this one"
        )


def _response_of(denoiser: Denoiser) -> tuple[float, ...]:
    """Return the numbers by which a denoiser is recognized.

    Each is a random weighted sum of one part of its residual of a picture with edges and noise.
    """
    import numpy as np
    import torch

    # NumPy promises that this generator's numbers never change, and stored records rely on that.
    rng, side = np.random.RandomState(0), TEST_SIDE // TEST_PARTS
    tones = np.kron(rng.uniform(30, 220, (16, 16)), np.ones((TEST_SIDE // 16,) * 2))
    noise = rng.standard_normal(tones.shape) * np.geomspace(0.5, 12, TEST_SIDE)
    picture = torch.tensor((np.roll(tones, (3, 5), (0, 1)) + noise).clip(0, 255)).float()
    residual = checked_residual(denoiser, picture)
    if abs(residual.mean() - picture.mean()) < picture.mean() / 4:
        name = type(denoiser).__name__
        raise InputError(f"the denoiser {name} returned a picture, but must return its noise")
    weighted = residual.numpy() * rng.standard_normal(tones.shape)
    return tuple(weighted.reshape(TEST_PARTS, side, TEST_PARTS, side).sum((1, 3)).ravel().tolist())
