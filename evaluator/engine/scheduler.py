"""Submitting tasks as their inputs become ready, a bounded number at a time."""

from __future__ import annotations

import math
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import ray
from ray import cloudpickle
from ray.exceptions import RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from evaluator.datasets.degradation import CopyOrder
from evaluator.engine import tasks
from evaluator.engine.cluster import Cluster
from evaluator.engine.copies import make_copy
from evaluator.engine.own_code import own_modules
from evaluator.engine.pending import PendingFingerprint, PendingPair, WorkList
from evaluator.engine.true_warps import with_true_warp_score
from evaluator.engine.worker import Hardware, Limits
from evaluator.planning.job import Job
from evaluator.planning.outcome import Outcome, failed
from evaluator.stores.credentials import redact
from evaluator.stores.locations import TransferError
from prnu_core.runtime.words import printable

Ref = Any  # a ray.ObjectRef
PROBE_PATIENCE_SECONDS = 20.0
MOST_VIDEOS = 8  # in one task of a GPU
MOST_THREADS = 8  # for one camera's photos
# What one task scores: decoded videos, each with the pairs that it serves.
Batch = list[tuple[Ref, list[PendingPair]]]


@dataclass(eq=False, slots=True)
class PendingVideo:
    """The pairs that one decoding of one video serves."""

    waiting: int = 0  # for their fingerprint
    ready: list[PendingPair] = field(default_factory=list)


@dataclass(frozen=True)
class ScoredPair:
    """A pair that has its outcome, and waits only for the score at its true warps."""

    pair: PendingPair
    outcome: Outcome


