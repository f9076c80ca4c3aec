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
from prnu_core.methods.fast import Fast, Search
from prnu_core.methods.fast.frames.footage import Footage
from prnu_core.methods.fast.inquiry.agenda import Round
from prnu_core.methods.fast.inquiry.case import Case, Proposal
from prnu_core.methods.fast.inquiry.rounds import run_rounds
from prnu_core.methods.fast.inquiry.verdict import verdict_on
from prnu_core.methods.fast.tiles.breadths import NO_LENS, Breadth, Breadths
from prnu_core.methods.fast.views import View
from prnu_core.runtime.compute import Compute
from prnu_core.simulation import hand
from prnu_core.simulation.camera import Camera, shake
from prnu_core.simulation.encoding import write_video
from prnu_core.simulation.stabilizer import Stabilizer

WARPS = 20  # every other one is an editor's, and the rest are a phone's in these hands, by turns
HANDS = (hand.PANNING, hand.WALKING, hand.STANDING, hand.RUNNING)
STRENGTHS = (7, 8, 9, 10, 11, 13)
LIMIT = "Told the warp"
BREADTHS = Breadths.of(Search())
SEARCHES = {
    "Usual and fine (thorough)": (BREADTHS.usual, BREADTHS.fine),
    "Usual (normal)": (BREADTHS.usual,),
    "Usual, without the sphere": (replace(BREADTHS.usual, focal_widths=NO_LENS),),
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
    rng = np.random.default_rng(seed)
    if seed % 2:
        frames = camera.film(shake(1, 1920, rng, violence=1.3), seed=0)
    else:
        stabilizer = Stabilizer(focal_widths=rng.uniform(0.8, 1.3))
        poses = stabilizer.poses(camera, HANDS[seed // 2 % len(HANDS)], 1, rng)
        frames = camera.film(poses, seed=0)
    write_video(path := folder / "planted.mp4", frames)
    return Marginal.of(camera, path, device)


def _trials(pair: Marginal, compute: Compute) -> Iterator[tuple[str, int, bool]]:
    footage = Footage(Fast().select(Video(pair.video)), compute.device)
    view = View(pair.camera.geometry, 0, 1.0, True)

    def searched(fingerprint: Fingerprint, breadths: tuple[Breadth, ...]) -> Case:
        case = Case(footage, fingerprint, Search(), compute, key=0)
        for breadth in breadths:
            if not case.decided:
                run_rounds([(case, Round(view, breadth, footage.anchors))], compute)
        return case

    clear = searched(true_fingerprint(pair.camera), (BREADTHS.usual, BREADTHS.violent)).best
    assert clear is not None
    truth = Proposal(view, (), footage.anchors[0], np.inf, clear.witnesses[0].fit.warp)
    for place, strength in enumerate(STRENGTHS):
        told = searched(fingerprint := pair.fingerprint(strength), ())
        told.consider([truth], BREADTHS.usual)
        yield LIMIT, place, verdict_on(told).score > FOUND
        for name, breadths in SEARCHES.items():
            yield name, place, verdict_on(searched(fingerprint, breadths)).score > FOUND
