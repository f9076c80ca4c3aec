import os
import secrets

import pytest
import torch
from support import SHARED, film

from prnu_core import enroll
from prnu_core.runtime.compute import keep_freed_memory
from prnu_core.simulation.camera import Camera

# Every server of these tests listens on loopback, and no client looks for a cloud's metadata.
os.environ.update(
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    RAY_USAGE_STATS_ENABLED="0",
    RAY_AUTH_TOKEN=secrets.token_hex(32),
    MLFLOW_DISABLE_TELEMETRY="true",
    AWS_EC2_METADATA_DISABLED="true",
)
# Ray's workers would otherwise yield the cores to the other tests, and keep their own test waiting.
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112
for name in ("RAY_ADDRESS", "VISION_ROOT"):
    os.environ.pop(name, None)

keep_freed_memory()
torch.set_num_threads(1)


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("needs the real files in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def camera():
    return Camera(seed=1)


@pytest.fixture(scope="session")
def twin():
    return Camera(seed=2)


@pytest.fixture(scope="session")
def flats(camera, twin, tmp_path_factory):
    """Six photos of each camera, by its seed."""
    folder = tmp_path_factory.mktemp("flats")
    photos = {c.seed: [folder / f"{c.seed}_{n}.jpg" for n in range(6)] for c in (camera, twin)}
    for each in (camera, twin):
        for number, path in enumerate(photos[each.seed]):
            each.write_flat(path, number)
    return photos


@pytest.fixture(scope="session")
def fingerprint(camera, flats):
    return enroll(flats[camera.seed], geometry=camera.geometry).fingerprint


@pytest.fixture(scope="session")
def twin_fingerprint(twin, flats):
    return enroll(flats[twin.seed], geometry=twin.geometry).fingerprint


@pytest.fixture(scope="session")
def video(camera, tmp_path_factory):
    """The path and poses of a hand-held video of `camera`."""
    return film(tmp_path_factory.mktemp("video") / "clip.mp4", camera)
