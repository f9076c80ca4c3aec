"""Where on a fingerprint a photo lies that was cropped, zoomed or both.

These searches only say where to look, and give no evidence. Residuals and patterns are whitened,
and each search gives its one best `Place`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from prnu_core.cameras.placement import scale_ladder
from prnu_core.imaging.cleaning import TINY
from prnu_core.imaging.filters import fast_length, fast_shape
from prnu_core.imaging.warps import Shape, centre_of, sample, shape_of


@dataclass(frozen=True)
class Place:
    """Where a photo lies on a fingerprint, and how strongly it matches there.

    Lengths are shares of the fingerprint's longer side, so they hold at any of its sizes.
    """

    span: float  # the photo's longer side
    centre: tuple[float, float]  # (y, x) of the photo's middle, from the fingerprint's corner
    strength: float  # in deviations of chance


def widest_span(photo: Shape, fingerprint: Shape) -> float:
    """Return the `Place.span` of a photo that just fits within the fingerprint."""
    return float(scale_ladder(fingerprint, photo)[0]) * max(photo) / max(fingerprint)


def best_place(residual: Tensor, pattern: Tensor, spans: Iterable[float]) -> Place:
    """Return the best place over every shift at each of the `spans`, which must not be empty."""
    padded, side = fast_shape(pattern.shape), max(pattern.shape)
    spectrum, places = torch.fft.rfft2(pattern, padded), []
    for span in spans:
        factor = span * side / max(residual.shape)
        laid = F.interpolate(
            residual[None, None], scale_factor=factor, mode="bilinear", antialias=factor < 0.7
        )[0, 0]
        cross = torch.fft.rfft2(laid, padded).conj_physical_().mul_(spectrum)
        surface = torch.fft.irfft2(cross, padded)
        rows, columns = (max(1, n - m + 2) for n, m in zip(pattern.shape, laid.shape, strict=True))
        height, corner = _peak(surface, rows, columns)
        y, x = (corner + np.multiply(residual.shape, factor / 2)) / side
        places.append(Place(span, (y, x), height / float(surface[::5, ::5].std() + TINY)))
    return max(places, key=lambda place: place.strength)


def best_zoom(residual: Tensor, pattern: Tensor, most_zoom: float) -> Place:
    """Return the best place among all zooms about the centre, up to `most_zoom`.

    They are tried at once, since a zoom is a shift along the log of the radius.
    """
    widest, side = widest_span(shape_of(residual), shape_of(pattern)), max(pattern.shape)
    radius = widest * side / 2  # of the photo's rim, in the pattern's pixels, at no zoom
    rings, zooms = round(radius * math.log(3)), round(radius * math.log(most_zoom))
    radii = torch.exp(-torch.arange(rings + zooms, device=pattern.device) / radius)
    of_photo = (
        _polar(residual, radii[:rings] * max(residual.shape) / 2, radius) * radii[:rings] ** 2
    )
    of_pattern = _polar(pattern, radii * radius, radius)
    length = fast_length(rings + zooms)
    cross = torch.fft.rfft(of_photo, length).conj_physical_() * torch.fft.rfft(of_pattern, length)
    sums = torch.fft.irfft(cross.sum(0), length)[: zooms + 1]
    # Chance grows with the zoom, as fewer of the pattern's pixels are spread over the photo.
    sums = sums * radii[: zooms + 1].sqrt()
    height, step = (sums / (sums.abs().median() / 0.6745 + TINY)).max(0)
    y, x = np.divide(pattern.shape, 2 * side)
    return Place(widest * math.exp(-int(step) / radius), (y, x), float(height))


def _polar(image: Tensor, radii: Tensor, rim_pixels: float) -> Tensor:
    """Resample the image to (angles, radii) about its centre, about one angle to a rim pixel."""
    count = round(5 * rim_pixels)
    angles = torch.arange(count, device=image.device)[:, None] * (2 * math.pi / count)
    half_x, half_y = centre_of(shape_of(image)).tolist()
    grid = torch.stack([angles.cos() * radii / half_x, angles.sin() * radii / half_y])
    return sample(image.contiguous(), grid[None])[0]


def _peak(surface: Tensor, rows: int, columns: int) -> tuple[float, np.ndarray]:
    """Return the highest value within the first `rows` and `columns`, and its subpixel (y, x)."""
    part = surface[:rows, :columns]
    y, x = divmod(int(part.argmax()), part.shape[1])
    near = np.arange(-1, 2)
    around = surface[(y + near) % len(surface)][:, (x + near) % surface.shape[1]].cpu().numpy()
    offsets = [
        (after - before) / (2 * max(2 * top - before - after, TINY))
        for before, top, after in (around[:, 1], around[1])
    ]
    return float(around[1, 1]), np.clip(offsets, -0.5, 0.5) + np.array([y, x])
