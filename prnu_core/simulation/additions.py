"""What a camera or an app adds to pictures, and so gives to every sensor alike."""

from __future__ import annotations

import cv2
import numpy as np

from prnu_core.simulation.camera import Picture, rounded

WORDS = ("stop", "left", "at the", "lights", "we", "go", "north", "slowly", "then", "wait")


def with_text(luma: Picture, number: int) -> Picture:
    """Draw a recorder's name and status, and a clock and a subtitle that depend on `number`."""
    rng = np.random.default_rng([5, number])
    clock = "{:02}:{:02}:{:02}".format(*rng.integers(60, size=3))
    lines = {
        "REAR CAM 2": (0.02, 0.08),
        f"2026-03-{number % 28 + 1:02} {clock}": (0.58, 0.08),
        " ".join(rng.choice(WORDS, 4)): (0.25, 0.8),
        f"DRIVEREC X5   {rng.integers(130):03} km/h   GPS OK   REC": (0.02, 0.97),
    }
    ink = np.zeros(luma.shape, np.uint8)
    for words, place in lines.items():
        _write(ink, words, place, 1.0)
    return _painted(luma, ink, 1.0)


def with_logo(luma: Picture, opacity: float) -> Picture:
    """Draw a ring and a name, to the right of the middle."""
    ink, (height, width) = np.zeros(luma.shape, np.uint8), luma.shape
    cv2.circle(ink, (3 * width // 4, 2 * height // 5), height // 10, (255,), 2, cv2.LINE_AA)
    _write(ink, "clipnet", (0.66, 0.6), 1.5)
    return _painted(luma, ink, opacity)


def with_tiles(luma: Picture, period: tuple[float, float], deviation: float) -> Picture:
    """Add periodic noise with this standard `deviation`, in grey levels.

    The `period` (down, across) need not be whole pixels.
    """
    cell = np.random.default_rng(6).standard_normal([round(n) for n in period], np.float32)
    tiles = np.tile(cell, [n // side + 2 for n, side in zip(luma.shape, cell.shape, strict=True)])
    down, across = np.divide(period, cell.shape)
    noise = cv2.resize(tiles, None, fx=across, fy=down, interpolation=cv2.INTER_CUBIC)
    return rounded(luma + deviation * noise[: len(luma), : luma.shape[1]])


def card(shape: tuple[int, int], words: str) -> Picture:
    """Return a title card: the `words` on an even, dark ground."""
    ink = np.zeros(shape, np.uint8)
    _write(ink, words, (0.25, 0.5), 2.5)
    return _painted(np.full(shape, 24, np.uint8), ink, 1.0)


def _write(ink: Picture, words: str, place: tuple[float, float], size: float) -> None:
    """Draw `words` into `ink` at `place`, which is (x, y) as shares of the picture.

    At `size` 1, about 50 letters fill the picture's width.
    """
    height, width = ink.shape
    corner, scale = (round(place[0] * width), round(place[1] * height)), size * width / 1000
    thickness = max(1, round(1.5 * scale))
    cv2.putText(ink, words, corner, cv2.FONT_HERSHEY_SIMPLEX, scale, (255,), thickness, cv2.LINE_AA)


def _painted(luma: Picture, ink: Picture, opacity: float) -> Picture:
    return rounded(luma + ink * (opacity / 255) * (240.0 - luma))
