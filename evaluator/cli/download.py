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
from urllib.parse import urlsplit

from evaluator.console import progress_bar
from evaluator.datasets import floreview
from evaluator.datasets.vision import Vision
from evaluator.stores.csv_table import as_unicode
from evaluator.stores.fetch import RefusedError, fetch
from prnu_core.media.sniffing import VIDEO, kind_of
from prnu_core.runtime.errors import InputError

log = logging.getLogger(__name__)
CONNECTIONS = 4
MOST_FAILURES_IN_A_ROW = 12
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
        print("\n".join(addresses[path] for path in wanted))
        videos = sum(kind_of(b"", path.suffix) == VIDEO for path in wanted)
        log.info("%d videos and %d photos", videos, len(wanted) - videos)
        return 0
    # A file from `wget -i`, which lies in the folder itself, counts too.
    missing = {
        args.folder / path: addresses[path]
        for path in wanted
        if not any(
            f.is_file() and f.stat().st_size for f in (args.folder / path, args.folder / path.name)
        )
    }
    if left := _fetch_all(missing, len(wanted)):
        raise InputError(f"{left} of {len(wanted)} files are missing; run the same command again")
    print(f"All {len(wanted)} files are there. Evaluate them with:")
    root = shlex.quote(f"dataset.root={args.folder}")
    print(f"python -m evaluator.run dataset={args.dataset} {root}")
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


def _fetch_all(missing: dict[Path, str], total: int) -> int:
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
                [pool.submit(fetch, u, p, count, stop) for p, u in missing.items()]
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
            content = path.read_bytes()
        content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (InputError, OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"cannot read the list of addresses ({error}); give a copy with --list"
        ) from error
    addresses = {}
    for url in re.findall(r"https?://[^\s\"']+", as_unicode(content) or content.decode("latin-1")):
        parts = urlsplit(url).path.strip("/").split("/")
        if (parts := place(parts)) and all(re.fullmatch(r"\w[\w.-]*", part) for part in parts):
            addresses[PurePosixPath(*parts)] = url
    return addresses
