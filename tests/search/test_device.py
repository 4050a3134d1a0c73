"""Searches on fake CUDA tensors, which have no data: reading one on the host raises."""

import graphlib
import itertools

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from fmopt.models import Band, DoubleFM, Formant
from fmopt.objective import Loss
from fmopt.objective.dictionary import dictionary_page
from fmopt.objective.eager import Objective
from fmopt.objective.problems import stack
from fmopt.objective.space import Space
from fmopt.objective.table import tabulate
from fmopt.search.budget import Budget, Search
from fmopt.search.history import Recorder
from fmopt.search.refinement import Refinement
from fmopt.search.run import generations
from tests.helpers import smooth_problem
from tests.search.test_optimizers import BATCHED

pytestmark = pytest.mark.fake_cuda

CUDA = torch.device("cuda:0")


class DeviceRules(TorchDispatchMode):
    """Fails on float64 on the device, and on any result that leaves it."""

    operations = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        inputs, outputs = (
            [x for x in tree_leaves(tree) if isinstance(x, torch.Tensor)]
            for tree in ((args, kwargs), result)
        )
        if function is not torch.ops.prim.device.default and any(x.is_cuda for x in inputs):
            self.operations += 1
            assert all(x.is_cuda for x in outputs), f"{function} copies to the host"
            assert torch.float64 not in [x.dtype for x in outputs], f"{function} needs float64"
        return result


def backward_by_hand(output, leaf):
    """`torch.autograd.grad`, whose engine insists on a real device. It runs the same nodes."""
    graph, unseen = {}, [output.grad_fn]
    while unseen:
        node = unseen.pop()
        graph[node] = [earlier for earlier, _ in node.next_functions if earlier is not None]
        unseen += [earlier for earlier in graph[node] if earlier not in graph]
    slopes = {(output.grad_fn, 0): torch.ones_like(output)}
    *nodes, last = reversed(list(graphlib.TopologicalSorter(graph).static_order()))
    with torch.no_grad():
        for node in nodes:
            results = node(*(slopes.get((node, i)) for i in range(len(node._input_metadata))))
            for edge, slope in zip(node.next_functions, tree_leaves(results), strict=True):
                if edge[0] is not None and slope is not None:
                    slope = slope.sum_to_size(edge[0]._input_metadata[edge[1]].shape)
                    slopes[edge] = slopes.get(edge, 0) + slope
    assert last.variable is leaf
    return (slopes[last, 0],)


def run_on_fake_cuda(optimizer, model, refinement, monkeypatch):
    space, loss = Space.of(model, Band(4, 4)), Loss()
    problems = [smooth_problem(4, 3, seed) for seed in (0, 1)]
    # Preparation reads real numbers on the CPU, so it is done before tensors turn fake.
    batch, table = stack(problems, space, loss), tabulate(space)
    monkeypatch.setattr("fmopt.objective.eager.stack", lambda *_: batch)
    monkeypatch.setattr("torch.autograd.grad", backward_by_hand)
    for page in range(2):
        dictionary_page(space, lines=table.rows.shape[1] if table else 4, atoms=256, page=page)

    with FakeTensorMode(allow_non_fake_inputs=True), DeviceRules() as rules:
        search = Search(Objective(space, problems, loss, device=CUDA), [0, 1], Budget())
        recorder = Recorder(search)
        for generation in itertools.islice(generations(optimizer, search, refinement), 2):
            recorder.record(generation)
    assert generation.genes.is_cuda
    assert search.best_genes.is_cuda
    assert rules.operations > 100


@pytest.mark.parametrize("kind", BATCHED, ids=lambda kind: kind.__name__)
def test_a_generation_stays_on_the_device(kind, monkeypatch):
    options = {"steps": 2} if hasattr(kind, "steps") else {}
    run_on_fake_cuda(kind(population=8, **options), Formant(carriers=2), Refinement(), monkeypatch)


def test_refinement_of_a_model_without_a_table_stays_on_the_device(monkeypatch):
    refinement = Refinement(when="periodic", every=1, steps=2)
    run_on_fake_cuda(BATCHED[0](population=8), DoubleFM(carriers=2), refinement, monkeypatch)


@pytest.mark.parametrize(
    "fault",
    [
        lambda genes: genes.cpu().to(CUDA),
        lambda genes: genes * genes.sum().item(),
        lambda genes: genes.double().float(),
        lambda genes: genes + torch.zeros(genes.shape),
    ],
)
def test_the_check_catches_faults(fault, monkeypatch):
    class Faulty(BATCHED[0]):
        def ask(self, state, search):
            return fault(state.genes)

    with pytest.raises((AssertionError, RuntimeError), match=r"host|scalar|float64|[Dd]evice"):
        run_on_fake_cuda(Faulty(population=8), Formant(carriers=2), Refinement(), monkeypatch)
