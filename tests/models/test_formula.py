import pytest
import torch

from fmopt import InputError
from fmopt.models import Band, Model, Parameter
from fmopt.objective import Loss
from fmopt.objective.eager import Objective
from fmopt.objective.fused import FusedObjective
from fmopt.objective.space import Space
from tests.helpers import seeded, smooth_problem


def model_with(wave, step=1):
    class Custom(Model):
        def parameters(self, band):
            return [Parameter("n", 1, 3, step=step), Parameter("a", 0.1, 2), Parameter("b", -1, 1)]

        def wave(self, p, phase):
            return wave(p["n"] * phase, p["a"], p["b"])

    return Custom(carriers=2)


WAVES = [
    lambda t, a, b: torch.tanh(a * t.sin() + b * (2 * t).sin()),
    lambda t, a, b: -(torch.sin(t) ** 3) / torch.sqrt(3 - a * torch.cos(t)) * abs(b) + t.sin(),
    lambda t, a, b: torch.mul(torch.exp(b * torch.cos(t) - 1), torch.sin(t + a * torch.sin(t))),
    lambda t, a, b: (torch.sin(t), a * b)[0],
]


@pytest.mark.parametrize("wave", WAVES)
def test_a_traced_wave_runs_like_the_original_in_pytorch_and_in_the_kernel(wave):
    space = Space.of(model_with(wave), Band(8, 8))
    values, phase = seeded(5, 1, 3).double(), 6 * seeded(7).double()
    n, a, b = values.unbind(-1)
    torch.testing.assert_close(space.formula(values, phase), wave(n * phase, a, b))

    arguments, genes = (space, [smooth_problem(8)], Loss(ridge=1e-3)), seeded(1, 40, space.size)
    exact = Objective(*arguments, dtype=torch.float64).gradient(genes.double())
    for found, expected in zip(FusedObjective(*arguments).gradient(genes), exact, strict=True):
        torch.testing.assert_close(found.double(), expected, atol=2e-3, rtol=2e-3)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (model_with(lambda t, a, b: torch.sin(t + a * torch.cos(t))), "must be odd"),
        (model_with(lambda t, a, b: torch.sin(t), step=0), "must repeat"),
        (model_with(lambda t, a, b: torch.atan(t)), "'atan' is not supported"),
        (model_with(lambda t, a, b: t.sin() if a else t), "cannot branch"),
        (model_with(lambda t, a, b: torch.sin(t) * torch.sqrt(b)), "not finite"),
        (model_with(lambda t, a, b: torch.sin(9000 * t)), "narrower"),
    ],
)
def test_an_unusable_wave_is_refused_with_its_cause(model, cause):
    with pytest.raises(InputError, match=cause):
        _ = Space.of(model, Band(8, 8)).grid
