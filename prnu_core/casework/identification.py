"""One case: which of these cameras shot this video or photo?"""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.casework.examination import Examiner, Identification
from prnu_core.methods.fast import Fast
from prnu_core.runtime.errors import InputError, require_number


def identify(
    video: str | os.PathLike[str],
    fingerprints: Mapping[str, Fingerprint],
    *,
    alpha: float = 1e-4,
    effort: str = "thorough",
    skip_first_frame: bool = False,
    device: str = "cpu",
    threads: int = 1,
    controls: Mapping[str, Fingerprint] | None = None,
) -> list[Identification]:
    """Rank the cameras, best first. Each is a match if its corrected p-value is below `alpha`.

    The correction is Bonferroni's, so `alpha` bounds the chance of any wrong match for this file.
    `video` may be a photo. A motion photo's still and video are both tested, which counts twice.
    `controls` are cameras that did not shoot it. They are tested alike, and if one matches, no
    camera does.
    """
    require_number("alpha", alpha, above=0, most=1)
    require_number("threads", threads, least=1, whole=True)
    if not isinstance(fingerprints, Mapping) or not isinstance(controls or {}, Mapping):
        raise InputError("fingerprints must be a dict such as {'phone': load_fingerprint(path)}")
    if not fingerprints:
        raise InputError("there is no fingerprint to test the video against")
    method = Fast(effort=effort, skip_first_frame=skip_first_frame)
    examiner = Examiner(method=method, alpha=alpha, device=str(device), threads=threads)
    examination = examiner.examine(Path(video), fingerprints, controls or {})
    if examination.interrupted:
        raise KeyboardInterrupt
    return examination.results
