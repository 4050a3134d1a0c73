import json
import os
import subprocess
import sys

import pytest
import torch

import fmopt
from fmopt.models import Band
from fmopt.objective import Loss
from fmopt.objective.cuda import TritonObjective
from fmopt.objective.eager import Objective
from fmopt.objective.space import Space
from tests.helpers import formant_space, seeded, smooth_problem
from tests.objective.triton_check import CASES, worst_gaps


def test_kernel_matches_pytorch_in_the_interpreter(root):
    pytest.importorskip("triton")
    command = [sys.executable, "-m", "tests.objective.triton_check"]
    environment = os.environ | {"TRITON_INTERPRET": "1"}
    done = subprocess.run(command, env=environment, cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    results = json.loads(done.stdout)
    assert [backend for backend, _ in results] == ["triton"] * len(CASES), done.stderr
    assert max(gap for _, gap in results) < 1e-4


@pytest.mark.parametrize("capability", [80, 90])
@pytest.mark.parametrize("case", [CASES[0], CASES[3]], ids=["table", "waves"])
def test_kernel_compiles(capability, case, monkeypatch):
    triton = pytest.importorskip("triton")
    from triton.backends.compiler import GPUTarget
    from triton.compiler import ASTSource

    from fmopt.objective.kernels.gpu import error_kernel

    model, harmonics, frames, loss = case
    monkeypatch.setattr(TritonObjective, "_kernel_agrees", lambda _: True)
    space = Space.of(model, Band(harmonics, harmonics))
    constants = TritonObjective(space, [smooth_problem(harmonics, frames)], loss).constants()
    kinds = ["*fp32"] * 7 + ["i32"] + ["fp32"] * 3 + ["constexpr"] * len(constants)
    source = ASTSource(
        error_kernel, dict(zip(error_kernel.arg_names, kinds, strict=True)), constants
    )
    compiled = triton.compile(source, target=GPUTarget("cuda", capability, 32))
    assert compiled.asm["cubin"].startswith(b"\x7fELF")
    assert f"sm_{capability}" in compiled.asm["ptx"]
    assert compiled.metadata.shared <= 48 * 1024


def crash(self, genes):
    raise RuntimeError("no driver")


@pytest.mark.parametrize(
    ("launch", "reason"),
    [
        (crash, "no driver"),
        (lambda self, genes: self._errors(genes) + 0.001, "differ"),
        (lambda self, genes: self._errors(genes) * torch.nan, "differ"),
    ],
)
def test_a_faulty_kernel_falls_back_with_a_warning(launch, reason, monkeypatch):
    monkeypatch.setattr(TritonObjective, "_launch", launch)
    arguments, genes = (formant_space(), [smooth_problem()], Loss()), seeded(1, 9, 40)
    with pytest.warns(fmopt.FmoptWarning, match=reason):
        objective = TritonObjective(*arguments)
    assert objective.backend == "torch"
    assert torch.equal(objective(genes), Objective(*arguments)(genes))


@pytest.mark.gpu
def test_kernel_matches_pytorch_on_the_device():
    for backend, gap in worst_gaps("cuda"):
        assert backend == "triton"
        assert gap < 1e-4


@pytest.mark.gpu
@pytest.mark.parametrize("model", ["formant", "dfm"])
def test_a_fit_on_the_device_is_as_good_as_on_the_cpu(note_file, model):
    cpu, cuda = (
        fmopt.fit(
            note_file, "optimizer.generations=15", "model.carriers=2", model=model, device=device
        )
        for device in ("cpu", "cuda")
    )
    assert cuda.metrics["backend"] == "triton"
    assert cuda.metrics["error"] < 1.2 * cpu.metrics["error"]
