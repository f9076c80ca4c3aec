"""The source of a user's own method or denoiser, which workers lack and the cache must notice."""

from __future__ import annotations

import sys
from pathlib import Path
from types import ModuleType

from prnu_core.methods.base import Method

OURS = ("prnu_core", "evaluator")


def own_modules(method: Method) -> list[ModuleType]:
    """Return the modules of the method and of its denoiser, where those are the user's."""
    return list(dict.fromkeys([*modules_of(method), *modules_of(method.reference_denoiser())]))


def modules_of(instance: object) -> list[ModuleType]:
    """Return the module of its class, and those that were imported from beside that."""
    name = type(instance).__module__
    file = getattr(sys.modules[name], "__file__", None)
    if name.partition(".")[0] in OURS or not file:
        return []
    top = Path(file).parents[name.count(".")]
    if top.name.endswith("-packages"):  # installed, so only its own package is the user's
        top = top / name.partition(".")[0]
    return [
        module
        for other, module in sorted(sys.modules.items())
        if (path := vars(module).get("__file__") if isinstance(module, ModuleType) else None)
        and other.partition(".")[0] not in (*OURS, "__main__")
        and (other == name or _belongs(Path(path), top))
    ]


def _belongs(path: Path, top: Path) -> bool:
    if path.suffix != ".py" or not path.is_relative_to(top):
        return False
    # A virtual environment or a whole Python may lie in the same folder.
    return not any(part.lower() in ("lib", "lib64") for part in path.relative_to(top).parts)
