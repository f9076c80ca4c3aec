"""The error for input that cannot be used, and the checks behind every setting."""

from __future__ import annotations

import errno
import math
import re
from collections.abc import Collection

# How torch, its FFT library, OpenCV and Python's threads report an allocation that failed.
NO_MEMORY = re.compile(
    r"can't allocate memory|[Nn]ot enough memory|Insufficient memory|bad_alloc"
    r"|can't start new thread"
)
LACK_OF_MEMORY = (
    "there is not enough memory for it; docs/inputs.md says how much a photo of each size needs"
)


class InputError(ValueError):
    """A file or value cannot be used. The message is one line that names it and the cause."""


def lacks_memory(error: BaseException) -> bool:
    """Return whether the machine ran out of memory, which is no fault of the file being read."""
    if isinstance(error, OSError):
        return error.errno == errno.ENOMEM
    said = not isinstance(error, InputError) and NO_MEMORY.search(str(error))
    return isinstance(error, MemoryError) or bool(said)


def reason_for(error: Exception, subject: str) -> str:
    """Return one line on why the `subject` failed. An unforeseen error keeps its type."""
    if isinstance(error, InputError):
        return str(error)
    if lacks_memory(error):
        return f"{subject}: {LACK_OF_MEMORY}"
    return f"{subject}: {type(error).__name__}: {' '.join(str(error).split())}"


def is_read_failure(error: BaseException | None) -> bool:
    """Return whether the system failed to deliver a file, as opposed to its content being bad.

    Such a failure may be temporary.
    """
    while error is not None:
        # Decoders raise `OSError`s of their own, and a damaged file can ask for an impossible seek.
        builtin = type(error).__module__ == "builtins"
        if builtin and isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            return True
        error = error.__cause__
    return False


def require_number(
    name: str,
    value: object,
    *,
    least: float | None = None,
    above: float | None = None,
    most: float | None = None,
    whole: bool = False,
) -> None:
    """Raise unless `value` is a finite number within the bounds."""
    if (
        isinstance(value, int | float)
        and not isinstance(value, bool)
        and (isinstance(value, int) or (not whole and math.isfinite(value)))
        and (least is None or value >= least)
        and (above is None or value > above)
        and (most is None or value <= most)
    ):
        return
    bounds = {"at least": least, "above": above, "at most": most}
    allowed = " and ".join(f"{word} {n:g}" for word, n in bounds.items() if n is not None)
    wanted = ", ".join(filter(None, ["a whole number" if whole else "a number", allowed]))
    raise InputError(f"{name} is {value!r}, but must be {wanted}")


def require_choice(name: str, value: object, allowed: Collection[object]) -> None:
    """Raise unless `value` is one of `allowed`."""
    if not any(value == choice and type(value) is type(choice) for choice in allowed):
        choices = ", ".join(str(choice).lower() for choice in allowed)
        raise InputError(f"{name} is {value!r}, but must be one of: {choices}")


def require_flag(name: str, value: object) -> None:
    require_choice(name, value, (True, False))
