"""SIFT matches between frames, and the homography that they imply: section 2.4 of the paper."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from prnu_core.runtime.timing import stage

Points = NDArray[np.float64]
MOST_KEYPOINTS = 2000
LOWE_RATIO = 0.75


@dataclass(frozen=True)
class Keypoints:
    points: Points  # (N, 2) in pixels of the full frame
    descriptors: NDArray[Any]
    pixel: float  # the size of a pixel of the image in which they were found


@dataclass(frozen=True)
class Matches:
    """The matching points (N, 2) of two frames, best match first. N may be 0."""

    first: Points
    second: Points
    pixel: float = 1.0

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, kept: Any) -> Matches:
        return Matches(self.first[kept], self.second[kept], self.pixel)

    @property
    def displacements(self) -> Points:
        distances: Points = np.linalg.norm(self.second - self.first, axis=1)
        return distances


def detect(luma: NDArray[Any], *, longest_side: int, most: int = MOST_KEYPOINTS) -> Keypoints:
    """Return the frame's SIFT keypoints, found in a copy no larger than `longest_side`."""
    pixel = max(1.0, max(luma.shape) / longest_side)
    with stage("keypoints"):
        small, factor = luma, 1 / pixel
        while factor < 1 / 3 and not (small.shape[0] % 2 or small.shape[1] % 2):
            small = cv2.resize(small, None, fx=0.5, fy=0.5)  # much quicker than other factors
            factor *= 2
        small = cv2.resize(small, None, fx=factor, fy=factor, interpolation=cv2.INTER_AREA)
        sift = cv2.SIFT.create(most, enable_precise_upscale=True)
        found, descriptors = sift.detectAndCompute(small.astype(np.uint8), None)
    points = np.array([keypoint.pt for keypoint in found]).reshape(-1, 2)
    return Keypoints((points + 0.5) * pixel - 0.5, descriptors, pixel)


def match(first: Keypoints, second: Keypoints) -> Matches:
    """Return the matches between two sets of keypoints that pass Lowe's ratio test."""
    pairs = []
    if len(first.points) and len(second.points) > 1:
        with stage("keypoints"):
            nearest = cv2.BFMatcher().knnMatch(first.descriptors, second.descriptors, k=2)
        clear = [best for best, other in nearest if best.distance < LOWE_RATIO * other.distance]
        pairs = [(m.queryIdx, m.trainIdx) for m in sorted(clear, key=lambda m: m.distance)]
    index = np.array(pairs, dtype=np.intp).reshape(-1, 2)
    return Matches(first.points[index[:, 0]], second.points[index[:, 1]], first.pixel)


def sanitize(matches: Matches) -> Matches:
    """Keep the best 90% of the matches, less those displaced by over 10 times the median."""
    matches = matches[: round(0.9 * len(matches))]
    if not len(matches):
        return matches
    return matches[matches.displacements <= 10 * np.median(matches.displacements)]


def fit_homography(matches: Matches) -> tuple[Points | None, Matches]:
    """Return the homography from the first frame to the second, and the matches that agree.

    It is fitted by USAC. Without four matches that agree it is None, which is a normal case.
    """
    if len(matches) >= 4:
        matrix, agree = cv2.findHomography(
            matches.first, matches.second, cv2.USAC_DEFAULT, 3 * matches.pixel
        )
        if matrix is not None and np.isfinite(matrix).all():
            return np.asarray(matrix, dtype=np.float64), matches[agree.ravel() > 0]
    return None, matches[:0]
