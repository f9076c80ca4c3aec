"""The tile search for a batch of pairs. Those whose rounds have one shape are searched together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping

from prnu_core.registration.tiles.layout import Tiling
from prnu_core.registration.tiles.propose import item_bytes, propose
from prnu_core.runtime.compute import Compute
from prnu_core.search.state import PairSearch, Proposal
from prnu_core.search.steps import Round


def proposals_for(
    rounds: Mapping[PairSearch, Round], compute: Compute
) -> Iterator[tuple[PairSearch, list[Proposal]]]:
    """What each pair's round proposes, in any order of the pairs."""
    alike = defaultdict(list)
    for pair, step in rounds.items():
        frame = pair.video.shape(step.placement.turns)
        tiling = Tiling.of(frame, pair.scaled.field_shape(step.placement), step.settings)
        alike[tiling, step.settings, len(step.frames), pair.seed].append((pair, step))
    for (tiling, settings, frame_count, _), members in alike.items():
        size = compute.batch_size(frame_count * item_bytes(tiling, settings))
        for first in range(0, len(members), size):
            yield from _of_batch(members[first : first + size], tiling, compute)


def _of_batch(
    batch: list[tuple[PairSearch, Round]], tiling: Tiling, compute: Compute
) -> Iterator[tuple[PairSearch, list[Proposal]]]:
    settings, seed = batch[0][1].settings, batch[0][0].seed
    frames = [
        [pair.video.tiled(frame, step.placement.turns, tiling, settings) for frame in step.frames]
        for pair, step in batch
    ]
    windows = [pair.scaled.windows(step.placement, tiling, settings) for pair, step in batch]
    evidence, warps = propose(frames, windows, tiling, settings, compute, seed)
    rough = evidence.tolist()  # by pair, frame and proposal, as are the warps
    for number, (pair, step) in enumerate(batch):
        proposals = [
            Proposal(step.placement, step.neighbours, frame, value, warp)
            for place, frame in enumerate(step.frames)
            for value, warp in zip(rough[number][place], warps[number, place], strict=True)
        ]
        yield pair, proposals
