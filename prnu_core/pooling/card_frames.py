"""Which frames of the reference videos are cards, titles or other pictures that an app put in."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Thumbnails = NDArray[np.float32]  # (frames, pixels), from `cards.thumbnail`
Flags = NDArray[np.bool_]  # one for each frame
# Correlations of thumbnails: of one picture in two files, and of a card with a frame of its fade.
SAME_PICTURE, SHOWS_CARD = 0.97, 0.3
SIMILAR_PICTURE = 0.9  # as in a copy of a plain wall, whose thumbnail is mostly noise
# If more of a video looks like a card, it is a copy, a scene from a stand, or coarsely compressed.
MOST_CARDS = 0.8


def card_frames(own: Thumbnails, drawn: Flags, others: Sequence[Thumbnails]) -> Flags:
    """Return for each frame of a video whether it is a card, or a part of a card's fade.

    A card is unlike the video's footage, and has no noise or is in another video too.
    """
    suspect = drawn.copy() if drawn.mean() <= MOST_CARDS else np.zeros_like(drawn)
    for other in others:
        correlations = own @ other.T
        similar = correlations > SIMILAR_PICTURE
        if max(similar.any(1).mean(), similar.any(0).mean()) <= MOST_CARDS:
            suspect |= (correlations > SAME_PICTURE).any(1)
    if suspect.all() or not suspect.any():
        return np.zeros_like(drawn)
    resemblance = own @ own.T
    cards = suspect & (np.median(resemblance[:, ~suspect], axis=1) < SHOWS_CARD)
    fading: Flags = cards | (resemblance[:, cards] > SHOWS_CARD).any(1)
    return fading
