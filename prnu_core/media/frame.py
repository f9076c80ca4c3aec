"""A decoded frame."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from prnu_core.runtime.errors import InputError, require_choice

if TYPE_CHECKING:
    from torch import Tensor

BLACK_LEVEL = 20  # video black is 16


@dataclass(frozen=True, eq=False)
class Frame:
    """One decoded frame of a video.

    `luma` is as stored, whatever the rotation tag: uint8, or float32 on the same scale. `index` is
    the position in display order, from 0, and `kind` is I, P or B. `quantizers` are H.264's QP for
    each 16×16 block, where the decoder gave them.
    """

    index: int
    kind: str
    luma: NDArray[Any]
    quantizers: NDArray[np.int8] | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        require_choice("kind", self.kind, ("I", "P", "B"))
        if self.luma.ndim != 2:
            raise InputError(f"luma has shape {self.luma.shape}, but must be (height, width)")

    @property
    def is_blank(self) -> bool:
        """Whether the frame is black or of one even tone, so that it holds no sensor noise."""
        brightest = self.luma.max()
        return bool(brightest <= BLACK_LEVEL or brightest == self.luma.min())

    def tensor(self, device: str = "cpu") -> Tensor:
        """Return the luma as float32 on a torch device."""
        import torch

        return torch.from_numpy(np.array(self.luma)).to(device).float()
