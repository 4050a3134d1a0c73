import numpy as np
import pytest
import torch

from fmopt.models import BUILT_IN, Band, DoubleFM, Formant
from fmopt.models.spectrum import lines
from fmopt.objective import Compressive, FormantWeighted, Loss
from fmopt.objective.dictionary import dictionary_page
from fmopt.objective.eager import Objective
from fmopt.objective.fused import FusedObjective
from fmopt.objective.problems import Problem
from fmopt.objective.space import Space
from fmopt.objective.weights import Carriers, solve_weights
from tests.helpers import formant_space, formant_spectra, planted_problem, seeded, smooth_problem

BACKENDS = [Objective, FusedObjective]


def least_squares_errors(basis, signs, amplitudes, emphasis, ridge):
    """Horner's error with a ridge, written out: `basis` covers every line, `signs` the matched."""
    matched, frames = len(signs), amplitudes.shape[1]
    target = emphasis[: len(amplitudes), None] * amplitudes
    target = target / np.linalg.norm(target, axis=0)
    signed = np.zeros((len(basis) + basis.shape[1], frames))
    signed[:matched] = signs[:, None] * target[:matched]
    on_lines = np.r_[emphasis[:matched], np.full(len(basis) - matched, emphasis[-1])]
    system = np.vstack([on_lines[:, None] * basis, np.sqrt(ridge) * np.eye(basis.shape[1])])
    residual = system @ np.linalg.lstsq(system, signed)[0] - signed
    return np.sqrt(np.sum(residual**2, axis=0) + np.sum(target[matched:] ** 2, axis=0)).mean()


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("loss", [Loss(), Loss(count_stray=False), Compressive()], ids=str)
def test_error_is_least_squares_on_bessel_spectra(backend, loss):
    space, problem = formant_space(3, 12), smooth_problem(20)
    amplitudes, genes = problem.amplitudes.numpy(), seeded(1, 30, space.size)
    rms = np.sqrt(np.mean((amplitudes / np.linalg.norm(amplitudes, axis=0)) ** 2, axis=1))
    emphasis = (
        np.sqrt(0.003 / (np.r_[rms, 0] + 0.003)) if isinstance(loss, Compressive) else np.ones(21)
    )
    emphasis[12:] *= loss.count_stray
    expected = [
        least_squares_errors(
            formant_spectra(*values.T, 60), signs, amplitudes, emphasis, loss.ridge
        )
        for values, signs in zip(*(part[0].numpy() for part in space.decode(genes)), strict=True)
    ]
    gaps = np.abs(backend(space, [problem], loss)(genes)[0].numpy() - expected)
    assert np.median(gaps) < 1e-5
    assert gaps.max() < 2e-3


@pytest.mark.parametrize("backend", BACKENDS)
def test_lines_between_the_harmonics_count_as_error(backend):
    space, problem = Space.of(DoubleFM(2, half_ratios=True), Band(8, 8)), smooth_problem(8)
    genes = seeded(1, 20, space.size)
    expected = []
    for values, signs in zip(*(part[0] for part in space.decode(genes)), strict=True):
        halves = lines(space.formula, values.double(), 400, periods=2).T.numpy()
        basis = np.vstack([halves[1::2], halves[::2]])
        expected.append(
            least_squares_errors(basis, signs.numpy(), problem.amplitudes.numpy(), np.ones(9), 4e-6)
        )
    np.testing.assert_allclose(backend(space, [problem], Loss())(genes)[0], expected, atol=2e-4)


