"""The simulated files, and the four kinds of work that both devices do on them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from evaluator.bench.marginal import FOUND, true_fingerprint
from prnu_core import Compute, Fast, Grid, Match, Method, Paper, Video, enroll, link
from prnu_core.imaging.warps import Matrix, Shape, project
from prnu_core.simulation import hand
from prnu_core.simulation.camera import Camera, Pose
from prnu_core.simulation.encoding import write_video
from prnu_core.simulation.stabilizer import Stabilizer

FLATS, FRAMES, GOP = 3, 9, 4
HANDS = (hand.STANDING, hand.WALKING)
# A part of the paper's grid, since the whole takes a CPU a minute for each frame.
PAPER = Paper(grid=Grid(angle_range_deg=1.0, steps=3, separable=True), max_frames=2)
PAPER_FOUND = 60.0  # the PCE that is customarily taken for a match


@dataclass(frozen=True)
class Files:
    """Flat photos and hand-held videos of two cameras of one model, in a `folder`."""

    folder: Path
    frame: Shape

    def cameras(self) -> list[Camera]:
        return [Camera(seed=seed, frame=self.frame) for seed in range(2)]

    def flats(self, camera: Camera) -> list[Path]:
        return [self.folder / f"camera{camera.seed}_flat{n}.jpg" for n in range(FLATS)]

    def videos(self, camera: Camera) -> list[Path]:
        return [self.folder / f"camera{camera.seed}_video{n}.mp4" for n in range(len(HANDS))]

    @property
    def rigid_video(self) -> Path:
        """The first camera's, and only turned and shifted, as the paper's method assumes."""
        return self.folder / "camera0_rigid.mp4"

    def write(self) -> None:
        cameras = self.cameras()
        for camera in cameras:
            rng = np.random.default_rng(camera.seed)
            for number, path in enumerate(self.flats(camera)):
                camera.write_flat(path, number)
            for number, path in enumerate(self.videos(camera)):
                poses = Stabilizer().poses(camera, HANDS[number], FRAMES, rng)
                write_video(path, camera.film(poses, seed=number), gop=GOP)
        rigid = [Pose(angle_deg=0.4 + n / 10, x=n) for n in range(3)]
        write_video(self.rigid_video, cameras[0].film(rigid, seed=len(HANDS)), gop=1)


@dataclass(frozen=True)
class Answer:
    """What a trial found. `verdicts` has an entry for each pair that it judged.

    `corners` has the places in the fingerprint, in pixels, of the four corners of each frame that
    was matched.
    """

    verdicts: dict[str, bool]
    corners: dict[str, NDArray[np.float64]] = field(default_factory=dict)


def enrolling(files: Files, device: str) -> Answer:
    """Make one camera's fingerprint from its flats, and find its geometry from a video."""
    camera = files.cameras()[0]
    fingerprint = enroll(files.flats(camera), videos=files.rigid_video, device=device).fingerprint
    likeness = np.corrcoef(fingerprint.pattern.cpu().numpy().ravel(), camera.pattern.ravel())[0, 1]
    (geometry,) = fingerprint.geometries
    crop = np.reshape(geometry.box, (2, 2)) * geometry.scale
    return Answer({"the fingerprint holds the true pattern": bool(likeness > 0.3)}, {"crop": crop})


def scoring_fast(files: Files, device: str) -> Answer:
    videos = [video for camera in files.cameras() for video in files.videos(camera)]
    return _scored(Fast(), videos, FOUND, files, device)


def scoring_paper(files: Files, device: str) -> Answer:
    return _scored(PAPER, [files.rigid_video], PAPER_FOUND, files, device)


def linking(files: Files, device: str) -> Answer:
    """Group two flats and one stabilized video of each camera."""
    heap = [path for c in files.cameras() for path in (*files.flats(c)[:2], files.videos(c)[0])]
    groups = link(heap, device=device).groups
    return Answer(
        {
            f"{one.name} with {other.name}": any({one, other} <= set(group) for group in groups)
            for number, one in enumerate(heap)
            for other in heap[:number]
        }
    )


Trial = Callable[[Files, str], Answer]
TRIALS: dict[str, Trial] = {
    "enroll": enrolling,
    "fast": scoring_fast,
    "paper": scoring_paper,
    "link": linking,
}


def _scored(
    method: Method, videos: Sequence[Path], least_score: float, files: Files, device: str
) -> Answer:
    """Score all videos against both cameras in one batch, as a GPU's task does."""
    compute, fingerprints = Compute(device=device), list(map(true_fingerprint, files.cameras()))
    selections = [method.select(Video(path)) for path in videos]
    batch = [(method.prepare(selection, compute), fingerprints) for selection in selections]
    matches: dict[str, Match] = {
        f"{path.name} against camera{number}": match
        for path, own in zip(videos, method.score_videos(batch, compute), strict=True)
        for number, match in enumerate(own)
    }
    verdicts = {pair: match.score > least_score for pair, match in matches.items()}
    corners = {
        f"{pair}, frame {frame.index}": _corners(frame.frame_to_fingerprint, files.frame)
        for pair, match in matches.items()
        if verdicts[pair]
        for frame in match.frames
    }
    return Answer(verdicts, corners)


def _corners(frame_to_fingerprint: Matrix, frame: Shape) -> NDArray[np.float64]:
    points = np.array([(x, y) for x in (0, frame[1] - 1) for y in (0, frame[0] - 1)], float)
    return project(frame_to_fingerprint, points)
