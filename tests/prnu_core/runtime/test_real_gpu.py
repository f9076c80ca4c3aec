"""What only a real GPU can show."""

import pytest
import torch
from support import warp_error

from prnu_core import Compute, Fast, Grid, Paper, enroll, identify
from prnu_core.registration.tiles.kernels import why_not_triton
from prnu_core.runtime.compute import release_memory

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")


def test_triton_is_used():
    assert why_not_triton(torch.device("cuda")) == ""


@pytest.mark.parametrize("method", [Fast(effort="thorough"), Paper(grid=Grid(separable=True))])
def test_it_gives_the_cpus_score_and_warp(method, video, camera, fingerprint, twin_fingerprint):
    both = [fingerprint, twin_fingerprint]
    (expected, _), (own, twin) = (method.match(video[0], both, device=d) for d in ("cpu", "cuda"))
    assert own.score == pytest.approx(expected.score, rel=0.02) and twin.score < 0.1 * own.score
    best = (max(match.frames, key=lambda frame: frame.pce) for match in (own, expected))
    assert warp_error(*(frame.frame_to_fingerprint for frame in best), camera.frame) < 0.2


def test_its_fingerprint_is_the_cpus_and_serves_a_cpu(video, flats, camera, fingerprint):
    made = enroll(flats[camera.seed], geometry=camera.geometry, device="cuda").fingerprint
    torch.testing.assert_close(made.pattern.cpu(), fingerprint.pattern, atol=1e-5, rtol=1e-3)
    own, expected = Fast().match(video[0], [made, fingerprint])
    assert own.score == pytest.approx(expected.score, rel=0.01)


@pytest.mark.parametrize("megabytes", [4, 120])
def test_too_little_memory_changes_no_verdict(megabytes, video, fingerprint, twin_fingerprint):
    cameras = {"own": fingerprint, "twin": twin_fingerprint}
    release_memory(Compute())
    allowed = torch.cuda.memory_reserved() + megabytes * 2**20
    refusals = torch.cuda.memory_stats().get("num_ooms", 0)
    torch.cuda.set_per_process_memory_fraction(allowed / torch.cuda.mem_get_info()[1])
    try:
        results = identify(video[0], cameras, device="cuda")
    finally:
        torch.cuda.set_per_process_memory_fraction(1.0)
    assert torch.cuda.memory_stats()["num_ooms"] > refusals
    assert {each.device: each.match for each in results} == {"own": True, "twin": False}
