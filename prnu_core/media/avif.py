"""An AVIF photo without its synthetic grain, which Pillow's decoder cannot leave out."""

from __future__ import annotations

import math
from collections import defaultdict
from pathlib import Path
from typing import Any, cast

import av
import numpy as np
from av.sidedata.sidedata import SideDataContainer, Type
from av.video.reformatter import ColorRange
from numpy.typing import NDArray

from prnu_core.media.container import ANY_METADATA, OPEN_OPTIONS, PIXEL_LIMIT, SIDE_DATA, luma_of
from prnu_core.runtime.errors import InputError


def luma_without_grain(path: Path, shape: tuple[int, int]) -> NDArray[Any] | None:
    """Return the photo's luma without synthetic grain, or None if the file asks for no grain.

    A large photo may be stored as a grid of tiles, which are joined and cut to `shape`.
    """
    try:
        tiles = _largest_picture(path, shape[0] * shape[1])
    except av.FFmpegError as error:
        raise InputError(f"{path.name}: cannot be checked for synthetic grain ({error})") from error
    if not any(Type.FILM_GRAIN_PARAMS in cast(Any, SideDataContainer)(tile) for tile in tiles):
        return None
    rows, columns = math.ceil(shape[0] / tiles[0].height), math.ceil(shape[1] / tiles[0].width)
    if len(tiles) < rows * columns:
        raise InputError(f"{path.name}: has synthetic grain, and a layout that hides the picture")
    lumas = [luma_of(tile) for tile in tiles]
    if tiles[0].color_range != ColorRange.JPEG:  # Pillow gives every other photo in full range
        lumas = [(luma.astype(np.float32) - 16).clip(0, 219) * (255 / 219) for luma in lumas]
    whole = np.block([lumas[row * columns : (row + 1) * columns] for row in range(rows)])
    return np.ascontiguousarray(whole[: shape[0], : shape[1]])


def _largest_picture(path: Path, pixels: int) -> list[av.VideoFrame]:
    """Decode and return the tiles of the file's main picture.

    The file may also hold a thumbnail, and an alpha plane after the picture.
    """
    alike = defaultdict(list)
    with (
        path.open("rb") as file,
        av.open(file, "r", "mov", container_options=dict(OPEN_OPTIONS), **ANY_METADATA) as opened,
    ):
        limit = {name: str(max(int(most), 2 * pixels)) for name, most in PIXEL_LIMIT.items()}
        for track in opened.streams.video:
            track.codec_context.options = limit | SIDE_DATA
            track.codec_context.thread_count = 1
        firsts: dict[int, av.VideoFrame] = {}
        for packet in opened.demux(*opened.streams.video):
            if packet.size and packet.stream_index not in firsts:
                decoder = packet.stream.codec_context
                for tile in [*decoder.decode(packet), *decoder.decode(None)][:1]:
                    firsts[packet.stream_index] = tile
    for _, tile in sorted(firsts.items()):
        alike[tile.height, tile.width, tile.format.name].append(tile)

    def merit(tiles: list[av.VideoFrame]) -> tuple[bool, bool, int]:
        area = tiles[0].height * tiles[0].width
        return len(tiles) * area >= pixels, len(tiles[0].planes) > 1, area

    return max(alike.values(), key=merit, default=[])
