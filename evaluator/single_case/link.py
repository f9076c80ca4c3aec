"""`prnu-eval link`."""

from __future__ import annotations

import json
import logging
import shlex
import sys
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from evaluator.console import late_progress
from evaluator.interrupts import INTERRUPTED
from evaluator.single_case.cameras import Enrolled, Fingerprints, cameras_in
from evaluator.single_case.findings import p_text
from evaluator.single_case.preparation import require_writable, set_up, thread_count
from prnu_core.cameras.denoiser_record import BUILT_IN
from prnu_core.cameras.fingerprint_file import to_bytes
from prnu_core.casework.enrollment import enroll
from prnu_core.casework.linking.link import link
from prnu_core.casework.linking.result import Linking, LinkTest
from prnu_core.casework.linking.store import folder_in
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.files import check_writable, keep_earlier, write_keeping_earlier
from prnu_core.runtime.progress import watching
from prnu_core.runtime.words import so_many, visible

log = logging.getLogger(__name__)


def run(args: Namespace) -> int:
    if args.report:
        require_writable("--report", args.report, ".html", ".htm")
    if args.save_groups:
        require_writable("--save-groups", _file_of_group(args.save_groups, 1), ".npz")
    device, cache_dir = set_up(args.device), _usable_cache(args.cache_dir)
    controls: dict[str, Enrolled] = {}
    if args.controls:
        pass_over = partial(log.warning, "Passed over %s")
        controls = cameras_in("--controls", args.controls, None, BUILT_IN, pass_over)
    if cache_dir:  # said first, so that it has been said however the command ends
        kept = folder_in(cache_dir)
        log.info("%s will hold small copies of the files; delete it when the case is closed", kept)
    try:
        with watching(late_progress):
            found = link(
                args.files,
                alpha=args.alpha,
                device=device,
                threads=thread_count(),
                cache_dir=cache_dir,
                controls=Fingerprints(controls),
            )
    except KeyboardInterrupt:
        log.warning("Stopped%s", ". Run the same command again to resume" if cache_dir else "")
        return INTERRUPTED
    for reason in found.unreadable.values():
        log.warning("Left out %s", reason)
    if args.json:
        sys.stdout.writelines(_json(found))
    else:
        print("\n".join(map(visible, _lines(found, args.alpha))))
    if args.report:
        from evaluator.single_case.link_report import link_report

        write_keeping_earlier(args.report, link_report(found, _command(args, device)))
        log.info("Report: %s", args.report)
    return 0 if not args.save_groups or _save_groups(found, args.save_groups, device) else 1


def _usable_cache(folder: Path) -> Path | None:
    try:
        check_writable(folder_in(folder) / "trial")
    except OSError as error:
        log.warning("--cache-dir: %s cannot be written (%s), so the job cannot be resumed",
                    folder, error.strerror)  # fmt: skip
        return None
    return folder


def _file_of_group(folder: Path, number: int) -> Path:
    return folder / f"group_{number}.npz"


def _save_groups(found: Linking, folder: Path, device: str) -> bool:
    """Enrol each group of several files. False if one of them cannot be enrolled."""
    groups, saved = [group for group in found.groups if len(group) > 1], set()
    earlier = {p for p in folder.glob("group_*.npz") if p.stem.removeprefix("group_").isdecimal()}
    for number, group in enumerate(groups, 1):
        try:
            with watching(late_progress):
                enrollment = enroll(group, device=device, threads=thread_count())
        except InputError as error:
            log.error("Group %d was not saved: %s", number, error)
            continue
        left_out = (f"left out {reason}" for reason in enrollment.rejected.values())
        for warning in (*left_out, *enrollment.warnings):
            log.warning("Group %d: %s", number, warning)
        out = _file_of_group(folder, number)
        write_keeping_earlier(out, to_bytes(enrollment.fingerprint))
        saved.add(out)
        log.info("Wrote %s from %s", out, so_many(len(enrollment.used), "file"))
    for stale in sorted(earlier - saved):  # `identify` would take it for one of this case's groups
        keep_earlier(stale)
    return len(saved) == len(groups)


def _json(found: Linking) -> Iterator[str]:
    """In pieces, because there is a test for each pair of files."""
    values = {
        "groups": [list(map(str, group)) for group in found.groups],
        "files": [
            {"file": str(path), "sha256": facts.sha256, "notes": facts.notes}
            for path, facts in found.files.items()
        ],
        "copies": [{"file": str(copy), "of": str(first)} for copy, first in found.copies.items()],
        "unreadable": [{"file": str(p), "reason": why} for p, why in found.unreadable.items()],
    }
    yield "{\n"
    for key, value in values.items():
        yield f'"{key}": {json.dumps(value, indent=2)},\n'
    yield '"pairs": ['
    for number, test in enumerate(found.pairs):
        yield f"{',' if number else ''}\n  {json.dumps(_row(test))}"
    yield "\n]\n}\n"


def _row(test: LinkTest) -> dict[str, Any]:
    return {
        "first": str(test.first),
        "second": str(test.second),
        "score": test.score,
        "p_value": test.p_value,
        "linked": test.linked,
        "notes": test.notes,
        "kind": test.kind,
        "first_files": list(map(str, test.first_files)),
        "second_files": list(map(str, test.second_files)),
    }


def _lines(found: Linking, alpha: float) -> Iterator[str]:
    groups = [group for group in found.groups if len(group) > 1]
    for number, group in enumerate(groups, 1):
        weakest = p_text(max(test.p_value for test in found.links_within(group)))
        yield f"Group {number}: {len(group)} files; its weakest link's p-value is {weakest}"
        yield from (f"  {path}" for path in group)
    if alone := [group[0] for group in found.groups if len(group) == 1]:
        yield f"Not linked: {so_many(len(alone), 'file')}. This excludes no camera."
        yield from (f"  {path}" for path in alone)
    for copy, first in found.copies.items():
        yield f"Copy, or shot from the same position: {copy} has nearly the same pixels as {first}"
    for path, facts in found.files.items():
        yield from (f"Note on {path}: {note}" for note in facts.notes)
    if groups:
        yield f"The chance of any wrong link among these files is at most {alpha:g}."


def _command(args: Namespace, device: str) -> str:
    """With every setting spelt out."""
    flags = [f"--report={args.report}", f"--alpha={args.alpha}", f"--device={device}"]
    flags += [f"--controls={args.controls}"] if args.controls else []
    return shlex.join(["prnu-eval", "link", *flags, "--", *map(str, args.files)])
