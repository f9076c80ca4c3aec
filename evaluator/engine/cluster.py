"""Starting or joining Ray, and what a task asks of it."""

from __future__ import annotations

import logging
import os
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock

from evaluator.engine.environment import for_a_local_ray
from evaluator.planning.settings import RaySettings
from prnu_core.runtime.compute import usable_cores
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.gpus import why_unusable

if TYPE_CHECKING:
    from evaluator.engine.worker import Hardware

log = logging.getLogger(__name__)
POLL_SECONDS = 1.0
LONGEST_WAIT_SECONDS = 120  # for other runs to start their Ray
LEAST_IN_FLIGHT = 8  # tasks that cannot run yet are what makes an autoscaler add nodes
NO_GPU = "ray.require_gpu is set, but no GPU can be used"
SEE_DOCTOR = "`prnu-eval doctor` names the remedy"
# CUDA reads its list of devices once, so a warm worker must not be confined to one of them.
SEEING_ALL_GPUS = {"env_vars": {"RAY_EXPERIMENTAL_NOSET_CUDA_VISIBLE_DEVICES": "1"}}


class Cluster:
    """`gpus` is each inversion task's share: 0 where tasks run on CPUs."""

    def __init__(self, settings: RaySettings, gpus: float) -> None:
        self.settings, self.gpus = settings, gpus
        self.cores = 0
        self.spare_cores: dict[str, int] = {}  # by node, beyond the slots of its useless GPUs
        self._slots, self._polled, self._empty_since = 0, -POLL_SECONDS, 0.0
        self._said: set[str] = set()

    def learn(self, hardware: Hardware) -> None:
        """Act on what a task found of its GPU."""
        import ray

        where = f"on {hardware.address}"
        if hardware.useless and self.settings.require_gpu:
            raise InputError(f"{NO_GPU} {where}: {hardware.useless}; {SEE_DOCTOR}")
        if hardware.useless and hardware.node and hardware.node not in self.spare_cores:
            has: Any = next(
                (n["Resources"] for n in ray.nodes() if n["NodeID"] == hardware.node), {}
            )
            slots = self._slots_of(int(has.get("GPU", 0)))
            self.spare_cores[hardware.node] = max(0, int(has.get("CPU", 0)) - slots)
        for cause, message in (
            (
                hardware.useless,
                "A task %s has a share of a GPU but no CUDA, so it uses the CPU: %s",
            ),
            (hardware.slow, "The search %s takes torch's slower path: %s"),
        ):
            if cause and cause not in self._said:
                self._said.add(cause)
                log.warning(message, where, f"{cause}; {SEE_DOCTOR}")

    def in_flight(self) -> int:
        """How many tasks to submit: two for each slot, and one more to decode on each core."""
        return max(2 * self.slots() + self.cores, LEAST_IN_FLIGHT)

    def least_cores_of_a_node(self) -> int:
        """Among the nodes that have any, so that a task which asks for so many fits on each."""
        import ray

        cores = (int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"])
        return min(filter(None, cores), default=1)

    def _slots_of(self, gpus: int) -> int:
        return gpus * int(1 / self.gpus + 1e-9)

    def options(self, *, on_device: bool) -> dict[str, Any]:
        options: dict[str, Any] = {"max_retries": self.settings.max_retries, "num_cpus": 1}
        if on_device and self.gpus:
            # No CPU is asked for, so that decoding can never keep a GPU's share idle.
            options |= {"num_cpus": 0, "num_gpus": self.gpus, "runtime_env": SEEING_ALL_GPUS}
        return options

    def slots(self) -> int:
        """How many inversion tasks can run at once. Raises if none could for too long."""
        import ray

        if (now := time.monotonic()) - self._polled < POLL_SECONDS:
            return self._slots
        resources, self._polled = ray.cluster_resources(), now
        cpus, gpus = int(resources.get("CPU", 0)), int(resources.get("GPU", 0))
        self.cores = self._slots = cpus
        if self.gpus and cpus:  # without a core to decode on, a GPU is of no use
            self._slots = self._slots_of(gpus)
        missing = "a GPU" if self.gpus and not gpus else "a CPU"
        if self._slots:
            self._empty_since = 0.0
        elif not self._empty_since:
            self._empty_since = now
            log.warning(
                "Waiting up to %g s (ray.wait_seconds) for a node with %s to join the cluster",
                *(self.settings.wait_seconds, missing),
            )
        elif now - self._empty_since > self.settings.wait_seconds:
            raise InputError(
                f"no node with {missing} joined the cluster in {self.settings.wait_seconds:g} s; "
                "add one, raise ray.wait_seconds, or set ray.gpus_per_task=0 to use CPUs"
            )
        return self._slots


@contextmanager
def connected(settings: RaySettings) -> Iterator[Cluster]:
    address = settings.address or os.environ.get("RAY_ADDRESS") or "local"
    if address == "local":  # Ray's own switch for listening on loopback alone
        os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    os.environ.setdefault("RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO", "0")
    import ray

    ours = not ray.is_initialized()
    try:
        if ours:
            _start(address, settings)
        gpus = settings.gpus_per_task
        if gpus and ours and address == "local" and not ray.cluster_resources().get("GPU"):
            if settings.require_gpu:
                cause = why_unusable("cuda") or "Ray counts none on this machine"
                raise InputError(f"{NO_GPU}: {cause}; {SEE_DOCTOR}")
            log.info("This machine has no GPU, so tasks run on CPUs.")
            gpus = 0
        elif not gpus:
            log.info("ray.gpus_per_task is 0, so tasks run on CPUs.")
        yield Cluster(settings, gpus)
    finally:
        if ours:
            ray.shutdown()


def _start(address: str, settings: RaySettings) -> None:
    import ray

    quiet: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
    if address != "local":
        _check_reachable(address)
        try:
            ray.init(address, **quiet)
        except Exception as error:
            raise InputError(f"ray.address: cannot join {address}: {error}") from error
        return
    try:
        with _one_start_at_a_time(), for_a_local_ray():
            cpus = settings.num_cpus or usable_cores()
            ray.init("local", num_cpus=cpus, include_dashboard=False, **quiet)
    except Exception as error:
        raise InputError(
            f"a local Ray cannot start ({error}); it needs a short, writable RAY_TMPDIR"
        ) from error


@contextmanager
def _one_start_at_a_time() -> Iterator[None]:
    """Ray gives up if a part of it takes 15 s to start, as it may if several start at once."""
    user = os.getuid() if hasattr(os, "getuid") else ""  # on Windows, the folder is the user's own
    lock = FileLock(Path(tempfile.gettempdir(), f"prnu-eval-ray{user}.lock"), LONGEST_WAIT_SECONDS)
    with ExitStack() as stack:
        with suppress(OSError):  # also after that wait. Ray may well start without the lock.
            stack.enter_context(lock)
        yield


def _check_reachable(address: str) -> None:
    """Ray itself retries a dead address for many minutes."""
    host, _, port = address.removeprefix("ray://").rpartition(":")
    if host and port.isdigit() and "/" not in host:
        try:
            socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
        except (OSError, OverflowError) as error:
            raise InputError(f"ray.address: nothing answers at {address} ({error})") from error
