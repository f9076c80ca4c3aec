"""The share of warps that the search finds in one 1080p frame, against their strength."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from evaluator.bench.marginal import FOUND, Marginal, true_fingerprint
from evaluator.console import table
from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.media.video import Video
from prnu_core.methods.fast import Fast
from prnu_core.methods.fast.frames.footage import Footage
from prnu_core.methods.fast.inquiry.agenda import Round
from prnu_core.methods.fast.inquiry.case import Case, Proposal
from prnu_core.methods.fast.inquiry.rounds import run_rounds
from prnu_core.methods.fast.inquiry.verdict import verdict_on
from prnu_core.methods.fast.tiles import layout
from prnu_core.methods.fast.views import View
from prnu_core.runtime.compute import Compute
from prnu_core.simulation.camera import Camera, shake
from prnu_core.simulation.encoding import write_video

WARPS = 20  # every other one is rigid
STRENGTHS = (7, 8, 9, 10, 11, 13)
LIMIT = "Told the warp"
SEARCHES = {
    "Deepest (thorough)": (layout.DEEP, layout.DEEPEST),
    "Deep (normal)": (layout.DEEP,),
    "Deep, without the rigid swarm": (replace(layout.DEEP, swarms=layout.DEEP.swarms[:1]),),
}
PLOT = Path("outputs/planted.png")


def run(scratch: Path, device: str) -> None:
    shares: dict[str, list[float]] = defaultdict(lambda: [0.0] * len(STRENGTHS))
    for seed in range(WARPS):
        for name, place, found in _trials(_planted(seed, scratch, device), Compute(device=device)):
            shares[name][place] += found / WARPS
    rows = [[name, *(f"{share:.2f}" for share in own)] for name, own in shares.items()]
    print(f"The share of {WARPS} frames that reach p < 1e-4 alone.")
    print(table([["z", *map(str, STRENGTHS)], *rows]))
    figure = Figure(figsize=(6, 3.4), dpi=110, layout="constrained")
    axes = figure.subplots()
    for name, own in shares.items():
        axes.plot(STRENGTHS, own, "k--" if name == LIMIT else "o-", label=name)
    axes.set(xlabel="z under the true warp", ylabel="Share with p < 1e-4")
    axes.legend()
    PLOT.parent.mkdir(exist_ok=True)
    figure.savefig(PLOT)
    print(f"Plot: {PLOT}")


def _planted(seed: int, folder: Path, device: str) -> Marginal:
    camera = Camera(seed=seed, frame=(1080, 1920), scale=1.0, strength=0.006, shared_strength=0)
    (pose,) = shake(1, 1920, np.random.default_rng(seed), violence=1.3)
    pose = replace(pose, shear=0, keystone=0, wobble=0) if seed % 2 else pose
    write_video(path := folder / "planted.mp4", camera.film([pose], seed=0))
    return Marginal.of(camera, path, device)


def _trials(pair: Marginal, compute: Compute) -> Iterator[tuple[str, int, bool]]:
    footage = Footage(Fast().select(Video(pair.video)), compute.device)
    view = View(pair.camera.geometry, 0, 1.0, True)

    def searched(fingerprint: Fingerprint, breadths: tuple[layout.Breadth, ...]) -> Case:
        case = Case(footage, fingerprint, compute, key=0)
        for breadth in breadths:
            if not case.decided:
                run_rounds([(case, Round(view, breadth, footage.anchors))], compute)
        return case

    clear = searched(true_fingerprint(pair.camera), (layout.DEEP, layout.WIDE)).best
    assert clear is not None
    truth = Proposal(view, (), footage.anchors[0], np.inf, clear.witnesses[0].fit.warp)
    for place, strength in enumerate(STRENGTHS):
        told = searched(fingerprint := pair.fingerprint(strength), ())
        told.consider([truth], layout.DEEP)
        yield LIMIT, place, verdict_on(told).score > FOUND
        for name, breadths in SEARCHES.items():
            yield name, place, verdict_on(searched(fingerprint, breadths)).score > FOUND
