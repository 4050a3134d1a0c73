"""The Triton kernels: in the interpreter, compiled, counted, and when they fail their check."""

import importlib
import json
import os
import subprocess
import sys
from collections import Counter

import pytest
import torch

import fmopt
from fmopt.models import BUILT_IN, Band
from fmopt.models.base import MAX_CARRIERS
from fmopt.objective import Loss, backends
from fmopt.objective import cuda_check as check
from fmopt.objective.base import CPU
from fmopt.objective.cuda import TritonObjective
from fmopt.objective.eager import Objective
from fmopt.objective.space import Space
from fmopt.search import Budget, GeneticAlgorithm, Hybrid
from fmopt.search.budget import Search
from fmopt.search.gpu.choice import fastest_form, optimizers_pass
from tests.helpers import formant_space, smooth_problem

pytest.importorskip("triton")

OBJECTIVE_KERNELS = ("score", "descend", "sweep")


def run_script(root, name, arguments):
    """Triton settles on its interpreter or its driver once, so these need a process each."""
    command = [sys.executable, f"scripts/{name}.py", "--json", *arguments.split()]
    folders = filter(None, [str(root), os.environ.get("PYTHONPATH")])
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(folders)}
    done = subprocess.run(command, env=environment, cwd=root, capture_output=True, text=True)
    if "ld.lld not found" in done.stderr:
        pytest.skip("before version 3.5, Triton needs ROCm's linker to compile for AMD")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def interpreted(root):
    sizes = "--harmonics 9 5 --carriers 3 --candidates 2 --planted-rows 64"
    return run_script(root, "check_kernels", f"--models formant afm --losses auditory {sizes}")


@pytest.mark.parametrize("part", ["objective", "optimizers"])
def test_kernels_match_pytorch_in_the_interpreter(interpreted, part):
    gaps = [gap for case in interpreted[part].values() for gap in case.values()]
    assert len(gaps) >= 2
    assert all(gap < 1e-4 for gap in gaps), interpreted[part]


def test_a_search_through_the_kernels_recovers_planted_carriers(interpreted):
    assert interpreted["planted"]["hybrid"]["ratios and indices"] < 0.02
    assert interpreted["planted"]["hybrid"]["error"] < 0.03


def test_a_search_does_not_depend_on_its_batch(interpreted):
    assert interpreted["batch"] == {"ga": {"genes": 0}, "hybrid": {"genes": 0}}


def assert_a_gpu_can_launch(kernel):
    assert 0 < kernel["threads"] <= 1024 and kernel["shared_bytes"] <= 48 * 1024
    assert 0 < kernel["threads"] * kernel["registers"] <= 65_536


def test_each_kernel_compiles_once_and_fits_a_block(root):
    kernels = run_script(root, "compile_kernels", "--models formant dfm --targets sm_80")
    counts = Counter(kernel["kernel"] for kernel in kernels)
    # The objective's three have a form for tables and a form for waves, whatever the sizes.
    assert {name: n for name, n in counts.items() if n > 1} == dict.fromkeys(OBJECTIVE_KERNELS, 2)
    assert len(counts) == 13
    for kernel in kernels:
        assert_a_gpu_can_launch(kernel)
        assert kernel["spilled_bytes"] == 0, kernel


@pytest.mark.parametrize("target", ["sm_90", "gfx90a"])
def test_the_largest_kernel_fits_a_block_on_nvidia_and_amd(root, target):
    sizes = f"--models formant --carriers {MAX_CARRIERS} --kernels sweep"
    (kernel,) = run_script(root, "compile_kernels", f"{sizes} --targets {target}")
    assert kernel["threads"] <= 1024 and kernel["shared_bytes"] <= 48 * 1024
    if target.startswith("sm_"):
        assert_a_gpu_can_launch(kernel)


@pytest.fixture
def counter(root, monkeypatch):
    monkeypatch.syspath_prepend(root / "scripts")
    return importlib.import_module("count_launches")


