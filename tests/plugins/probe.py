"""A method that reports where and when it ran, and misbehaves on request."""

import ctypes
import json
import os
import time
import uuid
from dataclasses import dataclass
from pathlib import Path

import ray

from prnu_core import Fast


@dataclass(frozen=True, kw_only=True)
class Probe(Fast):
    """`folder` gets a file for each decoding and each pair. Pairs wait while it holds `gate`."""

    folder: str = ""
    pause: float = 0.0
    free_pairs: int = 10**6  # so many pass the gate
    fits_bytes: int = 2**40

    def select(self, video):
        self.note("decode", video=video.path.name)
        if "crash" in video.path.name:
            os._exit(1)
        if "hang" in video.path.name:
            ctypes.PyDLL(None).sleep(1000)  # in C, holding the interpreter's lock
        return video.path.name, super().select(video)

    def prepare(self, selection, compute):
        if compute.memory_bytes > self.fits_bytes:
            raise RuntimeError("cuFFT error: CUFFT_INTERNAL_ERROR")
        if "fatal" in selection[0] and not list(Path(self.folder).glob("fatal-*")):
            import torch  # here, so that the driver starts without it

            self.note("fatal")
            raise torch.AcceleratorError("CUDA error: an illegal memory access was encountered")
        return selection[0], super().prepare(selection[1], compute)

    def score_all(self, prepared, fingerprints, compute):
        folder, start = Path(self.folder), time.time()
        if len(list(folder.glob("pair-*"))) >= self.free_pairs and (folder / "gate").exists():
            self.note("waiting")
            while (folder / "gate").exists():
                time.sleep(0.05)
        time.sleep(self.pause)
        matches = super().score_all(prepared[1], fingerprints, compute)
        self.note("pair", video=prepared[0], start=start, end=time.time())
        return matches

    def note(self, kind, **facts):
        node = ray.get_runtime_context().get_node_id()
        facts |= {"pid": os.getpid(), "node": node, "gpus": ray.get_gpu_ids()}
        partial = Path(self.folder) / f".{uuid.uuid4().hex}"
        partial.write_text(json.dumps(facts))
        partial.rename(partial.with_name(f"{kind}-{partial.name}"))
