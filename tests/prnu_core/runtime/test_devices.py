"""The torch path that a GPU takes: against the CPU's kernels, and for mixed devices."""

import gc
import subprocess
import sys
from dataclasses import fields, replace

import pytest
import torch
from cuda_labels import is_labelled, labelled_as_cuda
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from prnu_core import Compute, Fast, Video, pce, wavelet_residual
from prnu_core.evidence import bayes
from prnu_core.evidence.guards import Guards
from prnu_core.evidence.warp_prior import prior_of_warp
from prnu_core.imaging.cleaning import standardize, tidied, wiener_dft
from prnu_core.imaging.matched_filter import matched_residual
from prnu_core.imaging.peaks import largest
from prnu_core.imaging.warps import shrink
from prnu_core.methods.candidates import warp_residual
from prnu_core.methods.fast import Search
from prnu_core.methods.mfm import Mfm
from prnu_core.methods.mfm.fourier_mellin import LogPolar
from prnu_core.observation.filtering import NoiseFilter
from prnu_core.pooling.flats import Accumulator
from prnu_core.registration.correlator import Correlator
from prnu_core.registration.refine import AlignedFrame, RefineSettings, refine
from prnu_core.registration.tiles import kernels, layout, surfaces
from prnu_core.registration.tiles.propose import propose
from prnu_core.runtime import compute
from prnu_core.search.rounds import rounds_of

FRAME, CROP = (180, 320), (192, 340)


class OneDevice(TorchDispatchMode):
    """`meta` lets a CPU operand through some operations, such as indexing and matrix products."""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        tensors = [t for t in tree_leaves((args, kwargs)) if isinstance(t, torch.Tensor) and t.ndim]
        assert len({tensor.device for tensor in tensors}) <= 1, operation
        return operation(*args, **kwargs or {})


def on_meta(item):
    if isinstance(item, torch.Tensor):
        return item.to("meta")
    if isinstance(item, list):
        return [on_meta(each) for each in item]
    return replace(item, **{f.name: on_meta(getattr(item, f.name)) for f in fields(item)})


def test_no_step_mixes_devices_or_reads_a_value_back():
    usual = rounds_of(Search())["usual"]
    tiling = layout.Tiling.of(FRAME, CROP, usual)
    tiled = on_meta(
        surfaces.tile_frame(surfaces.on_sphere(torch.randn(FRAME), tiling), tiling, usual)
    )
    frame, photo = torch.empty(FRAME, device="meta"), torch.empty(300, 450, device="meta")
    with OneDevice():
        with pytest.raises(AssertionError):
            frame @ torch.ones(320, 2)
        (total := Accumulator(NoiseFilter())).add(photo)
        pattern = standardize(shrink(total.pattern(), 1.25, (5, 7, 345, 199)))
        residual = matched_residual(frame, scene=frame)
        surfaces.tile_spectra(frame[None, : tiling.tile[0], : tiling.tile[1]], tiling)
        windows = [lambda cell: surfaces.window_spectra(pattern, tiling, cell)] * 2
        rough, warps = propose([[tiled] * 3] * 2, windows, tiling, usual, Compute(device="meta"), 0)
        correlator, prior = Correlator(pattern, FRAME), prior_of_warp(FRAME, frame.device)
        fit = refine(residual, correlator, warps[0, 0, 0], prior, RefineSettings(iterations=1))
        score = bayes.log_bayes_factor(
            [AlignedFrame(residual, fit, n) for n in (0, 1)], correlator, correlator, Guards(), 0
        )
        candidates = torch.empty(4, 3, 3, device="meta")
        values, _ = pce(
            warp_residual(wavelet_residual(frame), candidates, False), wiener_dft(pattern)
        )
        peaks = LogPolar(frame, pattern, Mfm()).peaks(frame[:5, :2])
    assert [tuple(t.shape) for t in (rough, score, values, peaks)] == [(2, 3, 2), (), (4,), (5, 3)]


def test_the_torch_kernels_give_what_numbas_do(video, fingerprint, twin_fingerprint, monkeypatch):
    numba_patterns, numba_advance, agreeing = kernels.best_patterns, kernels.advance, []

    def best_patterns(*arguments):
        expected = numba_patterns(*arguments)
        assert all(map(torch.equal, kernels.best_patterns_torch(*arguments), expected))
        return expected

    def advance(*arguments, steps):
        modes, weights = (tensor.clone() for tensor in arguments[-2:])
        kernels.advance_torch(*arguments[:-2], modes, weights, steps=steps)
        numba_advance(*arguments, steps=steps)
        same = ((modes - arguments[-2]).abs().amax(-1) < 1e-2) & (
            (weights - arguments[-1]).abs() < 1e-2
        )
        agreeing.append(same.flatten())

    monkeypatch.setattr(kernels, "best_patterns", best_patterns)
    monkeypatch.setattr(kernels, "advance", advance)
    Fast().match(video[0], [fingerprint, twin_fingerprint])
    assert torch.cat(agreeing).float().mean() > 0.998  # rounding can tip a draw


