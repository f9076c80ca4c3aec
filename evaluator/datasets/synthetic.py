"""A small generated dataset of real JPEG and H.264 files, which needs no download."""

from __future__ import annotations

import hashlib
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from evaluator.datasets.catalog import Catalog
from evaluator.datasets.folder import catalog_of
from evaluator.stores.locations import Location
from prnu_core.runtime.errors import InputError, require_number

GENERATOR_VERSION = 1
KINDS = ("textured", "flat")


@dataclass(frozen=True, kw_only=True)
class Synthetic:
    """Devices come in pairs of one model. Files go to `root`/synthetic/<settings hash>."""

    root: str
    devices: int = 4
    videos_per_device: int = 2
    photos_per_device: int = 4
    width: int = 384
    height: int = 216
    frames: int = 9
    gop: int = 4
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("devices", "videos_per_device", "photos_per_device", "frames", "gop"):
            require_number(name, getattr(self, name), least=1, whole=True)
        require_number("seed", self.seed, least=0, whole=True)
        for name in ("width", "height"):
            require_number(name, getattr(self, name), least=64, most=7680, whole=True)
            if getattr(self, name) % 2:
                raise InputError(f"{name} is {getattr(self, name)}, but H.264 needs an even number")

    def catalog(self, *, dry_run: bool) -> Catalog:
        settings = f"{GENERATOR_VERSION}{replace(self, root='')}".encode()
        root = (
            Location.parse(str(self.root)) / "synthetic" / hashlib.sha256(settings).hexdigest()[:12]
        )
        files = [PurePosixPath(name) for name, _, _ in self._files()]
        if not dry_run and not {*files, PurePosixPath("geometry.csv")} <= set(root.files()):
            self.generate(root)
        return catalog_of(root, files)

    def generate(self, root: Location) -> None:
        """Each file appears whole, and is the same each time, so runs may race to make them."""
        import numpy as np

        from prnu_core.simulation.camera import Camera, shake
        from prnu_core.simulation.encoding import write_video

        cameras = [
            Camera(seed=1000 * self.seed + n, frame=(self.height, self.width), model=n // 2)
            for n in range(self.devices)
        ]
        with tempfile.TemporaryDirectory() as scratch:
            for name, device, number in self._files():
                path, camera = Path(scratch) / PurePosixPath(name).name, cameras[device]
                if path.suffix == ".jpg":
                    camera.write_flat(path, number)
                else:
                    poses = shake(
                        self.frames, self.width, np.random.default_rng([camera.seed, number])
                    )
                    frames = camera.film(poses, seed=number, textured="/textured/" in name)
                    write_video(path, frames, gop=self.gop)
                (root / name).write(path.read_bytes())
                path.unlink()
        lines = ["device,scale,left,top,right,bottom"] + [
            ",".join(map(str, (_name(n), camera.scale, *camera.geometry.box)))
            for n, camera in enumerate(cameras)
        ]
        (root / "geometry.csv").write("\n".join([*lines, ""]).encode())

    def _files(self) -> Iterator[tuple[str, int, int]]:
        for device in range(self.devices):
            name = _name(device)
            for n in range(self.photos_per_device):
                yield f"{name}/images/flat/{name}_{n + 1:03}.jpg", device, n
            for n in range(self.videos_per_device):
                yield f"{name}/videos/{KINDS[n % 2]}/{name}_{n + 1:03}.mp4", device, n


def _name(device: int) -> str:
    return f"S{device + 1:02}"
