"""One case: which of these cameras shot this video or photo?"""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.casework.examination import Examiner
from prnu_core.casework.verdicts import Identification
from prnu_core.methods.fast import Fast
from prnu_core.observation.denoisers import MATCHED, Denoiser
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.errors import InputError, require_number


def identify(
    video: str | os.PathLike[str],
    fingerprints: Mapping[str, Fingerprint],
    *,
    alpha: float = 1e-4,
    effort: str = "thorough",
    skip_first_frame: bool = False,
    device: str | Compute = "cpu",
    threads: int = 1,
    controls: Mapping[str, Fingerprint] | None = None,
    denoiser: Denoiser = MATCHED,
) -> list[Identification]:
    """Rank the cameras, best first. Each is a match if its corrected p-value is below `alpha`.

    The correction is Bonferroni's, so `alpha` bounds the chance of any wrong match for this file.
    Each of a video's shots is tested, and one that matches two sensors matches neither.
    `video` may be a photo. A motion photo's still and video are both tested, which counts twice.
    `controls` are cameras that did not shoot it. They are tested alike, and if one matches, no
    camera does. All fingerprints must have been made with this `denoiser`.

    Given the same `Compute` as its `device`, each call reuses what earlier ones derived from the
    fingerprints.
    """
    require_number("alpha", alpha, above=0, most=1)
    require_number("threads", threads, least=1, whole=True)
    if not isinstance(fingerprints, Mapping) or not isinstance(controls or {}, Mapping):
        raise InputError("fingerprints must be a dict such as {'phone': load_fingerprint(path)}")
    if not fingerprints:
        raise InputError("there is no fingerprint to test the video against")
    method = Fast(effort=effort, skip_first_frame=skip_first_frame, denoiser=denoiser)
    compute = device if isinstance(device, Compute) else Compute(device=str(device))
    examiner = Examiner(method=method, alpha=alpha, compute=compute, threads=threads)
    examination = examiner.examine(Path(video), fingerprints, controls or {})
    if examination.interrupted:
        raise KeyboardInterrupt
    return examination.results
