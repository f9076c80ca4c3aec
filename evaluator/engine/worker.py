"""Preparing a Ray worker's process for a task."""

from __future__ import annotations

import faulthandler
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache

import ray

from evaluator.engine.environment import restore_proxies
from evaluator.engine.failures import spoils_the_worker
from prnu_core.runtime import gpus
from prnu_core.runtime.compute import (
    Compute,
    keep_freed_memory,
    release_memory,
    return_freed_memory,
)
from prnu_core.runtime.memo import Memo

_used: list[str] = []  # the GPU of this process's last task
_memo = Memo()  # what its tasks have derived from fingerprints, which later ones meet again


@dataclass(frozen=True)
class Limits:
    memory_bytes: int
    timeout_seconds: float
    require_gpu: bool = False
    stage_times: bool = False


@dataclass(frozen=True)
class Hardware:
    """Where a task ran. Why its GPU share was `useless`, and why it was `slow`, if it was."""

    node: str
    address: str
    name: str = "cpu"
    useless: str = ""
    slow: str = ""


@contextmanager
def guarded(limits: Limits) -> Iterator[None]:
    """End the process if the task overruns, even inside C code. Ray then retries it as a crash."""
    set_up()
    faulthandler.dump_traceback_later(limits.timeout_seconds, exit=True, file=2)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()
        return_freed_memory()


@contextmanager
def on_assigned_device(limits: Limits) -> Iterator[tuple[Compute, Hardware]]:
    """The task's device, started up. A process whose GPU fails ends, so that Ray retries."""
    import torch

    node = ray.get_runtime_context().get_node_id()
    hardware, device = Hardware(node, ray.util.get_node_ip_address()), _assigned_gpu()
    try:
        if device and (cause := gpus.why_unusable(device)):
            hardware, device = replace(hardware, useless=cause), ""
        if device:
            from prnu_core.registration.tiles.kernels import why_not_triton

            if _used and _used != [device]:
                release_memory(Compute(memo=_memo))
            _used[:] = [device]
            torch.cuda.set_device(device)  # for a user's method that says just "cuda"
            slow = why_not_triton(torch.device(device))
            hardware = replace(hardware, name=torch.cuda.get_device_name(device), slow=slow)
        compute = Compute(device=device or "cpu", memory_bytes=limits.memory_bytes, memo=_memo)
        yield compute, hardware
        if device:  # what torch keeps for reuse, no other process can have
            torch.cuda.empty_cache()
    except RuntimeError as error:
        if spoils_the_worker(error):
            print(f"This worker ends, as its GPU failed: {error}", file=sys.stderr, flush=True)
            os._exit(1)
        raise


def _assigned_gpu() -> str:
    """A warm worker may be given another GPU for each task, so it is left to see them all."""
    if not (shares := [str(gpu) for gpu in ray.get_gpu_ids()]):
        return ""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",")
    return f"cuda:{visible.index(shares[0]) if shares[0] in visible else shares[0]}"


@cache
def set_up() -> None:
    """One thread for each task: Ray counts CPUs, and sums then have one order everywhere."""
    restore_proxies()
    keep_freed_memory()
    import cv2
    import torch

    cv2.setNumThreads(1)
    torch.set_num_threads(1)
