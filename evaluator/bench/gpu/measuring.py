"""Running one trial on one device, in a process that may crash or hang without harm."""

from __future__ import annotations

import logging
import multiprocessing
import time
import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from multiprocessing.connection import Connection

import torch
from torch.profiler import DeviceType, ProfilerActivity, profile

from evaluator.bench.counting import OTHER, READS, SEARCH, UPLOADS, counting_the_gpu_path
from evaluator.bench.gpu.trials import Answer, Files, Trial
from evaluator.single_case.preparation import set_up
from prnu_core.runtime import compute, gpus, timing

COUNTED = "counted"  # in place of a device: the GPU's code path, with the tensors on the CPU


@dataclass(frozen=True)
class Measurement:
    """`figures` are by the heading of their row. After a `failure`, it holds what was finished."""

    answer: Answer | None = None
    figures: dict[str, float] = field(default_factory=dict)
    stage_seconds: dict[str, float] = field(default_factory=dict)
    failure: str = ""


def measured(trial: Trial, files: Files, device: str, most_seconds: float) -> Measurement:
    """Run the trial in a new process, which is ended if it takes too long."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_measure, args=(trial, files, device, sender))
    process.start()
    sender.close()
    deadline, latest = time.monotonic() + most_seconds, Measurement()
    try:
        while receiver.poll(max(0.0, deadline - time.monotonic())):
            if (update := receiver.recv()) is None:
                return latest
            latest = update
        return replace(latest, failure=f"it was stopped after {most_seconds:.0f} s")
    except EOFError:
        process.join(5)
        return replace(latest, failure=f"its process died, with the status {process.exitcode}")
    finally:
        process.kill()
        process.join()


def _measure(trial: Trial, files: Files, device: str, sender: Connection) -> None:
    """Send the measurement each time that it has grown, and then None."""
    latest = Measurement()
    # `enroll` and `link` let the CPU take over with a warning, which would pass for the GPU's work.
    compute.log.addFilter(_raise_as_error)
    try:
        set_up("cpu" if device == COUNTED else device)
        steps = _counts(trial, files) if device == COUNTED else _times(trial, files, device)
        for latest in steps:
            sender.send(latest)
    except Exception:
        sender.send(replace(latest, failure=traceback.format_exc(limit=-6)))
    sender.send(None)


def _raise_as_error(record: logging.LogRecord) -> bool:
    raise RuntimeError(record.getMessage())


def _counts(trial: Trial, files: Files) -> Iterable[Measurement]:
    with counting_the_gpu_path() as tally:
        answer = trial(files, "cpu")
    counts = {
        "Launches": tally[SEARCH] + tally[OTHER],
        "Uploads": tally[UPLOADS],
        "Read-backs": tally[READS],
    }
    yield Measurement(answer, dict(counts))


def _times(trial: Trial, files: Files, device: str) -> Iterable[Measurement]:
    """The first run compiles the kernels and plans the FFTs, so a second one is timed."""
    wait = gpus.synchronizer(device)
    answer, first, _ = _timed(lambda: trial(files, device), wait, each_stage=False)
    figures = {"Seconds of the first run": first}
    yield Measurement(answer, dict(figures))

    _, seconds, stages = _timed(lambda: trial(files, device), wait, each_stage=False)
    figures |= {"Seconds": seconds, "Pairs per second": len(answer.verdicts) / seconds}
    if device == "cpu":
        yield Measurement(answer, figures, stages)
        return

    _, _, stages = _timed(lambda: trial(files, device), wait, each_stage=True)
    figures["GB of tensors, at most"] = torch.cuda.max_memory_allocated(device) / 1e9
    figures["GB reserved, at most"] = torch.cuda.max_memory_reserved(device) / 1e9
    yield Measurement(answer, dict(figures), stages)

    with profile(activities=[ProfilerActivity.CUDA], acc_events=True) as profiler:
        _timed(lambda: trial(files, device), wait, each_stage=False)
    on_gpu = [e.time_range for e in profiler.events() or () if e.device_type == DeviceType.CUDA]
    if not on_gpu:
        raise RuntimeError("torch's profiler saw no kernel, so the busy share is unknown")
    # The profiler slows the host and not the kernels, so the share is of the run without it.
    busy_microseconds = covered_length((span.start, span.end) for span in on_gpu)
    figures |= {"Busy share": busy_microseconds / 1e6 / seconds, "Launches": len(on_gpu)}
    yield Measurement(answer, figures, stages)


def _timed(
    work: Callable[[], Answer], wait: Callable[[], None] | None, *, each_stage: bool
) -> tuple[Answer, float, dict[str, float]]:
    """Return the answer, its seconds, and those by stage, which on a GPU need `each_stage`."""
    start = time.perf_counter()
    with timing.recording(wait if each_stage else None) as stages:
        answer = work()
        if wait:
            wait()
    return answer, time.perf_counter() - start, dict(stages)


def covered_length(spans: Iterable[tuple[float, float]]) -> float:
    """Return the length of the union of these intervals."""
    total, reached = 0.0, float("-inf")
    for start, end in sorted(spans):
        total += max(0.0, end - max(start, reached))
        reached = max(reached, end)
    return total
