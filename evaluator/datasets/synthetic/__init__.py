"""A generated dataset of real image and H.264 files, with its true warps. It needs no download."""

from __future__ import annotations

import hashlib
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from evaluator.datasets.catalog import Catalog
from evaluator.datasets.folder import catalog_of
from evaluator.datasets.synthetic.kinds import KINDS
from evaluator.stores.locations import Location
from prnu_core.runtime.errors import InputError, require_choice, require_number
from prnu_core.runtime.listing import Listing

GENERATOR_VERSION = 2
CHECKSUMS = "truth/SHA256SUMS"
MOST_FILES = 100_000


@dataclass(frozen=True, kw_only=True)
class Synthetic:
    """Files go to `root`/synthetic/<settings hash>. The videos take the `kinds` in turn.

    Devices are simulated, in pairs of one model, unless `flats` is a folder of real flat photos.
    `gain` multiplies the pattern in the videos.
    """

    root: str
    devices: int = 4
    videos_per_device: int = 2
    photos_per_device: int = 4
    width: int = 384
    height: int = 216
    frames: int = 9
    gop: int = 4
    seed: int = 0
    kinds: Sequence[str] | str = ("textured", "flat")
    flats: str | None = None
    gain: float = 1.0

    def __post_init__(self) -> None:
        listed = self.kinds if isinstance(self.kinds, list | tuple) else [self.kinds]
        object.__setattr__(self, "kinds", tuple(listed))
        for kind in self.kinds or [""]:
            require_choice("kinds", kind, KINDS)
        for name in ("devices", "videos_per_device", "photos_per_device", "frames", "gop"):
            require_number(name, getattr(self, name), least=1, whole=True)
        if self.devices * (self.videos_per_device + self.photos_per_device) > MOST_FILES:
            raise InputError(f"devices is {self.devices}, which makes over {MOST_FILES:,} files")
        require_number("gain", self.gain, above=0, most=10)
        require_number("seed", self.seed, least=0, whole=True)
        for name in ("width", "height"):
            require_number(name, getattr(self, name), least=64, most=7680, whole=True)
            if getattr(self, name) % 2:
                raise InputError(f"{name} is {getattr(self, name)}, but H.264 needs an even number")

    def catalog(self, *, dry_run: bool) -> Catalog:
        photos = [(p.name, p.stat().st_size) for camera in self._flats() for p in camera]
        settings = f"{GENERATOR_VERSION}{replace(self, root='')}{photos}".encode(errors="replace")
        root = (
            Location.parse(str(self.root)) / "synthetic" / hashlib.sha256(settings).hexdigest()[:12]
        )
        if not dry_run and not self._is_whole(root):
            self.generate(root)
        files = [PurePosixPath(name) for name, _, _ in self._files()]
        files += [PurePosixPath(f"truth/{f.stem}.json") for f in files if f.suffix == ".mp4"]
        return catalog_of(root, Listing(files, []), dry_run=dry_run)

    def generate(self, root: Location) -> None:
        """Each file appears whole, and is the same each time, so runs may race to make them."""
        from evaluator.datasets.synthetic.filming import film
        from evaluator.datasets.synthetic.sensors import real_cameras
        from prnu_core.simulation.camera import Camera

        cameras = [
            Camera(seed=1000 * self.seed + n, frame=(self.height, self.width), model=n // 2)
            for n in range(self.devices)
        ]
        if self.flats:
            cameras = real_cameras(self._flats(), cameras, self.photos_per_device)
        with tempfile.TemporaryDirectory() as scratch:
            for name, device, number in self._files():
                path, camera = Path(scratch) / PurePosixPath(name).name, cameras[device]
                if path.suffix == ".mp4":
                    kind = KINDS[PurePosixPath(name).parent.name]
                    kind = replace(kind, sensor=kind.sensor * self.gain)
                    truth = film(path, camera, kind, seed=number, frames=self.frames, gop=self.gop)
                    (root / f"truth/{path.stem}.json").write(truth)
                else:
                    camera.write_flat(path, number)
                (root / name).write(path.read_bytes())
                path.unlink()
        lines = ["device,scale,left,top,right,bottom"] + [
            ",".join(map(str, (_name(n), camera.scale, *camera.geometry.box)))
            for n, camera in enumerate(cameras)
        ]
        (root / "geometry.csv").write("\n".join([*lines, ""]).encode())
        (root / CHECKSUMS).write(self._checksums(root))

    def _is_whole(self, root: Location) -> bool:
        """Whether the files are there as they were generated."""
        try:
            return (root / CHECKSUMS).read() == self._checksums(root)
        except OSError:
            return False

    def _checksums(self, root: Location) -> bytes:
        """Return what `sha256sum` prints for the files."""
        names = ["geometry.csv", *(name for name, _, _ in self._files())]
        lines = (f"{hashlib.sha256((root / name).read()).hexdigest()}  {name}\n" for name in names)
        return "".join(lines).encode()

    def _flats(self) -> list[list[Path]]:
        if not self.flats:
            return []
        from evaluator.datasets.synthetic.sensors import flats_in

        return flats_in(str(self.flats))

    def _files(self) -> Iterator[tuple[str, int, int]]:
        suffix = ".png" if self.flats else ".jpg"
        for device in range(self.devices):
            name = _name(device)
            for n in range(self.photos_per_device):
                yield f"{name}/images/flat/{name}_{n + 1:03}{suffix}", device, n
            for n in range(self.videos_per_device):
                kind = self.kinds[(device * self.videos_per_device + n) % len(self.kinds)]
                yield f"{name}/videos/{kind}/{name}_{n + 1:03}.mp4", device, n


def _name(device: int) -> str:
    return f"S{device + 1:02}"
