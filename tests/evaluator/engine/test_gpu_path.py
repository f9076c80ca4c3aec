"""The batched code path of a GPU, on CPU tensors."""

import torch
from running import rows

from evaluator.bench import launches
from evaluator.datasets.folder import Folder
from evaluator.engine import tasks
from evaluator.engine.worker import Limits
from evaluator.stores.locations import Location
from prnu_core import Compute, Fast, enroll
from prnu_core.media import excerpt
from prnu_core.methods.fast.tiles import cpu_kernels
from prnu_core.runtime.compute import as_on_a_gpu


def test_a_whole_dataset_gets_the_cpus_decisions(dataset, baseline, monkeypatch):
    catalog, method = Folder(str(dataset)).catalog(dry_run=False), Fast()
    expected = {(row["video"], row["fingerprint_device"]): row for row in rows(baseline)}
    decoded = {
        video.name: tasks.decode(
            method, Location.parse(dataset / video.name), False, Limits(0, 600), True
        )
        for video in catalog.videos
    }
    for module, name in ((excerpt, "_decode"), (cpu_kernels, "advance")):
        monkeypatch.delattr(module, name)  # neither may be used in a GPU's slot
    with as_on_a_gpu():
        fingerprints = [
            enroll(dataset / name / "images", geometry=device.references.geometry).fingerprint
            for name, device in catalog.devices.items()
        ]
        for name, video in decoded.items():
            results, _ = tasks._score(method, video, fingerprints, Compute())
            for device, (match, _) in zip(catalog.devices, results, strict=True):
                row = expected.pop((name, device))
                assert (match.p_value < 1e-4) == (row["p_value"] < 1e-4)
                assert row["score"] < 10 or abs(match.score / row["score"] - 1) < 0.05
    assert not expected


def test_the_counter_sees_launches_uploads_and_read_backs():
    tally = launches.Tally()
    with launches.counting(tally):
        values = torch.tensor([1.0, 2.0])
        float((values[None] * 2).sum())
    assert +tally == {launches.OTHER: 2, launches.UPLOADS: 1, launches.READS: 1}
