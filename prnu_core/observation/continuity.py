"""Telling from small thumbnails whether two frames belong to one shot."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import cv2
import numpy as np

from prnu_core.imaging.scenery import Picture

SIDE = 64  # pixels. At this size noise and compression hardly show, and a pan moves little.
SAME_PICTURE = 2.0  # grey levels of `change`, below which there is no cut
SAME_SCENE = 0.5  # a `likeness`. Unrelated real frames seldom reach it.
SAME_VIEW = 0.85  # a `likeness`. From one frame of a real shot to the next it is above 0.9.
TONE_WEIGHT = 1 / 8  # exposure changes within a shot too, so it counts little
ABRUPT = 3.0  # a cut changes the picture by so many times what the frames around it do
AROUND = 4  # frames on either side of a cut
FLASH_FRAMES = 2  # after which the same view comes back, so that they are no shot
LEAST_CONTRAST = 1.0  # grey levels. Fainter edges are those of noise.
DISSOLVE_REACHES = (3, 6, 12, 24)  # frames from a dissolve's middle to its ends
BLEND = 0.95  # the correlation of a dissolve's middle with the mean of its ends


def thumbnail(luma: Picture) -> Picture:
    step = max(1, max(luma.shape) // (8 * SIDE))
    height, width = (max(16, round(SIDE * n / max(luma.shape))) for n in luma.shape)
    sampled = luma[::step, ::step].astype(np.float32)
    return cv2.resize(sampled, (width, height), interpolation=cv2.INTER_AREA)


def change(first: Picture, second: Picture) -> float:
    """Return the mean difference of two thumbnails, in grey levels, after their best shift."""
    reach, tone = min(first.shape) // 8, float(second.mean() - first.mean())
    middle = second[reach:-reach, reach:-reach] - tone
    _, _, (left, top), _ = cv2.minMaxLoc(cv2.matchTemplate(first, middle, cv2.TM_SQDIFF))
    under = first[top : top + len(middle), left : left + middle.shape[1]]
    return max(float(np.abs(under - middle).mean()), TONE_WEIGHT * abs(tone))


def likeness(first: Picture, second: Picture) -> float:
    """Return from 0 to 1 how sure it is that two thumbnails show one scene, even after a pan."""
    if change(first, second) < SAME_PICTURE:
        return 1.0
    best, edges = 0.0, (_edges(first), _edges(second))
    for one, other in (edges, edges[::-1]):
        down, across = len(one) // 6, one.shape[1] // 4
        middle = other[down:-down, across:-across]
        best = max(best, float(cv2.matchTemplate(one, middle, cv2.TM_CCORR_NORMED).max()))
    return best


def cuts_in(thumbnails: Sequence[Picture]) -> list[int]:
    """Return the places, among consecutive frames, of those that open a new shot."""
    changes = [change(*pair) for pair in itertools.pairwise(thumbnails)]
    cuts = []
    for place, size in enumerate(changes):
        around = changes[max(0, place - AROUND) : place] + changes[place + 1 : place + 1 + AROUND]
        # The largest may be another cut, or a keyframe's flicker.
        usual = sorted(around)[-2:][0] if around else 0.0
        is_abrupt = size > max(SAME_PICTURE, ABRUPT * usual)
        if is_abrupt and likeness(*thumbnails[place : place + 2]) < SAME_VIEW:
            cuts.append(place + 1)
    for start, end in itertools.pairwise(list(cuts)):
        is_brief = end - start <= FLASH_FRAMES
        if is_brief and likeness(thumbnails[start - 1], thumbnails[end]) > SAME_VIEW:
            cuts = [cut for cut in cuts if cut not in (start, end)]
    for start, end in itertools.pairwise([0, *cuts, len(thumbnails)]):
        cuts += (start + place for place in _dissolves_in(thumbnails[start:end]))
    return sorted(cuts)


def _dissolves_in(thumbnails: Sequence[Picture]) -> list[int]:
    """Return the place of each frame that best blends two unlike ones around it."""
    edges = np.array([_edges(each).ravel() for each in thumbnails])
    found = []
    for reach in DISSOLVE_REACHES:
        for place in range(reach, len(edges) - reach):
            ends = edges[[place - reach, place + reach]]
            if ends.std(1).min() < LEAST_CONTRAST or not edges[place].any():
                continue
            blend = np.corrcoef(edges[place], ends.sum(0))[0, 1]
            pictures = thumbnails[place - reach], thumbnails[place + reach]
            if blend > BLEND and likeness(*pictures) < SAME_SCENE:
                found.append((blend, place, reach))
    places: list[int] = []
    for _, place, reach in sorted(found, reverse=True):
        if all(abs(place - other) > reach for other in places):
            places.append(place)
    return places


def _edges(picture: Picture) -> Picture:
    """Return the picture's detail. Its root is taken, so that no one edge outweighs the rest."""
    detail = cv2.GaussianBlur(picture, (0, 0), 0.8) - cv2.GaussianBlur(picture, (0, 0), 2.5)
    edges: Picture = np.sign(detail) * np.sqrt(np.abs(detail))
    return edges
