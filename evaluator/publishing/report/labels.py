"""Config keys and their values in the words of a paper's figures and tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from prnu_core.runtime.words import visible

UNSET = "null"  # how an override writes it


@dataclass(frozen=True)
class Wording:
    title: str
    unit: str = ""
    unset: str = "none"


WORDINGS = {
    "dataset.copy.mbps": Wording("Bitrate", "Mbit/s", "original"),
    "dataset.copy.short_side": Wording("Short side", "pixels", "original"),
    "dataset.copy.seconds": Wording("Length", "s", "whole"),
    "dataset.copy.codec": Wording("Codec", unset="default"),
    "dataset.max_references": Wording("References", unset="all"),
}
UNITS = {"deg": "degrees", "pixels": "pixels"}  # by the last word of a key


def wording_of(key: str) -> Wording:
    """Return how a key is worded. Any other than the `WORDINGS` is spelt out from its name.

    >>> wording_of("method.grid.angle_range_deg")
    Wording(title='Angle range', unit='degrees', unset='none')
    """
    if key in WORDINGS:
        return WORDINGS[key]
    *words, last = visible(key).rpartition(".")[2].split("_")
    if words and last in UNITS:
        return Wording(" ".join(words).capitalize(), UNITS[last])
    return Wording(" ".join([*words, last]).capitalize())


def axis_label(key: str) -> str:
    wording = wording_of(key)
    return f"{wording.title} ({wording.unit})" if wording.unit else wording.title


def value_label(key: str, value: str) -> str:
    return wording_of(key).unset if value == UNSET else visible(value)


def settings_label(settings: Mapping[str, str]) -> str:
    """Name the settings that are set.

    >>> settings_label({"method": "fast", "dataset.copy.mbps": "2", "dataset.copy.codec": "null"})
    'Method fast, bitrate 2 Mbit/s'
    """
    parts = (
        f"{wording_of(key).title.lower()} {visible(value)} {wording_of(key).unit}".strip()
        for key, value in settings.items()
        if value != UNSET
    )
    label = ", ".join(parts)
    return label[:1].upper() + label[1:]
