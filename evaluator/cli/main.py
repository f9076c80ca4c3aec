"""Tell which camera shot a stabilized video, from the sensor's noise pattern (PRNU).

    prnu-eval enroll photos/ --video known.mp4 --out cameras/phone.npz
    prnu-eval identify questioned.mp4 --fingerprints cameras/
    prnu-eval cameras cameras/
    prnu-eval link files/ --report groups.html

To evaluate a whole dataset, use `python -m evaluator.run`.
"""

from __future__ import annotations

import argparse
import importlib
import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from evaluator.interrupts import INTERRUPTED, Interrupts
from prnu_core.runtime.errors import InputError, lacks_memory, reason_for
from prnu_core.runtime.words import visible

log = logging.getLogger("evaluator.cli")
MODULES = {
    "enroll": "evaluator.single_case.enroll",
    "identify": "evaluator.single_case.identify",
    "cameras": "evaluator.single_case.list_cameras",
    "link": "evaluator.single_case.link",
    "compare": "evaluator.cli.compare",
    "rerun": "evaluator.cli.rerun",
    "doctor": "evaluator.cli.doctor",
    "download": "evaluator.cli.download",
}


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    args, unparsed = parser.parse_known_args(argv)
    # argparse leaves over the overrides that come after an option.
    if args.command == "rerun" and not any(each.startswith("-") for each in unparsed):
        args.overrides += unparsed
    elif unparsed:
        parser.error(f"unrecognized arguments: {' '.join(unparsed)}")
    from evaluator import console

    console.show_messages()
    interrupts = Interrupts(at_once=True)
    interrupts.listen()
    try:
        status = int(importlib.import_module(MODULES[args.command]).run(args))
    except KeyboardInterrupt:
        status = INTERRUPTED
    except Exception as error:
        if not (isinstance(error, InputError | OSError) or lacks_memory(error)):
            raise
        log.error("%s", reason_for(error, args.command) if lacks_memory(error) else error)
        return 1
    finally:
        interrupts.restore()
    return interrupts.exit_status or status


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(visible(message))  # it may quote a file's name


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        "prnu-eval", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, details: str) -> argparse.ArgumentParser:
        description = f"{summary[0].upper()}{summary[1:]}. {details}"
        return commands.add_parser(name, help=summary, description=description)

    enroll = command(
        "enroll",
        "build a camera's fingerprint from its photos and videos",
        "Best are 20 or more unedited photos of a bright, plain surface or the sky, without zoom. "
        "Everyday photos and videos do too, if they show many scenes, and so do stabilized videos "
        "of a plain surface. Files that do not belong are named and left out.",
    )
    enroll.add_argument(
        "photos",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="photos, videos or folders; a folder that holds photos gives only those",
    )
    enroll.add_argument(
        "--out",
        required=True,
        type=Path,
        metavar="DEVICE.npz",
        help="the file to write; its name is the camera's. An earlier one is kept beside it",
    )
    enroll.add_argument(
        "--video",
        action="append",
        default=[],
        type=Path,
        metavar="KNOWN",
        help="a video known to be this camera's, to find its scale and crop, which makes "
        "`identify` faster and surer; repeat it for each resolution. Never the video in question",
    )

    identify = command(
        "identify",
        "rank cameras by how well they match each video or photo",
        '"No match found" does not exclude a camera: compression, editing or stabilization can '
        "erase the pattern.",
    )
    identify.add_argument(
        "videos", nargs="+", type=Path, metavar="FILE", help="videos, photos or folders"
    )
    identify.add_argument(
        "--fingerprints",
        required=True,
        type=Path,
        metavar="DIR",
        help="a folder of .npz, .npy or .mat files, or one file",
    )
    identify.add_argument(
        "--controls",
        type=Path,
        metavar="DIR",
        help="fingerprints of other phones, best of the same model, that did not shoot the files; "
        "if one of them matches, no camera does",
    )
    identify.add_argument(
        "--alpha",
        type=_probability,
        default=1e-4,
        help="the accepted chance of a wrong match, per file (default: %(default)g)",
    )
    identify.add_argument(
        "--effort",
        choices=["normal", "thorough"],
        help="thorough tries more frames, larger warps, and upside-down or mirrored pictures "
        "(default: that of --validation, or else thorough)",
    )
    identify.add_argument(
        "--skip-first-frame",
        action="store_true",
        help="leave out the first frame, which many phones do not stabilize",
    )
    identify.add_argument(
        "--validation",
        metavar="RUN_DIR",
        help="the results of a dataset run on videos like the questioned ones; its method's "
        "settings are used, and its scores give a likelihood ratio",
    )
    identify.add_argument(
        "--case",
        type=Path,
        metavar="FILE.yaml",
        help="adds its case_number, examiner and exhibits (each as FILE: ID) to the report, with "
        "a place to sign",
    )

    cameras = command(
        "cameras",
        "list the fingerprints in a folder",
        "It gives each one's model, lens, references, quality, geometries and SHA-256, and names "
        "any two files that hold one sensor.",
    )
    cameras.add_argument("folder", type=Path, metavar="DIR")

    link = command(
        "link",
        "group photos and videos by camera, with no camera at hand",
        'A file that is "not linked" may still be from any of the cameras. Run the same command '
        "again to resume a job that was interrupted.",
    )
    link.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="photos, videos or folders"
    )
    link.add_argument(
        "--alpha",
        type=_probability,
        default=1e-4,
        help="the accepted chance of any wrong link in the whole set (default: %(default)g)",
    )
    link.add_argument(
        "--controls",
        type=Path,
        metavar="DIR",
        help="fingerprints of cameras that made none of the files; a file that matches one of them "
        "is linked to nothing",
    )
    link.add_argument(
        "--save-groups",
        type=Path,
        metavar="DIR",
        help="enroll each group, and write its fingerprint there as group_N.npz",
    )
    link.add_argument(
        "--cache-dir",
        type=Path,
        default=os.environ.get("PRNU_EVAL_CACHE", "cache"),
        metavar="DIR",
        help="where filtered files and finished tests are kept (default: %(default)s)",
    )
    for case in (identify, link):
        case.add_argument(
            "--report",
            type=Path,
            metavar="FILE.html",
            help="write a report that can be printed and filed",
        )
    for case in (enroll, identify):
        case.add_argument(
            "--denoiser",
            help="matched (default), wavelet, or the YAML file of your own; a fingerprint can be "
            "used only with the one that made it",
        )
    for case in (enroll, identify, link):
        case.add_argument(
            "--device", help="cpu, cuda or such as cuda:1 (default: a GPU that works, else cpu)"
        )

    doctor = command(
        "doctor",
        "check that this machine, or each node of a cluster, is fit for a run",
        "It tries the versions, driver, kernels, codecs and cache, and scores a planted case on "
        "the CPU and the GPU. It exits with 1 if a check failed.",
    )
    doctor.add_argument("--address", metavar="HEAD:6379", help="a running Ray cluster")
    doctor.add_argument(
        "--cache-dir",
        default=os.environ.get("PRNU_EVAL_CACHE", "cache"),
        metavar="DIR",
        help="the run's cache_dir (default: %(default)s)",
    )
    for each in (enroll, identify, cameras, link, doctor):
        each.add_argument("--json", action="store_true", help="print the result as JSON")

    download = command(
        "download",
        "fetch the part of a dataset that the protocol needs",
        "Run it again to resume. VISION is by Shullani et al., under CC BY-SA 4.0. "
        "FloreView is by Baracchi et al., and takes up to about 126 GB.",
    )
    download.add_argument("dataset", choices=["vision", "floreview"])
    download.add_argument("folder", type=Path, metavar="DIR")
    download.add_argument(
        "--list",
        metavar="URL_OR_FILE",
        help="the dataset's list of addresses, plain or gzipped (default: its authors')",
    )
    download.add_argument(
        "--versions",
        nargs="+",
        default=["native"],
        choices=["native", "youtube", "whatsapp"],
        help="which copies of the videos (default: native)",
    )
    download.add_argument("--videos", metavar="CSV", help="only the videos that this file names")
    download.add_argument(
        "--flats",
        type=int,
        default=100,
        metavar="N",
        help="photos per device (default: %(default)s)",
    )
    download.add_argument(
        "--dry-run", action="store_true", help="print the addresses, and fetch none"
    )

    compare = command(
        "compare",
        "set finished runs side by side",
        "Writes report.html, Table 1 as HTML, CSV and LaTeX, and the figures and a sweep's curves "
        "as PDF. Each run is also compared with the first, on their common pairs.",
    )
    compare.add_argument("runs", nargs="+", metavar="RUN_DIR", help="runs, or folders of runs")
    compare.add_argument("--out", required=True, metavar="DIR")

    rerun = command(
        "rerun",
        "repeat a run or a sweep, and say what differs and whether the scores agree",
        "Everything is computed afresh, into a new folder. The run may be a stranger's: ray.*, "
        "tracking.*, cache_dir and output_dir are your own, and code that is not built in is "
        "loaded only if an override names its _target_.",
    )
    rerun.add_argument(
        "run", metavar="RUN_DIR", help="its folder, that of its MLflow artifacts, or runs:/RUN_ID"
    )
    rerun.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="settings to change")
    rerun.add_argument(
        "-cd", "--config-dir", metavar="DIR", help="the folder of a method or denoiser of your own"
    )
    return parser


def _probability(text: str) -> float:
    if not 0 < (value := float(text)) <= 1:
        raise argparse.ArgumentTypeError(f"{text} is not above 0 and at most 1")
    return value


if __name__ == "__main__":
    raise SystemExit(main())