def test_a_gpus_large_batches_give_the_same_scores(
    video, fingerprint, twin_fingerprint, monkeypatch
):
    fingerprints = [
        twin_fingerprint,
        fingerprint,
        replace(fingerprint, pattern=fingerprint.pattern.flip(0)),
    ]
    monkeypatch.setattr(compute, "CPU_BATCH_BYTES", 1)
    single = [match.score for match in Fast().match(video[0], fingerprints)]
    monkeypatch.setattr(compute, "CPU_BATCH_BYTES", 2**31)
    assert [m.score for m in Fast().match(video[0], fingerprints)] == pytest.approx(
        single, abs=1e-4
    )


def test_the_batch_is_halved_until_it_fits():
    sizes = []

    def work(budget):
        sizes.append(budget.batch_size(2**26))
        if sizes[-1] > limit:
            raise torch.OutOfMemoryError
        return "done"

    limit = 5
    assert compute.halving_on_overflow(work, Compute(device="cuda")) == "done"
    assert sizes == [32, 16, 8, 4]
    limit = 0
    with pytest.raises(torch.OutOfMemoryError):
        compute.halving_on_overflow(work, Compute(device="cuda"))


def test_the_library_and_the_single_case_need_no_ray_hydra_or_mlflow():
    code = (
        "import sys, prnu_core; assert 'torch' not in sys.modules;"
        "[getattr(prnu_core, name) for name in prnu_core.__all__];"
        "assert 'evaluator' not in sys.modules;"
        "import evaluator.single_case.enroll, evaluator.single_case.identify;"
        "import evaluator.cli.doctor, evaluator.engine.scoring;"
        "assert not {'ray', 'hydra', 'mlflow'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_releasing_memory_leaves_no_tensor_on_the_device(video, fingerprint):
    def on_the_device():
        gc.collect()
        return sum(type(each) is torch.Tensor and is_labelled(each) for each in gc.get_objects())

    method, own = Fast(), Compute(device="cuda")
    selection = method.select(Video(video[0]))
    compute.release_memory(own)
    before = on_the_device()
    with labelled_as_cuda():
        method.score(method.prepare(selection, own), fingerprint, own)
        wavelet_residual(torch.ones(64, 64, device="cuda"))
    assert on_the_device() > before + 20
    compute.release_memory(own)
    assert on_the_device() == before


@pytest.mark.parametrize("clean", [tidied, standardize])
def test_each_spectrum_that_is_inverted_is_that_of_a_real_image(clean, monkeypatch):
    """What a device makes of any other is not defined."""
    real, errors = torch.fft.irfft2, []

    def inverse(spectrum, shape, norm):
        image = real(spectrum, shape, norm=norm)
        errors.append(float((torch.fft.rfft2(image, norm=norm) - spectrum).abs().max()))
        return image

    monkeypatch.setattr(torch.fft, "irfft2", inverse)
    noise = torch.randn(96, 160, generator=torch.Generator().manual_seed(0))
    clean(noise + 0.3 * noise[:, :1] + 0.3 * noise[:, 1:2] * (-1) ** torch.arange(160))
    assert errors and max(errors) < 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_equal_values_are_ranked_by_their_place(seed):
    values = torch.randint(-4, 5, (3, 500), generator=torch.Generator().manual_seed(seed)) * -0.5
    expected = values.sort(stable=True, descending=True)
    assert torch.equal(largest(values, 400)[1], expected.indices[:, :400])


def test_the_place_never_outweighs_a_floats_last_bit():
    odd = torch.tensor([-torch.inf, -3e38, -1.0, -1e-45, 0.0, 1e-45, 1.0, 2.0])
    kinds = torch.cat([odd, odd[1:].nextafter(torch.tensor(torch.inf)), torch.tensor([torch.inf])])
    values = kinds[torch.randint(len(kinds), (2**18,), generator=torch.Generator().manual_seed(0))]
    expected = values.sort(stable=True, descending=True)
    assert torch.equal(largest(values, len(values))[1], expected.indices)
