"""The scales that other phones of a camera's model suggest for its videos.

Phones of one model cut their videos from the same part of the sensor. A suggestion is searched
first, and all other scales after it, so a wrong one costs a little time and about 0.5 of a score.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from prnu_core.imaging.warps import Shape

FULL_HD = (1080, 1920)
OF_VISION = "the program of Montibeller et al. (ICIP 2022), for VISION's {}"


@dataclass(frozen=True)
class ModelScale:
    """The `scale` at which a model's videos of one `frame` shape lie on its photos.

    The `model` is the make and the model as EXIF names them. `photo_side` is the photos' longer
    side, and `frame` is in landscape.
    """

    model: str
    photo_side: int
    frame: Shape
    scale: float
    source: str

    def is_for(self, model: str, photo: Shape) -> bool:
        return self.model.casefold() == model.casefold() and self.photo_side == max(photo)


BUILT_IN = (
    ModelScale("Apple iPhone 4S", 3264, FULL_HD, 1.3331, OF_VISION.format("D02 and D10")),
    ModelScale("Apple iPhone 5", 3264, FULL_HD, 1.4549, OF_VISION.format("D29 and D34")),
    ModelScale("Apple iPhone 5c", 3264, FULL_HD, 1.4549, OF_VISION.format("D05, D14 and D18")),
    ModelScale("Apple iPhone 6", 3264, FULL_HD, 1.4167, OF_VISION.format("D06 and D15")),
    ModelScale("Apple iPhone 6 Plus", 3264, FULL_HD, 1.4172, OF_VISION.format("D19")),
    ModelScale("Apple iPad mini", 2592, FULL_HD, 1.2270, OF_VISION.format("D20")),
    ModelScale("OnePlus ONEPLUS A3000", 4640, FULL_HD, 1.9331, OF_VISION.format("D25")),
    ModelScale(
        "Apple iPhone 14",
        4032,
        FULL_HD,
        1.74,
        "the program's own table, measured on two such phones",
    ),
)


def suggestion_for(
    model: str, photo: Shape, frame: Shape, measured: Iterable[ModelScale] = ()
) -> ModelScale | None:
    """Return the entry that suits frames of this shape best, or None if none has their proportions.

    One for that very size comes before one for another, and a `measured` one before the table.
    """
    short, long = sorted(frame)
    suitable = [
        each
        for each in (*measured, *BUILT_IN)
        if each.is_for(model, photo) and abs(each.frame[0] * long / each.frame[1] - short) <= 8
    ]
    return min(suitable, key=lambda each: each.frame[1] != long, default=None)
