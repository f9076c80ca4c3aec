"""The versions that say whether two runs, or a run and a case, compute the same scores."""

from __future__ import annotations

from prnu_core.methods.base import Method

# Raise this when fingerprints or decoded frames change. A method has a version of its own.
ALGORITHM_VERSION = 15


def method_version(method: Method) -> str:
    """Return the version of all that computes a method's scores, as run.json records it."""
    return f"{ALGORITHM_VERSION}.{method.version}"
