"""The sizes of the transform and of the genetic search."""

from __future__ import annotations

from dataclasses import dataclass

from prnu_core.methods.frame_by_frame import FrameByFrame
from prnu_core.runtime.errors import require_number


@dataclass(frozen=True, kw_only=True)
class Settings(FrameByFrame):
    """The parameters of `Mfm`. Sizes are for 1080p, and scale with the frame."""

    spectrum_size: int = 4096
    radial_samples: int = 800
    top_frequency: float = 0.28  # of the band, in cycles per pixel
    shift_range_pixels: float = 90.0
    angle_range_deg: float = 5.0
    scale_range: float = 0.05
    population: int = 50
    generations: int = 50

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("spectrum_size", self.spectrum_size, least=2048, most=16384, whole=True)
        require_number("radial_samples", self.radial_samples, least=100, most=4000, whole=True)
        require_number("top_frequency", self.top_frequency, least=0.05, most=0.5)
        require_number("shift_range_pixels", self.shift_range_pixels, least=0)
        require_number("angle_range_deg", self.angle_range_deg, least=0, most=45)
        require_number("scale_range", self.scale_range, least=0, most=0.2)
        require_number("population", self.population, least=2, most=10**5, whole=True)
        require_number("generations", self.generations, least=1, whole=True)
