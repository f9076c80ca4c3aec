"""Which of a dataset's files are photos and videos, and why each other one is passed over."""

from __future__ import annotations

import contextlib
import logging
from collections import defaultdict
from pathlib import Path

from evaluator.stores.csv_table import comparable
from evaluator.stores.locations import Location
from prnu_core.media import sniffing
from prnu_core.runtime.listing import Listing
from prnu_core.runtime.words import printable

log = logging.getLogger(__name__)
MOST_NAMED = 20  # on the terminal, for each reason
GEOMETRY_FILE = "geometry.csv"
FILE_NAME = "passed_over.json"
NOT_IN_PROTOCOL = "is not in the protocol"
HIDDEN = "is a hidden file or folder; rename it to have it used"
UNPLACED = "does not fit this dataset's folders and names"


class FileFilter:
    """Every file of the `listing` is passed over, for the reason `why`, until it is taken."""

    def __init__(
        self, root: Location, listing: Listing, *, dry_run: bool, why: str = UNPLACED
    ) -> None:
        self.root, self.dry_run = root, dry_run
        own = (file for file in listing.files if comparable(str(file)) != GEOMETRY_FILE)
        self._reasons = {root / str(file): why for file in own if file.parts[0] != "truth"}
        self._reasons |= {root / str(entry): HIDDEN for entry in listing.hidden}

    def take(self, file: Location, *kinds: str) -> bool:
        """Take the file, unless `kinds` are given and it is of none of them."""
        head, kind = b"", sniffing.kind_of(b"", file.suffix)
        if kinds and kind not in kinds and not self.dry_run:
            kind = sniffing.kind_of(head := _head(file), file.suffix)
        if not kinds or kind in kinds:
            self._reasons.pop(file, None)
            return True
        if cause := sniffing.why_not_read(head, file.suffix):
            self.leave(file, cause)
        elif kind:
            self.leave(file, f"is a {kind}, where a {kinds[0]} belongs")
        elif self.dry_run:
            self.leave(file, "has no known extension, and a dry run opens no file")
        else:
            self.leave(file, sniffing.IS_NEITHER)
        return False

    def leave(self, file: Location, reason: str) -> None:
        self._reasons[file] = reason

    def passed_over(self) -> dict[str, list[str]]:
        """The names by reason. Those that a user would not expect are also shown."""
        names = defaultdict(list)
        for file, reason in self._reasons.items():
            names[reason].append(printable(file.path.removeprefix(f"{self.root.path}/")))
        for reason, own in names.items():
            named = own[: 0 if reason == NOT_IN_PROTOCOL else MOST_NAMED]
            for name in named:
                log.warning("Passed over %s, which %s", name, reason)
            if more := len(own) - len(named):
                count = f"{more} more" if named else more
                log.info("%s names %s file(s), each of which %s", FILE_NAME, count, reason)
        return dict(names)


def _head(file: Location) -> bytes:
    if not file.uri:
        return sniffing.head_of(Path(file.path))
    with contextlib.suppress(OSError), file.open_remote() as stream:
        return bytes(stream.read(sniffing.HEAD_BYTES))
    return b""
