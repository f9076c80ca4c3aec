"""A GPU's errors, injected in the words of torch and CUDA's libraries."""

import functools

import pytest
import torch

from prnu_core import Compute, Fast, InputError, enroll, identify, link
from prnu_core.casework import calibration, enrollment, examination
from prnu_core.casework.linking import reading
from prnu_core.pooling import survey
from prnu_core.registration import proposals
from prnu_core.registration.tiles import kernels
from prnu_core.runtime import gpus
from prnu_core.runtime.compute import as_on_a_gpu

OUT_OF_MEMORY = [
    torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB"),
    torch.AcceleratorError("CUDA error: out of memory"),
    RuntimeError("cuFFT error: CUFFT_INTERNAL_ERROR"),
    RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`"),
    RuntimeError("cusolver error: CUSOLVER_STATUS_INTERNAL_ERROR, when calling `cusolverDnCreate`"),
    RuntimeError("cuDNN error: CUDNN_STATUS_INTERNAL_ERROR_DEVICE_ALLOCATION_FAILED"),
    RuntimeError("cuDNN error: CUDNN_STATUS_NOT_INITIALIZED"),
    RuntimeError("Triton Error [CUDA]: out of memory"),
]
FATAL = [
    torch.AcceleratorError("CUDA error: an illegal memory access was encountered"),
    RuntimeError("CUDA error: uncorrectable ECC error encountered"),
    RuntimeError("Triton Error [CUDA]: unspecified launch failure"),
]


def test_errors_are_told_apart():
    others = [
        RuntimeError("shapes cannot be multiplied"),
        InputError("out of memory.mp4: CUDA error"),
    ]
    for errors, kinds in (
        (OUT_OF_MEMORY, (True, False)),
        (FATAL, (False, True)),
        (others, (False, False)),
    ):
        assert {(gpus.is_out_of_memory(error), gpus.is_fatal(error)) for error in errors} == {kinds}


@pytest.mark.parametrize("error", OUT_OF_MEMORY)
def test_a_search_halves_and_finishes(error, video, fingerprint, monkeypatch):
    expected, real, budgets = Fast().match(video[0], [fingerprint])[0].score, proposals.propose, []

    def propose(*arguments):
        budgets.append(arguments[4].memory_bytes // 2**29)
        if budgets[-1] > 1:
            raise error
        return real(*arguments)

    monkeypatch.setattr(proposals, "propose", propose)
    assert identify(video[0], {"own": fingerprint}, effort="normal")[0].score == expected
    assert budgets == [4, 2, 1]


@pytest.mark.parametrize("error", OUT_OF_MEMORY)
def test_enrolment_halves_until_the_cpu_takes_over(error, flats, monkeypatch):
    """`meta` stands for a GPU on which no photo fits."""
    expected, real, budgets = (
        enroll(flats[1][:2]).fingerprint.pattern,
        survey.matched_residual,
        [],
    )

    def residual(image, **options):
        if image.is_meta:
            raise error
        return real(image, **options)

    def estimate(*arguments, real=enrollment._estimate):
        budgets.append(arguments[-1].memory_bytes)
        return real(*arguments)

    monkeypatch.setattr(survey, "matched_residual", residual)
    monkeypatch.setattr(enrollment, "_estimate", estimate)
    assert torch.equal(enroll(flats[1][:2], device="meta").fingerprint.pattern, expected)
    assert len(budgets) > 2 and budgets == [
        Compute().memory_bytes >> n for n in range(len(budgets))
    ]


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without CUDA")
def test_a_device_that_cannot_be_used_gives_its_cause():
    for name, cause in (("cuda", "cannot be used: .*(CUDA|NVIDIA)"), ("mps", "must be cpu, cuda")):
        with pytest.raises(InputError, match=cause):
            gpus.checked_device(name)


def test_the_cpu_finishes_a_case_whose_gpu_fails(video, fingerprint, monkeypatch, caplog):
    real = examination.search

    def search(pairs, *arguments, **options):
        if pairs[0][0].noise_filter.device == "meta":
            raise FATAL[0]
        return real(pairs, *arguments, **options)

    monkeypatch.setattr(examination, "search", search)
    assert identify(video[0], {"own": fingerprint}, device="meta")[0].match
    assert "illegal memory access" in caplog.text


def test_a_kernel_that_fails_late_gives_way_to_torch(video, fingerprint, monkeypatch, caplog):
    def fail(*_):
        raise ValueError("out of resource: shared memory")

    pytest.importorskip("triton")
    expected = Fast().match(video[0], [fingerprint])[0].score
    monkeypatch.setattr(kernels, "why_not_triton", lambda _: "")
    monkeypatch.setattr(kernels, "_given_up", set())
    monkeypatch.setattr("prnu_core.registration.tiles.gpu_kernels.advance", fail)
    monkeypatch.setattr("prnu_core.registration.tiles.gpu_kernels.best_patterns", fail)
    with as_on_a_gpu():
        assert Fast().match(video[0], [fingerprint])[0].score == pytest.approx(expected, rel=0.02)
    assert caplog.text.count("shared memory") == 1


@pytest.mark.parametrize(
    ("module", "name", "said"),
    [
        (torch.Tensor, "abs", "nvrtc: error: failed to open libnvrtc-builtins.so.13.0"),
        (torch.nn.functional, "grid_sample", "cuDNN error: CUDNN_STATUS_NOT_INITIALIZED"),
    ],
)
def test_a_gpu_without_nvrtc_or_cudnn_is_unusable(module, name, said, monkeypatch):
    def broken(*arguments, **options):
        raise RuntimeError(said)

    monkeypatch.setattr(torch.version, "cuda", "13.0")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (2**33, 2**34))
    why_unusable = gpus._why_unfit.__wrapped__  # the CPU stands for the GPU
    assert why_unusable("cpu") == ""
    monkeypatch.setattr(module, name, broken)
    assert why_unusable("cpu") == said


def test_a_full_gpu_is_unusable_until_it_has_room(monkeypatch):
    def full(_):
        raise OUT_OF_MEMORY[1]

    monkeypatch.setattr(gpus, "_why_unfit", functools.cache(gpus._why_unfit.__wrapped__))
    monkeypatch.setattr(torch.version, "cuda", "13.0")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (2**20, 2**34))
    monkeypatch.setattr(gpus, "try_each_library", full)
    assert "its memory is full" in gpus.why_unusable("cuda")
    monkeypatch.setattr(gpus, "try_each_library", lambda _: None)
    assert gpus.why_unusable("cuda") == ""


@pytest.mark.parametrize("error", [OUT_OF_MEMORY[0], FATAL[0]])
def test_the_cpu_finishes_a_link_or_a_calibration(error, flats, video, monkeypatch):
    def failing_on_a_gpu(real):
        def work(*arguments):
            if any(str(getattr(each, "device", each)) == "meta" for each in arguments):
                raise error
            return real(*arguments)

        return work

    monkeypatch.setattr(reading, "_filtered", failing_on_a_gpu(reading._filtered))
    monkeypatch.setattr(calibration, "locate", failing_on_a_gpu(calibration.locate))
    assert link(flats[1][:2], device="meta").groups == [flats[1][:2]]
    fingerprint = enroll(flats[1][:3]).fingerprint
    assert calibration.calibrate(fingerprint, video[0], device="meta").geometries
