"""What the engine hands to a method: which fingerprint, and what the dataset says of a video."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
import torch
from running import read_json, rows, scores

from evaluator.datasets.folder import Folder
from evaluator.stores.locations import TransferError
from prnu_core import Match, Method, Paper, read_photo, wavelet_residual
from prnu_core.imaging.cleaning import remove_linear_pattern
from prnu_core.methods.fast import Fast
from prnu_core.methods.hybrid import Hybrid
from prnu_core.methods.m2019 import M2019
from prnu_core.methods.mfm import Mfm


@dataclass(frozen=True)
class Copies(Folder):
    """Its flat videos may be upside down."""

    def catalog(self, *, dry_run):
        catalog = super().catalog(dry_run=dry_run)
        videos = [replace(video, either_way_up="flat" in video.groups) for video in catalog.videos]
        return replace(catalog, videos=videos)


class WayUp(Method):
    def select(self, video):
        return video.either_way_up

    def score(self, prepared, fingerprint, compute):
        return Match(score=float(prepared))


class Deviation(WayUp):
    def score(self, prepared, fingerprint, compute):
        return Match(score=float(fingerprint.pattern.std()))


class ClassicDeviation(Deviation):
    classic_fingerprint = True


@dataclass(frozen=True)
class Flaky(WayUp):
    """Its first video cannot be fetched, and every other one only at the second try."""

    folder: str

    def select(self, video):
        tried = Path(self.folder, video.path.name)
        if not tried.exists() or video.path.stem == "S01_001":
            tried.touch()
            raise TransferError(f"{video.path.name}: cannot be fetched")
        return True


@pytest.fixture
def run(evaluate, tmp_path):
    def with_method(method, *arguments, **options):
        (tmp_path / "method").mkdir(exist_ok=True)
        (tmp_path / "method/own.yaml").write_text(f"_target_: {__name__}.{method.__name__}")
        return evaluate("--config-dir", tmp_path, "method=own", *arguments, **options).folder

    return with_method


def test_a_video_that_may_be_upside_down_says_so_and_is_cached_apart(run):
    assert set(scores(run(WayUp)).values()) == {0}
    copies = run(WayUp, f"dataset._target_={__name__}.Copies")
    assert all(score == ("/flat/" in video) for (video, _), score in scores(copies).items())
    assert read_json(copies / "run.json")["cached_pairs"] == len(scores(copies)) / 2


def test_the_paper_and_its_rivals_get_equation_2_of_all_flats(run, own_dataset):
    assert all(method.classic_fingerprint for method in (Paper, M2019, Mfm, Hybrid))
    assert not Fast.classic_fingerprint
    flats = own_dataset / "S01/images/flat"
    (flats / "stranger.jpg").write_bytes(min(own_dataset.glob("S03/images/flat/*")).read_bytes())
    images = torch.tensor(np.array([read_photo(path) for path in flats.iterdir()])).float()
    expected = (images * wavelet_residual(images)).sum(0) / images.square().sum(0)
    deviation = pytest.approx(float(remove_linear_pattern(expected).std()), rel=1e-3)
    ours, classic = (run(method, root=own_dataset) for method in (Deviation, ClassicDeviation))
    pair = next(pair for pair in scores(ours) if pair[1] == "S01")
    assert scores(classic)[pair] == deviation and scores(ours)[pair] != deviation
    digests = {read_json(folder / "run.json")["dataset_digest"] for folder in (ours, classic)}
    assert len(digests) == 1


def test_ray_retries_a_transfer_that_failed(run, tmp_path):
    pairs = rows(run(Flaky, f"+method.folder={tmp_path}"))
    assert [row["reason"] for row in pairs if row["status"] != "ok"] == [
        "S01_001.mp4: cannot be fetched, in each of 3 tries"
    ] * 3
