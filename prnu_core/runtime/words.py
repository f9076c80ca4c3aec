"""Wording that messages and reports share."""

from __future__ import annotations

import itertools
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import TypeVar

P = TypeVar("P", bound=PurePath)
UNSEEN = ("Cc", "Cf", "Zl", "Zp")  # Unicode's categories of controls, marks and line breaks
JOINERS = "\u200c\u200d"  # which Persian and emoji are spelt with


def so_many(count: int, noun: str) -> str:
    """Return the count with its noun, which must have a regular plural.

    >>> so_many(1, "frame"), so_many(1200, "frame")
    ('1 frame', '1,200 frames')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """Return `text` with the bytes of a file name that are not UTF-8 written as escapes."""
    return text.encode(errors="surrogateescape").decode(errors="backslashreplace")


def visible(text: object) -> str:
    r"""Return one line in which nothing can steer a terminal, or hide or reorder a file's name.

    Control characters, line breaks and direction marks are written as escapes.

    >>> print(visible("a\x1b[2J\u202egpj.exe"))
    a\x1b[2J\u202egpj.exe
    """
    if (text := printable(str(text))).isprintable():
        return text
    return "".join(
        ascii(each)[1:-1] if unicodedata.category(each) in UNSEEN and each not in JOINERS else each
        for each in text
    )


def names_of(paths: Iterable[P]) -> dict[P, str]:
    """Return each file's name, with the folders that it does not share with all the others.

    >>> from pathlib import PurePosixPath
    >>> list(names_of([PurePosixPath("case/a/1.jpg"), PurePosixPath("case/b/1.jpg")]).values())
    ['a/1.jpg', 'b/1.jpg']
    """
    paths = list(paths)
    levels = zip(*(path.parent.parts for path in paths), strict=False)
    shared = sum(1 for _ in itertools.takewhile(lambda folders: len(set(folders)) == 1, levels))
    return {path: str(type(path)(*path.parts[shared:])) for path in paths}


def with_folders(reasons: Mapping[P, object], among: Iterable[P]) -> dict[P, str]:
    """Replace the file's name, with which each reason begins, by its `names_of` among all files.

    Every phone has an IMG_0001.JPG, so the name alone would not say which file is meant.
    """
    names = names_of([*reasons, *among])
    return {path: renamed(why, path, names[path]) for path, why in reasons.items()}


def renamed(reason: object, path: PurePath, name: str) -> str:
    """Return a reason that begins with a file's own name, with `name` in its place."""
    return str(reason).replace(path.name, name, 1)


def spans_of(ranges: Iterable[range]) -> str:
    """Return ranges of numbers in words, such as "0 to 9, 12, 20 to 29"."""
    return ", ".join(f"{each[0]} to {each[-1]}" if each[1:] else str(each[0]) for each in ranges)
