"""Each file is decoded and filtered once. What the tests need of it is then read from the store."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from prnu_core.cameras.parts import Layer, shrunk
from prnu_core.casework.exhibits import of_photo, of_video
from prnu_core.casework.linking.store import Store
from prnu_core.casework.stabilized.filtered import FilteredFrame
from prnu_core.imaging import scenery, shared_texture
from prnu_core.imaging.chance import whitened
from prnu_core.imaging.cleaning import cleaned_of, period_of
from prnu_core.imaging.scenery import Picture, Scenery, Sketch, Texture
from prnu_core.imaging.warps import Shape, centred_on, resized, shape_of
from prnu_core.media import limits, sniffing
from prnu_core.media.frame import Frame
from prnu_core.media.video import Video
from prnu_core.observation.filtering import NoiseFilter
from prnu_core.observation.residuals import Residuals
from prnu_core.observation.selection import Quota, observe
from prnu_core.observation.shots import main_shot
from prnu_core.observation.sums import ClipSum
from prnu_core.pooling.copies import HASHED_SIDE, Digests, thumbnail_of
from prnu_core.pooling.grain import FAINTEST_GRAIN, is_plain
from prnu_core.pooling.orientation import in_landscape
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.files import sha256

QUOTA = Quota(further_anchors=5, run=0, without_scene=3)  # up to eight I-frames, and no tracks
# Files of any size and shape meet on these, as if each spanned the sensor's width.
COMMON_SHAPE, COMMON_TEXTURE_SHAPE = (540, 720), (432, 576)


@dataclass(frozen=True, eq=False)
class FilteredFile:
    """A photo or video that has been filtered into the store. All its arrays are in landscape.

    Its whitened residual is stored as "fine", at its own size, and as "broad" and "low", which are
    two bands at the common size. "texture" and "grain" are maps from `shared_texture`. It `is_soft`
    if it shows nothing stronger than clouds or grain, and `is_plain` if not even those.
    """

    path: Path
    sha256: str
    whole: bool  # whether a photo was to keep what looks like bars
    store: Store
    device: str  # on which it is filtered
    format: str
    notes: list[str]
    effect: str  # that a photo's tags name
    stored: Shape  # before any bars were cut off
    has_bars: bool
    is_video: bool
    is_soft: bool
    is_plain: bool
    is_moving: bool  # a video whose scene moves far between I-frames
    is_portrait: bool
    plain_share: float  # of the picture
    repeats: bool  # whether it shows a short period other than its codec's
    shapes: dict[str, Shape]  # of its arrays

    @property
    def digest(self) -> str:
        """The key of all that follows from this file in the store."""
        return _key(self.sha256, self.whole)

    def array(self, name: str) -> NDArray[Any]:
        """Return an array from the store, and filter the file again if that has lost it."""
        if (values := self.store.array(self.digest, name)) is not None:
            return values
        if sha256(self.path) != self.sha256:
            raise InputError(f"{self.path}: has changed since it was first read")
        _, arrays = _filtered(self.path, self.device, self.whole)
        self.store.save_arrays(self.digest, arrays)
        return np.asarray(arrays[name])

    def tensor(self, name: str, device: str, *, half_turned: bool = False) -> Tensor:
        values = torch.from_numpy(self.array(name)).to(device).float()
        return values.flip(-2, -1) if half_turned else values

    def scenery(self) -> Scenery | None:
        """Return what the file shows, or None if that is nothing but noise and shading."""
        if self.is_plain:
            return None
        sketches = self.array("sketches").astype(np.float32)
        plain = self.array("plain")
        if self.is_soft:  # its grain may be everywhere, and too faint to show in any one place
            plain = np.zeros_like(plain)
        return Scenery(tuple(map(Sketch, sketches)), plain, flats=self.is_soft)

    def digests(self) -> Digests:
        return Digests(self.array("thumbnails"), self.array("hashes"))

    def frames(self) -> list[FilteredFrame]:
        """Return a video's I-frames, best first."""
        names = "indices", "residuals", "pictures", "noise_levels"
        columns = (self.array(name) for name in names)
        return [
            FilteredFrame(self.path, int(index), levels, picture, float(level), self.is_portrait)
            for index, levels, picture, level in zip(*columns, strict=True)
        ]


def read(path: Path, store: Store, device: str, *, whole: bool = False) -> FilteredFile:
    """Filter a file into the store. If the store already has its content, only hash it."""
    limits.check_file(path, limits.PHOTO_BYTES if sniffing.is_photo(path) else limits.VIDEO_BYTES)
    digest = sha256(path)

    def filter_and_save() -> dict[str, Any]:
        facts, arrays = _filtered(path, device, whole)
        store.save_arrays(_key(digest, whole), arrays)
        return facts

    facts = store.remembered(["facts", _key(digest, whole)], filter_and_save)
    facts["stored"] = tuple(facts["stored"])
    facts["shapes"] = {name: tuple(shape) for name, shape in facts["shapes"].items()}
    return FilteredFile(path, digest, whole, store, device, **facts)