class Scheduler:
    def __init__(self, pairs: Iterable[PendingPair], work_list: WorkList, cluster: Cluster) -> None:
        self.work_list, self.cluster = work_list, cluster
        settings = cluster.settings
        memory_bytes = int(settings.memory_gb * 2**30)
        self.limits = Limits(
            memory_bytes, settings.task_timeout_seconds, settings.require_gpu, settings.stage_times
        )
        # Without max_calls=0, a worker that had a GPU exits after each task.
        on_device: dict[str, Any] = cluster.options(on_device=True) | {"max_calls": 0}
        on_core = cluster.options(on_device=False)
        fetching: dict[str, Any] = on_core | {"retry_exceptions": [TransferError]}
        self._build: Any = ray.remote(num_returns=2, **fetching)(tasks.build_fingerprint)
        self._probe: Any = ray.remote(**on_device)(tasks.probe)
        self._score_pairs_on_core: Any = ray.remote(**on_core)(tasks.score_pairs)
        self._score_pairs: Any = ray.remote(**on_device)(tasks.score_pairs)
        self._decode: Any = ray.remote(**fetching)(tasks.decode)
        self._make_copy: Any = ray.remote(**fetching)(make_copy)
        self._with_true_warps: Any = ray.remote(**fetching)(with_true_warp_score)

        pending_videos: dict[object, PendingVideo] = defaultdict(PendingVideo)
        self.blocked: dict[PendingFingerprint, list[tuple[PendingPair, PendingVideo]]] = (
            defaultdict(list)
        )
        for pair in pairs:
            pending = pending_videos[pair.video, pair.copy, pair.either_way_up, _decoding(pair.job)]
            pending.waiting += 1
            self.blocked[pair.source].append((pair, pending))
        for job in work_list.jobs:
            for module in own_modules(job.settings.method):
                # One that pip did not install is sent along, so that no node needs the file.
                if "-packages" not in str(module.__file__):
                    cloudpickle.register_pickle_by_value(module)
        self.unbuilt, self.sources = deque(self.blocked), len(self.blocked)
        self.unsettled = Counter({source: len(users) for source, users in self.blocked.items()})
        self.fingerprints: dict[PendingFingerprint, Ref] = {}
        self.whole: deque[PendingVideo] = deque()  # all of whose fingerprints are ready
        self.partial: dict[PendingVideo, None] = {}  # an ordered set
        self.batches: deque[Batch] = deque()
        self.copies: dict[str, Ref] = {}  # those that are being made, by their key
        # None is a probe.
        self.running: dict[Ref, PendingFingerprint | Batch | ScoredPair | None] = {}
        self.probes_due = math.inf  # until the first has answered
        self.on_spare_cores: dict[Ref, str] = {}  # and their nodes

    def run(self, tick: Callable[[], None]) -> None:
        """Settle every pair. `tick` is called a few times a second, and may raise to stop."""
        try:
            if self.cluster.gpus:
                self._probe_each_node()
            while self._fill():
                done, _ = ray.wait(list(self.running), timeout=0.2)
                for ref in done:
                    self._collect(ref)
                self._forget_finished_copies()
                tick()
        finally:
            refs = list(self.running)
            for ref in ray.wait(refs, num_returns=len(refs), timeout=0)[0] if refs else ():
                self._collect(ref, stopping=True)
            for ref in self.running:
                ray.cancel(ref, force=True)

    def _probe_each_node(self) -> None:
        """Without one that has a GPU, a probe waits for the first."""
        nodes = [n["NodeID"] for n in ray.nodes() if n["Alive"] and n["Resources"].get("GPU")]
        places: list[object] = [NodeAffinitySchedulingStrategy(n, soft=True) for n in nodes]
        for place in places or ["DEFAULT"]:
            self.running[self._probe.options(scheduling_strategy=place).remote(self.limits)] = None

    def _is_probing(self) -> bool:
        """Where a pair should go depends on the answers, but a busy node must not hold all up."""
        return None in self.running.values() and time.monotonic() < self.probes_due

    def _fill(self) -> bool:
        """Submit what there is room for, and say whether anything is left to wait for."""
        slots, probing = self.cluster.slots(), self._is_probing()
        while len(self.running) < self.cluster.in_flight() and (self.unbuilt or not probing):
            if self.batches:
                self._score(self.batches.popleft())
            elif self.whole and not probing:
                self._start(self._next_whole(slots))
            elif self.unbuilt:
                self._enroll(self.unbuilt.popleft())
            elif self.partial and len(self.running) < slots:
                # It will be decoded again for its other fingerprints, which beats an idle slot.
                self._start([next(iter(self.partial))])
            else:
                break
        return probing or any(work is not None for work in self.running.values())

    def _enroll(self, source: PendingFingerprint) -> None:
        """Where there are fewer cameras than cores, each gets several."""
        threads = 1
        if not (source.classic or source.references.stored):
            share = self.cluster.cores // self.sources
            threads = max(1, min(share, self.cluster.least_cores_of_a_node(), MOST_THREADS))
        contents, cache = self.work_list.contents_of(source), self.work_list.cache_dir
        facts, self.fingerprints[source] = self._build.options(num_cpus=threads).remote(
            source.key,
            source.references,
            contents,
            cache,
            self.limits,
            source.classic,
            threads,
            source.denoiser,
        )
        self.running[facts] = source

    def _next_whole(self, slots: int) -> list[PendingVideo]:
        """One video for a CPU. A GPU gets several, but not so many that another stands idle."""
        count = 1
        if self._is_for_gpus():
            count = min(MOST_VIDEOS, math.ceil(len(self.whole) / max(slots, 1)))
        return [self.whole.popleft() for _ in range(count)]

    def _is_for_gpus(self) -> bool:
        """Not once a node's GPU has proved useless, because any task may then land on a CPU."""
        return bool(self.cluster.gpus) and not self.cluster.spare_cores

    def _score(self, batch: Batch) -> None:
        videos, counts = [video for video, _ in batch], [len(pairs) for _, pairs in batch]
        pairs = _pairs_of(batch)
        fingerprints = [self.fingerprints[pair.source] for pair in pairs]
        arguments = pairs[0].job.settings.method, self.limits, counts, *videos, *fingerprints
        if node := next(iter(self._idle_cores()), None):
            there = NodeAffinitySchedulingStrategy(node, soft=True)
            ref = self._score_pairs_on_core.options(scheduling_strategy=there).remote(*arguments)
            self.on_spare_cores[ref] = node
        else:
            ref = self._score_pairs.remote(*arguments)
        self.running[ref] = batch

    def _idle_cores(self) -> Counter[str]:
        return Counter(self.cluster.spare_cores) - Counter(self.on_spare_cores.values())

    def _start(self, pending_videos: list[PendingVideo]) -> None:
        """Decode the videos, and queue each job's pairs of them in as few tasks as it allows."""
        by_job: dict[Job, Batch] = defaultdict(list)
        for pending in pending_videos:
            pairs, pending.ready = pending.ready, []
            self.partial.pop(pending, None)
            first = pairs[0]
            video = self._decode.remote(
                first.job.settings.method,
                first.video,
                first.job.catalog.skip_portrait,
                self.limits,
                self._is_for_gpus(),
                first.either_way_up,
                self._copy(first.copy),
            )
            for job in dict.fromkeys(pair.job for pair in pairs):
                by_job[job].append((video, [pair for pair in pairs if pair.job is job]))
        for job, videos in by_job.items():
            self.batches += packed(videos, job.settings.method.fingerprints_per_task)

    def _copy(self, order: CopyOrder | None) -> Ref | None:
        """Return the copy's task, which all who need it share for as long as it runs."""
        if order is None:
            return None
        if order.key not in self.copies:
            cache_dir = self.work_list.cache_dir
            self.copies[order.key] = self._make_copy.remote(order, cache_dir, self.limits)
        return self.copies[order.key]

    def _forget_finished_copies(self) -> None:
        """Free them in the object store. Whoever needs one later gets it from the cache."""
        if refs := list(self.copies.values()):
            _, unfinished = ray.wait(refs, num_returns=len(refs), timeout=0, fetch_local=False)
            self.copies = {key: ref for key, ref in self.copies.items() if ref in unfinished}

    def _collect(self, ref: Ref, *, stopping: bool = False) -> None:
        work = self.running.pop(ref)
        self.on_spare_cores.pop(ref, None)
        try:
            result: Any = ray.get(ref)
        except RayError as error:
            if stopping:  # the signal that stops the run may have killed the worker too
                return
            result = self._reason_for(error)
        if work is None:
            self.probes_due = min(self.probes_due, time.monotonic() + PROBE_PATIENCE_SECONDS)
            if not stopping:
                crashed = isinstance(result, str)
                self.cluster.learn(Hardware("", "a node", useless=result) if crashed else result)
        elif isinstance(work, PendingFingerprint):
            self._release(work, result)
        elif isinstance(work, ScoredPair):
            self._settle(work.pair, work.outcome if isinstance(result, str) else result)
        elif isinstance(result, str) and len(work) > 1:  # which of its videos is to blame?
            self.batches += [[one] for one in work]
        elif isinstance(result, str):
            for pair in _pairs_of(work):
                named = f"{printable(pair.video.name)}: "
                self._settle(pair, failed(named + result.removeprefix(named)))
        else:
            outcomes, hardware = result
            if hardware and not stopping:
                self.cluster.learn(hardware)
            if outcomes:  # there are none if a GPU is required and useless
                for pair, outcome in zip(_pairs_of(work), outcomes, strict=True):
                    if not (pair.truth and outcome.may_be_a_miss):
                        self._settle(pair, outcome)
                    elif not stopping:
                        self._explain_miss(pair, outcome)

    def _explain_miss(self, pair: PendingPair, outcome: Outcome) -> None:
        ref = self._with_true_warps.remote(
            outcome,
            pair.video,
            pair.truth,
            pair.source.denoiser,
            self.limits,
            self.fingerprints[pair.source],
            self._copy(pair.copy),
        )
        self.running[ref] = ScoredPair(pair, outcome)

    def _release(self, source: PendingFingerprint, result: dict[str, Any] | str) -> None:
        if not isinstance(result, str):
            self.work_list.enrolled(source, result)
        for pair, pending in self.blocked.pop(source):
            pending.waiting -= 1
            if isinstance(result, str):
                self._settle(pair, failed(f"no fingerprint: {result}"))
            else:
                pending.ready.append(pair)
            if pending.ready and pending.waiting:
                self.partial[pending] = None
            elif pending.ready:
                self.partial.pop(pending, None)
                self.whole.append(pending)

    def _settle(self, pair: PendingPair, outcome: Outcome) -> None:
        self.work_list.settle(pair, outcome)
        self.unsettled[pair.source] -= 1
        if not self.unsettled[pair.source]:
            del self.fingerprints[pair.source]  # which frees it in the object store

    def _reason_for(self, error: RayError) -> str:
        cause = error.cause if isinstance(error, RayTaskError) else error
        settings = self.cluster.settings
        if isinstance(cause, ray.exceptions.WorkerCrashedError):
            return (
                f"its worker crashed, lost its GPU, or ran past ray.task_timeout_seconds "
                f"({settings.task_timeout_seconds:g}), in each of {settings.max_retries + 1} tries"
            )
        if isinstance(cause, TransferError):
            return f"{cause}, in each of {settings.max_retries + 1} tries"
        lines = str(cause).strip().splitlines() or [""]
        line = lines[-1] if "Traceback" in str(cause) else lines[0]
        return redact(f"{type(cause).__name__}: {line}")


def packed(videos: Batch, most_pairs: int) -> list[Batch]:
    """In batches of at most so many pairs. A video is split only if it has more by itself."""
    batches: list[Batch] = []
    for video, pairs in videos:
        for first in range(0, len(pairs), most_pairs):
            some = pairs[first : first + most_pairs]
            if not batches or len(_pairs_of(batches[-1])) + len(some) > most_pairs:
                batches.append([])
            batches[-1].append((video, some))
    return batches


def _pairs_of(batch: Batch) -> list[PendingPair]:
    return [pair for _, pairs in batch for pair in pairs]


def _decoding(job: Job) -> object:
    """Equal for jobs that select the same frames."""
    method = job.settings.method
    key = method.selection_key()
    return job if key is None else (type(method), repr(key), job.catalog.skip_portrait)
