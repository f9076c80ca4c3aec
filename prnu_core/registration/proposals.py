"""Rough warps for a batch of pairs. Rounds of one shape go through the tile search together."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from torch import Tensor

from prnu_core.media.frame import Frame
from prnu_core.observation.residuals import Residuals
from prnu_core.registration.placements import Placement
from prnu_core.registration.scaled_fingerprint import ScaledFingerprint
from prnu_core.registration.tiles.course import best_course
from prnu_core.registration.tiles.layout import Cell, Tiling
from prnu_core.registration.tiles.propose import item_bytes, propose
from prnu_core.registration.tiles.settings import RoundSettings
from prnu_core.registration.tiles.surfaces import TiledFrame, on_sphere, tile_frame
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.lockstep import in_lockstep
from prnu_core.runtime.timing import stage


@dataclass(frozen=True)
class Round:
    """One tile search of a few frames in one placement."""

    placement: Placement
    settings: RoundSettings
    frames: tuple[Frame, ...]
    neighbours: tuple[Placement, ...] = ()  # the scales that it spans, its own among them


@dataclass(frozen=True, eq=False)
class Proposal:
    """A warp from the tile search, with its `rough` log evidence.

    The `warp` is for the `placement`, but the frame's own scale may be that of any `neighbours`.
    """

    placement: Placement
    neighbours: tuple[Placement, ...]
    frame: Frame
    rough: float
    warp: Tensor


Request = tuple[Residuals, ScaledFingerprint, Round]


def proposals_for(requests: Sequence[Request], compute: Compute, seed: int) -> list[list[Proposal]]:
    """Return what each request's round proposes. No result depends on the other requests."""
    alike = defaultdict(list)
    for number, (residuals, scaled, round_) in enumerate(requests):
        frame = residuals.observation.shape(round_.placement.turns)
        tiling = Tiling.of(frame, scaled.field_shape(round_.placement), round_.settings)
        alike[tiling, round_.settings, len(round_.frames)].append(number)
    found: dict[int, list[Proposal]] = {}
    for (tiling, settings, frame_count), numbers in alike.items():
        size = compute.batch_size(frame_count * item_bytes(tiling, settings))
        for first in range(0, len(numbers), size):
            batch = numbers[first : first + size]
            proposals = _of_batch([requests[n] for n in batch], tiling, compute, seed)
            found.update(zip(batch, proposals, strict=True))
    return [found[number] for number in range(len(requests))]


def course_for(request: Request) -> list[Proposal]:
    """Return a proposal for each frame of the round. Their `rough` evidence is that of them all."""
    residuals, scaled, round_ = request
    placement, settings = round_.placement, round_.settings
    frame = residuals.observation.shape(placement.turns)
    tiling = Tiling.of(frame, scaled.field_shape(placement), settings)
    frames = [tiled(residuals, each, placement.turns, tiling, settings) for each in round_.frames]
    scales = (each.geometry.scale for each in round_.neighbours or [placement])
    cells = [Cell(0.0, math.log(scale / placement.geometry.scale)) for scale in scales]
    windows = scaled.windows(placement, tiling, settings)
    evidence, warps = best_course(frames, windows, tiling, cells, settings, scaled.compute)
    rough = float(evidence)
    return [
        Proposal(placement, round_.neighbours, frame, rough, warp)
        for frame, warp in zip(round_.frames, warps, strict=True)
    ]


def tiled(
    residuals: Residuals, frame: Frame, turns: int, tiling: Tiling, settings: RoundSettings
) -> TiledFrame:
    """Return a frame's tiles, which are kept for the next fingerprint."""

    def picture() -> Tensor:
        return on_sphere(residuals.of(frame, turns, settings.grids), tiling)

    def tiles() -> TiledFrame:
        # Cameras that leave the frame another room have tilings of their own, but the same picture.
        key = frame, turns, settings.grids, tiling.sphere, tiling.counts
        return tile_frame(residuals.derived(key, picture), tiling, settings)

    with stage("tile spectra"):
        return residuals.derived((frame, turns, tiling, settings), tiles)


def _of_batch(
    batch: list[Request], tiling: Tiling, compute: Compute, seed: int
) -> list[list[Proposal]]:
    rounds = [round_ for _, _, round_ in batch]
    settings = rounds[0].settings

    def tiled_frames(request: Request) -> list[TiledFrame]:
        residuals, _, round_ = request
        turns = round_.placement.turns
        return [tiled(residuals, each, turns, tiling, settings) for each in round_.frames]

    frames = in_lockstep(tiled_frames, batch, compute)
    windows = [scaled.windows(round_.placement, tiling, settings) for _, scaled, round_ in batch]
    evidence, warps = propose(frames, windows, tiling, settings, compute, seed)
    rough = evidence.tolist()  # by pair, frame and proposal, as are the warps
    return [
        [
            Proposal(round_.placement, round_.neighbours, frame, value, warp)
            for place, frame in enumerate(round_.frames)
            for value, warp in zip(rough[number][place], warps[number, place], strict=True)
        ]
        for number, round_ in enumerate(rounds)
    ]
