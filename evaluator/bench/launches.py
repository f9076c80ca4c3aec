"""What the GPU path asks of a GPU at 1080p. It is counted on CPU tensors, and nothing is timed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from evaluator.bench.marginal import true_fingerprint
from evaluator.console import table
from evaluator.engine.scoring import Decoded, Scorer
from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.media.video import Video
from prnu_core.methods.fast import Fast
from prnu_core.methods.fast.search import proposals
from prnu_core.methods.fast.tiles import cpu_kernels, kernels
from prnu_core.runtime import gpus
from prnu_core.runtime.compute import Compute, as_on_a_gpu
from prnu_core.simulation.camera import Camera, Pose
from prnu_core.simulation.encoding import write_video

SEARCH, OTHER, UPLOADS, READS, WAITS = "search", "other", "uploads", "reads", "waits"
VIDEOS = 8
NO_LAUNCH = ("empty", "new_empty", "_unsafe_view", "detach", "lift_fresh", "_local_scalar_dense")
READ_BACKS = ("item", "tolist", "cpu", "__float__", "__int__", "__bool__", "__index__")


class Tally(Counter[str]):
    stage = OTHER


class _Operations(TorchDispatchMode):
    """Each operation that writes counts once, although some, such as an FFT, launch several."""

    def __init__(self, tally: Tally) -> None:
        super().__init__()
        self.tally = tally

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = func.__name__
        if name.startswith(("lift_fresh", "randn.generator")):  # made on the host
            self.tally[UPLOADS] += name.startswith("randn") or args[0].ndim > 0
        elif not (func.is_view or name.startswith(NO_LAUNCH)):
            self.tally[self.tally.stage] += 1
        return func(*args, **kwargs or {})


class _ReadBacks(TorchFunctionMode):
    def __init__(self, tally: Tally) -> None:
        self.tally = tally

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.tally[READS] += getattr(func, "__name__", "") in READ_BACKS
        return func(*args, **kwargs or {})


@contextmanager
def counting(tally: Tally) -> Iterator[None]:
    with _ReadBacks(tally), _Operations(tally):
        yield


def run(scratch: Path, device: str) -> None:
    cameras = [Camera(seed=seed, frame=(1080, 1920), scale=1.0) for seed in range(2)]
    fingerprints = [true_fingerprint(camera) for camera in cameras]
    videos = [scratch / f"launches{n}.mp4" for n in range(1 + VIDEOS)]
    for seed, path in enumerate(videos):
        frames = cameras[seed % 2].film([Pose(angle_deg=0.5)] * 3, seed=seed)
        write_video(path, frames, gop=1, quantizer=14)
    count(videos[:1], fingerprints)  # a warm worker has its tables and fingerprints
    rows = [["A pair's", "Search launches", "Other launches", "Uploads", "Read-backs", "Waits"]]
    for name, some, stage_times in (
        (f"{VIDEOS} videos in a task", videos[1:], False),
        ("One video, with stage times", videos[1:2], True),
    ):
        tally, pairs = count(some, fingerprints, stage_times), len(some) * len(fingerprints)
        rows.append(
            [name, *(f"{tally[k] / pairs:.1f}" for k in (SEARCH, OTHER, UPLOADS, READS, WAITS))]
        )
    print(f"Each video meets its own camera and one other, as in pairing=paper.\n{table(rows)}")


def count(videos: list[Path], fingerprints: list[Fingerprint], stage_times: bool = False) -> Tally:
    """numba stands in for each Triton launch, which the interpreter would take hours over."""
    method, tally, propose = Fast(), Tally(), proposals.propose
    selections = (method.decode_ahead(method.select(Video(path))) for path in videos)
    work = [(Decoded("", each, 1.0, 1, [], {}), fingerprints) for each in selections]

    def launching(kernel: Callable[..., None]) -> Callable[..., None]:
        def launch(*arguments: Any) -> None:
            tally[tally.stage] += 1
            kernel(*arguments)

        return launch

    @contextmanager
    def searching() -> Iterator[None]:
        tally.stage = SEARCH
        yield
        tally.stage = OTHER

    stand_in = SimpleNamespace(
        best_patterns=launching(cpu_kernels.best_patterns), advance=launching(cpu_kernels.advance)
    )
    with (
        patch.object(kernels, "fused_for", lambda _: stand_in),
        patch.object(gpus, "synchronizer", lambda _: lambda: tally.update([WAITS])),
        patch.object(proposals, "propose", searching()(propose)),
        as_on_a_gpu(),
        counting(tally),
    ):
        outcomes = Scorer(method, "", stage_times).outcomes(work, Compute())
    if reasons := [outcome.reason for outcome in outcomes if outcome.status != "ok"]:
        raise RuntimeError(reasons[0])
    return tally
