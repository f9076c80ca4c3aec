"""The batched code path of a GPU, on CPU tensors."""

import itertools

import pytest
import torch
from cuda_labels import labelled_as_cuda
from running import rows

from evaluator.bench import counting, launches
from evaluator.datasets.folder import Folder
from evaluator.engine import tasks
from evaluator.engine.scheduler import packed
from evaluator.engine.scoring import Decoded, Scorer
from evaluator.engine.worker import Limits
from prnu_core import Compute, Fast, Match, Method, enroll
from prnu_core.imaging.chance import radial_power
from prnu_core.registration.tiles import cpu_kernels
from prnu_core.runtime.compute import as_on_a_gpu


def fingerprints_of(dataset):
    devices = Folder(str(dataset)).catalog(dry_run=True).devices
    return [
        enroll(dataset / name / "images", geometry=device.references.geometry).fingerprint
        for name, device in devices.items()
    ]


def test_a_whole_dataset_gets_the_cpus_decisions(dataset, baseline, monkeypatch):
    catalog, method = Folder(str(dataset)).catalog(dry_run=False), Fast()
    expected = {(row["video"], row["fingerprint_device"]): row for row in rows(baseline)}
    decoded = [
        tasks.decode(method, video.location, False, Limits(0, 600), True)
        for video in catalog.videos
    ]
    with as_on_a_gpu():
        fingerprints = fingerprints_of(dataset)
    monkeypatch.delattr(cpu_kernels, "advance")  # it may not be used in a GPU's slot
    monkeypatch.delattr(Scorer, "_one_by_one")  # which would hide a batch that fails
    with labelled_as_cuda():
        work = [(video, fingerprints) for video in decoded]
        outcomes = Scorer(method, "gpu").outcomes(work, Compute(device="cuda"))
    pairs = itertools.product(catalog.videos, catalog.devices)
    for (video, device), outcome in zip(pairs, outcomes, strict=True):
        row = expected.pop((video.name, device))
        assert (outcome.p_value < 1e-4) == (row["p_value"] < 1e-4)
        assert outcome.score == pytest.approx(row["score"], rel=0.01, abs=0.5)
        assert list(outcome.stages) == ["search"]
    assert not expected


def test_the_labels_catch_what_cuda_would_refuse():
    with labelled_as_cuda():
        there, here = torch.ones(3, device="cuda") * 2, torch.ones(3)
        assert there.device.type == "cuda" and (there + here.to("cuda")).cpu().numpy()[0] == 3
        for mistake in (lambda: there + here, there.numpy, lambda: here[there.long()]):
            with pytest.raises(RuntimeError):
                mistake()


def test_videos_share_the_search_and_nothing_waits_unless_asked(dataset):
    videos, own = sorted(dataset.glob("S01/videos/*/*")), fingerprints_of(dataset)[:1]
    launches.count(videos, own, compute := Compute())  # which fills the tables
    apart = [launches.count([video], own, compute, stage_times=True) for video in videos]
    together = launches.count(videos, own, compute)
    assert together[counting.SEARCH] < 0.8 * sum(each[counting.SEARCH] for each in apart)
    assert together[counting.WAITS] == 0 < apart[0][counting.WAITS]


def test_a_batch_splits_a_video_only_if_it_has_too_many_pairs():
    batches = packed([("a", [1, 2]), ("b", [3, 4]), ("c", [5, 6, 7, 8, 9]), ("d", [10])], 4)
    assert batches == [
        [("a", [1, 2]), ("b", [3, 4])],
        [("c", [5, 6, 7, 8])],
        [("c", [9]), ("d", [10])],
    ]


def test_a_gpu_gets_the_cpus_spectrum_without_a_weighted_bincount(monkeypatch):
    image = torch.randn(90, 160, generator=torch.Generator().manual_seed(0))
    expected = radial_power(image)
    monkeypatch.delattr(torch, "bincount")  # on CUDA, its sums differ from run to run
    with as_on_a_gpu():
        assert torch.allclose(radial_power(image), expected, rtol=1e-4)


def test_the_counter_sees_launches_uploads_and_read_backs():
    tally = counting.Tally()
    with counting.counting(tally):
        values = torch.tensor([1.0, 2.0])
        float((values[None] * 2).sum())
    assert +tally == {counting.OTHER: 2, counting.UPLOADS: 1, counting.READS: 1}


@pytest.mark.parametrize("device", ["cpu", "cuda"])
@pytest.mark.parametrize("bad", [Match(score=None), Match(score=1.0, p_value=float("nan")), None])
def test_a_malformed_match_costs_no_other_pair(bad, device):
    class Echo(Method):
        def score(self, prepared, fingerprint, compute):
            return fingerprint

    video, good = Decoded("a.mp4", None, 1.0, 1, [], {}), Match(score=2.0)
    work = [(video, [good, bad]), (video, [good])]
    outcomes = Scorer(Echo(), device).outcomes(work, Compute(device=device))
    assert [outcome.status for outcome in outcomes] == ["ok", "failed", "ok"]
