"""What the paper and its rivals share: equation 2's fingerprint, and plain frame residuals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from prnu_core.cameras.denoiser_record import BUILT_IN
from prnu_core.methods.base import Method
from prnu_core.observation.denoisers import (
    WAVELET,
    Denoiser,
    record_of,
    require_denoiser,
    require_same_denoiser,
)
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.errors import require_number
from prnu_core.runtime.timing import stage

if TYPE_CHECKING:
    from torch import Tensor

    from prnu_core.cameras.fingerprint import Fingerprint
    from prnu_core.media.frame import Frame


@dataclass(frozen=True, kw_only=True)
class Classic(Method):
    """The base class of the paper's method and its rivals.

    `sigma` is the noise that the wavelet filter assumes in a frame. Other denoisers ignore it.
    """

    classic_fingerprint = True

    sigma: float = 2.0
    denoiser: Denoiser = WAVELET

    def __post_init__(self) -> None:
        require_number("sigma", self.sigma, above=0)
        require_denoiser(self.denoiser)

    def reference_denoiser(self) -> Denoiser:
        return self.denoiser

    def residuals_of(self, frames: Sequence[Frame], compute: Compute) -> list[Tensor]:
        from prnu_core.observation.filtering import NoiseFilter

        noise_filter = NoiseFilter(compute.device, self.denoiser)
        with stage("residuals"):
            lumas = (frame.tensor(compute.device) for frame in frames)
            return [noise_filter.plain(luma, self.sigma).contiguous() for luma in lumas]

    def require_own_denoiser(self, fingerprint: Fingerprint) -> None:
        """Raise if another denoiser made the fingerprint.

        The wavelet filter also accepts the fingerprints that `enroll` makes by default.
        """
        if not (self.denoiser == WAVELET and fingerprint.denoiser == BUILT_IN):
            require_same_denoiser(fingerprint.denoiser, record_of(self.denoiser), "the fingerprint")
