"""The pictures of docs/how-it-works.md, from one simulated frame of a phone in a runner's hand."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure

from evaluator.bench.marginal import true_fingerprint
from prnu_core.imaging.warps import Matrix, project
from prnu_core.media.video import Video
from prnu_core.methods.base import Match
from prnu_core.methods.fast import Fast
from prnu_core.registration import proposals
from prnu_core.registration.tiles import surfaces
from prnu_core.registration.tiles.layout import Tiling
from prnu_core.runtime.compute import Compute
from prnu_core.search.driver import search
from prnu_core.search.findings import Candidate, Findings
from prnu_core.search.score import score_of
from prnu_core.simulation.camera import Camera
from prnu_core.simulation.encoding import write_video
from prnu_core.simulation.hand import RUNNING
from prnu_core.simulation.stabilizer import Stabilizer

FOLDER = Path("outputs")
STRENGTH = 0.012  # far more of the pattern than a phone leaves, so that each tile's peak shows
SHOWN_SHIFT = 16  # pixels on either side of the frame's mean shift


def run(scratch: Path, device: str) -> None:
    camera = Camera(seed=3, frame=(540, 960), strength=STRENGTH, shared_strength=0)
    pose = Stabilizer().poses(camera, RUNNING, 20, np.random.default_rng(1))[-1]
    write_video(path := scratch / "picture.mp4", camera.film([pose], seed=0))
    method, compute = Fast(), Compute()
    pairs = [(method.prepare(method.select(Video(path)), compute), true_fingerprint(camera))]
    (found,) = search(pairs, method.search_effort(), compute)
    assert found.best
    figures = {
        "residual": _residual(found, found.best),
        "tiles": _tiles(found, found.best),
        "warp": _warp(score_of(found), camera.warp(pose)),
    }
    FOLDER.mkdir(exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(FOLDER / f"{name}.png")
        print(f"Picture: {FOLDER / name}.png")


def _residual(findings: Findings, best: Candidate) -> Figure:
    (aligned,), placement = best.aligned_frames, best.placement
    correlator = findings.scaled.correlator(placement)
    laid = correlator.lay(aligned.residual, aligned.fit.warp)
    top, left = (n // 2 - 24 for n in laid.shape)
    middle = slice(top, top + 48), slice(left, left + 48)
    pictures = {
        "A frame": best.frames[0].luma[::2, ::2],
        "Its residual": aligned.residual[::2, ::2].clamp(-3, 3),
        "48×48 of it, unwarped": laid[middle],
        "The fingerprint there": correlator.pattern[middle],
    }
    figure = Figure(figsize=(9, 1.95), dpi=100, layout="constrained")
    panels = figure.subplots(1, 4, width_ratios=[16, 16, 9, 9])
    for axes, (title, picture) in zip(panels, pictures.items(), strict=True):
        axes.imshow(picture, cmap="gray")
        axes.set_title(title, fontsize=9)
        axes.set_axis_off()
    return figure


def _tiles(findings: Findings, best: Candidate) -> Figure:
    """Each tile's correlation around the frame's mean shift, in the cell that fits best."""
    placement, settings = best.placement, replace(findings.pair.rounds["usual"], tile_share=1.0)
    tiling = Tiling.of(
        findings.pair.file.shape(0), findings.scaled.field_shape(placement), settings
    )
    tiled = proposals.tiled(findings.pair.residuals, best.frames[0], 0, tiling, settings)
    windows_in, by_cell = findings.scaled.windows(placement, tiling, settings), []
    for cell in tiling.cells(settings):
        windows, out = windows_in(cell), torch.empty(len(tiled.tiles), *tiling.surface)
        spectrum = surfaces.mean_power(windows)
        scale = surfaces.level_scale(tiled.power, tiled.top_share, spectrum) / 4  # none is clipped
        surfaces.correlate(tiled, windows, scale, tiling, Compute(), out)
        by_cell.append(out.numpy())
    found = max(by_cell, key=lambda each: each.max((1, 2)).sum())
    peaks = np.unravel_index(found.reshape(len(found), -1).argmax(1), tiling.surface)
    y, x = np.median(peaks, axis=1)

    figure = Figure(figsize=(7.2, 4.1), dpi=100, layout="constrained")
    for axes, surface in zip(figure.subplots(*tiling.counts).flat, found, strict=True):
        axes.imshow(surface, cmap="magma", vmin=0, vmax=surface.max())
        axes.set(xlim=(x - SHOWN_SHIFT, x + SHOWN_SHIFT), ylim=(y + SHOWN_SHIFT, y - SHOWN_SHIFT))
        axes.set_axis_off()
    return figure


def _warp(match: Match, truth: Matrix) -> Figure:
    """How far each point of the frame moved, less the mean shift."""
    height, width = truth.shape[:2]
    x, y = np.meshgrid(np.arange(40, width, 80), np.arange(30, height, 80))
    points = np.stack([x, y], -1).astype(float)
    true = truth[y, x] - points
    found = project(match.frames[0].frame_to_fingerprint, points) - points
    mean = true.mean((0, 1))

    figure = Figure(figsize=(7.2, 4.3), dpi=100, layout="constrained")
    axes = figure.subplots()
    arrows = {"True": (true, "0.75", 0.008), "Found": (found, "tab:red", 0.002)}
    for label, (moves, colour, thickness) in arrows.items():
        across, down = np.moveaxis(8 * (moves - mean), -1, 0)
        style: dict[str, Any] = {"color": colour, "width": thickness, "label": label}
        axes.quiver(x, y, across, down, angles="xy", scale_units="xy", scale=1, **style)
    axes.set(xlim=(0, width), ylim=(height, 0), aspect="equal", xlabel="Pixels of the frame")
    figure.legend(loc="outside upper center", ncols=2)
    return figure
