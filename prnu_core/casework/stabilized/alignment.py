"""Frames of stabilized videos that lie on one canvas, which stands for the sensor."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import cv2
import numpy as np
import torch
from torch import Tensor

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.geometry import Geometry
from prnu_core.casework.stabilized.filtered import FilteredFrame
from prnu_core.imaging.scenery import Picture
from prnu_core.imaging.warps import Shape, centre_of, sample
from prnu_core.registration import modes

# Of the frame, on each side. Phones' stabilizers move it by up to 8%, and the canvas's middle is
# known only roughly. A wider canvas slows every later search.
MARGIN = 0.1
AT_REST_PIXELS = 0.7  # frames that all lie so close to their mean were not stabilized


@dataclass(frozen=True, eq=False)
class Alignment:
    """Frames of one shape, each with the warp (15,) that goes from the canvas to it."""

    warps: Mapping[FilteredFrame, Tensor]
    device: str

    @classmethod
    def of(cls, frame: FilteredFrame, device: str) -> Alignment:
        """Return the alignment of a single frame, which lies in the middle of the canvas."""
        return cls({frame: torch.zeros(modes.COUNT, dtype=torch.float64, device=device)}, device)

    @property
    def frame(self) -> Shape:
        return next(iter(self.warps)).shape

    @property
    def canvas(self) -> Shape:
        height, width = (n + 2 * round(MARGIN * n) for n in self.frame)
        return height, width

    @property
    def videos(self) -> list[Path]:
        return list(dict.fromkeys(frame.video for frame in self.warps))

    @property
    def either_way_up(self) -> bool:
        return any(frame.either_way_up for frame in self.warps)

    @property
    def moves(self) -> bool:
        """Whether the frames lie at different places on the sensor."""
        warps = torch.stack(list(self.warps.values()))
        return float((warps - warps.mean(0)).abs().max()) > AT_REST_PIXELS

    @cached_property
    def pattern(self) -> Tensor:
        return self.sum_of(list(self.warps))

    def fingerprint(self, pattern: Tensor | None = None) -> Fingerprint:
        """Return the summed frames, or `pattern`, as a fingerprint to search the whole canvas.

        It has no parts, so a match needs a `SceneGuard`.
        """
        geometry = Geometry(1.0, 0, 0, *self.canvas[::-1], frame_shape=self.frame)
        pattern = self.pattern if pattern is None else pattern
        return Fingerprint(pattern, (geometry,), either_way_up=self.either_way_up)

    def laid(self, frame: FilteredFrame, warp: Tensor) -> Tensor:
        """Return the frame's residual on the canvas, weighted by how much pattern it holds."""
        grid = modes.grid(warp[None], self.canvas, self.frame)
        return sample(frame.residual(self.device), grid)[0].mul_(frame.noise_level)

    def sum_of(self, frames: Sequence[FilteredFrame]) -> Tensor:
        total = torch.zeros(self.canvas, device=self.device)
        for frame in frames:
            total += self.laid(frame, self.warps[frame])
        return total

    def centred(self) -> Alignment:
        """Return the same frames on the sensor's own axes, taken to be those of their mean.

        A stabilizer moves, turns and bends each frame about its place at rest, to either side.
        """
        warps = torch.stack(list(self.warps.values()))
        points = modes.spread_over(self.frame)
        wanted = warps.new_tensor(points)
        on_canvas = wanted.expand(len(warps), -1, -1)
        for _ in range(modes.FIT_ITERATIONS):  # undo each frame's warp
            on_canvas = on_canvas + wanted - modes.apply(warps, on_canvas, self.frame)
        on_sensor = modes.apply(warps.mean(0)[None], on_canvas.reshape(1, -1, 2), self.frame)
        centred = modes.fit(on_sensor.view_as(on_canvas), points, self.frame)
        return Alignment(dict(zip(self.warps, centred, strict=True)), self.device)

    def laid_maps(
        self, maps: Iterable[Picture], warp: Tensor, shape: Shape, border: int = cv2.BORDER_CONSTANT
    ) -> Picture:
        """Warp maps that cover the frame into maps of this `shape` that cover the canvas."""
        grid = modes.grid(warp[None], self.canvas, self.frame)[0].cpu().numpy()
        small_grid = np.dstack([cv2.resize(each, shape[::-1]) for each in grid])
        pixels = (small_grid + 1) * centre_of(self.frame)
        laid = []
        for each in maps:
            places = (pixels + 0.5) * np.divide(each.shape, self.frame)[::-1] - 0.5
            x, y = places.astype(np.float32).transpose(2, 0, 1)
            laid.append(cv2.remap(each.astype(np.float32), x, y, cv2.INTER_CUBIC, None, border))
        return np.array(laid)
