"""A reference video's frames, summed without alignment."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np
import torch
from torch import Tensor

from prnu_core.imaging import scenery
from prnu_core.imaging.chance import likeness
from prnu_core.imaging.cleaning import cleaned
from prnu_core.imaging.scenery import Picture, Scenery
from prnu_core.imaging.warps import Matrix, Shape, enlarging, resized, shape_of
from prnu_core.media.video import Video
from prnu_core.observation.filtering import NoiseFilter
from prnu_core.observation.shots import main_shot
from prnu_core.observation.sums import ClipSum, total_of
from prnu_core.pooling.additions import Additions, Preview, Previewer, of_videos
from prnu_core.pooling.copies import Digests, copies_by_hash
from prnu_core.pooling.sample import Rejected, Sample
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.progress import counted
from prnu_core.runtime.words import names_of

MOST_VIDEOS = 40  # each is held in memory, at up to 120 MB for 4K
MOST_FRAMES = 120
PIECES = 12  # into which a video is cut, to compare its two ends
AT_REST = 2.0  # deviations by which a video's two ends agree if its pattern stays in place
ENOUGH_PLAIN = 0.1  # of the frame
BLANK = "{}: is black or blank, so it holds no sensor noise"


@dataclass(frozen=True)
class SummedFrames:
    """A `ClipSum` of frames of one `shape`, cleaned and made small to be held in memory."""

    shape: Shape
    fine: Tensor
    coarse: Tensor
    pictures: list[Picture]

    @classmethod
    def of(cls, clip: ClipSum, shape: Shape) -> SummedFrames:
        fine, coarse = (cleaned(each).half().cpu() for each in (clip.fine, clip.coarse))
        return cls(shape, fine, coarse, [picture.astype(np.float16) for picture in clip.pictures])


@dataclass(frozen=True, eq=False)
class ReferenceVideo:
    """A reference video whose frames have been summed without alignment.

    `shape` is that of its frames, inside any bars. `moves` is set if nothing stays in place from
    one end of the video to the other. It `is_soft` if it begins with only a wall or the sky.
    """

    source: Video
    shape: Shape
    sums: list[SummedFrames]
    moves: bool
    is_soft: bool
    additions: Additions
    digests: Digests  # of the frames that are used, by which a copy is known

    @classmethod
    def of(
        cls, source: Video, additions: Additions, noise_filter: NoiseFilter
    ) -> tuple[ReferenceVideo, Preview]:
        """Decode the video once, and return its sums without the `additions`, and its preview."""
        excerpt = replace(source.excerpt(MOST_FRAMES), framing=additions.framing)
        count = sum(map(len, excerpt.runs))
        previewer, sums, pieces = Previewer(count), [], []
        for run in excerpt.runs:
            frames = additions.usable_among(replace(excerpt, runs=(run,)).frames())
            noted = map(previewer.noted, frames)
            if clip := ClipSum.of(noted, noise_filter, piece_frames=max(1, count // PIECES)):
                sums.append(SummedFrames.of(clip, previewer.shape))
                pieces += clip.pieces
        if not sums:
            raise InputError(BLANK.format(source.path.name))
        pictures, preview = [p for summed in sums for p in summed.pictures], previewer.preview()
        is_soft = scenery.is_soft(scenery.Texture.of(pictures[0]))
        moves = _moves(pieces, pictures)
        return cls(
            source, previewer.shape, sums, moves, is_soft, additions, preview.digests
        ), preview

    @property
    def path(self) -> Path:
        return self.source.path

    def samples(self, to_photo: Matrix, photo: Shape, shapes: Sequence[Shape]) -> list[Sample]:
        return [sample_of(self.path, [(summed, to_photo)], photo, shapes) for summed in self.sums]


def read_videos(
    paths: list[Path], noise_filter: NoiseFilter
) -> tuple[list[ReferenceVideo], Rejected]:
    """Sum each video, take out what was added to it, and leave out the copies.

    What was added shows only once all videos have been seen. It is rare, so each video is summed
    while it is first decoded, and again only if need be.
    """
    rejected = Rejected()
    found: dict[Path, ReferenceVideo] = {}
    previews: dict[Path, Preview] = {}
    for path in counted(paths, "video"):
        try:
            if len(found) == MOST_VIDEOS:
                raise InputError(f"{path.name}: only the first {MOST_VIDEOS} videos are used")
            source = main_shot(Video(path))
            found[path], previews[path] = ReferenceVideo.of(source, Additions(), noise_filter)
        except InputError as error:
            rejected[path] = error
    for path, additions in of_videos(previews).items():
        try:
            if additions:
                video, _ = ReferenceVideo.of(found[path].source, additions, noise_filter)
                # A copy that is questioned later still has the overlay, so the digests keep it.
                preview = previews[path]
                used = np.isin(preview.indices, list(additions.cards), invert=True)
                digests = Digests(preview.digests.thumbnails[used], preview.digests.hashes[used])
                found[path] = replace(video, digests=digests)
        except InputError as error:
            rejected[path] = error
    videos = [video for path, video in found.items() if path not in rejected]
    for copy, original in _copies(videos).items():
        rejected[copy] = f"{copy.name}: is a copy of {names_of(paths)[original]}"
    return [video for video in videos if video.path not in rejected], rejected


def _copies(videos: Sequence[ReferenceVideo]) -> dict[Path, Path]:
    """Return the original of each video that shares a frame with a larger or longer one."""
    ranked = sorted(videos, key=lambda video: (-max(video.shape), -video.source.frame_count))
    originals: dict[Path, Path] = {}
    for first, second in np.argwhere(np.triu(copies_by_hash([v.digests for v in ranked]))):
        if ranked[first].path not in originals:
            originals.setdefault(ranked[second].path, ranked[first].path)
    return originals


def sample_of(
    path: Path, sums: Sequence[tuple[SummedFrames, Matrix]], photo: Shape, shapes: Sequence[Shape]
) -> Sample:
    """Lay sums of frames on the photo by their homographies, and return their total as a sample."""

    def residual(summed: SummedFrames, to_photo: Matrix, shape: Shape) -> Tensor:
        frame = summed.shape
        span = max(frame) * np.sqrt(abs(np.linalg.det(to_photo[:2, :2]))) * shape[1] / photo[1]
        source = summed.coarse if max(summed.coarse.shape) > 0.8 * span else summed.fine
        return torch.from_numpy(_laid(source.numpy(), frame, to_photo, photo, shape))

    totals = (torch.stack([residual(*summed, shape) for summed in sums]).sum(0) for shape in shapes)
    small = shapes[min(1, len(shapes) - 1)]
    pictures = [
        (picture, summed, to_photo) for summed, to_photo in sums for picture in summed.pictures
    ]
    laid = [
        _laid(picture, summed.shape, to_photo, photo, small, cv2.BORDER_REPLICATE)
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
    """Warp an `image` that covers the frame onto a layer of this `shape` that covers the photo."""
    matrix = np.linalg.inv(enlarging(photo[1] / shape[1], photo[0] / shape[0])) @ to_photo
    scale = np.sqrt(abs(np.linalg.det(matrix[:2, :2])))
    height, width = (min(n, round(f * scale)) for n, f in zip(image.shape, frame, strict=True))
    image = resized(image, (height, width)).numpy()
    matrix = matrix @ enlarging(frame[1] / width, frame[0] / height)
    return cv2.warpPerspective(image, matrix, shape[::-1], flags=cv2.INTER_CUBIC, borderMode=border)


def _moves(pieces: list[Tensor], pictures: list[Picture]) -> bool:
    """Return whether the first and the last third of a video share no pattern at rest."""
    if (third := len(pieces) // 3) < 2:
        return False
    first, last = (cleaned(total_of(some)) for some in (pieces[:third], pieces[-third:]))
    if likeness(first, last) < AT_REST:
        return True
    # A stabilizer holds the scene in place, so that may be all that agreed.
    plain = scenery.plain_in_all(pictures)
    mask = torch.from_numpy(scenery.mask_of(plain, shape_of(first)) > 0.99).to(first.device)
    return plain.mean() > ENOUGH_PLAIN and likeness(first * mask, last * mask) < AT_REST