SHAPES = [(4, 32, 20, 67), (1, 1, 1, 1), (2, 5, 2, 16), (5, 17, 7, 33), (9, 48, 23, 18)]


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize(("carriers", "harmonics", "frames", "candidates"), SHAPES)
def test_kernel_matches_pytorch(name, carriers, harmonics, frames, candidates):
    space = Space.of(BUILT_IN[name](carriers=carriers), Band(harmonics, harmonics))
    problems = [smooth_problem(harmonics + 2, frames, seed) for seed in range(2)]
    loss, genes = Compressive(ridge=1e-4), seeded(2, candidates, space.size)
    fused, exact = (
        FusedObjective(space, problems, loss),
        Objective(space, problems, loss, dtype=torch.float64),
    )
    errors, slopes = exact.gradient(genes.double())
    torch.testing.assert_close(fused(genes).double(), errors, atol=3e-4, rtol=0)
    assert (fused.gradient(genes)[1] - slopes).abs().quantile(0.98) < 2e-3

    # These make discrete choices, which rounding may tip, so they are compared by their results.
    for step in (
        lambda objective, genes: objective.solve_signs(genes),
        lambda objective, genes: objective.replace_carriers(genes, atoms=50, page=1),
        lambda objective, genes: objective.polish(genes, steps=3)[0],
    ):
        gaps = (exact(step(fused, genes).double()) - exact(step(exact, genes.double()))).abs()
        assert gaps.quantile(0.7) < 1e-3


@pytest.mark.parametrize("name", BUILT_IN)
def test_gradient_matches_finite_differences(name):
    space = Space.of(BUILT_IN[name](carriers=2), Band(8, 8))
    objective = Objective(space, [smooth_problem(8, 4)], Loss(), dtype=torch.float64)
    assert torch.autograd.gradcheck(objective, seeded(1, 2, space.size).double().requires_grad_())


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("gap", [0, 1e-7, 1e-5, 1e-4])
def test_coinciding_carriers_score_as_one_and_get_small_weights(backend, gap):
    problem, genes = smooth_problem(16), seeded(1, 64, 18)
    single = backend(formant_space(1, 16), [problem], Loss())(genes)
    space = formant_space(2, 16)
    doubled = torch.cat([genes[..., :2] + torch.tensor([0, gap]), genes], dim=-1)
    objective = backend(space, [problem], Loss())
    assert objective.gradient(doubled)[1].isfinite().all()
    torch.testing.assert_close(
        objective(doubled), single, atol=0.03 if gap > 1e-5 else 1e-3, rtol=0
    )

    values, signs = space.decode(doubled[0, 0].double())
    weights = solve_weights(
        Carriers.of(space, values, 16), signs, problem.amplitudes, problem, Loss()
    )
    assert weights.abs().max() < (60 if gap > 1e-5 else 8) * problem.amplitudes.norm(dim=0).max()


@pytest.mark.parametrize("backend", BACKENDS)
def test_silent_carriers_explain_nothing(backend):
    errors = backend(formant_space(), [smooth_problem()], Loss())(torch.zeros(1, 3, 40))
    torch.testing.assert_close(errors, torch.ones(1, 3))


@pytest.mark.parametrize("backend", BACKENDS)
def test_replacement_picks_the_atom_that_brute_force_picks(backend):
    space = formant_space(1, 16)
    objective = backend(space, [smooth_problem(16, frames=1)], Loss())
    atoms = dictionary_page(space, lines=objective.lines, atoms=64, page=0).genes
    for genes in seeded(5, 18):
        options = torch.cat([atoms, genes[None, :2]])
        errors = objective(torch.cat([options, genes[2:].expand(65, -1)], dim=1)[None])
        replaced = objective.replace_carriers(genes[None, None], atoms=64, page=0)
        torch.testing.assert_close(replaced[0, 0, :2], options[errors.argmin()])


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_sign_pass_never_hurts_and_mends_a_wrong_sign(backend):
    spectra, space = formant_spectra([3, 9], [1.5, 1.0], 16), formant_space(2, 16)
    objective = backend(space, [planted_problem(spectra, frames=1)], Loss())
    random = seeded(1, 200, space.size)
    assert (objective(objective.solve_signs(random)) <= objective(random) + 1e-4).all()
    genes = torch.tensor([[[3.5 / 16, 0.15, 9.5 / 16, 0.1, *(spectra @ [1, 0.5] > 0)]]]).float()
    genes[..., 4 + 4] = 1 - genes[..., 4 + 4]
    assert objective(genes) > 0.1
    assert objective(objective.solve_signs(genes)) < 0.005


