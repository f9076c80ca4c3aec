"""A reference video's frames, summed as they lie."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np
import torch
from torch import Tensor

from prnu_core.cameras.parts import summed_shape
from prnu_core.imaging import scenery
from prnu_core.imaging.chance import likeness
from prnu_core.imaging.cleaning import cleaned
from prnu_core.imaging.correlation import ncc
from prnu_core.imaging.matched_filter import matched_residual, resting_residual
from prnu_core.imaging.scenery import Picture, Scenery
from prnu_core.imaging.warps import Matrix, Shape, enlarging, resized, shape_of
from prnu_core.media.frame import Frame
from prnu_core.media.video import Video
from prnu_core.pooling.additions import Additions, Preview, of_videos
from prnu_core.pooling.sample import Rejected, Sample
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.progress import counted
from prnu_core.runtime.words import names_of

MOST_VIDEOS = 40  # each is held in memory, at up to 120 MB for 4K
MOST_FRAMES = 120
FRAMES_PER_PICTURE = 8
AT_REST = 2.0  # deviations by which a video's two ends agree if its pattern stays in place
SAME_NOISE = 0.8
ENOUGH_PLAIN = 0.1  # of the frame
BLANK = "{}: is black or blank, so it holds no sensor noise"


@dataclass(frozen=True)
class SummedFrames:
    """The summed residuals of consecutive frames, and some of those frames."""

    fine: Tensor
    coarse: Tensor
    pictures: list[Picture]


@dataclass(frozen=True, eq=False)
class ReferenceVideo:
    """A video that has had a first look. `shape` is that of its frames, inside any bars."""

    source: Video
    shape: Shape
    opening: Tensor  # the first frame's residual
    is_soft: bool  # whether that frame shows no more than a wall or the sky
    additions: Additions

    @classmethod
    def of(cls, source: Video, additions: Additions, device: str) -> ReferenceVideo:
        excerpt = replace(source.excerpt(MOST_FRAMES), framing=additions.framing)
        if (first := next(additions.usable_among(excerpt.frames()), None)) is None:
            raise InputError(BLANK.format(source.path.name))
        shape = shape_of(first.luma)
        opening = cleaned(resting_residual(first.luma, summed_shape(shape), device))
        is_soft = scenery.is_soft(scenery.Texture.of(first.luma))
        return cls(source, shape, opening.cpu(), is_soft, additions)

    @property
    def path(self) -> Path:
        return self.source.path

    def is_copy_of(self, other: ReferenceVideo) -> bool:
        """Whether both open with the same noise, as a re-saved file does."""
        same_size = self.opening.shape == other.opening.shape
        return same_size and float(ncc(self.opening, other.opening)) > SAME_NOISE


@dataclass(frozen=True)
class SummedVideo:
    """`moves` is set if nothing stays in place from one end of the video to the other."""

    path: Path
    shape: Shape
    sums: list[SummedFrames]
    moves: bool
    additions: Additions

    @classmethod
    def of(cls, video: ReferenceVideo, device: str) -> SummedVideo:
        additions = video.additions
        excerpt = replace(video.source.excerpt(MOST_FRAMES), framing=additions.framing)
        sums: list[SummedFrames] = []
        residuals: list[Tensor] = []
        for run in excerpt.runs:
            frames = additions.usable_among(replace(excerpt, runs=(run,)).frames())
            sums += filter(None, [summed_frames_of(frames, device, residuals)])
        moves = _moves(residuals, [picture for summed in sums for picture in summed.pictures])
        return cls(video.path, video.shape, sums, moves, additions)

    def samples(self, to_photo: Matrix, photo: Shape, shapes: Sequence[Shape]) -> list[Sample]:
        return [sample_of(self.path, [(summed, to_photo)], photo, shapes) for summed in self.sums]


def read_videos(paths: list[Path], rejected: Rejected, device: str) -> list[ReferenceVideo]:
    """A first look at all the videos tells what was added to them, and which are copies."""
    opened: dict[Path, Video] = {}
    previews: dict[Path, Preview] = {}
    for path in counted(paths, "video"):
        try:
            if len(previews) == MOST_VIDEOS:
                raise InputError(f"{path.name}: only the first {MOST_VIDEOS} videos are used")
            opened[path] = Video(path)
            if not (preview := Preview.of(opened[path].excerpt(MOST_FRAMES))):
                raise InputError(BLANK.format(path.name))
            previews[path] = preview
        except InputError as error:
            rejected[path] = error
    videos: list[ReferenceVideo] = []
    added = of_videos(previews)
    for path in previews:
        try:
            video = ReferenceVideo.of(opened[path], added[path], device)
        except InputError as error:
            rejected[path] = error
            continue
        if original := next((other for other in videos if video.is_copy_of(other)), None):
            rejected[path] = f"{path.name}: is a copy of {names_of(paths)[original.path]}"
        else:
            videos.append(video)
    return videos


def sum_videos(
    videos: Sequence[ReferenceVideo], rejected: Rejected, device: str
) -> list[SummedVideo]:
    summed = []
    for video in counted(videos, "video"):
        try:
            summed.append(SummedVideo.of(video, device))
        except InputError as error:
            rejected[video.path] = error
    return summed


def summed_frames_of(
    frames: Iterable[Frame], device: str, residuals: list[Tensor]
) -> SummedFrames | None:
    """Also appends each frame's coarse residual to `residuals`."""
    fine, pictures, first = None, [], len(residuals)
    for count, frame in enumerate(frames):
        shape = shape_of(frame.luma)
        residuals.append(resting_residual(frame.luma, summed_shape(shape), device))
        residual = residuals[-1]
        if summed_shape(shape) != shape:  # the grids take turns
            grids = 4 if frame.kind == "I" else 1
            residual = matched_residual(frame.tensor(device), grids=grids, first_grid=count)
        fine = residual if fine is None else fine + residual
        if count % FRAMES_PER_PICTURE == 0:
            pictures.append(scenery.reduced(frame.luma, scenery.TEXTURE_SIDE).astype(np.float16))
    if fine is None:
        return None
    coarse = torch.stack(residuals[first:]).sum(0)
    return SummedFrames(cleaned(fine).half().cpu(), cleaned(coarse).half().cpu(), pictures)