@pytest.mark.parametrize(("kind", "launches"), [(GeneticAlgorithm, 13), (Hybrid, 20)])
def test_a_generation_of_a_fit_takes_a_few_launches_whatever_the_batch(counter, kind, launches):
    small = [counter.tone_task(4, "experiment=ear")]
    mixed = [counter.tone_task(count, "experiment=ear", "model=dfm") for count in (4, 9, 20)]
    counts = counter.count(small, kind(64, generations=3), reads_error=True)
    assert counts == counter.count(mixed, kind(1000, generations=3), reads_error=True)
    assert counts["kernels"]["score"] == 1
    assert (counts["launches"], counts["synchronisations"]) == (launches, 1)
    between = counter.count(small, kind(64, generations=3), reads_error=False)
    assert (between["launches"], between["synchronisations"]) == (launches - 1, 0)


@pytest.mark.parametrize("wait", [torch.Tensor.cpu, lambda x: x.sum().item(), "upload"])
def test_the_count_sees_a_synchronisation(counter, wait):
    class Waiting(GeneticAlgorithm):
        def ask(self, state, search):
            torch.ones(2).to(state.genes.device) if wait == "upload" else wait(state.errors)
            return state.genes

    tasks, optimizer = [counter.tone_task(4, "loss=horner")], Waiting(8, generations=3)
    assert counter.count(tasks, optimizer, reads_error=False)["synchronisations"] == 1


def crash(*_):
    raise RuntimeError("no driver")


class Stand(Objective):
    """Plain PyTorch in the kernels' place, with a `fault` in its scores."""

    fault = staticmethod(lambda errors: errors)

    def __init__(self, spaces, *arguments, **options):
        super().__init__(spaces[0], *arguments, **options)

    def __call__(self, genes):
        return self.fault(super().__call__(genes))


@pytest.fixture
def unchecked(monkeypatch):
    monkeypatch.setattr(check, "_verdicts", {})


@pytest.mark.parametrize(
    ("fault", "reason"),
    [(crash, "no driver"), (lambda e: e + 0.001, "differs"), (lambda e: e * torch.nan, "differs")],
)
def test_a_faulty_kernel_falls_back_with_a_warning(fault, reason, monkeypatch, unchecked):
    monkeypatch.setattr(backends, "objective_form", lambda *_: "triton")
    monkeypatch.setattr(check, "TritonObjective", Stand)
    arguments = formant_space(), [smooth_problem()], Loss()
    assert backends.make_objective(*arguments, device=CPU).backend == "triton"
    check._verdicts.clear()
    monkeypatch.setattr(Stand, "fault", staticmethod(fault))
    with pytest.warns(fmopt.FmoptWarning, match=reason):
        assert backends.make_objective(*arguments, device=CPU).backend == "torch"


def test_faulty_breeding_falls_back_with_a_warning(monkeypatch, unchecked):
    monkeypatch.setattr("fmopt.search.gpu.optimizers.launch", crash)
    objective = TritonObjective([formant_space()], [smooth_problem()], Loss(), device=CPU)
    plain = Hybrid(), Search(objective, [0], Budget())
    with pytest.warns(fmopt.FmoptWarning, match="no driver"):
        assert fastest_form(*plain, objective) == plain


@pytest.mark.gpu
@pytest.mark.parametrize("name", BUILT_IN)
def test_kernels_match_pytorch_on_the_device(name):
    device = torch.device("cuda")
    assert check.objective_passes(Space.of(BUILT_IN[name](), Band(24, 24)), device)
    assert optimizers_pass(4, device)


@pytest.mark.gpu
@pytest.mark.parametrize("model", ["formant", "dfm"])
def test_a_fit_on_the_device_is_as_good_as_on_the_cpu(note_file, model):
    cpu, cuda = (
        fmopt.fit(
            note_file, "optimizer.generations=15", "model.carriers=2", model=model, device=device
        )
        for device in ("cpu", "cuda")
    )
    assert (cuda.metrics["backend"], cuda.metrics["device"]) == ("triton", "cuda")
    assert cuda.metrics["error"] < 1.2 * cpu.metrics["error"]
