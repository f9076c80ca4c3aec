"""Work that is written for one item, and batched across items as on a GPU."""

from dataclasses import dataclass

import pytest
import torch

from prnu_core.runtime import timing
from prnu_core.runtime.compute import Compute, as_on_a_gpu
from prnu_core.runtime.lockstep import Lock, batched, in_lockstep


@dataclass(frozen=True)
class Scaled:
    values: torch.Tensor
    name: str


def as_a_batch(work, items, memory_bytes=2**20):
    with as_on_a_gpu():
        return in_lockstep(work, items, Compute(memory_bytes=memory_bytes))


def counted(function):
    """The function as a batched one, and the list to which each real call adds."""
    calls = []

    def call(*arguments):
        calls.append(function)
        return function(*arguments)

    return batched(call), calls


def test_each_item_gets_its_own_result_and_like_calls_are_made_once():
    scale, calls = counted(lambda each, factor: {"by": Scaled(each.values * factor, each.name)})
    kinds = [(3, 2), (3, 2), (4, 2), (3, 5), (3, 2)]
    items = [(torch.arange(size) + n, factor) for n, (size, factor) in enumerate(kinds)]
    results = as_a_batch(lambda item: scale(Scaled(item[0], "a"), item[1]), items)
    for (values, factor), result in zip(items, results, strict=True):
        assert torch.equal(result["by"].values, values * factor) and result["by"].name == "a"
    assert len(calls) == len(set(kinds))


def test_an_item_that_needs_more_passes_catches_up_with_the_others():
    (halve, halvings), (negate, negations) = counted(lambda x: x / 2), counted(lambda x: -x)

    def work(value):
        while float(value := halve(value)) > 1:
            pass
        return float(negate(value))

    assert as_a_batch(work, torch.tensor([1.0, 6.0, 3.5])) == [-0.5, -0.75, -0.875]
    assert (len(halvings), len(negations)) == (3, 1)


def test_a_batch_keeps_to_the_budget():
    double, calls = counted(lambda x: 2 * x)
    results = as_a_batch(double, torch.ones(6, 1000), memory_bytes=75_000)
    assert len(calls) == 3 and torch.equal(torch.stack(results), torch.full((6, 1000), 2.0))


def test_what_items_share_under_a_lock_is_made_once():
    (double, calls), locks, made = counted(lambda x: 2 * x), [Lock(), Lock()], {}
    makers = []

    def work(which):
        with locks[which].held(), locks[which].held():
            if which not in made:
                makers.append(which)
                made[which] = double(torch.tensor(which + 1.0))
        return float(made[which])

    assert as_a_batch(work, [0, 0, 1, 0, 1]) == [2, 2, 4, 2, 4]
    assert makers == [0, 1] and len(calls) == 1


def test_an_error_reaches_the_caller_and_leaves_no_lock_held():
    (double, _), lock = counted(lambda x: 2 * x), Lock()

    def work(fails):
        if fails:
            raise ValueError("a bad pair")
        with lock.held():
            return float(double(torch.tensor(1.0)))

    with pytest.raises(ValueError, match="a bad pair"):
        as_a_batch(work, [False, False, True, False])
    assert as_a_batch(work, [False, False]) == [2, 2]


def test_each_item_is_charged_to_its_own_stage():
    seen = []
    note = batched(lambda x, name: seen.append((name, timing.current_stage())) or x)

    def work(name):
        with timing.stage(name):
            note(torch.ones(1), name)
            seen.append((name, timing.current_stage()))

    with timing.recording(), timing.stage("outer"):
        as_a_batch(work, "ab")
        assert timing.current_stage() == "outer"
    assert sorted(seen) == [("a", "a")] * 2 + [("b", "b")] * 2


def test_keywords_may_come_in_any_order():
    subtract, one, three = batched(lambda a, b: a - b), torch.tensor(1.0), torch.tensor(3.0)
    works = [lambda: subtract(a=three, b=one), lambda: subtract(b=one, a=three)]
    assert as_a_batch(lambda work: float(work()), works) == [2, 2]
