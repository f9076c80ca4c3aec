"""`prnu-eval download`."""

from __future__ import annotations

import gzip
import itertools
import logging
import re
import shlex
import tempfile
import threading
import zlib
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path, PurePosixPath
from urllib.parse import unquote, urlsplit

from evaluator.console import progress_bar
from evaluator.datasets import floreview
from evaluator.datasets.vision import Vision
from evaluator.stores.csv_table import MOST_BYTES, encoding_of
from evaluator.stores.fetch import RefusedError, fetch, size_at
from prnu_core.media.sniffing import VIDEO, kind_of
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.files import keep_earlier
from prnu_core.runtime.listing import DOWNLOAD_RECORD
from prnu_core.runtime.words import visible

log = logging.getLogger(__name__)
CONNECTIONS = 4
MOST_FAILURES_IN_A_ROW = 12
SAFE_NAME = re.compile(r"\w[\w .+()&,=~-]*")  # on any system, and inside its folder
NAMES = {"vision": "VISION", "floreview": "FloreView"}
LISTS = {
    "vision": "https://lesc.dinfo.unifi.it/VISION/VISION_files.txt",
    "floreview": "https://lesc.dinfo.unifi.it/FloreView/FloreView_Dataset.txt",
}
FLOREVIEW_SIZE = (
    "FloreView takes up to about 126 GB. Ctrl-C stops the download, and running it again resumes."
)


def run(args: Namespace) -> int:
    source = args.list or LISTS[args.dataset]
    if args.dataset == "floreview":
        if args.videos or args.versions != ["native"]:
            raise InputError("--videos and --versions are for VISION alone")
        log.warning("%s", FLOREVIEW_SIZE)
        addresses = _addresses(source, _place_in_floreview)
        wanted = floreview.choose(addresses, args.flats)
    else:
        addresses = _addresses(source, _place_in_vision)
        wanted = _of_vision(addresses, args)
    if unlisted := [path for path in wanted if path not in addresses]:
        raise InputError(f"{source}: has no address for {unlisted[0]}")
    if not wanted:
        raise InputError(f"{source}: lists none of {NAMES[args.dataset]}'s files")
    if args.dry_run:
        print("\n".join(visible(addresses[path]) for path in wanted))
        videos = sum(kind_of(b"", path.suffix) == VIDEO for path in wanted)
        log.info("%d videos and %d photos", videos, len(wanted) - videos)
        return 0
    whole = _Record(args.folder)
    missing = {path: addresses[path] for path in wanted if not whole.has(path)}
    if left := _fetch_all(missing, len(wanted), whole):
        raise InputError(f"{left} of {len(wanted)} files are missing; run the same command again")
    print(f"All {len(wanted)} files are there. Evaluate them with:")
    root = shlex.quote(f"dataset.root={args.folder}")
    print(visible(f"python -m evaluator.run dataset={args.dataset} {root}"))
    return 0


def _of_vision(addresses: dict[PurePosixPath, str], args: Namespace) -> list[PurePosixPath]:
    dataset = Vision(
        root=str(args.folder), videos=args.videos, versions=args.versions, flats=args.flats
    )
    videos, flats = dataset.choose(addresses)
    return [*(path for paths in flats.values() for path in paths), *videos]


def _place_in_vision(parts: list[str]) -> list[str]:
    return parts[-4:]


def _place_in_floreview(parts: list[str]) -> list[str]:
    """From the device's folder on."""
    return list(itertools.dropwhile(lambda part: not floreview.DEVICE.fullmatch(part), parts))


class _Record:
    """The files in a folder that are known to be whole. Another program's may have been cut off."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._file = folder, folder / DOWNLOAD_RECORD
        self._lines = set(self._file.read_bytes().splitlines() if self._file.exists() else ())

    def present(self, path: PurePosixPath) -> list[Path]:
        """Return the file in its place, and in the folder itself, where `wget -i` leaves it."""
        places = dict.fromkeys((self.folder / path, self.folder / path.name))
        return [file for file in places if file.is_file()]

    def has(self, path: PurePosixPath) -> bool:
        files = self.present(path)
        return bool(files) and all(self._line(file) in self._lines for file in files)

    def add(self, file: Path) -> None:
        with self._file.open("ab") as record:
            record.write(self._line(file) + b"\n")

    def _line(self, file: Path) -> bytes:
        return f"{file.stat().st_size} {file.relative_to(self.folder).as_posix()}".encode()


def _complete(
    url: str,
    path: PurePosixPath,
    whole: _Record,
    progress: Callable[[int], object],
    stop: threading.Event,
) -> None:
    """Fetch a file, unless it is there with the server's size. Any other is kept aside."""
    size = size_at(url, stop) if whole.present(path) else None
    for file in whole.present(path):
        if file.stat().st_size != size:
            keep_earlier(file)
    if not whole.present(path):
        fetch(url, whole.folder / path, progress, stop)
    for file in whole.present(path):
        whole.add(file)


def _fetch_all(missing: dict[PurePosixPath, str], total: int, whole: _Record) -> int:
    """Returns how many are still missing."""
    stop, left, failures, received = threading.Event(), len(missing), 0, 0
    with progress_bar(total, total - left, "file") as bar:

        def count(size: int) -> None:
            nonlocal received
            received += size
            bar.set_postfix_str(f"{received / 1e6:.0f} MB", refresh=False)
            bar.update(0)

        pool = ThreadPoolExecutor(CONNECTIONS)
        try:
            for done in as_completed(
                [pool.submit(_complete, u, p, whole, count, stop) for p, u in missing.items()]
            ):
                try:
                    done.result()
                except InputError as error:
                    log.warning("%s", error)
                    failures += not isinstance(error, RefusedError)
                    if failures >= MOST_FAILURES_IN_A_ROW:
                        break
                else:
                    left, failures = left - 1, 0
                    bar.update()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
    return left


def _addresses(source: str, place: Callable[[list[str]], list[str]]) -> dict[PurePosixPath, str]:
    """Each address by its place in the dataset, which cannot lead out of the target folder."""
    try:
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(source)
            if source.startswith(("http://", "https://")):
                fetch(source, path := Path(scratch) / "list", int, threading.Event())
            with path.open("rb") as file:
                is_packed = file.peek(2).startswith(b"\x1f\x8b")
                content = (gzip.GzipFile(fileobj=file) if is_packed else file).read(MOST_BYTES + 1)
    except (InputError, OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"cannot read the list of addresses ({error}); give a copy with --list"
        ) from error
    if len(content) > MOST_BYTES:
        raise InputError(f"{source}: the list is over the limit of {MOST_BYTES / 1e6:g} MB")
    addresses = {}
    for url in re.findall(r"https?://[^\s\"']+", content.decode(encoding_of(content), "replace")):
        parts = [unquote(part) for part in urlsplit(url).path.strip("/").split("/")]
        if (parts := place(parts)) and all(map(SAFE_NAME.fullmatch, parts)):
            addresses[PurePosixPath(*parts)] = url
    return addresses
