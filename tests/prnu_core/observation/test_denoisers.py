"""A user's own denoiser: it keeps the search and the p-value, and is tied to its fingerprints."""

import json
import runpy
from dataclasses import replace

import numpy as np
import pytest
import torch
from PIL import Image
from support import RELEASES, ROOT, film

from prnu_core import (
    Denoiser,
    Fast,
    Grid,
    InputError,
    Paper,
    Wavelet,
    enroll,
    identify,
    load_fingerprint,
    save_fingerprint,
    wavelet_residual,
)
from prnu_core.casework.enrollment import enroll_classic
from prnu_core.observation.filtering import NoiseFilter
from prnu_core.simulation.camera import Camera, Pose, scene
from prnu_core.simulation.encoding import write_video

SmallNetwork = runpy.run_path(ROOT / "examples/small_network.py")["SmallNetwork"]
CAMERAS = [Camera(seed=n, frame=(180, 320), scale=1.0, shared_strength=0) for n in (1, 2)]
PAPER = Paper(grid=Grid(max_iterations=1, angle_range_deg=0, steps=0), max_frames=2)
MARKS = {
    "added": lambda pattern, luma, noise: 2 * pattern,
    "times the light": lambda pattern, luma, noise: pattern * luma / 50,
    "where there is noise": lambda pattern, luma, noise: pattern * noise.abs(),
}


class Marking(Denoiser):
    """It leaves a pattern of its own, which is far stronger than a sensor's."""

    def __init__(self, mark):
        self.mark = mark

    def residual(self, luma):
        pattern = torch.randn(luma.shape, generator=torch.Generator().manual_seed(0))
        noise = wavelet_residual(luma)
        return noise + self.mark(pattern, luma, noise)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Each camera's flats, everyday photos and resting videos, and the first one's moved video."""
    folder, found = tmp_path_factory.mktemp("denoisers"), []
    for camera in CAMERAS:
        own = {
            kind: [folder / f"{camera.seed}{kind}{n}.{end}" for n in range(4)]
            for kind, end in (("flats", "jpg"), ("photos", "png"), ("videos", "mp4"))
        }
        rng = np.random.default_rng(camera.seed)
        for n in range(4):
            camera.write_flat(own["flats"][n], n)
            photo = camera.photograph(scene(camera.photo_shape, rng), rng)
            Image.fromarray(photo).save(own["photos"][n])
            write_video(own["videos"][n], camera.film([Pose()] * 3, seed=n), gop=1)
        found.append(own)
    return *found, film(folder / "moved.mp4", CAMERAS[0])[0]


@pytest.mark.parametrize("denoiser", [SmallNetwork(), Wavelet()], ids=lambda d: type(d).__name__)
def test_another_denoiser_finds_the_warp_and_only_the_own_camera(files, denoiser, tmp_path):
    cameras = {}
    for name, own in zip(("own", "twin"), files, strict=False):
        made = enroll(own["flats"], geometry=CAMERAS[0].geometry, denoiser=denoiser).fingerprint
        save_fingerprint(made, tmp_path / "a.npz")
        cameras[name] = load_fingerprint(tmp_path / "a.npz")
    own, twin = identify(files[2], cameras, effort="normal", denoiser=denoiser)
    assert own.device == "own" and own.p_value < 1e-20 and twin.p_value > 0.05
    with pytest.raises(InputError, match=r"fingerprint own was made with the denoiser .* matched"):
        identify(files[2], cameras)


@pytest.mark.parametrize("mark", MARKS)
@pytest.mark.parametrize("kind", ["flats", "photos", "videos"])
def test_a_denoisers_own_pattern_gives_no_match(files, mark, kind, monkeypatch):
    denoiser, asked = Marking(MARKS[mark]), "videos" if kind == "videos" else "photos"

    def p_value(camera):
        fingerprint = enroll(camera[kind][1:], denoiser=denoiser).fingerprint
        found = identify(files[0][asked][0], {"": fingerprint}, effort="normal", denoiser=denoiser)
        return found[0].p_value

    assert p_value(files[0]) < 1e-4 and p_value(files[1]) > 0.01
    if mark == "added":  # taken as it comes, this residual would make the wrong camera match
        monkeypatch.setattr(NoiseFilter, "plain", lambda _, luma: denoiser.residual(luma))
        assert p_value(files[1]) < 1e-4


def test_the_papers_method_takes_a_denoiser_too(files):
    method = replace(PAPER, denoiser=Marking(MARKS["added"]))
    made = [
        enroll_classic(each["flats"], CAMERAS[0].geometry, method.denoiser) for each in files[:2]
    ]
    own, twin = method.match(files[0]["videos"][0], [each.fingerprint for each in made])
    assert own.score > 100 > 30 > twin.score
    with pytest.raises(InputError, match="'Marking', but the test uses wavelet"):
        PAPER.match(files[0]["videos"][0], [made[0].fingerprint])


def test_other_weights_and_an_unrecorded_denoiser_are_refused(files, tmp_path):
    fingerprint = enroll(files[0]["flats"], denoiser=SmallNetwork()).fingerprint
    weights = SmallNetwork().network.state_dict()
    weights["0.weight"][0, 0, 0, 0] += 0.01
    torch.save(weights, tmp_path / "weights.pt")
    with pytest.raises(InputError, match="a version with other code or weights"):
        Fast(denoiser=SmallNetwork(tmp_path / "weights.pt")).match(files[2], [fingerprint])
    with pytest.raises(InputError, match="'matched', but the test uses SmallNetwork"):
        Fast(denoiser=SmallNetwork()).match(files[2], [load_fingerprint(RELEASES[2] / "S01.npz")])


def test_a_fingerprint_cannot_have_code_loaded(files, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("raise SystemExit")
    monkeypatch.syspath_prepend(tmp_path)
    record = {"name": "planted.Denoiser", "response": [], "_target_": "planted.Denoiser"}
    np.savez(
        tmp_path / "a.npz", **{**np.load(RELEASES[2] / "S01.npz"), "denoiser": json.dumps(record)}
    )
    with pytest.raises(InputError, match=r"'planted\.Denoiser', but the test uses matched"):
        identify(files[2], {"a": load_fingerprint(tmp_path / "a.npz")})


@pytest.mark.parametrize(
    ("residual", "cause"),
    [
        (lambda luma: luma[1:], r"returned \(255, 256\) for a picture of shape"),
        (lambda luma: luma.numpy(), "returned no tensor"),
        (lambda luma: torch.randn(luma.shape), "two residuals for one picture"),
        (lambda luma: luma * float("nan"), "not finite"),
        (lambda luma: luma - wavelet_residual(luma), "must return its noise"),
        (lambda luma: luma * 0, "finds no noise"),
    ],
)
def test_a_faulty_denoiser_is_named_with_its_fault(files, residual, cause):
    faulty = type("Faulty", (Denoiser,), {"residual": staticmethod(residual)})()
    with pytest.raises(InputError, match=f"denoiser Faulty .*{cause}"):
        enroll(files[0]["flats"], denoiser=faulty)
