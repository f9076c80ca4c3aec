"""Whether a GPU can be used, and what its errors mean."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from functools import cache

from prnu_core.runtime.errors import InputError

# CUDA's libraries report a failed allocation in their own words, some as an internal error.
OUT_OF_MEMORY = re.compile(
    r"out of memory|cudaErrorMemoryAllocation|_ALLOC_FAILED|CUFFT_INTERNAL_ERROR"
    r"|CUSOLVER_STATUS_INTERNAL_ERROR|CUBLAS_STATUS_NOT_INITIALIZED"
    r"|_ALLOCATION_FAILED|CUDNN_STATUS_INTERNAL_ERROR|CUDNN_STATUS_NOT_INITIALIZED"
)
LIBRARY_BYTES = 2**31  # more than the libraries need to start
FATAL = re.compile(r"CUDA (driver )?error|Error \[CUDA\]|CUFFT_EXEC_FAILED|_EXECUTION_FAILED")


def is_out_of_memory(error: BaseException) -> bool:
    import torch

    said = isinstance(error, RuntimeError) and OUT_OF_MEMORY.search(str(error))
    return bool(said) or isinstance(error, torch.OutOfMemoryError)


def is_fatal(error: BaseException) -> bool:
    """Return whether the process has lost its CUDA context, so that later calls would fail too."""
    of_cuda = type(error).__name__ == "AcceleratorError" or FATAL.search(str(error))
    return isinstance(error, RuntimeError) and bool(of_cuda) and not is_out_of_memory(error)


def why_unusable(device: str) -> str:
    """Return why no kernel can run on this CUDA device, or "" if one can.

    That also starts the libraries that we use. A GPU that was full is tried again next time.
    """
    try:
        return _why_unfit(device)
    except MemoryError:
        return "its memory is full; nvidia-smi lists the programs that hold it"


@cache
def _why_unfit(device: str) -> str:
    """Return why no kernel can run on this CUDA device, or "" if one can.

    Raises `MemoryError` if the GPU is too full to tell, so that no answer is cached.
    """
    import torch

    if not torch.version.cuda and not torch.version.hip:
        apple = "; Apple's GPUs are not supported" if torch.backends.mps.is_available() else ""
        return f"torch {torch.__version__} was built without CUDA{apple}"
    with warnings.catch_warnings(record=True) as said:  # torch gives its reasons as warnings
        warnings.simplefilter("always")
        try:
            if torch.cuda.is_available():
                try_each_library(device)
                return ""
            torch.cuda.init()
            cause = "CUDA finds no device"
        except (RuntimeError, AssertionError) as error:
            # A library that is broken fails in the same words as one that lacks memory.
            if is_out_of_memory(error) and not _has_free_memory(device):
                raise MemoryError from error
            cause = str(error).strip().partition("\n")[0]
    return " ".join("; ".join([cause, *(str(warning.message) for warning in said[:1])]).split())


def try_each_library(device: str) -> None:
    """Call each of CUDA's libraries that a search needs. Any of them may be missing or unfit."""
    import torch
    import torch.nn.functional as F

    square = torch.eye(8, device=device)
    square = torch.linalg.cholesky_ex(square @ square).L  # cuBLAS and cuSOLVER
    spectrum = torch.fft.rfft2(square).abs()  # cuFFT, and a kernel that NVRTC compiles at first use
    image = spectrum[None, None]
    image = F.conv2d(image, image[..., :3, :3])  # cuDNN, as is the next
    F.grid_sample(image, image.new_zeros(1, 2, 2, 2), align_corners=True).cpu()


def _has_free_memory(device: str) -> bool:
    import torch

    try:
        return torch.cuda.mem_get_info(device)[0] > LIBRARY_BYTES
    except (RuntimeError, AssertionError):
        return False


def checked_device(name: str) -> str:
    """Return `name` if work can run on that device, and otherwise raise `InputError`."""
    if not re.fullmatch(r"cpu|cuda(:\d+)?", name):
        raise InputError(f"device is {name!r}, but must be cpu, cuda, or such as cuda:1")
    if name != "cpu" and (cause := why_unusable(name)):
        raise InputError(f"device {name} cannot be used: {cause}")
    return name


def synchronizer(device: str) -> Callable[[], None] | None:
    """Return a function that waits for the GPU's queued work, or None for a CPU.

    Without that wait, a stage's time means nothing.
    """
    import torch

    return (lambda: torch.cuda.synchronize(device)) if device.startswith("cuda") else None
