"""What a phone's processing or an app gives to every sensor alike, without drawing it plainly.

Each function takes a picture, and returns it as it would be stored. `number` tells a camera's files
apart. Whatever does not depend on it is the same on every camera.
"""

from __future__ import annotations

import cv2
import numpy as np

from prnu_core.simulation.additions import WORDS
from prnu_core.simulation.camera import Picture, rounded, scene


def with_shading_table(luma: Picture, steps: int) -> Picture:
    """Undo a lens's loss of one stop in the corners by gains that are stored in `steps` to 1."""
    needed = (1 + (2**0.5 - 1) * _radius(luma) ** 2) ** 2
    return rounded(luma * np.rint(needed * steps) / steps / needed)


def with_watermark(luma: Picture, opacity: float) -> Picture:
    """Cover the picture with slanted lines of see-through text."""
    rng, side = np.random.default_rng(12), 2 * max(luma.shape)
    sheet = np.zeros((side, side), np.uint8)
    for baseline in range(0, side, 36):
        line = " ".join(rng.choice(WORDS, side // 40))
        cv2.putText(
            sheet, line, (0, baseline), cv2.FONT_HERSHEY_DUPLEX, 0.8, (255,), 1, cv2.LINE_AA
        )
    turn = cv2.getRotationMatrix2D((side / 2, side / 2), -20, 1)
    ink = cv2.warpAffine(sheet, turn, (side, side))[side // 4 :, side // 4 :]
    return rounded(luma + (255.0 - luma) * opacity * ink[: len(luma), : luma.shape[1]] / 255)


def with_background(luma: Picture, number: int) -> Picture:
    """Replace all but a person by a video call's picture of a room, which is out of focus."""
    room = cv2.GaussianBlur(scene(luma.shape[:2], np.random.default_rng(13)), (0, 0), 8)
    person = _person(luma, number)
    return rounded(person * luma + (1 - person) * np.rint(room))


def with_portrait_grain(luma: Picture, number: int) -> Picture:
    """Blur all but a person, and lay a fixed grain and fresh noise on that, as a phone does."""
    grain, fresh = (
        np.random.default_rng(s).standard_normal(luma.shape) for s in (14, [15, number])
    )
    behind = cv2.GaussianBlur(luma.astype(np.float32), (0, 0), 5) + grain + fresh
    person = _person(luma, number)
    return rounded(person * luma + (1 - person) * behind)


def _radius(luma: Picture) -> Picture:
    """Return each pixel's distance from the centre, which is 1 in the corners."""
    y, x = (np.arange(n) - (n - 1) / 2 for n in luma.shape)
    radius: Picture = np.hypot(y[:, None], x) / np.hypot(y[0], x[0])
    return radius


def _person(luma: Picture, number: int) -> Picture:
    """Return a soft mask of a head and shoulders, which fill about a quarter of the picture."""
    (height, width), mask = luma.shape, np.zeros(luma.shape, np.float32)
    middle = round(width * np.random.default_rng([16, number]).uniform(0.35, 0.65))
    for y, axes in ((0.4, (0.12, 0.22)), (1.0, (0.28, 0.4))):
        size = round(axes[0] * width), round(axes[1] * height)
        cv2.ellipse(mask, (middle, round(y * height)), size, 0, 0, 360, (1,), -1)
    return cv2.GaussianBlur(mask, (0, 0), 2)


def with_banded_vignette(luma: Picture) -> Picture:
    """Darken the picture around a point off its centre, by gains in steps of about 1%."""
    y, x = (np.linspace(-1, 1, n) for n in luma.shape)
    gains = 1 - 0.25 * np.hypot(y[:, None] + 0.3, 0.8 * (x - 0.4)) ** 2 / 2
    return rounded(luma * np.rint(gains * 96) / 96)


def with_sky(luma: Picture, number: int) -> Picture:
    """Replace what lies above a horizon by a stock photo of a sky, which has noise of its own."""
    rng, (height, width) = np.random.default_rng(17), luma.shape
    sky = scene((height, width), rng, textured=False) + 30 + 2 * rng.standard_normal(luma.shape)
    left, right = np.random.default_rng([18, number]).uniform(0.25, 0.45, 2) * height
    is_sky = np.arange(height)[:, None] < np.linspace(left, right, width)
    return rounded(np.where(is_sky, sky, luma))


def with_paper(luma: Picture) -> Picture:
    """Multiply the picture by a paper's texture, which has a contrast of 1%."""
    noise = np.random.default_rng(19).standard_normal(luma.shape)
    texture = sum(cv2.GaussianBlur(noise, (0, 0), sigma) * sigma for sigma in (1, 2, 4))
    return rounded(luma * (1 + 0.01 * texture / np.std(texture)))


def with_scratches(luma: Picture) -> Picture:
    """Lay an old film's faint specks and hairs all over the picture."""
    rng, ink = np.random.default_rng(20), np.zeros(luma.shape, np.uint8)
    for _ in range(luma.size // 400):
        steps = rng.normal(0, 3, (rng.integers(2, 8), 2)).cumsum(0)
        path = (rng.uniform(0, luma.shape[::-1]) + steps).astype(np.int32)
        cv2.polylines(ink, [path], False, (255,), 1, cv2.LINE_AA)
    return rounded(luma + (255.0 - luma) * 0.04 * ink / 255)


def with_film_grain(luma: Picture, softness: float) -> Picture:
    """Add a fixed grain of one grey level, blurred by so many pixels."""
    noise = np.random.default_rng(21).standard_normal(luma.shape)
    grain = cv2.GaussianBlur(noise, (0, 0), softness)
    return rounded(luma + grain / grain.std())
