"""The denoiser that `--denoiser` names."""

from __future__ import annotations

import sys
from pathlib import Path

from prnu_core.observation.denoisers import MATCHED, WAVELET, Denoiser, record_of
from prnu_core.runtime.errors import InputError, reason_for

BUILT_IN = {"matched": MATCHED, "wavelet": WAVELET}


def denoiser_named(name: str | None) -> Denoiser:
    """Return the default or another built-in denoiser, or the one that a config file describes."""
    if name is None:
        return MATCHED
    if name in BUILT_IN:
        return BUILT_IN[name]
    if not (path := Path(name).resolve()).is_file():
        raise InputError(f"--denoiser is {name!r}, but must be matched, wavelet or a YAML file")
    from hydra.utils import instantiate
    from omegaconf import OmegaConf

    # As with --config-dir, its module lies beside the folder method/, or else beside the file.
    is_in_group = path.parent.parts[-2:] == ("method", "denoiser")
    sys.path.append(str(path.parents[2 if is_in_group else 0]))
    try:
        denoiser: Denoiser = instantiate(OmegaConf.load(path), _convert_="all")
        record_of(denoiser)
    except Exception as error:
        raise InputError(f"--denoiser: {reason_for(error, path.name)}") from error
    return denoiser