def test_an_overridden_distance_sees_the_same_residual():
    class Same(Loss):
        def distance(self, wanted, got):
            return super().distance(wanted, got)

    space, problems = formant_space(2, 12), [smooth_problem(16)]
    plain, custom = (Objective(space, problems, loss) for loss in (Loss(), Same()))
    genes = seeded(1, 50, space.size)
    for _ in range(4):
        genes = plain.solve_signs(genes)
    # It compares magnitudes, so it forgives a wrong sign where the plain error does not.
    assert (custom(genes) <= plain(genes) + 1e-3).all()
    assert (plain(genes) - custom(genes)).median() < 2e-3


def test_chunking_keeps_the_result_and_halves_after_running_out_of_memory():
    class Small(Objective):
        def _errors(self, genes):
            sizes.append(genes.shape[1])
            if genes.shape[1] > limit:
                raise torch.OutOfMemoryError("CUDA out of memory")
            return super()._errors(genes)

    arguments, genes = (formant_space(), [smooth_problem()], Loss()), seeded(1, 1000, 40)
    expected = Objective(*arguments)(genes)
    sizes, limit = [], 300
    torch.testing.assert_close(Small(*arguments)(genes), expected)
    assert sizes == [1000, 500, 250, 250, 250, 250]
    sizes, limit = [], 1000
    torch.testing.assert_close(Small(*arguments, memory_mb=1)(genes), expected)
    assert 100 < max(sizes) < 400
    limit = 0
    with pytest.raises(torch.OutOfMemoryError):
        Small(*arguments)(genes)


def test_threads_do_not_change_the_result_or_pytorchs_setting():
    objective, genes = (
        FusedObjective(formant_space(), [smooth_problem()] * 3, Loss()),
        seeded(3, 999, 40),
    )
    before, results = torch.get_num_threads(), []
    try:
        for threads in (1, 2, 5):
            torch.set_num_threads(threads)
            results.append(objective.polish(genes, steps=2)[0])
            assert torch.get_num_threads() == threads
    finally:
        torch.set_num_threads(before)
    assert all(torch.equal(result, results[0]) for result in results)


def test_the_kernel_refuses_the_wrong_shape():
    with pytest.raises(ValueError, match="genes must be"):
        FusedObjective(formant_space(), [smooth_problem()], Loss())(torch.zeros(1, 4, 39))


def test_formant_weighting_lifts_the_weak_harmonics_of_a_formant():
    hz = 100.0 * np.arange(1, 200)
    z = np.exp(2j * np.pi * hz / 44100)
    poles = [0.98 * np.exp(sign * 2j * np.pi * f / 44100) for f in (1000, 4000) for sign in (1, -1)]
    amplitudes = torch.from_numpy(np.abs(1 / np.prod([1 - pole / z for pole in poles], axis=0)))
    emphasis = FormantWeighted(order=4).emphasis((amplitudes / amplitudes.norm())[:, None], 100.0)
    # A radius of 0.98 gives a -6 dB band of 245 Hz on either side.
    inside = [8, 9, 10, 11, 12, 38, 39, 40, 41, 42]
    expected = torch.ones(199, dtype=torch.float64)
    expected[[k - 1 for k in inside]] = amplitudes.max() / amplitudes[[k - 1 for k in inside]]
    torch.testing.assert_close(emphasis, expected)


def test_final_error_counts_what_would_alias():
    space = Space.of(Formant(1), Band(4, 4))
    carriers = Carriers.of(space, torch.tensor([[4.0, 2.0]]).double(), 4)
    spectrum = formant_spectra([4], [2.0], 40)[:, 0]
    problem = Problem(torch.from_numpy(np.abs(spectrum[:4, None])), 4186.0)
    error = carriers.errors(torch.ones(1, 1).double(), problem.amplitudes)
    assert float(error) == pytest.approx(
        np.linalg.norm(spectrum[4:]) / np.linalg.norm(spectrum[:4])
    )
