"""The photos and videos among the paths that a user gave, and what else was there."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path, PurePath

from prnu_core.media.sniffing import PHOTO, RAW, VIDEO, kind_of_file
from prnu_core.runtime.files import Paths, each_path, paths_of, walk

IS_RAW = "is a raw file, which holds only a preview of the photo; use the camera's JPEG or HEIC"
IS_HIDDEN = "is a hidden file; name it, or rename it, to have it used"
IS_NEITHER = "is not a photo or video of a kind that can be read"


@dataclass
class Sorted:
    """`others` says why each file in a folder is of no use."""

    photos: list[Path] = field(default_factory=list)
    videos: list[Path] = field(default_factory=list)
    others: dict[Path, str] = field(default_factory=dict)


def sort_files(given: Paths) -> Sorted:
    """By content. A file that was named counts as a photo unless it is a video, whatever it is."""
    found, named = Sorted(), set(paths := each_path(given))
    for path in paths_of(paths):
        if (kind := kind_of_file(path)) == VIDEO:
            found.videos.append(path)
        elif kind == PHOTO or path in named:
            found.photos.append(path)
        else:
            found.others[path] = f"{path.name}: {IS_RAW if kind == RAW else IS_NEITHER}"
    for folder in filter(Path.is_dir, paths):
        for path in map(Path, sorted(walk(str(folder)))):
            if is_hidden_by_name(path) and path not in named and kind_of_file(path):
                found.others[path] = f"{path.name}: {IS_HIDDEN}"
    return found


def is_hidden_by_name(path: PurePath) -> bool:
    """Android hides deleted and unfinished recordings so. `._` marks a Mac's metadata instead."""
    return path.name.startswith(".") and not path.name.startswith("._")