def sample_of(
    path: Path, sums: Sequence[tuple[SummedFrames, Matrix]], photo: Shape, shapes: Sequence[Shape]
) -> Sample:
    """Sums of frames laid on the photo by their homographies, and summed."""

    def residual(summed: SummedFrames, to_photo: Matrix, shape: Shape) -> Tensor:
        frame = shape_of(summed.fine)
        span = max(frame) * np.sqrt(abs(np.linalg.det(to_photo[:2, :2]))) * shape[1] / photo[1]
        source = summed.coarse if max(summed.coarse.shape) > 0.8 * span else summed.fine
        return torch.from_numpy(_laid(source.numpy(), frame, to_photo, photo, shape))

    totals = (torch.stack([residual(*summed, shape) for summed in sums]).sum(0) for shape in shapes)
    small = shapes[min(1, len(shapes) - 1)]
    pictures = [
        (picture, summed, to_photo) for summed, to_photo in sums for picture in summed.pictures
    ]
    laid = [
        _laid(picture, shape_of(summed.fine), to_photo, photo, small, cv2.BORDER_REPLICATE)
        for picture, summed, to_photo in pictures
    ]
    if not all(scenery.is_flat(scenery.plain_blocks(picture)) for picture, _, _ in pictures):
        return Sample.of([path], totals, Scenery.of(laid))
    # It joins the part that is never set aside, so its few textured blocks must go.
    plain = np.all([scenery.plain_blocks(picture) for picture in laid], axis=0)
    masked = (total * torch.from_numpy(scenery.mask_of(plain, shape_of(total))) for total in totals)
    return Sample.of([path], masked, None)


def _laid(
    image: Picture,
    frame: Shape,
    to_photo: Matrix,
    photo: Shape,
    shape: Shape,
    border: int = cv2.BORDER_CONSTANT,
) -> Picture:
    """`image`, which covers the frame, on a layer that covers the photo."""
    matrix = np.linalg.inv(enlarging(photo[1] / shape[1], photo[0] / shape[0])) @ to_photo
    scale = np.sqrt(abs(np.linalg.det(matrix[:2, :2])))
    height, width = (min(n, round(f * scale)) for n, f in zip(image.shape, frame, strict=True))
    image = resized(image, (height, width)).numpy()
    matrix = matrix @ enlarging(frame[1] / width, frame[0] / height)
    return cv2.warpPerspective(image, matrix, shape[::-1], flags=cv2.INTER_CUBIC, borderMode=border)


def _moves(residuals: list[Tensor], pictures: list[Picture]) -> bool:
    if (third := len(residuals) // 3) < 2:
        return False
    first, last = (cleaned(torch.stack(r).sum(0)) for r in (residuals[:third], residuals[-third:]))
    if likeness(first, last) < AT_REST:
        return True
    # A stabilizer holds the scene in place, so that may be all that agreed.
    plain = scenery.plain_in_all(pictures)
    mask = torch.from_numpy(scenery.mask_of(plain, shape_of(first)) > 0.99).to(first.device)
    return plain.mean() > ENOUGH_PLAIN and likeness(first * mask, last * mask) < AT_REST
