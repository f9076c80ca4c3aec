"""`prnu-eval identify`."""

from __future__ import annotations

import json
import logging
import shlex
from argparse import Namespace
from pathlib import Path

from tqdm import tqdm

from evaluator.console import late_progress, table
from evaluator.single_case.findings import Enrolled, Findings, Questioned, p_text
from evaluator.single_case.preparation import INTERRUPTED, require_writable, set_up, thread_count
from prnu_core.cameras.fingerprint_file import load_fingerprint
from prnu_core.casework.examination import Examiner
from prnu_core.casework.outlook import MEANINGS
from prnu_core.media.folders import sort_files
from prnu_core.methods.fast import Fast
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.files import FINGERPRINT_SUFFIXES, paths_of, sha256, write_whole
from prnu_core.runtime.progress import counted, watching
from prnu_core.runtime.words import visible

log = logging.getLogger(__name__)


def run(args: Namespace) -> int:
    if args.report:
        require_writable("--report", args.report, ".html", ".htm")
    device, passed_over = set_up(args.device), list[str]()
    paths = _questioned(args.videos, passed_over)
    cameras = _load("--fingerprints", args.fingerprints, args.controls, passed_over)
    controls = {}
    if args.controls:
        controls = _load("--controls", args.controls, args.fingerprints, passed_over)
    if unknown := [name for name, known in cameras.items() if not known.fingerprint.geometries]:
        log.info("No geometry for %s: a video's scale may be searched, slowly", ", ".join(unknown))
    settings = {"alpha": args.alpha, "effort": args.effort, "device": device}
    findings = Findings(cameras, controls, settings, _command(args, device), passed_over)
    examiner = Examiner(
        method=Fast(effort=args.effort, skip_first_frame=args.skip_first_frame),
        alpha=args.alpha,
        device=device,
        threads=thread_count(),
        with_logs=bool(args.report),
    )
    finished = _examine_all(paths, examiner, findings, quietly=args.json)
    if args.json:
        print(json.dumps(findings.rows(), indent=2))
    for name, camera in {} if args.json else cameras.items():
        print(visible(f"SHA-256 of fingerprint {name}: {camera.sha256}"))
    if args.report:
        from evaluator.single_case.report import case_report

        write_whole(args.report, case_report(findings))
        log.info("Report: %s", args.report)
    if not finished:
        log.warning("Stopped. The answers so far stand, and the other tests were not made")
        return INTERRUPTED
    return 0 if any(file.results for file in findings.files) else 1


def _examine_all(
    paths: list[Path], examiner: Examiner, findings: Findings, *, quietly: bool
) -> bool:
    """False after Ctrl-C."""
    try:
        with watching(late_progress):
            for path in counted(paths, "file") if len(paths) > 1 else paths:
                findings.files.append(file := _examine(path, examiner, findings))
                if file.results and not quietly:
                    tqdm.write(_describe(file, examiner.alpha))
                if file.examination and file.examination.interrupted:
                    raise KeyboardInterrupt
    except KeyboardInterrupt:
        findings.files += map(Questioned, paths[len(findings.files) :])
        return False
    return True


def _examine(path: Path, examiner: Examiner, findings: Findings) -> Questioned:
    cameras, controls = (
        {name: each.fingerprint for name, each in group.items()}
        for group in (findings.cameras, findings.controls)
    )
    try:
        examination = examiner.examine(path, cameras, controls)
        return Questioned(path, sha256(path), examination)
    except Exception as error:  # one bad file never ends the run
        reason = str(error) if isinstance(error, InputError) else f"{path.name}: {error!r}"
        log.error("%s", reason)
        return Questioned(path, reason=reason)


def _questioned(given: list[Path], passed_over: list[str]) -> list[Path]:
    paths: list[Path] = []
    for path in given:
        found = sort_files(path)
        for reason in found.others.values():
            _pass_over(reason, passed_over)
        if path.is_dir() and not (found.photos or found.videos):
            raise InputError(f"{path}: holds no photo or video")
        paths += sorted(found.photos + found.videos)
    return list(dict.fromkeys(paths))


def _load(
    flag: str, folder: Path, other: Path | None, passed_over: list[str]
) -> dict[str, Enrolled]:
    """`other` is the other flag's place, which may lie inside this one's."""
    if not folder.exists():
        raise InputError(f"{flag}: {folder} does not exist")
    found: dict[str, Enrolled] = {}
    files = paths_of(folder)
    if other and folder.resolve() in other.resolve().parents:
        files = [file for file in files if not file.resolve().is_relative_to(other.resolve())]
    usable = [f for f in files if f == folder or f.suffix.lower() in FINGERPRINT_SUFFIXES]
    if others := [file.name for file in files if file not in usable]:
        names = ", ".join(others[:10])
        if len(others) > 10:
            names += f" and {len(others) - 10} more"
        _pass_over(f"{names}: in {flag}, but not named .npz, .npy or .mat", passed_over)
    for path in usable:
        in_own_folder = path.stem.lower() == "fingerprint" and path.parent != folder
        if (name := (in_own_folder and path.parent.name) or path.stem) in found:
            raise InputError(f"{flag}: two files are named {name}; rename {path}")
        try:
            fingerprint = load_fingerprint(path)
            found[name] = Enrolled(path, sha256(path), fingerprint)
        except InputError as error:
            _pass_over(f"{error}. That camera is not tested", passed_over)
    if not found:
        raise InputError(f"{flag}: {folder} holds no fingerprint that can be read")
    return found


def _pass_over(reason: str, passed_over: list[str]) -> None:
    log.warning("Passed over %s", reason)
    passed_over.append(reason)


def _command(args: Namespace, device: str) -> str:
    """With every setting spelt out."""
    options = {"fingerprints": args.fingerprints, "controls": args.controls, "report": args.report}
    options |= {"alpha": args.alpha, "effort": args.effort, "device": device}
    flags = [f"--{name}={value}" for name, value in options.items() if value]
    flags += ["--skip-first-frame"] * args.skip_first_frame
    return shlex.join(["prnu-eval", "identify", *flags, "--", *map(str, args.videos)])


def _describe(file: Questioned, alpha: float) -> str:
    cells = [
        [
            f"{result.device} (control)" if is_control else result.device,
            f"{result.score:.1f}",
            p_text(result.p_value),
            " ".join(f"#{frame.index}({frame.kind})" for frame in result.frames) or "–",
            "match" if result.match else "",
        ]
        for is_control, group in enumerate((file.results, file.controls))
        for result in group
    ]
    lines = [
        f"Note on {names}: {note}" if names else f"Note: {note}" for note, names in file.notes()
    ]
    if file.voided_by:
        lines.append("Result: void, as a control matches. No conclusion can be drawn.")
    elif matches := [result.device for result in file.matches]:
        lines.append(f"Result: match with {', '.join(matches)} (corrected p < {alpha:g})")
        if len(matches) > 1:
            lines[-1] += (
                ". Only one can have shot it: they are one camera, or they share a pattern."
            )
    else:
        lines.append("Result: no match found. This does not exclude any camera.")
        for outlook, meaning in MEANINGS.items():
            if names := ", ".join(r.device for r in file.results if r.outlook == outlook):
                lines.append(f"Estimate for {names}: {outlook} ({meaning}).")
    head = [visible(str(file.path)), f"SHA-256: {file.sha256}"]
    body = table([["Camera", "Score", "p-value", "Frames used", ""], *cells])
    return "\n".join([*head, body, *map(visible, lines), ""])
