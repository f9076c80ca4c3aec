"""`prnu-eval download`."""

from __future__ import annotations

import gzip
import logging
import re
import shlex
import tempfile
import threading
import zlib
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path, PurePosixPath
from urllib.parse import urlsplit

from evaluator.console import progress_bar
from evaluator.datasets.vision import Vision
from evaluator.stores.csv_table import as_unicode
from evaluator.stores.fetch import RefusedError, fetch
from prnu_core.runtime.errors import InputError

log = logging.getLogger(__name__)
CONNECTIONS = 4
MOST_FAILURES_IN_A_ROW = 12


def run(args: Namespace) -> int:
    addresses = _addresses(args.list)
    dataset = Vision(
        root=str(args.folder), videos=args.videos, versions=args.versions, flats=args.flats
    )
    videos, flats = dataset.choose(addresses)
    wanted = [*(path for paths in flats.values() for path in paths), *videos]
    if unlisted := [path for path in wanted if path not in addresses]:
        raise InputError(f"{args.list}: has no address for {unlisted[0]}")
    if not wanted:
        raise InputError(f"{args.list}: lists none of VISION's files")
    if args.dry_run:
        print("\n".join(addresses[path] for path in wanted))
        log.info("%d videos and %d photos", len(videos), len(wanted) - len(videos))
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
    print(f"python -m evaluator.run dataset=vision {shlex.quote(f'dataset.root={args.folder}')}")
    return 0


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


def _addresses(source: str) -> dict[PurePosixPath, str]:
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
        parts = urlsplit(url).path.strip("/").split("/")[-4:]
        if all(re.fullmatch(r"\w[\w.-]*", part) for part in parts):
            addresses[PurePosixPath(*parts)] = url
    return addresses
