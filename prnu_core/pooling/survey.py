"""One pass over a camera's photos, which decodes each of them once and keeps little of it."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from prnu_core.imaging import scenery
from prnu_core.imaging.matched_filter import matched_residual
from prnu_core.imaging.noise_hash import Hashes, noise_hashes
from prnu_core.imaging.overlays import Overlay
from prnu_core.imaging.scenery import Blocks, Picture, Scenery, Texture
from prnu_core.imaging.warps import Shape, shape_of
from prnu_core.media.photo import read_photo
from prnu_core.observation.filtering import NoiseFilter
from prnu_core.pooling import additions, agreement
from prnu_core.pooling.agreement import Signature
from prnu_core.pooling.flats import Flats, without_texture
from prnu_core.pooling.grain import Grain, is_plain
from prnu_core.pooling.orientation import in_landscape
from prnu_core.pooling.sample import Rejected, Sample
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.progress import counted
from prnu_core.runtime.threads import in_order
from prnu_core.runtime.words import names_of

MOST_SCENES = 150  # each is held in memory, at up to 7 MB
MOST_FLATS = 1000  # each is compared with every other
TOO_MANY = f"{{}}: only the first {MOST_SCENES} everyday photos and {MOST_FLATS:,} flats are used"
BATCHES = 4  # of consecutive flats, which are averaged as they are read
LEAST_BATCH = 4  # photos. Fewer cost less to decode again than their mean costs in memory.


@dataclass(frozen=True, eq=False)
class Flat:
    """What the survey keeps of one flat photo.

    It is `plain` if it has no clouds, grain or dust. Only its `usable` blocks are summed.
    """

    plain: bool
    usable: Blocks
    grain: Grain


@dataclass(frozen=True, eq=False)
class _Decoded:
    """A decoded photo, whose `luma` and `texture` are in landscape.

    Photos with the same pixels have the same `digest`.
    """

    luma: Picture
    texture: Texture
    stored: Shape
    digest: bytes


@dataclass(frozen=True, eq=False)
class _Measured:
    """A measured photo, which is either a `flat`, with the `picture` to be summed, or a `scene`."""

    signature: Signature
    portrait: bool
    digest: bytes
    hashes: Hashes
    flat: Flat | None = None
    picture: Picture | None = None
    scene: Sample | None = None


class Survey:
    """Reads and measures a camera's photos when it is constructed, and holds the results.

    Every photo that is not `rejected` has a signature, and is among the `flats` or the `scenes`.
    """

    def __init__(
        self, paths: list[Path], shapes: list[Shape], noise_filter: NoiseFilter, threads: int
    ) -> None:
        self.shapes, self.noise_filter, self.threads = shapes, noise_filter, threads
        self.device = noise_filter.device
        self.signatures: dict[Path, Signature] = {}
        self.hashes: dict[Path, Hashes] = {}
        self.portrait: set[Path] = set()
        self.flats: dict[Path, Flat] = {}
        self.batches: list[Flats] = []  # all of the flats, before any is given a half turn
        self.scenes: dict[Path, Sample] = {}
        self.rejected: Rejected = {}
        self.overlays: dict[Shape, Overlay] = {}  # by the shape in which photos are stored
        self._patch_side = agreement.PATCH_SIDE
        self._previewed: dict[Path, _Decoded] = {}
        self._preview(paths)
        self._read(paths)

    def read_again(self, path: Path) -> Picture:
        """Decode a flat again, and return it as it was added to its batch."""
        return without_texture(self._landscape(read_photo(path)), self.flats[path].usable)

    def _preview(self, paths: list[Path]) -> None:
        """Decode a few photos, to find any overlay and whether the rest will be flats."""
        few = sorted(additions.some_of(paths), key=paths.index)
        for path, photo in zip(few, in_order(self._decode, few, self.threads), strict=True):
            if isinstance(photo, _Decoded):
                self._previewed[path] = photo
        distinct = {photo.digest: photo for photo in self._previewed.values()}.values()
        by_shape = defaultdict(list)
        for photo in distinct:
            by_shape[photo.stored].append(photo.texture.image)
        if distinct and all(scenery.is_soft(photo.texture) for photo in distinct):
            self._patch_side = agreement.patch_side_for_flats(len(paths))
        self.overlays = additions.of_photos(by_shape)
        if self.overlays:
            self._previewed.clear()

    def _read(self, paths: list[Path]) -> None:
        batches = defaultdict[int, Flats](Flats)
        count = BATCHES if len(paths) >= BATCHES * LEAST_BATCH else 1
        for number, path, photo in self._distinct(paths):
            if photo.flat and photo.picture is not None and len(self.flats) < MOST_FLATS:
                self.flats[path] = photo.flat
                batches[number * count // len(paths)].add(path, photo.picture)
            elif photo.scene and len(self.scenes) < MOST_SCENES:
                self.scenes[path] = photo.scene
            else:
                self.rejected[path] = TOO_MANY.format(path.name)
                continue
            self.signatures[path], self.hashes[path] = photo.signature, photo.hashes
            if photo.portrait:
                self.portrait.add(path)
        self.batches = list(batches.values())

    def _distinct(self, paths: list[Path]) -> Iterator[tuple[int, Path, _Measured]]:
        """Yield the readable photos that are not exact copies, each with its index in `paths`."""
        originals, names = dict[bytes, Path](), names_of(paths)
        measured = in_order(self._measure, counted(paths, "photo"), self.threads)
        for number, (path, photo) in enumerate(zip(paths, measured, strict=True)):
            if not isinstance(photo, _Measured):
                self.rejected[path] = photo
            elif (original := originals.setdefault(photo.digest, path)) != path:
                self.rejected[path] = f"{path.name}: has the same pixels as {names[original]}"
            else:
                yield number, path, photo

    def _decode(self, path: Path) -> _Decoded | InputError:
        try:
            stored = read_photo(path)
        except InputError as error:
            return error
        luma = self._landscape(stored)
        # Noise makes any two shots differ in every row, so a few rows tell them apart.
        digest = hashlib.sha256(stored[::8].tobytes()).digest()
        return _Decoded(luma, Texture.of(luma), shape_of(stored), digest)

    def _landscape(self, stored: Picture) -> Picture:
        overlay, luma = self.overlays.get(shape_of(stored)), in_landscape(stored)
        return overlay.erased_from(luma) if overlay else luma

    def _measure(self, path: Path) -> _Measured | InputError | str:
        """Measure a photo as a flat or as a scene, or return the reason why it is left out."""
        photo = self._previewed.pop(path, None) or self._decode(path)
        if isinstance(photo, InputError):
            return photo
        luma, texture, side = photo.luma, photo.texture, self._patch_side
        facts = photo.stored != luma.shape, photo.digest, noise_hashes(texture.image)[:1]
        if scenery.is_soft(texture):
            middle = agreement.middle_of(luma, self.shapes[0], side, self.device)
            # This patch only sorts the flats, so the quick built-in filter serves every denoiser.
            signature = Signature.of(matched_residual(middle, grids=1), luma, True, side)
            plain = is_plain(texture)
            usable = texture.below(scenery.FAINTEST_TEXTURE if plain else scenery.STRONGEST_GRAIN)
            flat = Flat(plain, usable, Grain.of(texture))
            return _Measured(signature, *facts, flat, without_texture(luma, usable))
        if len(self.scenes) >= MOST_SCENES:
            return TOO_MANY.format(path.name)
        residuals = (self.noise_filter.at_rest(luma, shape) for shape in self.shapes)
        shown = Scenery.of([luma])
        scene = replace(Sample.of([path], residuals, shown), pictures=(shown.sketches[0].image,))
        signature = Signature.of(scene.residual(0, self.device), luma, False, side)
        return _Measured(signature, *facts, scene=scene)
