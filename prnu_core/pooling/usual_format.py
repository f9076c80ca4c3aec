"""Keeping the photos that are unedited, and have the lens, the size and the zoom of most."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from statistics import mode

from prnu_core.media.photo import Header, read_header
from prnu_core.media.tags import Lens
from prnu_core.pooling.sample import Rejected
from prnu_core.runtime.errors import InputError

Headers = dict[Path, Header]


def of_usual_format(paths: Iterable[Path]) -> tuple[Headers, Rejected]:
    """Return the headers of the photos that are kept, and why each other one is left out.

    A photo without tags is judged by its size.
    """
    headers, rejected = Headers(), Rejected()
    for path in paths:
        try:
            headers[path] = read_header(path)
        except InputError as error:
            rejected[path] = error
    for odd_ones in (_with_effects, _of_other_lenses, _of_other_sizes, _of_other_zooms, _edited):
        causes = odd_ones(headers) if headers else {}
        rejected |= {path: f"{path.name}: {cause}" for path, cause in causes.items()}
        headers = {path: header for path, header in headers.items() if path not in causes}
    return headers, rejected


def _with_effects(headers: Headers) -> dict[Path, str]:
    return {
        path: f"its tags name {header.tags.effect}, which may lay the same grain on every camera's "
        "photos; use ordinary photos, straight from the camera"
        for path, header in headers.items()
        if header.tags.effect
    }


def _edited(headers: Headers) -> dict[Path, str]:
    """Return the photos that an editor saved, unless they are the majority, as raw files' are."""
    edited = {
        path: f"its tags say that it was saved by {header.tags.editor}, unlike the other photos"
        for path, header in headers.items()
        if header.tags.editor
    }
    return edited if 2 * len(edited) <= len(headers) else {}


def _of_other_lenses(headers: Headers) -> dict[Path, str]:
    """Return the photos that were taken with another lens than most, each with the reason.

    Of two lenses with as many photos, that of the larger sensor is the phone's main one.
    """
    model = mode(header.tags.model for header in headers.values())
    tagged = (item for item in headers.items() if item[1].tags.model == model)
    lenses = {path: header.tags.lens for path, header in tagged if header.tags.lens}
    counts = Counter(lenses.values())

    def merit(lens: Lens) -> tuple[int, float]:
        on_its_sensor = (
            n for each, n in counts.items() if not each.is_on_another_sensor_than(lens)
        )
        return sum(on_its_sensor), -lens.crop_factor

    if not lenses:
        return {}
    usual = max(counts, key=merit)
    return {
        path: f"was taken with another lens ({lens}) than the photos that are used ({usual}); "
        "each lens of a phone has its own sensor, so enroll each one apart"
        for path, lens in lenses.items()
        if lens.is_on_another_sensor_than(usual)
    }


def _of_other_sizes(headers: Headers) -> dict[Path, str]:
    sizes = {path: f"{header.long_side}×{header.short_side}" for path, header in headers.items()}
    usual = mode(sizes.values())
    return {
        p: f"its size is {size}, but most are {usual}" for p, size in sizes.items() if size != usual
    }


def _of_other_zooms(headers: Headers) -> dict[Path, str]:
    usual = mode(header.tags.zoom or 1.0 for header in headers.values())
    return {
        path: f"its digital zoom is {zoom:g}, not {usual:g}"
        for path, header in headers.items()
        if (zoom := header.tags.zoom) and abs(zoom - usual) > 0.005
    }
