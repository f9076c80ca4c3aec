"""The matrices (8, 8) that the matched filter applies to the columns and rows of a block."""

from __future__ import annotations

import numpy as np

SIDE = 8
_PLACES = np.arange(SIDE)
_COSINES = np.cos(np.pi * _PLACES[:, None] * (_PLACES + 0.5) / SIDE)
DCT = _COSINES / np.linalg.norm(_COSINES, axis=1, keepdims=True)
NEARNESS = np.exp(-0.5 * (_PLACES[:, None] - _PLACES) ** 2)  # of two frequencies
