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
    footage: Footage,
    fingerprints: Sequence[Fingerprint],
    compute: Compute,
    *,
    search: Search,
    thorough: bool,
    key: int,
    check: Callable[[], None] = lambda: None,
) -> Iterator[Case]:
    """Each fingerprint's case, ready for its verdict. `check` may raise, between two rounds."""
    if thorough and on_cpu(compute.device):
        # Its many frames take the room of most kept spectra, which save it little time.
        compute = replace(compute, memory_bytes=compute.memory_bytes // 4)
    # An open case holds on to its pattern.
    size = compute.batch_size(8 * max((f.pattern.numel() for f in fingerprints), default=1))
    for first in range(0, len(fingerprints), size):
        batch = fingerprints[first : first + size]
        cases = [Case(footage.facing(each.shape), each, search, compute, key) for each in batch]
        agendas = {case: agenda(case, thorough=thorough) for case in cases}
        while due := [(case, step) for case, own in agendas.items() if (step := next(own, None))]:
            check()
            for own in dict.fromkeys(case.footage for case, _ in due):
                run_rounds([(case, step) for case, step in due if case.footage is own], compute)
        yield from cases


def run_rounds(due: Sequence[tuple[Case, Round]], compute: Compute) -> None:
    """Run one round for each case, all of one video, and tell each case what was proposed."""
    footage, key = due[0][0].footage, due[0][0].key
    alike = defaultdict(list)
    for case, step in due:
        frame, field = footage.shape(step.view.turns), case.patterns.field_shape(step.view)
        tiling = Tiling.of(frame, field, step.breadth)
        alike[step.frames, step.view.turns, tiling, step.breadth].append((case, step))
    for (frames, turns, tiling, breadth), members in alike.items():
        tiled = [footage.tiled(frame, turns, tiling, breadth) for frame in frames]
        size = compute.batch_size(len(frames) * item_bytes(tiling, breadth))
        for start in range(0, len(members), size):
            batch = members[start : start + size]
            windows = [c.patterns.windows(s.view, tiling, breadth) for c, s in batch]
            evidence, warps = propose(tiled, windows, tiling, breadth, compute, key)
            for (case, step), *found in zip(batch, evidence.tolist(), warps, strict=True):
                proposals = [
                    Proposal(step.view, step.neighbours, frame, rough, warp)
                    for frame, *own in zip(frames, *found, strict=True)
                    for rough, warp in zip(*own, strict=True)
                ]
                case.consider(proposals, breadth)
