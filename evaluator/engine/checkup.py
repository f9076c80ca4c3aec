"""Whether a machine is fit to score pairs. Each check says what it found, and what would help."""

from __future__ import annotations

import math
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from pathlib import Path

from evaluator.stores.credentials import redact
from evaluator.stores.locations import Location
from prnu_core.runtime import gpus

REINSTALL = "install the pinned libraries: pip install --constraint constraints.txt ."
TORCH_BUILD = (
    "install the torch build that suits this driver and GPU: PyPI's needs driver 580 and a GPU "
    "from Turing on; otherwise pip install torch --index-url https://download.pytorch.org/whl/cu126"
)
DECODERS = {"H.264": "h264", "HEVC": "hevc", "VP9": "vp9", "AV1": "libdav1d"}
# The first is the one that we use.
OPENCV_WHEELS = (
    "opencv-contrib-python-headless",
    "opencv-contrib-python",
    "opencv-python-headless",
    "opencv-python",
)
# Two devices' scores may differ by this much, or by this share of a larger one. A match needs 9.2.
SCORE_TOLERANCE, SHARE_TOLERANCE = 1.0, 0.01
# Noise that is added to the planted pattern, in times its deviation. The last leaves a faint match.
ADDED_NOISE = (0, 4, 8)


@dataclass(frozen=True)
class Check:
    check: str
    status: str
    detail: str
    remedy: str = ""


def examine(cache: Location) -> list[Check]:
    """Every check but that of versions. One that raises has failed, and the others go on."""
    usable: list[str] = []
    checks: dict[str, tuple[Callable[[], Iterator[Check]], str]] = {
        "driver": (partial(_gpus, usable), TORCH_BUILD),
        "codecs": (_codecs, REINSTALL),
        "opencv": (_opencv, REINSTALL),
        "cache": (partial(_cache, cache), "make it writable, or set cache_dir and --cache-dir"),
        "planted case": (partial(_planted, usable), REINSTALL),
    }
    found: list[Check] = []
    for name, (check, remedy) in checks.items():
        try:
            found.extend(check())
        except Exception as error:
            found.append(Check(name, "failed", redact(f"{type(error).__name__}: {error}"), remedy))
    return found


def _gpus(usable: list[str]) -> Iterator[Check]:
    """Also appends each device on which a kernel ran to `usable`."""
    import torch

    from prnu_core.registration.tiles.kernels import why_not_triton

    driver, cause = _driver(), gpus.why_unusable("cuda:0")
    if cause and not driver:
        remedy = "none is needed for CPUs; for an NVIDIA GPU, install its driver"
        yield Check("driver", "warning", f"no NVIDIA GPU, so CPUs do the work; {cause}", remedy)
        return
    yield Check("driver", "ok", f"{driver or 'unknown'}; torch is for CUDA {torch.version.cuda}")
    for device in (f"cuda:{n}" for n in range(max(1, torch.cuda.device_count()))):
        if cause := gpus.why_unusable(device):
            yield Check("kernel launch", "failed", f"{device}: {cause}", TORCH_BUILD)
        else:
            usable.append(device)
            yield Check("kernel launch", "ok", f"{device}: {torch.cuda.get_device_name(device)}")
    if usable and (cause := why_not_triton(torch.device(usable[0]))):
        remedy = "use a CUDA build of torch on Linux, with a C compiler and a writable ~/.triton"
        yield Check("triton", "warning", f"{cause}, so the search is slower", remedy)
    elif usable:
        yield Check("triton", "ok", "its kernels give torch's answers")


def _driver() -> str:
    """What NVIDIA's own tool says, whatever torch makes of it."""
    if not (tool := shutil.which("nvidia-smi")):
        return ""
    query = [tool, "--query-gpu=name,driver_version", "--format=csv,noheader"]
    done = subprocess.run(query, capture_output=True, text=True, timeout=20)
    lines = done.stdout.splitlines() if done.returncode == 0 else []
    return "; ".join(line.replace(", ", " with driver ") for line in dict.fromkeys(lines))


