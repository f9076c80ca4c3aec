"""The Triton kernels, without a GPU: under the interpreter, and compiled for three generations."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
import torch

from prnu_core.registration.tiles import cpu_kernels, kernels

CPU = torch.device("cpu")
triton = pytest.importorskip("triton")

INTERPRETED = """
import torch
from prnu_core.registration.tiles import gpu_kernels, kernels
from prnu_core.runtime.compute import as_on_a_gpu

cpu = torch.device("cpu")
with as_on_a_gpu():
    assert kernels.fused_for(cpu) is gpu_kernels
assert kernels.agree(gpu_kernels, cpu, seed=1, particles=1)
assert kernels.agree(gpu_kernels, cpu, seed=2, particles=128)
"""


def test_they_equal_torchs_under_the_interpreter():
    variables = os.environ | {"TRITON_INTERPRET": "1"}
    subprocess.run([sys.executable, "-c", INTERPRETED], env=variables, check=True)


@pytest.mark.parametrize("capability", [75, 80, 90])
def test_they_compile(capability, tmp_path, monkeypatch):
    from triton.backends.compiler import GPUTarget
    from triton.compiler import ASTSource

    from prnu_core.registration.tiles import gpu_kernels as gpu

    monkeypatch.setenv("TRITON_CACHE_DIR", str(tmp_path))
    for kernel, pointers, block in (
        (gpu.patterns_kernel, "i8 i64 i64 i16 i16 i16", gpu.SHIFTS_PER_PROGRAM),
        (
            gpu.advance_kernel,
            "i8 fp32 i64 fp32 fp32 fp32 fp32 i64 fp32 fp32",
            gpu.PARTICLES_PER_PROGRAM,
        ),
    ):
        fixed = {"BLOCK": block} | ({"COUNT": gpu.MODES} if "COUNT" in kernel.arg_names else {})
        signature = dict.fromkeys(kernel.arg_names, "i32") | dict.fromkeys(fixed, "constexpr")
        signature |= zip(kernel.arg_names, (f"*{kind}" for kind in pointers.split()), strict=False)
        source = ASTSource(kernel, signature, fixed)
        built = triton.compile(source, target=GPUTarget("cuda", capability, 32))
        assert built.asm["cubin"] and f".target sm_{capability}" in built.asm["ptx"]


def test_the_comparison_catches_either_kernel_going_wrong():
    def one_step_short(*arguments):
        cpu_kernels.advance(*arguments[:-1], arguments[-1] - 1)

    def unbiased(surfaces, tiles, starts, bias, *results):
        cpu_kernels.best_patterns(surfaces, tiles, starts, 0 * bias, *results)

    assert kernels.agree(cpu_kernels, CPU)
    for patterns, advance in (
        (cpu_kernels.best_patterns, one_step_short),
        (unbiased, cpu_kernels.advance),
    ):
        assert not kernels.agree(SimpleNamespace(best_patterns=patterns, advance=advance), CPU)


@pytest.mark.parametrize(
    ("outcome", "cause"),
    [(False, "disagree"), (ImportError("absent"), "absent"), (OSError("no gcc"), "no gcc")],
)
def test_a_failed_comparison_says_why(monkeypatch, outcome, cause):
    def agree(*_):
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    from prnu_core.registration.tiles import gpu_kernels  # noqa: F401  built before the switch

    monkeypatch.setenv("TRITON_INTERPRET", "1")
    monkeypatch.setattr(kernels, "agree", agree)
    assert cause in kernels.why_not_triton.__wrapped__(CPU)
