"""Making several calls of one function as one call, with their tensors stacked."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor


@dataclass(frozen=True)
class _Slot:
    """Where a tensor was."""

    shape: torch.Size
    dtype: torch.dtype


@dataclass(frozen=True, eq=False)
class Call:
    """A call that has not been made yet. `outline` is its arguments without their `tensors`."""

    function: Callable[..., Any]
    outline: Any
    tensors: list[Tensor]

    @classmethod
    def of(
        cls, function: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any]
    ) -> Call:
        return cls(function, *_taken_apart((arguments, options)))

    @property
    def nbytes(self) -> int:
        return sum(tensor.nbytes for tensor in self.tensors)

    def is_like(self, other: Call) -> bool:
        """Return whether the two differ only in their tensors' values."""
        return self.function is other.function and bool(self.outline == other.outline)

    def made_with(self, tensors: Iterable[Tensor]) -> Any:
        arguments, options = _put_together(self.outline, tensors)
        return self.function(*arguments, **options)


def results_of(calls: Sequence[Call]) -> list[Any]:
    """Return the result of each of these calls, which are all alike."""
    first, outline = calls[0], None
    if len(calls) == 1:
        return [first.made_with(first.tensors)]

    def of_one(tensors: list[Tensor]) -> list[Tensor]:
        nonlocal outline
        outline, results = _taken_apart(first.made_with(tensors))
        return results

    stacks = [_stacked(each) for each in zip(*(call.tensors for call in calls), strict=True)]
    results = torch.vmap(of_one, randomness="same")(stacks)  # a table may draw seeded numbers
    return [_put_together(outline, (each[n] for each in results)) for n in range(len(calls))]


def _stacked(tensors: Sequence[Tensor]) -> Tensor:
    if all(tensor is tensors[0] for tensor in tensors):
        return tensors[0].expand(len(tensors), *tensors[0].shape)
    return torch.stack(list(tensors))


def _taken_apart(value: Any) -> tuple[Any, list[Tensor]]:
    tensors = []

    def slot_for(tensor: Tensor) -> _Slot:
        tensors.append(tensor)
        return _Slot(tensor.shape, tensor.dtype)

    return _replaced(value, Tensor, slot_for), tensors


def _put_together(outline: Any, tensors: Iterable[Tensor]) -> Any:
    remaining = iter(tensors)
    return _replaced(outline, _Slot, lambda _: next(remaining))


def _replaced(value: Any, kind: type, change: Callable[[Any], Any]) -> Any:
    """Return a copy of `value` in which all that is of this `kind` has gone through `change`."""
    if isinstance(value, kind):
        return change(value)
    if type(value) in (tuple, list):
        return type(value)(_replaced(each, kind, change) for each in value)
    if isinstance(value, dict):  # equal dicts must give their tensors in the same order
        changed = {name: _replaced(value[name], kind, change) for name in sorted(value)}
        return {name: changed[name] for name in value}
    if dataclasses.is_dataclass(value):
        value = copy.copy(value)
        vars(value).update(_replaced(vars(value), kind, change))
    return value