def _codecs() -> Iterator[Check]:
    import av
    import imagecodecs
    import pillow_heif

    for name in DECODERS.values():
        av.Codec(name, "r")
    av.Codec("libx264", "w")
    heif = f"HEIC by libheif {pillow_heif.libheif_version()}"
    jpeg_xl = f"JPEG XL by {imagecodecs.jpegxl_version()}"
    yield Check("codecs", "ok", f"{', '.join(DECODERS)}, {heif}, and {jpeg_xl}")


def _opencv() -> Iterator[Check]:
    """Its wheels all install `cv2`, so a second one overwrites the first one's files."""
    names = {str(each.name).lower().replace("_", "-") for each in metadata.distributions()}
    wheels = sorted(names.intersection(OPENCV_WHEELS))
    if len(wheels) > 1:
        remedy = f"pip uninstall {' '.join(wheels)}; then pip install {OPENCV_WHEELS[0]}"
        yield Check("opencv", "failed", f"{' and '.join(wheels)} overwrite each other", remedy)
    else:
        yield Check("opencv", "ok", wheels[0] if wheels else "from no wheel")


def _cache(cache: Location) -> Iterator[Check]:
    compiled = filter(None, map(os.environ.get, ("NUMBA_CACHE_DIR", "TRITON_CACHE_DIR")))
    for folder in (cache, *map(Location.parse, (tempfile.gettempdir(), *compiled))):
        trial = folder / f".doctor-{os.urandom(6).hex()}"
        try:
            trial.write(b"trial")
            trial.read()
            trial.remove()
        except OSError as error:
            raise OSError(f"{folder} cannot be written ({error.strerror or error})") from error
    yield Check("cache", "ok", f"{cache} can be written")


def _planted(usable: list[str]) -> Iterator[Check]:
    """Find a known warp with clear and with faint fingerprints, and compare the devices' scores."""
    import torch

    from prnu_core import Fast, Fingerprint
    from prnu_core.simulation.camera import Camera, Pose
    from prnu_core.simulation.encoding import write_video

    camera, twin = (Camera(seed=seed, frame=(360, 640), scale=1.0) for seed in range(2))
    own, other = (torch.tensor(each.pattern) for each in (camera, twin))
    noise = torch.randn(own.shape, generator=torch.Generator().manual_seed(0)) * own.std()
    patterns = [*(own + times * noise for times in ADDED_NOISE), other]
    fingerprints = [Fingerprint(pattern, (camera.geometry,)) for pattern in patterns]
    method, scores, seconds = Fast(run_frames=0), {}, {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "planted.mp4"
        write_video(path, camera.film([Pose(angle_deg=1.1, x=9, shear=2)] * 2, seed=0), gop=1)
        for device in ("cpu", *usable[:1]):
            for _ in range(2):  # the first builds the kernels
                start = time.perf_counter()
                matches = method.match(path, fingerprints, device=device)
                seconds[device] = (time.perf_counter() - start) / len(matches)
            *owns, twins = scores[device] = [match.score for match in matches]
            right = min(owns) > -math.log(1e-4) > twins
            alike = all(
                math.isclose(max(a, 0), max(b, 0), rel_tol=SHARE_TOLERANCE, abs_tol=SCORE_TOLERANCE)
                for a, b in zip(scores[device], scores["cpu"], strict=True)
            )
            listed = ", ".join(f"{score:.1f}" for score in owns)
            detail = f"on {device}, its camera's fingerprints score {listed} and a twin {twins:.1f}"
            if right and alike:
                yield Check("planted case", "ok", detail)
            else:
                remedy = (
                    REINSTALL if device == "cpu" else f"set ray.gpus_per_task=0, or {TORCH_BUILD}"
                )
                yield Check("planted case", "failed", detail, remedy)
    speeds = [f"{seconds['cpu']:.2f} s per 360p pair on a core"]
    speeds += [f"{seconds['cpu'] / seconds[gpu]:.1f} times as quick on {gpu}" for gpu in usable[:1]]
    yield Check("speed", "ok", "; ".join(speeds))
