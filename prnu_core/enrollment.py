"""A camera's fingerprint from its photos: equation 2 of the paper, streamed."""

from __future__ import annotations

import hashlib
import itertools
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import mode
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor

from prnu_core import agreement
from prnu_core.calibration import calibrate
from prnu_core.cleaning import remove_linear_pattern
from prnu_core.errors import InputError, is_read_failure
from prnu_core.files import PHOTO_SUFFIXES, VIDEO_SUFFIXES, Paths, paths_of
from prnu_core.fingerprint import Fingerprint
from prnu_core.geometry import Geometry
from prnu_core.media.photo import Header, read_header, read_photo
from prnu_core.timing import stage
from prnu_core.wavelet import wavelet_residual

Rejected = dict[Path, InputError | str]


@dataclass(frozen=True)
class Enrollment:
    """`rejected` says why each photo was left out. Those in `unread` may do on another try.

    `quality` is the share of the fingerprint's energy that is pattern rather than noise, from 0 to
    1, judged by how well the photos agree. One photo alone has none.
    """

    fingerprint: Fingerprint
    used: tuple[Path, ...]
    rejected: Mapping[Path, str]
    quality: float | None
    unread: tuple[Path, ...] = ()


class Accumulator:
    """Σ I·W and Σ I², so that any number of photos needs the memory of a few."""

    def __init__(self) -> None:
        self.sums: Tensor | None = None

    def add(self, image: Tensor) -> Tensor:
        """Add one image (H, W), and return its residual."""
        residual = wavelet_residual(image)
        if self.sums is None:
            self.sums = image.new_zeros(2, *image.shape)
        self.sums[0].addcmul_(image, residual)
        self.sums[1].addcmul_(image, image)
        return residual

    def pattern(self) -> Tensor:
        assert self.sums is not None
        return remove_linear_pattern(self.sums[0] / (self.sums[1] + 1))


def enroll(
    photos: Paths,
    *,
    geometry: Geometry | None = None,
    videos: Paths = (),
    device: str = "cpu",
) -> Enrollment:
    """Estimate a fingerprint, leaving out photos that are unreadable, copies, or do not belong.

    `photos` and `videos` are files or folders. The fingerprint's scale and crop are `geometry`, or
    are found from `videos` known to be the camera's. With neither, each test searches for the
    scale, which is slower.
    """
    rejected: Rejected = {}
    headers = _of_usual_format(paths_of(photos, PHOTO_SUFFIXES), rejected)
    with stage("fingerprints"):
        enrollment = _estimate(headers, rejected, str(device))
    fingerprint = enrollment.fingerprint
    if geometry:
        fingerprint = fingerprint.with_geometry(geometry)
    for video in paths_of(videos, VIDEO_SUFFIXES):
        fingerprint = calibrate(fingerprint, video, device=device)
    return replace(enrollment, fingerprint=fingerprint)


def _of_usual_format(paths: list[Path], rejected: Rejected) -> dict[Path, Header]:
    headers = {}
    for path in paths:
        try:
            headers[path] = read_header(path)
        except InputError as error:
            rejected[path] = error
    _require_any(headers, rejected)
    long, short = mode((header.long_side, header.short_side) for header in headers.values())
    zoom = mode(header.zoom for header in headers.values())
    for path, header in headers.items():
        if (header.long_side, header.short_side) != (long, short):
            size = f"{header.long_side}×{header.short_side}"
            rejected[path] = f"{path.name}: its size is {size}, but most are {long}×{short}"
        elif abs(header.zoom - zoom) > 0.005:
            rejected[path] = f"{path.name}: its digital zoom is {header.zoom:g}, not {zoom:g}"
    return {path: header for path, header in headers.items() if path not in rejected}


def _estimate(headers: dict[Path, Header], rejected: Rejected, device: str) -> Enrollment:
    """One pass serves a tidy folder. A second one follows if a photo is a stranger or is turned."""
    total, signatures, portrait = Accumulator(), {}, {}
    originals: dict[bytes, Path] = {}
    for path in headers:
        try:
            luma = read_photo(path)
        except InputError as error:
            rejected[path] = error
            continue
        # A copy would count its noise as pattern.
        original = originals.setdefault(hashlib.sha256(luma.data).digest(), path)
        if original != path:
            rejected[path] = f"{path.name}: has the same pixels as {original.name}"
            continue
        portrait[path] = luma.shape[0] > luma.shape[1]
        signatures[path] = agreement.signature(total.add(_landscape(luma, device)))
    _require_any(signatures, rejected)
    verdict = agreement.compare(list(signatures.values()))
    if verdict.rivals >= sum(verdict.belongs):
        one = ", ".join(p.name for p in itertools.compress(signatures, verdict.belongs))
        raise InputError(
            "the photos are from two or more cameras, and none has more of them than the others; "
            f"keep one camera's. These belong together: {one}"
        )
    turned = {}
    for path, belongs, flip in zip(signatures, verdict.belongs, verdict.half_turned, strict=True):
        if belongs:
            turned[path] = flip
        else:
            rejected[path] = (
                f"{path.name}: does not share the other photos' sensor pattern; "
                "it is from another camera, or was zoomed or edited"
            )
    # Photos still in landscape vote on which way is up. One that kept its EXIF counts double.
    votes: Counter[bool] = Counter()
    for path in turned:
        if not portrait[path]:
            votes[turned[path]] += 2 if headers[path].model else 1
    up = votes.most_common()[0][0] if votes else next(iter(turned.values()))
    if len(turned) < len(signatures) or any(flip != up for flip in turned.values()):
        total = Accumulator()
        for path, flip in turned.items():
            total.add(_landscape(read_photo(path), device).rot90(2 * (flip != up)))
    pattern = total.pattern() if votes else total.pattern().rot90(-1).contiguous()
    if not pattern.abs().max() > 1e-5:
        raise InputError(f"{next(iter(turned)).name}: the photos are blank, with no sensor noise")
    fingerprint = Fingerprint(pattern, either_way_up=len(votes) != 1)
    reasons = {path: str(why) for path, why in rejected.items()}
    unread = (p for p, why in rejected.items() if not isinstance(why, str) and is_read_failure(why))
    return Enrollment(fingerprint, tuple(turned), reasons, verdict.quality, tuple(unread))


def _landscape(luma: NDArray[Any], device: str) -> Tensor:
    image = torch.from_numpy(luma).to(device)
    return (image.rot90().contiguous() if luma.shape[0] > luma.shape[1] else image).float()


def _require_any(photos: Mapping[Path, object], rejected: Rejected) -> None:
    if not photos:
        cause = next(iter(rejected.values()), "none was given")
        raise InputError(f"no photo can be used: {cause}")
