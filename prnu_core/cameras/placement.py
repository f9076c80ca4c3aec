"""Where on a sensor a frame may lie, when no geometry says."""

from __future__ import annotations

import math

import numpy as np
from torch import Tensor

from prnu_core.cameras.geometry import Geometry
from prnu_core.imaging.warps import (
    REFERENCE_WIDTH,
    Matrix,
    Shape,
    centre_of,
    enlarging,
    translation,
    unit_of,
)

SPARE_PIXELS = (33, 58)  # around a 1080p frame, as on VISION's phones
USUAL_ROOM = 1 + 2 * SPARE_PIXELS[1] / REFERENCE_WIDTH  # such a crop's width over the frame's
SAME_ASPECT = 0.03
SCALE_STEP = 1 / 48
CROP_STEP, MOST_CROP_STEPS = 90, 14  # pixels at 1080p that one search spans; steps to each side
VIDEO_MODES = ((2160, 3840), (1440, 2560), (1080, 1920), (720, 1280), (480, 640))
LEAST_COVER = 0.5  # of the sensor's width
MIRRORED = 4  # added to a number of quarter turns


def geometry_around(
    centre: Matrix, scale: float, frame: Shape, photo: Shape, *, room: float = 1.0
) -> Geometry:
    """Return the usual crop for frames centred on `centre` (x, y) of the photo.

    The photo's edges may cut it short. `room` scales the spare pixels around the frame.
    """
    half = np.array(frame) / 2 + np.round(np.array(SPARE_PIXELS) * unit_of(frame) * room)
    middle, size = (centre[::-1] + 0.5) / scale, np.round(np.array(photo) / scale)
    half = np.minimum(half, size / 2)
    middle = np.clip(middle, np.minimum(frame, size) / 2, size - np.minimum(frame, size) / 2)
    half = np.minimum(half, np.minimum(middle, size - middle))
    (top, left), (height, width) = np.round(middle - half), np.floor(2 * half)
    box = (int(n) for n in (left, top, left + width, top + height))
    return Geometry(float(scale), *box, frame_shape=frame)


def centre_on_photo(geometry: Geometry) -> Matrix:
    """Return the (x, y) of the crop's middle, in the photo's pixels."""
    return (centre_of(geometry.shape) + geometry.box[:2] + 0.5) * geometry.scale - 0.5


def crops_of(known: Geometry, frame: Shape, photo: Shape) -> tuple[list[Geometry], list[Geometry]]:
    """Return the geometries of a frame that may have been cut from a video of the `known` one.

    The first list holds those in the video's middle, and the second those to a side. The frame
    spans the video's height or width, or keeps its pixels' size.
    """
    native, centre = native_frame(known), centre_on_photo(known)
    spanning = float(min(native / frame))
    if not 0.1 <= (scale := known.scale * spanning) <= 100:
        return [], []
    scales = [scale, known.scale] if spanning > 1.02 else [scale]
    step, spare = CROP_STEP * unit_of(frame), (native[1] / spanning - frame[1]) / 2
    count = min(round(spare / step), MOST_CROP_STEPS)
    shifts = (side * spare * n / count for n in range(1, count + 1) for side in (-1, 1))
    centres = (centre + np.array([shift * scale, 0]) for shift in shifts)
    return (
        [geometry_around(centre, each, frame, photo) for each in scales],
        [geometry_around(each, scale, frame, photo) for each in centres],
    )


def crop_to_photo(geometry: Geometry) -> Matrix:
    """Return the matrix from the pixels of a geometry's crop to those of the whole fingerprint."""
    return enlarging(geometry.scale) @ translation(geometry.left, geometry.top)


def native_frame(geometry: Geometry) -> Matrix:
    """Return the (height, width) of the camera's own videos.

    A geometry from a table does not state it, so it is then guessed from the crop.
    """
    modes = (way for mode in VIDEO_MODES for way in (mode, mode[::-1]))
    fitting = (
        m for m in modes if geometry.holds(m) and aspect_gap(m, geometry.shape) < 4 * SAME_ASPECT
    )
    known = geometry.frame_shape or next(fitting, None)
    return np.array(known, float) if known else np.divide(geometry.shape, USUAL_ROOM)


def scale_ladder(photo: Shape, frame: Shape, step: float = SCALE_STEP) -> Matrix:
    """Return the scales at which the frame covers from all of the photo's width down to half."""
    widest = min(p / f for p, f in zip(photo, frame, strict=True))
    return widest * np.exp(-np.arange(0, -math.log(LEAST_COVER) + step / 2, step))


def widest_geometry(photo: Shape, frame: Shape) -> Geometry | None:
    """Return the geometry of a frame that spans the photo and is centred on it.

    Return None if its scale would be outside the range that `Geometry` allows.
    """
    scale = float(scale_ladder(photo, frame)[0])
    return geometry_around(centre_of(photo), scale, frame, photo) if 0.1 <= scale <= 100 else None


def turned(shape: Shape, turns: int) -> Shape:
    return (shape[1], shape[0]) if turns % 2 else shape


def turns_to_fit(frame: Shape, photo: Shape) -> int:
    """Return 1 quarter turn if only one of the two shapes is portrait, and otherwise 0."""
    return int((frame[0] > frame[1]) != (photo[0] > photo[1]))


def oriented(image: Tensor, turns: int) -> Tensor:
    """Return the image after so many anticlockwise quarter turns.

    If `turns` is `MIRRORED` or more, left and right are swapped first.
    """
    return (image.flip(1) if turns >= MIRRORED else image).rot90(turns)


def stored_to_turned(stored: Shape, turns: int) -> Matrix:
    """Return the matrix that takes each stored pixel to where `oriented` puts it."""
    quarter = np.linalg.matrix_power(np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]]), turns)
    quarter = quarter @ np.diag([-1 if turns >= MIRRORED else 1, 1, 1])
    return (
        translation(*centre_of(turned(stored, turns))) @ quarter @ translation(*-centre_of(stored))
    )


def resting_in(geometry: Geometry, stored: Shape, turns: int) -> Matrix:
    """Return the matrix from a stored frame's pixels to the crop's, if it rests in the middle."""
    down, across = np.subtract(geometry.shape, turned(stored, turns)) / 2
    return translation(across, down) @ stored_to_turned(stored, turns)


def aspect_gap(first: Shape, second: Shape) -> float:
    """Return the absolute log of the ratio between two shapes' aspect ratios."""
    return abs(math.log(first[0] * second[1] / (first[1] * second[0])))


def whole_field(photo: Shape, frame: Shape, known: Geometry | None = None) -> Geometry | None:
    """Return the geometry of a frame that shows the whole photo, as a Live Photo's does.

    Return None if the frame lacks the photo's proportions, or if the `known` geometry explains it:
    that one states its frame shape, or has the frame's proportions.
    """
    explained = known and (known.frame_shape or aspect_gap(known.shape, frame) < SAME_ASPECT)
    fits = aspect_gap(photo, frame) < SAME_ASPECT / 3
    return widest_geometry(photo, frame) if fits and not explained else None
