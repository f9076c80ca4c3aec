"""The largest values of a tensor, in an order that is the same on every device."""

from __future__ import annotations

import torch
from torch import Tensor

FLOAT32 = torch.finfo(torch.float32)
# As a share of a value: float64 resolves one step, and 2**26 of them are less than float32 does.
STEP_PER_INDEX = 2.0**-51


def largest(values: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Return the `count` largest float32 values along the last axis, and their indices.

    Of equal values, the earliest comes first. `torch.topk` leaves that open, so it is given the
    values in float64, each lowered a little more than the one before.

    >>> largest(torch.tensor([-1.0, 3.0, -2.0, 3.0, -1.0]), 3)[1]
    tensor([1, 3, 0])
    """
    keys = values.clamp(FLOAT32.min, FLOAT32.max).double()
    steps = STEP_PER_INDEX * torch.arange(values.shape[-1], dtype=keys.dtype, device=keys.device)
    indices = (keys - keys.abs().add_(FLOAT32.tiny).mul_(steps)).topk(count).indices
    return values.gather(-1, indices), indices


def quantile_of_numbers(values: Tensor, share: float) -> Tensor:
    """Return what `nanquantile` does, which `torch.vmap` cannot batch.

    >>> quantile_of_numbers(torch.tensor([4.0, torch.nan, 0.0, 1.0]), 0.75)
    tensor(2.5000)
    """
    in_order = values.flatten().sort().values  # NaN comes last
    place = share * ((~in_order.isnan()).sum() - 1).clamp(min=0)
    below, above = in_order.gather(0, torch.stack([place.floor(), place.ceil()]).long())
    return below + (above - below) * place.frac()


def largest_in_image(image: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Return what `largest` does for the flattened image, but look only in the rows that matter."""
    rows = largest(image.amax(1), min(count, len(image)))[1].sort().values
    values, places = largest(image.index_select(0, rows).flatten(), count)
    width = image.shape[1]
    return values, rows.gather(0, places // width) * width + places % width
