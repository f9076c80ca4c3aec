"""A method of one's own: the mean PCE of the I-frames, with no search at all."""

from dataclasses import dataclass

from prnu_core import Compute, Cost, Fingerprint, InputError, Match, Method, pce, wavelet_residual


@dataclass(frozen=True)
class Unwarped(Method):
    sigma: float = 3.0

    def estimated_cost(self, *, i_frames: int, gop_frames: int) -> Cost:
        """What a dry run counts, in core-seconds for each megapixel of a frame."""
        return Cost(pair_seconds=0.06 * min(i_frames, 10), video_seconds=0.1)

    def score(self, prepared: list, fingerprint: Fingerprint, compute: Compute) -> Match:
        geometry = fingerprint.geometry_for(prepared[0].luma.shape)
        if geometry is None:
            raise InputError("this method needs the camera's geometry")
        pattern = fingerprint.cropped(geometry, compute.device)
        residuals = [wavelet_residual(f.tensor(compute.device), sigma=self.sigma) for f in prepared]
        values = [float(pce(residual, pattern)[0]) for residual in residuals]
        return Match(score=sum(values) / len(values), frames_analysed=len(values))
