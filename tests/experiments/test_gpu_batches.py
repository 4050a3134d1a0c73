"""How work is placed and batched where there is a GPU, which is here only pretended."""

import threading
from dataclasses import replace
from types import SimpleNamespace

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import fmopt
from fmopt.audio.recording import Recording
from fmopt.cli.main import main
from fmopt.experiments import bench
from fmopt.experiments.config import compose
from fmopt.experiments.inputs import prepare
from fmopt.experiments.sweeps import batching, cluster
from fmopt.experiments.sweeps.cluster import InProcess
from fmopt.experiments.sweeps.grid import Method
from fmopt.experiments.sweeps.jobs import Keep
from fmopt.fitters import devices
from fmopt.fitters.devices import placed
from fmopt.fitters.pipeline import fit_task
from fmopt.fitters.search import search_batch
from fmopt.objective import MultiResolutionSTFTLoss, cuda_check
from fmopt.progress import BudgetTracker
from tests.helpers import RATE, additive, reed, seeded, task_of

NOTES = [reed(), additive(110, [0.2 / k for k in range(1, 60)])]


def task(words, note=NOTES[0]):
    return prepare(note, RATE, compose(words.split(), by_ear=True))[0]


@pytest.fixture
def gpu(monkeypatch):
    pytest.importorskip("triton")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)


@pytest.mark.parametrize(
    ("words", "jobs", "device"),
    [
        ("", 1, "cpu"),
        ("loss=horner", 1, "cpu"),
        ("loss=horner", 100, "cuda:1"),
        ("optimizer=ga optimizer.population=65536 budget.seconds=60", 1, "cuda:1"),
        ("optimizer=ga budget.seconds=1", 100, "cpu"),
        ("optimizer=cmaes", 10_000, "cpu"),
        ("loss=horner backend=torch", 100, "cpu"),
        ("loss=horner device=cpu", 100, "cpu"),
        ("model=wavetable", 100, "cpu"),
        ("loss=audio", 1, "cuda:1"),
        ("device=cuda", 1, "cuda:1"),
    ],
)
def test_auto_takes_the_gpu_only_for_large_work(gpu, monkeypatch, words, jobs, device):
    monkeypatch.setattr(devices, "kernels_pass", lambda *_: True)
    assert str(placed([task(words)] * jobs, gpu=1)[0].settings.torch_device) == device


@pytest.mark.parametrize("faulty", ["objective", "optimizers"])
def test_auto_keeps_to_the_cpu_if_the_kernels_fail_their_check(gpu, monkeypatch, faulty):
    def gaps_of(part):
        return lambda *_: {part: torch.full((5,), float(part == faulty))}

    monkeypatch.setattr(cuda_check, "_verdicts", {})
    monkeypatch.setattr(cuda_check, "objective_gaps", gaps_of("objective"))
    monkeypatch.setattr("fmopt.search.gpu.check.optimizer_gaps", gaps_of("optimizers"))
    with pytest.warns(fmopt.FmoptWarning, match=f"{faulty} differs.*keeps to the CPU"):
        assert placed([task("loss=horner")] * 100)[0].settings.torch_device.type == "cpu"
    assert placed([task("loss=horner device=cuda")] * 100)[0].settings.device == "cuda"


@pytest.mark.parametrize(
    ("words", "notes", "workers", "wanted"),
    [
        ("loss=horner device=cpu", 500, None, (8, 0, 1)),
        ("loss=horner", 4, None, (8, 0, 1)),
        ("model=wavetable", 500, None, (8, 0, 1)),
        ("loss=horner", 500, None, (2, 2, 4)),
        ("device=cuda", 4, None, (2, 2, 4)),
        ("device=cpu", 4, 2, (2, 0, 4)),
    ],
)
def test_a_local_cluster_uses_every_core_with_or_without_its_gpus(
    gpu, monkeypatch, words, notes, workers, wanted
):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "usable_cores", lambda: 8)
    monkeypatch.setattr(cluster, "within_quota", lambda _: 8)
    method = Method((), compose(words.split()).config)
    jobs = [SimpleNamespace(note=note, method=method) for note in range(notes)]
    local = cluster.Dask(workers=workers)._local_workers(jobs)
    assert (local.count, local.with_gpu, local.threads) == wanted


def test_a_local_worker_takes_its_share_of_the_cores():
    pytest.importorskip("distributed")
    local = cluster._LocalWorkers(count=1, with_gpu=0, threads=3, import_path=[])
    with cluster.Dask()._client(local) as client:
        assert client.submit(cluster._WorkerCall([], Keep(), None, local)).result() == []
        assert client.submit(lambda: torch.get_num_threads()).result() == 3


