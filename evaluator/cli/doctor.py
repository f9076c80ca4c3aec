"""`prnu-eval doctor`."""

from __future__ import annotations

import json
import socket
import time
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from evaluator.engine.checkup import REINSTALL, Check, examine
from evaluator.publishing import provenance
from evaluator.stores.locations import Location
from prnu_core.runtime.words import visible

PATIENCE_SECONDS = 50
SAME_RELEASE = "install the same release, with the same constraints.txt, on every node"
NO_WORKER = Check(
    "workers",
    "warning",
    "no node with a CPU or a GPU is up, so none was checked",
    "set min_workers to 1 in cluster.yaml, and run this again once that node is up",
)


def run(args: Namespace) -> int:
    cache = Location.parse(args.cache_dir)
    if args.address:
        nodes = _on_every_node(args.address, cache)
    else:
        nodes = {socket.gethostname(): [_versions(provenance.versions()), *_examine(cache)]}
    rows = [{"node": node, **asdict(check)} for node, checks in nodes.items() for check in checks]
    if args.json:
        print(json.dumps(rows, indent=2))
    for node, checks in {} if args.json else nodes.items():
        print(visible(node))
        for check in checks:
            print(f"  {check.status:8}{check.check:15}{visible(check.detail)}")
            if check.remedy:
                print(f"{'':25}Remedy: {check.remedy}")
    return int(any(row["status"] == "failed" for row in rows))


def _examine(cache: Location) -> list[Check]:
    from evaluator.single_case.preparation import set_up

    set_up("cpu")
    return examine(cache)


def _on_every_node(address: str, cache: Location) -> dict[str, list[Check]]:
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    from evaluator.engine.cluster import SEEING_ALL_GPUS, connected
    from evaluator.planning.settings import RaySettings

    def versions() -> dict[str, str]:  # it is sent whole, as another release lacks this module
        from evaluator.publishing import provenance

        return provenance.versions()

    def start(work: Callable[..., Any], node: str, *arguments: Any) -> Any:
        there = NodeAffinitySchedulingStrategy(node, soft=False)
        options: dict[str, Any] = {"num_cpus": 0, "max_retries": 0, "runtime_env": SEEING_ALL_GPUS}
        options["scheduling_strategy"] = there
        return ray.remote(**options)(work).remote(*arguments)

    def answer(name: str, ref: Any) -> list[Check]:
        try:
            found = ray.get(ref, timeout=max(deadline - time.monotonic(), 0.1))
        except ray.exceptions.GetTimeoutError:
            detail = f"no answer in {PATIENCE_SECONDS} s"
            return [Check(name, "failed", detail, "run `prnu-eval doctor` on that node itself")]
        except ray.exceptions.RayError as error:
            return [Check(name, "failed", str(error).strip().splitlines()[-1], SAME_RELEASE)]
        return [_versions(found)] if isinstance(found, dict) else list(found)

    with connected(RaySettings(address=address)):
        deadline = time.monotonic() + PATIENCE_SECONDS
        nodes = {n["NodeID"]: n for n in ray.nodes() if n["Alive"]}
        # A head without a CPU or a GPU runs no task, so only its versions matter.
        working = [node for node in nodes if {"CPU", "GPU"} & nodes[node]["Resources"].keys()]
        refs = {node: {"versions": start(versions, node)} for node in nodes}
        for node in working:
            refs[node]["checks"] = start(_examine, node, cache)
        idle = [] if working else [NO_WORKER]
        return {
            f"{nodes[node]['NodeManagerAddress']} ({node[:8]})": [
                check for name, ref in own.items() for check in answer(name, ref)
            ]
            + idle
            for node, own in refs.items()
        }


def _versions(theirs: dict[str, str]) -> Check:
    """Against this machine's. torch's CPU and CUDA builds of one version agree."""
    ours = provenance.versions()

    def essence(name: str, version: str) -> str:
        return version.rpartition(".")[0] if name == "python" else version.partition("+")[0]

    differences = [
        f"{name} is {theirs.get(name, 'absent')}, but {version} here"
        for name, version in ours.items()
        if name != "commit" and essence(name, version) != essence(name, theirs.get(name, ""))
    ]
    if differences:
        return Check("versions", "failed", "; ".join(differences), SAME_RELEASE)
    if absent := [n for n in provenance.LIBRARIES[1:] if theirs[n] == provenance.ABSENT]:
        return Check("versions", "failed", f"{', '.join(absent)}: not installed", REINSTALL)
    shown = ("prnu-eval", "code", "python", "torch", "ray")
    return Check("versions", "ok", ", ".join(f"{name} {theirs[name]}" for name in shown))
