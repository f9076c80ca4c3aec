"""The PCE of a frame's residual under many candidate warps, in batches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
import torch
from kornia.geometry.transform import remap
from torch import Tensor

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.geometry import Geometry
from prnu_core.imaging.cleaning import wiener_dft
from prnu_core.imaging.correlation import Correlator
from prnu_core.imaging.warps import Matrix, Shape, sampling_grid, shape_of, similarity, translation
from prnu_core.runtime.compute import Compute, on_cpu
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.timing import stage

NO_FIT = (
    "the video is far smaller than the camera's crop, and this method cannot find it if it was "
    "shrunk"
)
ONE_WAY_UP = "the photos do not tell which way up the sensor is, and this method tries only one"
BYTES_PER_PIXEL = 48  # of one candidate: its grid, warp, spectra and surface


@dataclass(frozen=True)
class Correction:
    """A warp of the frame onto a canvas of its own size, and where that lies in the fingerprint."""

    pce: float
    frame_to_canvas: Matrix
    shift: tuple[int, int]

    @property
    def frame_to_fingerprint(self) -> Matrix:
        return translation(*self.shift) @ self.frame_to_canvas


class Scorer:
    """Scores warps against a fingerprint, cropped and filtered as the paper and its rivals do."""

    def __init__(self, fingerprint: Fingerprint, frame: Shape, compute: Compute) -> None:
        self.frame, self.compute = frame, compute
        self.geometry = _geometry_for(fingerprint, frame)
        self.pattern = wiener_dft(fingerprint.cropped(self.geometry, compute.device))
        self.correlator = Correlator(self.pattern)
        notes = {ONE_WAY_UP: fingerprint.either_way_up, NO_FIT: not self.geometry.holds(frame)}
        self.note = "; ".join(note for note, applies in notes.items() if applies)

    def score(self, residual: Tensor, warps: Sequence[Matrix]) -> list[Correction]:
        """Return the PCE and the shift of the residual under each warp.

        Each warp goes from the frame to the canvas. Results leave the device once, together.
        """
        inverses = np.linalg.inv(np.array(warps))
        affine = bool(np.abs(inverses[:, 2] - [0, 0, 1]).max() < 1e-12)
        size = self.compute.batch_size(BYTES_PER_PIXEL * self.pattern.numel())
        with stage("candidates"):
            batches = torch.tensor(inverses, device=residual.device).split(size)
            found = [self.correlator.pce(warp_residual(residual, b, affine)) for b in batches]
            values, shifts = (torch.cat(part).tolist() for part in zip(*found, strict=True))
        return [
            Correction(v, w, (x, y)) for v, w, (x, y) in zip(values, warps, shifts, strict=True)
        ]

    def similarities(
        self, residual: Tensor, cells: Sequence[tuple[float, float]]
    ) -> list[Correction]:
        """Apply `score` to cells of (angle in degrees, scale) about the frame's centre."""
        return self.score(residual, [similarity(*cell, self.frame, self.frame) for cell in cells])


def warp_residual(residual: Tensor, canvas_to_frame: Tensor, affine: bool) -> Tensor:
    """Return bilinear warps (B, H, W) of one residual, with zeros outside it."""
    if not (affine and on_cpu(residual.device)):
        return warp_with_kornia(residual, canvas_to_frame, affine)
    # On a CPU, OpenCV gives the same values several times sooner.
    warped = residual.new_empty(len(canvas_to_frame), *residual.shape)
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    for matrix, out in zip(canvas_to_frame.numpy(), warped.numpy(), strict=True):
        cv2.warpAffine(residual.numpy(), matrix[:2], shape_of(residual)[::-1], out, flags)
    return warped


def warp_with_kornia(residual: Tensor, canvas_to_frame: Tensor, affine: bool) -> Tensor:
    # kornia's `warp_affine` spends most of its time on the grid, which here is a cheap outer sum.
    shape = shape_of(residual)
    grid = sampling_grid(canvas_to_frame, shape, shape, affine=affine)
    images = residual.expand(len(grid), 1, -1, -1)
    warped = remap(images, grid[:, 0], grid[:, 1], align_corners=True, normalized_coordinates=True)
    return warped[:, 0]


def _roomy(geometry: Geometry, frame: Shape) -> bool:
    """Return whether the crop is at most generously larger than the frame.

    Beyond this limit, the video is a rescaled or turned one.
    """
    return max(c / f for c, f in zip(geometry.shape, frame, strict=True)) < 1.55


def _geometry_for(fingerprint: Fingerprint, frame: Shape) -> Geometry:
    whole = Geometry.whole(fingerprint.shape)
    options = [
        fingerprint.geometry_for(frame),
        *(g for g in fingerprint.geometries if not g.frame_shape and _roomy(g, frame)),
        whole if whole.holds(frame) else None,
    ]
    for geometry in options:
        if geometry and geometry.room_around(frame) >= 1:
            return geometry
    raise InputError(
        f"no scale and crop are known for {frame[1]}×{frame[0]} video, and only the fast method "
        "searches for them; add a row to geometry.csv, or a video to the device's calibration/"
    )
