"""Running the agendas of a batch of pairs, so that those due the same search share it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.methods.fast.frames.footage import Footage
from prnu_core.methods.fast.inquiry.agenda import Round, agenda
from prnu_core.methods.fast.inquiry.case import Case, Proposal
from prnu_core.methods.fast.search import Search
from prnu_core.methods.fast.tiles.layout import Tiling
from prnu_core.methods.fast.tiles.propose import item_bytes, propose
from prnu_core.runtime.compute import Compute, on_cpu


def inquire(
    pairs: Sequence[tuple[Footage, Fingerprint]],
    compute: Compute,
    *,
    search: Search,
    thorough: bool,
    key: int,
    check: Callable[[], None] = lambda: None,
) -> Iterator[Case]:
    """Each pair's case, ready for its verdict. `check` may raise, between two rounds."""
    if thorough and on_cpu(compute.device):
        # Its many frames take the room of most kept spectra, which save it little time.
        compute = replace(compute, memory_bytes=compute.memory_bytes // 4)
    # An open case holds on to its pattern.
    size = compute.batch_size(8 * max((f.pattern.numel() for _, f in pairs), default=1))
    for first in range(0, len(pairs), size):
        batch = pairs[first : first + size]
        cases = [Case(footage.facing(f.shape), f, search, compute, key) for footage, f in batch]
        agendas = {case: agenda(case, thorough=thorough) for case in cases}
        while due := [(case, step) for case, own in agendas.items() if (step := next(own, None))]:
            check()
            run_rounds(due, compute)
        yield from cases


def run_rounds(due: Sequence[tuple[Case, Round]], compute: Compute) -> None:
    """Run one round for each case, and tell each case what was proposed."""
    alike = defaultdict(list)
    for case, step in due:
        frame, field = case.footage.shape(step.view.turns), case.patterns.field_shape(step.view)
        tiling = Tiling.of(frame, field, step.breadth)
        alike[len(step.frames), tiling, step.breadth, case.key].append((case, step))
    for (count, tiling, breadth, key), members in alike.items():
        size = compute.batch_size(count * item_bytes(tiling, breadth))
        for start in range(0, len(members), size):
            batch = members[start : start + size]
            tiled = [
                [case.footage.tiled(f, step.view.turns, tiling, breadth) for f in step.frames]
                for case, step in batch
            ]
            windows = [c.patterns.windows(s.view, tiling, breadth) for c, s in batch]
            evidence, warps = propose(tiled, windows, tiling, breadth, compute, key)
            for (case, step), *found in zip(batch, evidence.tolist(), warps, strict=True):
                proposals = [
                    Proposal(step.view, step.neighbours, frame, rough, warp)
                    for frame, *own in zip(step.frames, *found, strict=True)
                    for rough, warp in zip(*own, strict=True)
                ]
                case.consider(proposals, breadth)
