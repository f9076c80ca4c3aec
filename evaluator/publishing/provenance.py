"""What a result came from: versions of the code and its libraries, and the machine."""

from __future__ import annotations

import hashlib
import os
import platform
import subprocess
from functools import cache
from importlib import metadata
from pathlib import Path

import evaluator
import prnu_core
from prnu_core.runtime.compute import processor_model

ABSENT = "not installed"
LIBRARIES = ("prnu-eval", "torch", "kornia", "av", "numpy", "numba", "ray", "mlflow", "hydra-core")


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "code": _code_digest()}
    for name in LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = ABSENT
    return found | ({"commit": commit} if (commit := _commit()) else {})


def processor() -> str:
    return f"{processor_model()}, {os.cpu_count()} CPUs, {platform.system()}"


def _code_digest() -> str:
    """Tells apart any two states of the source, committed or not."""
    digest = hashlib.sha256()
    for package in (prnu_core.__file__, evaluator.__file__):
        for file in sorted(Path(package).parent.rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()[:12]


def _commit() -> str:
    checkout = Path(evaluator.__file__).resolve().parents[1]
    if not (checkout / ".git").exists():
        return ""
    try:
        command = ["git", "-C", str(checkout), "describe", "--always", "--dirty", "--abbrev=12"]
        return subprocess.run(command, capture_output=True, text=True, timeout=10).stdout.strip()
    except (OSError, subprocess.TimeoutExpired):
        return ""
