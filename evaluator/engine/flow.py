"""Submitting tasks as their inputs become ready, a bounded number at a time."""

from __future__ import annotations

import logging
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import ray
from ray import cloudpickle
from ray.exceptions import RayError, RayTaskError

from evaluator.engine import tasks
from evaluator.engine.cluster import Cluster
from evaluator.engine.needs import Ledger, Need, Source
from evaluator.engine.own_code import own_modules
from evaluator.engine.worker import Limits
from evaluator.planning.job import Job
from evaluator.planning.outcome import Outcome, failed
from evaluator.stores.locations import printable, redact

log = logging.getLogger(__name__)
# For each slot: a task running, one whose frames are decoded, and one being decoded.
TASKS_PER_SLOT = 3
# Tasks that cannot run yet are what makes an autoscaler add nodes.
LEAST_IN_FLIGHT = 8
Ref = Any  # a ray.ObjectRef


@dataclass(eq=False, slots=True)
class Reel:
    """The needs that one decoding of one video serves."""

    waiting: int = 0  # for their fingerprint
    ready: list[Need] = field(default_factory=list)


class Flow:
    def __init__(self, needs: Iterable[Need], ledger: Ledger, cluster: Cluster) -> None:
        self.ledger, self.cluster = ledger, cluster
        settings = cluster.settings
        self.limits = Limits(int(settings.memory_gb * 2**30), settings.task_timeout_seconds)
        # Without max_calls=0, a worker that had a GPU exits after each task.
        on_device: dict[str, Any] = cluster.options(on_device=True) | {"max_calls": 0}
        self._build: Any = ray.remote(num_returns=2, **on_device)(tasks.build_fingerprint)
        self._invert = ray.remote(**on_device)(tasks.invert)
        self._decode = ray.remote(**cluster.options(on_device=False))(tasks.decode)

        reels: dict[object, Reel] = defaultdict(Reel)
        self.blocked: dict[Source, list[tuple[Need, Reel]]] = defaultdict(list)
        for need in needs:
            reel = reels[need.video, _decoding(need.job)]
            reel.waiting += 1
            self.blocked[need.source].append((need, reel))
        for job in ledger.jobs:
            for module in own_modules(job.settings.method):
                if "-packages" not in str(module.__file__):  # sent along, so no node needs it
                    cloudpickle.register_pickle_by_value(module)
        self.unbuilt = deque(self.blocked)
        self.unsettled = Counter({source: len(users) for source, users in self.blocked.items()})
        self.fingerprints: dict[Source, Ref] = {}
        self.whole: deque[Reel] = deque()  # all of whose fingerprints are ready
        self.partial: dict[Reel, None] = {}  # an ordered set
        self.batches: deque[tuple[Ref, list[Need]]] = deque()
        self.running: dict[Ref, Source | list[Need]] = {}
        self._warned_of_cuda = False

    def run(self, tick: Callable[[], None]) -> None:
        """Settle every need. `tick` is called a few times a second, and may raise to stop."""
        try:
            while self._fill():
                done, _ = ray.wait(list(self.running), timeout=0.2)
                for ref in done:
                    self._collect(ref)
                tick()
        finally:
            refs = list(self.running)
            for ref in ray.wait(refs, num_returns=len(refs), timeout=0)[0] if refs else ():
                self._collect(ref, stopping=True)
            for ref in self.running:
                ray.cancel(ref, force=True)

    def _fill(self) -> bool:
        """Submit what there is room for, and say whether anything is running."""
        slots = self.cluster.slots()
        while len(self.running) < max(TASKS_PER_SLOT * slots, LEAST_IN_FLIGHT):
            if self.batches:
                video, needs = self.batches.popleft()
                fingerprints = [self.fingerprints[need.source] for need in needs]
                method = needs[0].job.settings.method
                ref = self._invert.remote(method, self.limits, video, *fingerprints)
                self.running[ref] = needs
            elif self.whole:
                self._start(self.whole.popleft())
            elif self.unbuilt:
                source = self.unbuilt.popleft()
                contents = self.ledger.contents_of(source)
                facts, self.fingerprints[source] = self._build.remote(
                    source.key, source.references, contents, self.ledger.cache, self.limits
                )
                self.running[facts] = source
            elif self.partial and len(self.running) < slots:
                # It will be decoded again for its other fingerprints, which beats an idle slot.
                self._start(next(iter(self.partial)))
            else:
                break
        return bool(self.running)

    def _start(self, reel: Reel) -> None:
        needs, reel.ready = reel.ready, []
        self.partial.pop(reel, None)
        job = needs[0].job
        video = self._decode.remote(
            job.settings.method, needs[0].video, job.catalog.skip_portrait, self.limits
        )
        by_job = defaultdict(list)
        for need in needs:
            by_job[need.job].append(need)
        for job, own in by_job.items():
            size = job.settings.method.fingerprints_per_task
            self.batches += [(video, own[n : n + size]) for n in range(0, len(own), size)]

    def _collect(self, ref: Ref, *, stopping: bool = False) -> None:
        work = self.running.pop(ref)
        try:
            result: Any = ray.get(ref)
        except RayError as error:
            if stopping:  # the signal that stops the run may have killed the worker too
                return
            result = self._explain(error)
        if isinstance(work, Source):
            self._release(work, result)
        elif isinstance(result, str):
            for need in work:
                self._settle(need, failed(f"{printable(need.video.name)}: {result}"))
        else:
            outcomes, wasted_share = result
            if wasted_share and not self._warned_of_cuda:
                self._warned_of_cuda = True
                log.warning("A task has a share of a GPU but no CUDA, so it uses the CPU")
            for need, outcome in zip(work, outcomes, strict=True):
                self._settle(need, outcome)

    def _release(self, source: Source, result: dict[str, Any] | str) -> None:
        if not isinstance(result, str):
            self.ledger.enrolled(source, result)
        for need, reel in self.blocked.pop(source):
            reel.waiting -= 1
            if isinstance(result, str):
                self._settle(need, failed(f"no fingerprint: {result}"))
            else:
                reel.ready.append(need)
            if reel.ready and reel.waiting:
                self.partial[reel] = None
            elif reel.ready:
                self.partial.pop(reel, None)
                self.whole.append(reel)

    def _settle(self, need: Need, outcome: Outcome) -> None:
        self.ledger.settle(need, outcome)
        self.unsettled[need.source] -= 1
        if not self.unsettled[need.source]:
            del self.fingerprints[need.source]  # which frees it in the object store

    def _explain(self, error: RayError) -> str:
        cause = error.cause if isinstance(error, RayTaskError) else error
        settings = self.cluster.settings
        if isinstance(cause, ray.exceptions.WorkerCrashedError):
            return (
                f"its worker crashed, or ran past ray.task_timeout_seconds "
                f"({settings.task_timeout_seconds:g}), in each of {settings.max_retries + 1} tries"
            )
        lines = str(cause).strip().splitlines() or [""]
        line = lines[-1] if "Traceback" in str(cause) else lines[0]
        return redact(f"{type(cause).__name__}: {line}")


def _decoding(job: Job) -> object:
    """Equal for jobs that select the same frames."""
    method = job.settings.method
    key = method.selection_key()
    return job if key is None else (type(method), repr(key), job.catalog.skip_portrait)
