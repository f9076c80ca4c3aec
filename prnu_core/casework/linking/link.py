"""Grouping photos and videos by camera, with no camera at hand."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from prnu_core.casework.linking.at_rest import AtRest
from prnu_core.casework.linking.pairwise import Pairwise
from prnu_core.casework.linking.reading import FilteredFile, read
from prnu_core.casework.linking.result import (
    AT_REST,
    SEARCHED,
    Correction,
    FileFacts,
    Linking,
    Tests,
)
from prnu_core.casework.linking.searching import Searching
from prnu_core.casework.linking.store import Store, StoreError, folder_in, open_store
from prnu_core.media.folders import sort_files
from prnu_core.runtime import gpus
from prnu_core.runtime.compute import Compute, finishing_on_cpu, on_cpu
from prnu_core.runtime.errors import InputError, reason_for, require_number
from prnu_core.runtime.listing import Paths, each_path
from prnu_core.runtime.progress import counted
from prnu_core.runtime.threads import in_order
from prnu_core.runtime.words import with_folders

# The time grows with the square of both. Two photos take a millisecond, and two videos seconds.
MOST_FILES, MOST_VIDEOS = 1000, 200
SEARCHED_SHARE = 0.2  # of alpha. A search that finds a link seldom does so by a narrow margin.
TOO_MANY = (
    "{:,} {} were given, and link takes at most {:,}. Split them by camera model or by size, and "
    "link each part; then save the groups as fingerprints, and identify the other files with those"
)


def link(
    files: Paths,
    *,
    alpha: float = 1e-4,
    device: str = "cpu",
    threads: int = 1,
    cache_dir: str | os.PathLike[str] | None = None,
) -> Linking:
    """Group photos and videos, or those in folders, by the sensor pattern that they share.

    `alpha` bounds the chance of any wrong link in the whole set. A file that cannot be read is
    named in the result, and the others go on. With a `cache_dir`, the same call resumes a job that
    was interrupted; its folder `link` then holds small copies of the pictures, which only their
    owner can read. `threads` change no result.
    """
    require_number("alpha", alpha, above=0, most=1)
    require_number("threads", threads, least=1, most=1024, whole=True)
    found = sort_files(given := each_path(files))
    paths = sorted(found.photos + found.videos)
    if len(paths) > MOST_FILES:
        raise InputError(TOO_MANY.format(len(paths), "files", MOST_FILES))
    if len(found.videos) > MOST_VIDEOS:
        raise InputError(TOO_MANY.format(len(found.videos), "videos", MOST_VIDEOS))
    others = found.others
    if cache_dir:  # the cache may lie among the files
        own = folder_in(cache_dir)
        others = {p: why for p, why in others.items() if not p.resolve().is_relative_to(own)}
    with open_store(cache_dir) as store:

        def run(compute: Compute) -> Linking:
            at_once = threads if on_cpu(compute.device) else 1
            filtered, unreadable = _read_all(paths, store, compute.device, at_once)
            unreadable = with_folders(unreadable | others, paths)
            if not filtered:
                empty = f"{given[0]} holds none" if given else "none was given"
                cause = next(iter(unreadable.values()), empty)
                raise InputError(f"no photo or video can be used: {cause}")
            return _linked(filtered, unreadable, alpha, compute, at_once)

        return finishing_on_cpu(run, Compute(device=str(device)))


def _read_all(
    paths: Sequence[Path], store: Store, device: str, threads: int
) -> tuple[list[FilteredFile], dict[Path, str]]:
    """Return the filtered files, and for each file that cannot be read the reason why."""

    def attempt(path: Path) -> FilteredFile | str:
        try:
            return read(path, store, device)
        except Exception as error:  # one bad file never ends the job
            if (
                isinstance(error, StoreError)
                or gpus.is_fatal(error)
                or gpus.is_out_of_memory(error)
            ):
                raise
            return reason_for(error, path.name)

    results = dict(zip(paths, in_order(attempt, counted(paths, "file"), threads), strict=True))
    unreadable = {path: why for path, why in results.items() if isinstance(why, str)}
    return [each for each in results.values() if not isinstance(each, str)], unreadable


def _corrections(files: Sequence[FilteredFile], alpha: float) -> tuple[Correction, Correction]:
    """Return the corrections for the tests at rest and for the searches.

    docs/link.md derives the counts.
    """
    count, videos = len(files), sum(file.is_video for file in files)
    return (
        Correction(AT_REST, (count - 1) ** 2, 1 - SEARCHED_SHARE if videos else 1.0, alpha),
        Correction(SEARCHED, videos * (count + videos), SEARCHED_SHARE, alpha),
    )


def _linked(
    files: list[FilteredFile],
    unreadable: dict[Path, str],
    alpha: float,
    compute: Compute,
    threads: int,
) -> Linking:
    corrections = _corrections(files, alpha)
    pairwise = Pairwise.of(files, compute.device, threads)
    at_rest = AtRest(files, pairwise, corrections[0], compute.device)
    at_rest.join_pairs(threads)
    at_rest.join_groups()
    searching = Searching(files, pairwise, at_rest.groups, corrections[1], compute, threads)
    searching.join_to_resting_groups()
    searching.join_to_each_other()

    paths, further = [file.path for file in files], at_rest.of_groups + searching.tests
    earlier_copies = np.tril(pairwise.copies, -1)
    groups = sorted(searching.groups.all(), key=len, reverse=True)
    return Linking(
        groups=[[paths[n] for n in group] for group in groups],
        pairs=Tests(len(files), at_rest.test_of, further),
        links=[test for test in (*at_rest.of_pairs.values(), *further) if test.linked],
        copies={paths[n]: paths[row.argmax()] for n, row in enumerate(earlier_copies) if row.any()},
        unreadable=unreadable,
        files={file.path: FileFacts(file.digest, file.format, tuple(file.notes)) for file in files},
        scores=at_rest.scores,
        corrections=corrections,
    )
