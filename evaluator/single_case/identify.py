"""`prnu-eval identify`."""

from __future__ import annotations

import json
import logging
import shlex
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from tqdm import tqdm

from evaluator.console import late_progress, table
from evaluator.interrupts import INTERRUPTED
from evaluator.single_case.cameras import Fingerprints, cameras_in
from evaluator.single_case.case_file import read_case
from evaluator.single_case.denoiser import denoiser_named
from evaluator.single_case.findings import Findings, Questioned, claimed, p_text
from evaluator.single_case.preparation import require_writable, set_up, thread_count
from evaluator.single_case.ratios import like_videos, ratio_of
from prnu_core.casework.examination import Examiner
from prnu_core.media.folders import sort_files
from prnu_core.methods.fast import Fast
from prnu_core.observation.denoisers import record_of
from prnu_core.runtime.compute import Compute
from prnu_core.runtime.errors import InputError, reason_for
from prnu_core.runtime.files import write_keeping_earlier
from prnu_core.runtime.progress import counted, watching
from prnu_core.runtime.words import names_of, renamed, visible, with_folders
from prnu_core.search.outlook import MEANINGS

if TYPE_CHECKING:
    from evaluator.single_case.validation import Validation

log = logging.getLogger(__name__)


def run(args: Namespace) -> int:
    if args.report:
        require_writable("--report", args.report, ".html", ".htm")
    device, passed_over = set_up(args.device), list[str]()

    def pass_over(reason: str) -> None:
        log.warning("Passed over %s", reason)
        passed_over.append(reason)

    paths = _questioned(args.videos, pass_over)
    validation = _validation(args.validation)
    method = _method(args, validation)
    record = record_of(method.denoiser)
    cameras = cameras_in("--fingerprints", args.fingerprints, args.controls, record, pass_over)
    controls = {}
    if args.controls:
        controls = cameras_in("--controls", args.controls, args.fingerprints, record, pass_over)
    if unknown := [name for name, camera in cameras.items() if not camera.geometries]:
        log.info("No geometry for %s: a video's scale may be searched, slowly", ", ".join(unknown))
    case = None
    if args.case:
        named = {each.path: name for group in (controls, cameras) for name, each in group.items()}
        case = read_case(args.case, paths, named)
    settings = {"alpha": args.alpha, "effort": method.effort, "device": device}
    command = _command(args, method, device)
    findings = Findings(cameras, controls, settings, command, passed_over, case, validation)
    examiner = Examiner(
        method=method,
        alpha=args.alpha,
        compute=Compute(device=device),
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

        write_keeping_earlier(args.report, case_report(findings))
        log.info("Report: %s", args.report)
    if not finished:
        log.warning("Stopped. The answers so far are kept, and the other tests were not made")
        return INTERRUPTED
    return 0 if any(file.results for file in findings.files) else 1


def _validation(folder: str | None) -> Validation | None:
    if folder is None:
        return None
    from evaluator.single_case.validation import Validation  # slow to import

    return Validation.read(folder)


def _method(args: Namespace, validation: Validation | None) -> Fast:
    """Return the method with the validation run's settings, unless a flag says otherwise."""
    method = validation.method if validation and validation.method else Fast(effort="thorough")
    method = replace(
        method,
        effort=args.effort or method.effort,
        skip_first_frame=args.skip_first_frame or method.skip_first_frame,
        denoiser=denoiser_named(args.denoiser) if args.denoiser else method.denoiser,
    )
    if validation and (cause := validation.why_not_for(method)):
        log.warning("No likelihood ratio will be given, because %s", cause)
    elif validation:
        log.info("Using the settings of the validation run, at %s effort", method.effort)
    return method


def _examine_all(
    paths: list[Path], examiner: Examiner, findings: Findings, *, quietly: bool
) -> bool:
    """Add each file to the findings, and return False if Ctrl-C stopped that."""
    cameras, controls = Fingerprints(findings.cameras), Fingerprints(findings.controls)
    names = names_of(paths)
    try:
        with watching(late_progress):
            for path in counted(paths, "file") if len(paths) > 1 else paths:
                file = _examine(path, names[path], examiner, cameras, controls)
                file = _with_ratios(file, findings, examiner.method)
                findings.files.append(file)
                if file.results and not quietly:
                    tqdm.write(_describe(file, findings))
                if file.examination and file.examination.interrupted:
                    raise KeyboardInterrupt
    except KeyboardInterrupt:
        findings.files += [Questioned(path, names[path]) for path in paths[len(findings.files) :]]
        return False
    return True


def _examine(
    path: Path, name: str, examiner: Examiner, cameras: Fingerprints, controls: Fingerprints
) -> Questioned:
    try:
        examination = examiner.examine(path, cameras, controls)
        return Questioned(path, name, examination.sha256, examination)
    except Exception as error:  # one bad file never ends the run
        reason = renamed(reason_for(error, path.name), path, name)
        log.error("%s", reason)
        return Questioned(path, name, reason=reason)


def _with_ratios(file: Questioned, findings: Findings, method: Fast) -> Questioned:
    if not (findings.validation and file.examination):
        return file
    like = like_videos(findings.validation, method, file.examination)
    if isinstance(like, str):
        return replace(file, ratios={result.device: like for result in file.results})
    ratios = {
        result.device: ratio_of(
            result, findings.cameras[result.device].quality, file.examination, like
        )
        for result in file.results
    }
    return replace(file, like=like, ratios=ratios)


def _questioned(given: list[Path], pass_over: Callable[[str], None]) -> list[Path]:
    paths: list[Path] = []
    others: dict[Path, str] = {}
    for path in given:
        found = sort_files(path)
        if path.is_dir() and not (found.photos or found.videos):
            cause = f"; {next(iter(found.others.values()))}" if found.others else ""
            raise InputError(f"{path}: holds no photo or video{cause}")
        paths += sorted(found.photos + found.videos)
        others |= found.others
    for reason in with_folders(others, paths).values():
        pass_over(reason)
    return list(dict.fromkeys(paths))


def _command(args: Namespace, method: Fast, device: str) -> str:
    """Return the command that repeats this one, with every setting spelt out."""
    options = {"fingerprints": args.fingerprints, "controls": args.controls, "report": args.report}
    options |= {"validation": args.validation, "case": args.case}
    options |= {"alpha": args.alpha, "effort": method.effort, "device": device}
    options |= {"denoiser": args.denoiser or record_of(method.denoiser).name}
    flags = [f"--{name}={value}" for name, value in options.items() if value]
    flags += ["--skip-first-frame"] * method.skip_first_frame
    return shlex.join(["prnu-eval", "identify", *flags, "--", *map(str, args.videos)])


def _describe(file: Questioned, findings: Findings) -> str:
    alpha = findings.settings["alpha"]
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
    elif matches := [
        f"{each.device} {claimed(each, file.unexamined)}".strip() for each in file.matches
    ]:
        lines.append(f"Result: match with {', '.join(matches)} (corrected p < {alpha:g})")
        if findings.controls:
            lines += [findings.on_the_controls(file, each.device) for each in file.matches]
    elif file.unconfirmed():
        lines.append("Result: void, as the work was stopped before all cameras were tested.")
    elif file.rivals():
        lines.append("Result: void, as several cameras match one shot. No conclusion can be drawn.")
    else:
        lines.append("Result: no match found. This does not exclude any camera.")
        if file.allowed_no_test:
            lines.append("No fingerprint allowed a valid test of this file. The notes say why.")
        for outlook, meaning in MEANINGS.items():
            if names := ", ".join(r.device for r in file.results if r.outlook == outlook):
                lines.append(f"Estimate for {names}: {outlook} ({meaning}).")
    for result in file.foremost if file.ratios else ():
        ratio = file.ratios[result.device]
        words = f"withheld, because {ratio}" if isinstance(ratio, str) else ratio.in_words()
        lines.append(f"Likelihood ratio for {result.device}: {words}.")
        if findings.validation and not isinstance(ratio, str):
            lines += [f"Note: {caveat}" for caveat in ratio.caveats(findings.validation)]
    head = [visible(str(file.path)), f"SHA-256: {file.sha256}"]
    body = table([["Camera", "Score", "p-value", "Frames used", ""], *cells])
    return "\n".join([*head, body, *map(visible, lines), ""])
