"""Wording that messages and reports share."""

from __future__ import annotations

import itertools
import unicodedata
from collections.abc import Sequence
from pathlib import PurePath

UNSEEN = ("Cc", "Cf", "Zl", "Zp")  # Unicode's categories of controls, marks and line breaks
JOINERS = "\u200c\u200d"  # which Persian and emoji are spelt with


def so_many(count: int, noun: str) -> str:
    """For a noun with a regular plural.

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
    return "".join(
        ascii(each)[1:-1] if unicodedata.category(each) in UNSEEN and each not in JOINERS else each
        for each in printable(str(text))
    )


def with_folder(path: PurePath, message: str) -> str:
    """Put the file's folder in front of a `message` that begins with the file's name.

    >>> with_folder(PurePath("IMG_1.JPG"), "IMG_1.JPG: is empty")
    'IMG_1.JPG: is empty'
    """
    return f"{path}{message.removeprefix(path.name)}" if message.startswith(path.name) else message


def names_of(paths: Sequence[PurePath]) -> list[str]:
    """Return the files' names, each with as many of its folders as tell it from the others'.

    >>> names_of([PurePath("a/b/1.jpg"), PurePath("a/b/2.jpg")])
    ['1.jpg', '2.jpg']
    """
    levels = zip(*(path.parent.parts for path in paths), strict=False)
    shared = sum(1 for _ in itertools.takewhile(lambda folders: len(set(folders)) == 1, levels))
    return [str(PurePath(*path.parts[shared:])) for path in paths]