def test_the_metrics_name_the_device_that_was_used(gpu):
    baseline = task_of(
        Recording(reed(), RATE, "", ""), device="cuda", model=task("model=wavetable").settings.model
    )
    assert fit_task(baseline).metrics["device"] == "cpu"


@pytest.mark.parametrize("words", ["loss=horner", "experiment=ear"])
@pytest.mark.parametrize(("passes", "sizes"), [(True, [6]), (False, [3, 3])])
def test_notes_of_any_size_share_a_batch_if_the_kernels_pass(
    gpu, monkeypatch, words, passes, sizes
):
    monkeypatch.setattr(batching, "kernels_pass", lambda *_: passes)
    tasks = [task(f"{words} device=cuda", note) for note in NOTES] * 3
    assert all(map(batching.joins_batch, tasks))
    assert [len(batch) for batch in batching.batches(tasks)] == sizes


def test_a_fit_by_ear_goes_on_from_a_batchs_search_as_from_its_own():
    alone = task("pursuit.rounds=1 motion.steps=2 seed=1")
    other = replace(alone, settings=alone.settings.with_seed(5))
    search = search_batch([other, alone], BudgetTracker())[1]
    together = fit_task(replace(alone, search=search))
    assert together.fit.search is search
    assert together.fit.patch.document() == fit_task(alone).fit.patch.document()


@pytest.mark.parametrize(("gpus", "sizes"), [(0, [32] * 10), (1, [256, 64]), (4, [80] * 4)])
def test_tasks_are_large_for_gpus_and_leave_none_idle(gpus, sizes):
    method = Method((), {"device": "auto"})
    jobs = [SimpleNamespace(note=note, method=method) for note in range(320)]
    assert [len(each) for each in InProcess()._tasks(jobs, lambda: gpus)] == sizes


def test_the_next_item_is_prepared_while_the_caller_has_this_one():
    begun = [threading.Event() for _ in range(4)]
    results = batching.one_ahead(lambda number: begun[number].set() or number, range(4))
    assert begun[0].wait(30) and next(results) == 0
    assert begun[1].wait(30) and not begun[2].is_set()
    assert list(results) == [1, 2, 3]


def test_a_sweep_in_plain_pytorch_gives_the_lone_fits_patches(note_file, tmp_path):
    words = "loss=horner", "backend=torch", "optimizer.generations=4", "optimizer.population=32"
    for row in fmopt.sweep(note_file, *words, "seed=0,1,2", out=tmp_path).rows:
        stored = fmopt.load_patch(tmp_path / row["run_dir"] / "patch.json")
        assert stored.document() == fmopt.fit(note_file, *words, seed=row["seed"]).patch.document()


def test_the_audio_losss_gradient_has_no_scattered_sum():
    names = set()

    class Listing(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            names.add(function.overloadpacket.__name__.rstrip("_"))
            return function(*args, **kwargs or {})

    audio = seeded(2, 1000).requires_grad_()
    with Listing():
        MultiResolutionSTFTLoss((256,))(audio, seeded(1000, seed=1)).sum().backward()
    assert "unfold_backward" in names and not names & {"index_add", "index_put", "scatter_add"}


def test_bench_prints_a_table_without_a_gpu(capsys):
    assert main(["bench", "device=cpu", "problems=2", "generations=2"]) == 0
    rows = [line.split(" | ") for line in capsys.readouterr().out.splitlines() if "hybrid" in line]
    assert len(rows) == 4 and all(0 < float(row[-1].strip(" |")) < 0.5 for row in rows)
    assert main(["bench", "problems=0"]) == 2


def test_bench_reports_kernels_that_are_wrong_or_fail(monkeypatch):
    def gaps(spaces, *_):
        if spaces[0] == bench._space("dfm"):
            raise RuntimeError("no | driver")
        return {"scoring": torch.zeros(5) + 0.1 * (spaces[0] == bench._space("afm"))}

    monkeypatch.setattr(bench, "objective_gaps", gaps)
    verdicts = {
        row[0]: row[-1] for row, _ in zip(bench._checks(None), fmopt.models.BUILT_IN, strict=False)
    }
    assert (verdicts["formant"], verdicts["afm"]) == ("pass", "wrong: scoring")
    assert "driver" in verdicts["dfm"]
