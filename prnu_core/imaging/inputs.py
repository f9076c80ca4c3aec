"""Conversion of the public building blocks' inputs, so that they accept one another's output."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch import Tensor

from prnu_core.media.frame import Frame
from prnu_core.runtime.errors import InputError

Images = Any  # a tensor, an array, a video's frame or a fingerprint
COLOUR_CHANNELS = (3, 4)
LUMA = (0.299, 0.587, 0.114)


def as_images(given: Images, name: str) -> Tensor:
    """Convert a tensor, an array, a video's frame or a fingerprint to a tensor (..., H, W).

    `name` is what an error message calls the argument.
    """
    given = given.luma if isinstance(given, Frame) else getattr(given, "pattern", given)
    if isinstance(given, np.ndarray) and given.dtype.kind in "fiub":
        given = torch.from_numpy(given.astype(np.float32, order="C"))
    if not isinstance(given, Tensor):
        kind = type(given).__name__
        raise InputError(f"{name} is a {kind}, but must be a tensor, array, frame or fingerprint")
    if given.ndim < 2:
        raise InputError(f"{name} has shape {tuple(given.shape)}, but must be (..., height, width)")
    return given


def is_colour(images: Tensor) -> bool:
    """Return whether the last axis holds colour channels, as in (H, W, 3)."""
    return images.ndim > 2 and images.shape[-1] in COLOUR_CHANNELS and images.shape[-2] > 4


def as_luma(given: Images, name: str) -> Tensor:
    """Convert as `as_images` does, and mix any colour channels, taken as RGB, into luma."""
    images = as_images(given, name)
    if not is_colour(images):
        return images
    return images[..., :3].float() @ torch.tensor(LUMA, device=images.device)
