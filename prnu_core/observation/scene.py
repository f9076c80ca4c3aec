"""The scene under a frame, as the frame before it shows it.

Texture hides the sensor's pattern. The frame before shows the same texture, so it can be
subtracted. From a predicted frame that also takes the noise which the codec has copied. Where the
scene has moved on the sensor, the pattern lies elsewhere in that frame, and stays. Where it has
not, the pattern stays in plain areas, from which little is subtracted. The frame after an I-frame
would not do, because the codec copies the I-frame into it, pattern and all.
"""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

LEAST_SIDE = 64  # pixels, below which the flow has too few patches
FLOW_SIDE = 1280  # the flow is found at the first halving of the frame that is no larger


def moved_onto(luma: NDArray[Any], before: NDArray[Any]) -> NDArray[Any] | None:
    """Return `before`, moved by optical flow to lie on `luma`, or None if they are too small."""
    if min(luma.shape) < LEAST_SIDE:
        return None
    finder = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    finder.setFinestScale(max(0, int(np.ceil(np.log2(max(luma.shape) / FLOW_SIDE)))))
    finder.setPatchSize(12)
    finder.setPatchStride(8)
    finder.setVariationalRefinementIterations(0)
    first, second = (np.ascontiguousarray(each, np.uint8) for each in (luma, before))
    points = finder.calc(first, second, None)  # type: ignore[call-overload]
    points[..., 0] += np.arange(luma.shape[1], dtype=np.float32)
    points[..., 1] += np.arange(luma.shape[0], dtype=np.float32)[:, None]
    source = before.astype(np.float32)
    return cv2.remap(source, points, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
