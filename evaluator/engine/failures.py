"""What an error in a task means: for the user, and for the worker's process."""

from __future__ import annotations

from evaluator.stores.credentials import redact
from prnu_core.runtime import errors, gpus
from prnu_core.runtime.words import printable


def reason_for(error: Exception, subject: str) -> str:
    """Return one line for the user, without credentials."""
    return printable(redact(errors.reason_for(error, subject)))


def spoils_the_worker(error: BaseException) -> bool:
    """Return whether the CUDA context is lost, or memory is short even after halving."""
    return gpus.is_fatal(error) or gpus.is_out_of_memory(error)
