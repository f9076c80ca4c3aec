"""The photos and videos among the paths that a user gave, and what else was there."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path

from prnu_core.media import sniffing
from prnu_core.runtime.listing import Paths, each_path, is_litter, list_paths

IS_HIDDEN = "is a hidden file; name it, or rename it, to have it used"
IS_HIDDEN_FOLDER = "is a hidden or system folder with photos or videos; name it to have them used"


@dataclass
class Sorted:
    """The given files, sorted into photos, videos and others.

    `others` says why each other file in a folder, or each hidden folder, is not used.
    """

    photos: list[Path] = field(default_factory=list)
    videos: list[Path] = field(default_factory=list)
    others: dict[Path, str] = field(default_factory=dict)


def sort_files(given: Paths) -> Sorted:
    """Sort files into photos, videos and others by their content.

    A file that was named directly counts as a photo unless it is a video, so that the photo reader
    says why it cannot be used.
    """
    found, named = Sorted(), set(paths := each_path(given))
    files, hidden = list_paths(paths)
    for path in files:
        head = sniffing.head_of(path)
        if (kind := sniffing.kind_of(head, path.suffix)) == sniffing.VIDEO:
            found.videos.append(path)
        elif kind == sniffing.PHOTO or path in named:
            found.photos.append(path)
        else:
            cause = sniffing.why_not_read(head, path.suffix) or sniffing.IS_NEITHER
            found.others[path] = f"{path.name}: {cause}"
    for path in hidden:
        if path.is_dir() and _holds_pictures(path):
            found.others[path] = f"{path.name}: {IS_HIDDEN_FOLDER}"
        elif path.is_file() and sniffing.kind_of_file(path):
            found.others[path] = f"{path.name}: {IS_HIDDEN}"
    return found


def _holds_pictures(folder: Path) -> bool:
    below = (Path(inside, name) for inside, _, names in os.walk(folder) for name in names)
    return any(sniffing.kind_of_file(path) for path in below if not is_litter(path.name))
