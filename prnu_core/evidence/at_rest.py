"""The score of residuals that lie on each other without any search.

For a wrong camera their strength is standard normal, so its tail is a p-value. That needs a z near
4.3, where a warp that had to be found needs about 9.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_ndtr

CODEC_GRID = 8  # pixels: the blocks of JPEG and of video codecs
CAUTION = 1.05  # real files' strengths scatter this much more than they should


def score_at_rest(strength: ArrayLike, share: float, caution: float = CAUTION) -> NDArray[Any]:
    """Return −log of the p-value of each strength, in a test that has this share of the prior."""
    score: NDArray[Any] = np.log(share) - log_ndtr(-np.asarray(strength, float) / caution)
    return score
