"""Grouping photos and videos by camera, with no camera at hand."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.casework.examination import UNTESTED_CONTROL, Examiner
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
from prnu_core.evidence.match import NOTHING
from prnu_core.media.folders import sort_files
from prnu_core.methods.fast import Fast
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
VOID = (
    "the control {} matches this file, although that camera did not record it, so the file is "
    "linked to nothing"
)
TOO_MANY = (
    "{:,} {} were given, and link takes at most {:,}. Split them by camera model or by size, and "
    "link each set; then save the groups as fingerprints, and identify the other files with those"
)


def link(
    files: Paths,
    *,
    alpha: float = 1e-4,
    device: str = "cpu",
    threads: int = 1,
    cache_dir: str | os.PathLike[str] | None = None,
    controls: Mapping[str, Fingerprint] | None = None,
) -> Linking:
    """Group photos and videos, or those in folders, by the sensor pattern that they share.

    `alpha` bounds the chance of any wrong link in the whole set. A file that cannot be read is
    named in the result, and the others go on. With a `cache_dir`, the same call resumes a job that
    was interrupted; its folder `link` then holds small copies of the pictures, which only their
    owner can read. `threads` change no result.

    Of a video with several shots, only the longest is used. `controls` are cameras that made none
    of the files. A file that matches one of them is linked to nothing.
    """
    require_number("alpha", alpha, above=0, most=1)
    require_number("threads", threads, least=1, most=1024, whole=True)
    if not isinstance(controls or {}, Mapping):
        raise InputError("controls must be a dict such as {'phone': load_fingerprint(path)}")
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
            return _linked(filtered, unreadable, alpha, controls or {}, compute, at_once)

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
    files = [each for each in results.values() if not isinstance(each, str)]
    # If other photos have its size, what looked like a bar is a part of the picture.
    sizes = {file.stored for file in files if not (file.is_video or file.has_bars)}
    for number, file in enumerate(files):
        if file.has_bars and not file.is_video and file.stored in sizes:
            files[number] = read(file.path, store, device, whole=True)
    return files, unreadable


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
    controls: Mapping[str, Fingerprint],
    compute: Compute,
    threads: int,
) -> Linking:
    corrections = _corrections(files, alpha)
    pairwise = Pairwise.of(files, compute.device, threads)
    examiner = Examiner(method=Fast(), alpha=alpha, compute=compute, threads=threads)
    # A control's test is costly, so only the files that get linked are tested.
    checks: dict[int, _ControlCheck] = {}
    while True:
        voided = {number: check.matching for number, check in checks.items() if check.matching}
        at_rest = AtRest(files, pairwise, corrections[0], compute.device, voided)
        at_rest.join_pairs(threads)
        at_rest.join_groups()
        groups, left_out = at_rest.groups, at_rest.mixed.union(voided)
        apart = pairwise.copies | at_rest.marked
        searching = Searching(
            files, pairwise, groups, corrections[1], compute, threads, left_out, apart
        )
        searching.join_to_resting_groups()
        searching.join_to_each_other()
        linked = (n for group in searching.groups.all() if len(group) > 1 for n in group)
        new = [number for number in linked if controls and number not in checks]
        checks |= {n: _checked(files[n], controls, examiner) for n in counted(new, "file")}
        if not any(checks[number].matching for number in new):
            return _result(files, unreadable, at_rest, searching, checks)


class _ControlCheck(NamedTuple):
    """The names of the controls that match a file, or "" if none does, and notes for the user."""

    matching: str
    notes: list[str]


def _checked(
    file: FilteredFile, controls: Mapping[str, Fingerprint], examiner: Examiner
) -> _ControlCheck:
    examination = examiner.examine(file.path, controls, {})
    if examination.interrupted:
        raise KeyboardInterrupt
    results = examination.results
    matching = " and ".join(each.device for each in results if each.p_value < examiner.alpha)
    untested = (each for each in results if each.score <= NOTHING)
    notes = [UNTESTED_CONTROL.format(each.device, "; ".join(each.notes)) for each in untested]
    return _ControlCheck(matching, [*notes, VOID.format(matching)] if matching else notes)


def _result(
    files: list[FilteredFile],
    unreadable: dict[Path, str],
    at_rest: AtRest,
    searching: Searching,
    checks: Mapping[int, _ControlCheck],
) -> Linking:
    facts = {}
    for number, file in enumerate(files):
        of_controls = checks[number].notes if number in checks else []
        facts[file.path] = FileFacts(file.sha256, file.format, (*file.notes, *of_controls))
    paths, further = [file.path for file in files], at_rest.of_groups + searching.tests
    earlier_copies = np.tril(at_rest.pairwise.copies, -1)
    groups = sorted(searching.groups.all(), key=len, reverse=True)
    return Linking(
        groups=[[paths[n] for n in group] for group in groups],
        pairs=Tests(len(files), at_rest.test_of, further),
        links=[test for test in (*at_rest.of_pairs.values(), *further) if test.linked],
        copies={paths[n]: paths[row.argmax()] for n, row in enumerate(earlier_copies) if row.any()},
        unreadable=unreadable,
        files=facts,
        scores=at_rest.scores,
        corrections=(at_rest.correction, searching.correction),
    )
