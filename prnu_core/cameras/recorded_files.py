"""Which files a stored fingerprint says that it was made from. This needs no torch."""

from __future__ import annotations

import json
from pathlib import Path

from prnu_core.cameras.array_files import read_arrays
from prnu_core.runtime.errors import is_read_failure, lacks_memory


def recorded_files(fingerprint: Path) -> dict[str, str]:
    """Return "reference" or "calibration" by each such file's SHA-256.

    That is empty for a file that is no fingerprint of ours, which `load_fingerprint` explains.
    """
    try:
        arrays = read_arrays(fingerprint)
        origin = json.loads(str(arrays.get("origin", "")) or '{"photos": [], "videos": []}')
        roles = dict.fromkeys(map(str, arrays.get("known_videos", ())), "calibration")
        return roles | {digest: "reference" for _, digest in origin["photos"] + origin["videos"]}
    except Exception as error:
        if is_read_failure(error) or lacks_memory(error):
            raise
        return {}
