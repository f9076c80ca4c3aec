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
from prnu_core.registration.placements import Placement, Placements
from prnu_core.registration.proposals import Proposal, Round
from prnu_core.registration.tiles.settings import NO_LENS
from prnu_core.runtime.compute import Compute
from prnu_core.search.candidates import with_proposals
from prnu_core.search.driver import search
from prnu_core.search.effort import BEST, Effort, effort_of
from prnu_core.search.findings import Findings
from prnu_core.search.score import score_of
from prnu_core.search.steps import SearchTiles
from prnu_core.simulation import hand
from prnu_core.simulation.camera import Camera, shake
from prnu_core.simulation.encoding import write_video
from prnu_core.simulation.stabilizer import Stabilizer

WARPS = 20  # every other one is an editor's, and the rest are a phone's in these hands, by turns
HANDS = (hand.PANNING, hand.WALKING, hand.STANDING, hand.RUNNING)
STRENGTHS = (7, 8, 9, 10, 11, 13)
LIMIT = "Told the warp"
USUAL, FINE, LARGE_WARP = (
    SearchTiles(name, "known", BEST) for name in ("usual", "fine", "large_warp")
)
SEARCHES = {
    "Usual and fine (thorough)": effort_of(USUAL, FINE),
    "Usual (normal)": effort_of(USUAL),
    "Usual, without the sphere": replace(effort_of(USUAL), search=Search(focal_widths=NO_LENS)),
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


def _trials(planted: Marginal, compute: Compute) -> Iterator[tuple[str, int, bool]]:
    video = Fast().prepare(Fast().select(Video(planted.video)), compute)
    placement, frames = Placement(planted.camera.geometry, 0, 1.0, True), video.observation.anchors

    def searched(fingerprint: Fingerprint, effort: Effort) -> Findings:
        pairs = [(video, fingerprint)]
        return next(search(pairs, effort, compute, placements=Placements([placement])))

    clear = searched(true_fingerprint(planted.camera), effort_of(USUAL, LARGE_WARP)).best
    assert clear is not None
    truth = Proposal(placement, (), frames[0], np.inf, clear.aligned_frames[0].fit.warp)
    for place, strength in enumerate(STRENGTHS):
        untold = searched(fingerprint := planted.fingerprint(strength), effort_of())
        told = with_proposals(
            untold, Round(placement, untold.pair.rounds["usual"], frames), [truth]
        )
        yield LIMIT, place, score_of(told).score > FOUND
        for name, effort in SEARCHES.items():
            yield name, place, score_of(searched(fingerprint, effort)).score > FOUND
