"""Batching on a GPU, for code that is written for one pair at a time.

A pair's search is plain sequential code, and most of its kernels are so small that a GPU would
mostly wait for the next launch. So `in_lockstep` runs each pair's work as a coroutine, all in one
thread. A coroutine pauses when it calls a `batched` function. Once all have paused, the calls that
differ only in their tensors' values are made as one, and their coroutines go on.

On a CPU the pairs simply run one after the other, and `batched` does nothing.
"""

from __future__ import annotations

import contextvars
import functools
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

from greenlet import getcurrent, greenlet

from prnu_core.runtime.compute import Compute, on_cpu
from prnu_core.runtime.stacking import Call, results_of
from prnu_core.runtime.timing import current_stage, stage

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
T = TypeVar("T")
WORKING_MEMORY = 8  # what a batched function needs, as a multiple of its arguments' bytes


class _Coroutine(greenlet):
    """One item's work. While it is paused it waits for its `call` or, without one, for a lock."""

    def __init__(self, work: Callable[[], None]) -> None:
        super().__init__(work)
        self.gr_context = contextvars.copy_context()
        self.call: Call | None = None
        self.stage_name = current_stage()

    def pause(self, call: Call | None) -> Any:
        """Hand control back, and return the result with which this is resumed."""
        self.call, self.stage_name = call, current_stage()
        return self.parent.switch()

    def resume(self, *result: Any) -> None:
        self.call = None
        with stage(self.stage_name):
            self.switch(*result)


def batched(function: Callable[Arguments, T]) -> Callable[Arguments, T]:
    """Mark a function whose calls are made together within `in_lockstep`.

    It must suit `torch.vmap`: it reads no tensor's value, changes none of its arguments, and takes
    no `Lock`. Its arguments and result may hold tensors within plain tuples, lists, dicts and
    dataclasses. All else in the arguments is compared with `==`, so it may not be a NumPy array.
    An error in it ends the whole `in_lockstep`, and no single item's work can catch it.
    """

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> T:
        if not isinstance(current := getcurrent(), _Coroutine):
            return function(*arguments, **options)
        result: T = current.pause(Call.of(function, arguments, options))
        return result

    return call


def in_lockstep(work: Callable[[Item], T], items: Iterable[Item], compute: Compute) -> list[T]:
    """Return the `work`'s result for each item, and on a GPU share their `batched` calls."""
    items = list(items)
    if on_cpu(compute.device) or len(items) < 2:
        return list(map(work, items))
    results: dict[int, T] = {}

    def run(number: int) -> None:
        results[number] = work(items[number])

    coroutines = [_Coroutine(functools.partial(run, number)) for number in range(len(items))]
    try:
        _run_to_the_end(coroutines, compute)
    finally:
        for coroutine in coroutines:
            coroutine.throw()  # after an error, this releases the locks of those that are paused
    return [results[number] for number in range(len(items))]


def _run_to_the_end(coroutines: list[_Coroutine], compute: Compute) -> None:
    order: list[Callable[..., Any]] = []  # the functions, as they were first called
    while coroutines := [each for each in coroutines if not each.dead]:
        for coroutine in coroutines:
            if coroutine.call is None:
                coroutine.resume()
        calls = {each: each.call for each in coroutines if each.call}
        if not calls:
            continue
        # Those that lag go first, so that they can catch up and join the others' next call.
        order += dict.fromkeys(c.function for c in calls.values() if c.function not in order)
        first = min(calls.values(), key=lambda call: order.index(call.function))
        alike = [coroutine for coroutine, call in calls.items() if call.is_like(first)]
        alike = alike[: compute.batch_size(WORKING_MEMORY * first.nbytes + 1)]
        with stage(alike[0].stage_name):
            results = results_of([calls[coroutine] for coroutine in alike])
        for coroutine, result in zip(alike, results, strict=True):
            coroutine.resume(result)


class Lock:
    """A re-entrant lock, which keeps out other coroutines of `in_lockstep` and other threads."""

    def __init__(self) -> None:
        self._of_threads = threading.RLock()
        self._holders: list[greenlet] = []

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._of_threads:
            while self._holders and self._holders[-1] is not getcurrent():
                getcurrent().pause(None)
            self._holders.append(getcurrent())
            try:
                yield
            finally:
                self._holders.pop()
