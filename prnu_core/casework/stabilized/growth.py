"""Aligning frames with each other: one frame stands in for the fingerprint, and others join it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.casework.stabilized.alignment import Alignment
from prnu_core.casework.stabilized.filtered import FilteredFrame, FilteredVideo
from prnu_core.casework.stabilized.scene_guard import SceneGuard
from prnu_core.imaging.cleaning import TINY, power
from prnu_core.imaging.filters import blocks_of, local_mean, pad_to
from prnu_core.registration.placements import Placement, Placements
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.progress import counted
from prnu_core.search.driver import search
from prnu_core.search.effort import BEST, effort_of
from prnu_core.search.findings import Candidate
from prnu_core.search.steps import SearchTiles

Frames = Sequence[FilteredFrame]  # of one video, best first
# The log evidence from which a frame joins. One of another camera would spoil the fingerprint.
JOINS = -math.log(1e-6)
# Each of these trades time, in videos that cannot be aligned, for frames in those that barely can.
MOST_SEEDS = 3  # frames from which an alignment is grown
MOST_MISSES = 2  # of one video's frames in a row, before it waits for a better fingerprint
MOST_SCENES = 2  # alignments of the scene that are taken out, to find the pattern's behind them
# Pixels, and neighbouring frequencies, over which a scene is fitted. Their ratio is about the width
# of the shifts at which it is taken out.
SCENE_BLOCK, SCENE_FREQUENCIES = 64, 5
ONE_FRAME = effort_of(SearchTiles("coarse", "known", BEST), SearchTiles("usual", "known", BEST))


def alignments_of(videos: Sequence[Frames], compute: Compute) -> list[Alignment]:
    """Return alignments among videos of one size, the one that holds most videos first.

    Smaller alignments may be missing. Frames that align but were not moved by a stabilizer give
    none.
    """
    found: list[Alignment] = []
    left = sorted(videos, key=lambda frames: -frames[0].noise_level)
    for _ in range(MOST_SEEDS):
        if len(left) < max((len(each.videos) for each in found), default=1):
            break
        # If the best two videos do not align, a search of all the others is not worth its time.
        alignment = grown(Alignment.of(left[0][0], compute.device), left[:2], compute)
        if alignment.moves:
            if len(left) > 2:
                alignment = grown(alignment, left, compute)
            found.append(alignment)
        left = [frames for frames in left if frames[0].video not in alignment.videos]
    return sorted(found, key=lambda each: -len(each.videos))


def grown(alignment: Alignment, videos: Sequence[Frames], compute: Compute) -> Alignment:
    """Add the frames that align, and try the others again for as long as the fingerprint grows.

    No two frames of the result have their scenes on each other.
    """
    aligned = {(frame.video, frame.index) for frame in alignment.warps}
    while not all((frame.video, frame.index) in aligned for frames in videos for frame in frames):
        fingerprint, guard = alignment.fingerprint(), SceneGuard(alignment)
        warps = dict(alignment.warps)
        for frames in counted(videos, "alignment"):
            misses = 0
            for frame in frames:
                if misses == MOST_MISSES or (frame.video, frame.index) in aligned:
                    continue
                if found := _aligned(frame, fingerprint, guard, compute):
                    warps[found[0]], misses = found[1], 0
                    guard.add(*found)
                    aligned.add((frame.video, frame.index))
                else:
                    misses += 1
        if len(warps) == len(alignment.warps):
            break
        alignment = Alignment(warps, alignment.device).centred()
    return alignment


def _aligned(
    frame: FilteredFrame, fingerprint: Fingerprint, guard: SceneGuard, compute: Compute
) -> tuple[FilteredFrame, Tensor] | None:
    """Return the frame, the right way up, and the warp under which it shares the pattern.

    Return None if no such warp is found.

    A stabilizer holds the scene still, so the best warp is often the one that aligns the scene.
    """
    alignment = guard.alignment
    for _ in range(1 + MOST_SCENES):
        found = _best_warp(frame, fingerprint, compute)
        if found is None or not guard.aligns_a_scene(*found):
            return found
        fingerprint = alignment.fingerprint(_without(fingerprint.pattern, alignment.laid(*found)))
    return None


def _best_warp(
    frame: FilteredFrame, fingerprint: Fingerprint, compute: Compute
) -> tuple[FilteredFrame, Tensor] | None:
    """Return the frame, the right way up, and its best warp, or None if too weak to join."""
    ways = (0, 2) if frame.either_way_up or fingerprint.either_way_up else (0,)
    placements = Placements([Placement(fingerprint.geometries[0], way, 1.0, True) for way in ways])
    pair = FilteredVideo([frame], compute.device), fingerprint
    best = next(search([pair], ONE_FRAME, compute, placements=placements)).best
    return frames_found(best, [frame])[0] if best and best.log_evidence >= JOINS else None


def frames_found(candidate: Candidate, frames: Frames) -> list[tuple[FilteredFrame, Tensor]]:
    """Return the `frames` that a candidate on the canvas holds, upright and with their warps."""
    by_index = {frame.index: frame for frame in frames}
    found = [(by_index[each.time], each.fit.warp) for each in candidate.aligned_frames]
    if candidate.placement.turns:
        return [(frame.half_turned(), warp) for frame, warp in found]
    return found


def _without(pattern: Tensor, laid: Tensor) -> Tensor:
    """Return the pattern less what it shares with a residual, in place or a few pixels apart.

    In each block, the residual is fitted to the pattern with a gain and a phase that vary slowly
    with the frequency.
    """
    height, width = pattern.shape
    padded = height + -height % SCENE_BLOCK, width + -width % SCENE_BLOCK
    own, other = (
        torch.fft.fftshift(
            torch.fft.fft2(blocks_of(pad_to(each, padded), SCENE_BLOCK, SCENE_BLOCK)), (1, 2)
        )
        for each in (pattern, laid)
    )
    cross = own * other.conj()
    real, imaginary, energy = (
        local_mean(each, SCENE_FREQUENCIES) for each in (cross.real, cross.imag, power(other))
    )
    own -= torch.complex(real, imaginary) / (energy + TINY) * other
    blocks = torch.fft.ifft2(torch.fft.ifftshift(own, (1, 2))).real
    rest: Tensor = blocks.unflatten(0, (padded[0] // SCENE_BLOCK, -1)).transpose(1, 2)
    return rest.reshape(padded)[:height, :width].contiguous()
