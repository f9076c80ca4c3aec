"""Which camera shot this stabilized video? The names listed here are the public interface.

They are imported on first use, so that importing the package does not import torch.
"""

from __future__ import annotations

import importlib
from typing import Any

_HOMES = {
    "Compute": "compute",
    "Fast": "methods.fast",
    "Fingerprint": "fingerprint",
    "FrameMatch": "methods.base",
    "Geometry": "geometry",
    "Grid": "methods.paper",
    "InputError": "errors",
    "Match": "methods.base",
    "Method": "methods.base",
    "Paper": "methods.paper",
    "Video": "media.video",
    "enroll": "enrollment",
    "identify": "identification",
    "load_fingerprint": "fingerprint_file",
    "ncc": "correlation",
    "pce": "correlation",
    "read_photo": "media.photo",
    "save_fingerprint": "fingerprint_file",
    "wavelet_residual": "wavelet",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
