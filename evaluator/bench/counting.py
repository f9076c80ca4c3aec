"""Counting what the GPU's code path asks of a GPU, with the tensors on the CPU."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode  # where torch's manual takes it from

from prnu_core.registration import proposals
from prnu_core.registration.tiles import cpu_kernels, kernels
from prnu_core.runtime import gpus
from prnu_core.runtime.compute import as_on_a_gpu

SEARCH, OTHER, UPLOADS, READS, WAITS = "search", "other", "uploads", "reads", "waits"
NO_LAUNCH = ("empty", "new_empty", "_unsafe_view", "detach", "lift_fresh", "_local_scalar_dense")
READ_BACKS = ("item", "tolist", "cpu", "__float__", "__int__", "__bool__", "__index__")


class Tally(Counter[str]):
    stage = OTHER


class _Operations(TorchDispatchMode):
    """Each operation that writes counts once, although some, such as an FFT, launch several."""

    def __init__(self, tally: Tally) -> None:
        super().__init__()
        self.tally = tally

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = func.__name__
        if name.startswith(("lift_fresh", "randn.generator")):  # made on the host
            self.tally[UPLOADS] += name.startswith("randn") or args[0].ndim > 0
        elif not (func.is_view or name.startswith(NO_LAUNCH)):
            self.tally[self.tally.stage] += 1
        return func(*args, **kwargs or {})


class _ReadBacks(TorchFunctionMode):
    def __init__(self, tally: Tally) -> None:
        self.tally = tally

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.tally[READS] += getattr(func, "__name__", "") in READ_BACKS
        return func(*args, **kwargs or {})


@contextmanager
def counting(tally: Tally) -> Iterator[None]:
    with _ReadBacks(tally), _Operations(tally):
        yield


@contextmanager
def counting_the_gpu_path() -> Iterator[Tally]:
    """Make work on the CPU take the GPU's code path, and yield the counts of what it does.

    numba stands in for each Triton launch, which the interpreter would take hours over.
    """
    tally, propose = Tally(), proposals.propose

    def launching(kernel: Callable[..., None]) -> Callable[..., None]:
        def launch(*arguments: Any) -> None:
            tally[tally.stage] += 1
            kernel(*arguments)

        return launch

    @contextmanager
    def searching() -> Iterator[None]:
        tally.stage = SEARCH
        yield
        tally.stage = OTHER

    stand_in = SimpleNamespace(
        best_patterns=launching(cpu_kernels.best_patterns), advance=launching(cpu_kernels.advance)
    )
    with (
        patch.object(kernels, "fused_for", lambda _: stand_in),
        patch.object(gpus, "synchronizer", lambda _: lambda: tally.update([WAITS])),
        patch.object(proposals, "propose", searching()(propose)),
        as_on_a_gpu(),
        counting(tally),
    ):
        yield tally
