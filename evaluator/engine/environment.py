"""What the processes of a local Ray inherit, which is the only way to set some of their habits."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from prnu_core.runtime.files import OTHERS

# While the cores decode, Ray would end a GPU's worker after one idle second, and the next would pay
# for torch, CUDA and Triton again. cluster.yaml and the Slurm recipe have the same setting.
KEEP_WORKERS = {"RAY_idle_worker_killing_time_threshold_ms": "600000"}
# Even with its dashboard and usage statistics off, Ray starts a process that asks the clouds'
# metadata addresses where it runs, and has no switch for that. Under a proxy without a host, each
# of those requests fails before it opens a connection. Ray's own gRPC is told to use no proxy.
NO_WEB_REQUESTS = {"http_proxy": "http://", "no_proxy": "", "NO_PROXY": "", "grpc_proxy": ""}
USERS_OWN = "PRNU_EVAL_OWN_PROXIES"  # the values that those replace, as JSON


@contextmanager
def for_a_local_ray() -> Iterator[None]:
    """Set this process's environment and umask for as long as Ray takes to start.

    The umask keeps Ray's logs private, and the frames and fingerprints that it spills to the disk.
    """
    own = {name: os.environ.get(name) for name in NO_WEB_REQUESTS}
    before = _set_variables(KEEP_WORKERS | NO_WEB_REQUESTS | {USERS_OWN: json.dumps(own)})
    umask = os.umask(OTHERS)
    try:
        yield
    finally:
        os.umask(umask)
        _set_variables(before)


def restore_proxies() -> None:
    """Give a worker the user's own settings back, which a method or a remote store may need."""
    _set_variables(json.loads(os.environ.get(USERS_OWN, "{}")))


def _set_variables(values: Mapping[str, str | None]) -> dict[str, str | None]:
    """None removes a variable. Return the values from before, likewise."""
    before = {name: os.environ.get(name) for name in values}
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
    return before