def _key(digest: str, whole: bool) -> str:
    return f"{digest} whole" if whole else digest


def _filtered(path: Path, device: str, whole: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the fields of the `FilteredFile` that depend on the content, and its arrays."""
    if sniffing.is_photo(path):
        exhibit = of_photo(path, whole=whole)
    else:
        exhibit = of_video(main_shot(Video(path)), partial(observe, quota=QUOTA))
    file, i_frames = exhibit.observation, exhibit.observation.summed_at_rest
    frames = itertools.chain(i_frames, (frame for frame, _ in file.further_frames()))
    noise_filter, small = NoiseFilter(device), []

    def noted(frame: Frame) -> Frame:
        small.append(scenery.reduced(frame.luma, HASHED_SIDE))
        return frame

    clip = ClipSum.of(map(noted, frames), noise_filter, detailed=len(i_frames))
    assert clip
    pictures, mean = list(map(in_landscape, clip.pictures)), in_landscape(clip.mean)
    periods = period_of(clip.fine), period_of(clip.coarse)
    fine, coarse = cleaned_of(clip.fine, periods[0]), cleaned_of(clip.coarse, periods[1])
    textures = list(map(Texture.of, pictures))
    arrays = _compared_arrays(fine, coarse, textures[0], mean, is_photo=file.is_photo)
    facts = {
        "format": exhibit.format,
        "notes": exhibit.notes,
        "effect": exhibit.tags.effect,
        "stored": sorted(file.framing.stored if file.framing else file.stored),
        "has_bars": file.framing is not None,
        "is_video": not file.is_photo,
        "is_soft": all(map(scenery.is_soft, textures)),
        "is_plain": all(map(is_plain, textures)),
        "is_moving": file.moving,
        "is_portrait": file.stored[0] > file.stored[1],
        "plain_share": min(each.below(scenery.FAINTEST_TEXTURE).mean() for each in textures),
        "repeats": any(periods),
        "shapes": {name: values.shape for name, values in arrays.items()},
    }
    scene = Scenery.of(pictures)
    arrays["sketches"] = np.array([sketch.image for sketch in scene.sketches], np.float16)
    arrays["thumbnail"] = thumbnail_of(mean)
    digests = Digests.of(small)
    arrays["thumbnails"], arrays["hashes"] = digests.thumbnails, digests.hashes
    width = min(mean.shape[1], COMMON_SHAPE[1])
    arrays["picture"] = (
        resized(mean, (round(len(mean) * width / mean.shape[1]), width)).half().numpy()
    )
    arrays["plain"] = scene.plain
    return facts, arrays if file.is_photo else arrays | _frames_of(
        path, Residuals(file, noise_filter)
    )


def _compared_arrays(
    fine: Tensor, coarse: Tensor, texture: Texture, mean: Picture, *, is_photo: bool
) -> dict[str, Any]:
    """Return the arrays that the tests at rest compare. `FilteredFile` describes them."""
    broad, low = (_in_landscape(whitened(coarse, name)) for name in ("broad", "low"))
    faintest = FAINTEST_GRAIN if is_photo else scenery.FAINTEST_TEXTURE
    visible = torch.from_numpy(shared_texture.map_of(texture, faintest, shape_of(texture.image)))
    grain = torch.from_numpy(shared_texture.grain_of(mean))
    if max(fine.shape) < COMMON_SHAPE[1]:  # so small a file meets only those of its own size
        visible = resized(visible.numpy(), shrunk(shape_of(visible), 2))
    else:
        broad, low, grain = (centred_on(each, COMMON_SHAPE) for each in (broad, low, grain))
        visible = centred_on(visible, COMMON_TEXTURE_SHAPE)
    # Cleaning has levelled it, but the pattern is stronger where there is more light.
    fine = _in_landscape(whitened(fine, "broad"))
    fine *= resized(texture.light, shape_of(fine), str(fine.device)).clamp_(min=0).sqrt_()
    residuals = {"fine": fine, "broad": broad, "low": low}
    arrays = {name: Layer.of(each[None]).levels[0] for name, each in residuals.items()}
    return arrays | {"texture": visible.half().numpy(), "grain": grain.half().numpy()}


def _frames_of(path: Path, video: Residuals) -> dict[str, Any]:
    frames = [FilteredFrame.of(path, anchor, video) for anchor in video.observation.anchors]
    return {
        "indices": [frame.index for frame in frames],
        "residuals": [frame.levels for frame in frames],
        "pictures": [frame.picture for frame in frames],
        "noise_levels": [frame.noise_level for frame in frames],
    }


def _in_landscape(image: Tensor) -> Tensor:
    return image.rot90().contiguous() if len(image) > image.shape[1] else image
