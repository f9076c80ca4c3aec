"""What a photo's EXIF says of its camera. A tag that cannot be read counts as absent."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any

from PIL import ExifTags, Image

Tag = ExifTags.Base
SAME_SENSOR_SIZE = 1.12  # as a ratio. The equivalent focal length is rounded to a millimetre.
PORTRAIT_MODE = "portrait mode"
APPLE_PORTRAITS = (7, 8)  # values of CustomRendered. The untouched original of a portrait has 6.
XMP_PORTRAIT = re.compile(rb"PortraitSpecialType|GFocus:Blur|depthBlurEffect:")
# Apps that are made to give photos a look, which may include a grain or a texture of their own.
FILTER_APPS = re.compile(
    r"vsco|snapseed|instagram|hipstamatic|afterlight|picsart|meitu|facetune|huji|dazz|prequel"
    r"|polarr|rni films|beautyplus|b612|camera360|pixlr|retrica|filmpack",
    re.IGNORECASE,
)
EDITORS = re.compile(
    r"photoshop|lightroom|camera raw|gimp|picasa|pixelmator|affinity|darktable|rawtherapee"
    r"|capture one|luminar|paint\.net|paintshop|photo editor|dxo (photolab|optics)|topaz"
    r"|\bcanva\b|acdsee|^photos ",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Lens:
    """A lens, as a photo's EXIF describes it.

    `crop_factor` is a 35 mm frame's diagonal over the sensor's, or 0 if that is unknown.
    """

    name: str
    focal_mm: float
    crop_factor: float

    def __str__(self) -> str:
        return self.name or f"{self.focal_mm:g} mm"

    def is_on_another_sensor_than(self, other: Lens) -> bool:
        """Return whether the two lenses belong to different sensors.

        A phone's lenses have a sensor each, unlike a zoom or a lens that was changed. Apple and
        Google name them, as in "back camera". Otherwise the sensors' sizes show it.
        """
        if ("front" in self.name.lower()) != ("front" in other.name.lower()):
            return bool(self.name and other.name)
        if math.isclose(self.focal_mm, other.focal_mm, rel_tol=0.02):
            return False
        if all(" camera" in lens.name.lower() for lens in (self, other)):
            return True
        least, most = sorted((self.crop_factor, other.crop_factor))
        return most > SAME_SENSOR_SIZE * least > 0


@dataclass(frozen=True)
class Tags:
    """What the tags say of the camera, and of what was done to the photo afterwards.

    An `effect`, such as portrait mode or a filter app, may lay the same grain on every camera's
    photos. An `editor` is a program that saved the photo, and may or may not have changed it.
    """

    model: str = ""  # the make and the model
    zoom: float | None = None  # digital. None if the photo has no camera's tags.
    sides: frozenset[float] = frozenset()  # the photo's sides as the camera stated them, in pixels
    lens: Lens | None = None
    effect: str = ""
    editor: str = ""

    @classmethod
    def of(cls, image: Image.Image) -> Tags:
        main, shot = _directories(image)
        model = _text(f"{main.get(Tag.Make, '')} {main.get(Tag.Model, '')}")
        sides = (_number(shot.get(tag)) for tag in (Tag.ExifImageWidth, Tag.ExifImageHeight))
        zoom = max(1.0, _number(shot.get(Tag.DigitalZoomRatio)))  # 0 means "not used"
        lens = None
        if focal_mm := _number(shot.get(Tag.FocalLength)):
            crop_factor = _number(shot.get(Tag.FocalLengthIn35mmFilm)) / focal_mm
            lens = Lens(_text(shot.get(Tag.LensModel, "")), focal_mm, crop_factor)
        software = _text(main.get(Tag.Software, ""))
        effect, editor = (
            _effect(image, shot, software),
            software if EDITORS.search(software) else "",
        )
        return cls(model, zoom if shot else None, frozenset(sides), lens, effect, editor)

    @property
    def notes(self) -> tuple[str, ...]:
        """The remarks that tell a user what was done to the photo."""
        notes = []
        if self.effect:
            notes.append(f"its tags name {self.effect}, which may replace the sensor's noise")
        if self.editor:
            notes.append(f"its tags say that it was saved by {self.editor}")
        return tuple(notes)


def _effect(image: Image.Image, shot: dict[int, Any], software: str) -> str:
    xmp = image.info.get("xmp")
    has_xmp_portrait = isinstance(xmp, bytes) and XMP_PORTRAIT.search(xmp)
    if shot.get(Tag.CustomRendered) in APPLE_PORTRAITS or has_xmp_portrait:
        return PORTRAIT_MODE
    app = FILTER_APPS.search(software)
    return f"the filter app {app[0]}" if app else ""


def _directories(image: Image.Image) -> tuple[dict[int, Any], dict[int, Any]]:
    """Return the main tags, and those of the shot, as far as they can be read."""
    main: dict[int, Any] = {}
    try:
        exif = image.getexif()
        main = {tag: exif[tag] for tag in (Tag.Make, Tag.Model, Tag.Software) if tag in exif}
        return main, dict(exif.get_ifd(ExifTags.IFD.Exif))
    except Exception:  # Pillow passes on whatever its parser meets, such as `struct.error`
        return main, {}


def _text(value: object) -> str:
    return " ".join(str(value).replace("\0", " ").split())


def _number(value: Any) -> float:
    """Return a tag's value if it is a positive number, and otherwise 0."""
    try:
        number = float(value)
    except (TypeError, ValueError, ZeroDivisionError):
        return 0.0
    return number if 0 < number < math.inf else 0.0
