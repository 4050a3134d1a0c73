import numpy as np
import pytest
import scipy.signal
import torch

import fmopt
from fmopt import InputError, Synth
from fmopt.objective import (
    AudioObjective,
    HarmonicObjective,
    Loss,
    LoudnessLoss,
    MultiResolutionSTFTLoss,
)
from fmopt.objective.backends import make_objective
from fmopt.objective.stft import power_spectrogram
from fmopt.search import Budget, Hybrid, OptunaStudy, RandomSearch, optimize
from tests.helpers import RATE, additive, formant_space, reed, seeded, smooth_problem
from tests.search.test_optimizers import BATCHED, named

SYNTH = Synth("formant", carriers=2, sample_rate_hz=8000, harmonics=6)
GENES = SYNTH.encode({"ratio": [2, 5], "index": [1.3, 2.1]})
WEIGHTS = torch.tensor([[0.1, 0.5, 0.2], [0.3, 0.1, 0.2]])
SOUND = SYNTH(GENES, WEIGHTS, 220.0, 1200)
QUICK = MultiResolutionSTFTLoss((256,))


def planted(problems=1, **options):
    options = {"f0_hz": 220.0, "loss": QUICK} | options
    return AudioObjective(SYNTH, SOUND.expand(problems, -1), **options)


def rms(samples):
    return np.sqrt(np.mean(np.square(samples)))


@pytest.fixture(scope="module")
def notes():
    """A low note and a high one, which has only five harmonics under Nyquist."""
    sounds = [reed(), additive(2000, [0.03, 0.02, 0.01])]
    return sounds, [fmopt.analyze(sound, sample_rate_hz=RATE) for sound in sounds]


def test_the_spectrogram_is_scipys():
    window = torch.blackman_window(256)
    *_, density = scipy.signal.spectrogram(
        SOUND.numpy(), 1, window.numpy(), noverlap=192, detrend=False
    )
    got = power_spectrogram(SOUND, window, 64)
    np.testing.assert_allclose(got[1:-1], density[1:-1] * 2 / 256, atol=1e-7)


def test_the_loss_of_a_change_in_level_has_a_closed_form():
    noise, gains = seeded(4000) - 0.5, torch.tensor([1, 0.5, 2])
    losses = MultiResolutionSTFTLoss()(gains[:, None] * noise, noise)
    gaps_db = ((20 * gains.log10()) ** 2 + 0.25).sqrt() - 0.5
    torch.testing.assert_close(losses, (gains - 1).abs() + 0.01 * gaps_db, atol=3e-3, rtol=0)


def test_the_loss_has_a_finite_gradient_at_silence():
    audio = torch.zeros(2, 1200, requires_grad=True)
    QUICK(audio, torch.stack([SOUND, 0 * SOUND])).sum().backward()
    assert audio.grad.isfinite().all()


def test_notes_with_different_harmonics_are_matched_together(notes, tmp_path):
    sounds, targets = notes
    objective = HarmonicObjective(Synth("formant", 4, sample_rate_hz=RATE), targets)
    result = optimize(objective, Hybrid(), budget=Budget(evaluations=50_000))
    assert result.errors.max() < 0.08
    for problem, sound in enumerate(sounds):
        fmopt.save_patch(objective.patch(result.genes[problem], problem), tmp_path / "patch.json")
        played = fmopt.render(tmp_path / "patch.json")
        assert rms(played) == pytest.approx(rms(sound), rel=0.03)
        heard = fmopt.analyze(played, sample_rate_hz=RATE).amplitudes[:5, 30]
        wanted = targets[problem].amplitudes[:5, 30]
        assert np.linalg.norm(heard - wanted) < 0.08 * np.linalg.norm(wanted)


@pytest.mark.parametrize("backend", ["auto", "torch"])
def test_every_backend_gives_a_gradient_when_asked(backend):
    space, cpu = formant_space(2, 8), torch.device("cpu")
    objective = make_objective(space, [smooth_problem(8)], Loss(), device=cpu, backend=backend)
    genes = seeded(1, 5, space.size).requires_grad_()
    objective(genes).sum().backward()
    torch.testing.assert_close(genes.grad, objective.gradient(genes)[1], atol=2e-3, rtol=1e-2)
    assert genes.grad.any()


def test_both_objectives_pass_gradcheck(notes):
    for objective in (HarmonicObjective(SYNTH, notes[1][:1]), planted()):
        genes = seeded(1, 2, objective.n_genes, dtype=torch.float64).requires_grad_()
        assert torch.autograd.gradcheck(objective, [genes])
        assert objective(genes.float()).requires_grad


def test_the_planted_genes_get_the_planted_weights():
    objective = planted(frames=3)
    weights = objective.weights(GENES[None, None])[0, 0]
    torch.testing.assert_close(weights * weights[0, 0].sign(), WEIGHTS, atol=0.05, rtol=0)
    assert planted()(GENES[None, None]) < 0.01


def test_hybrid_recovers_planted_sounds_at_their_own_pitch_and_level(tmp_path):
    f0_hz = torch.tensor([[220.0, 220.0], [150.0, 160.0]])
    sounds = SYNTH(GENES, torch.stack([WEIGHTS, WEIGHTS / 100]), f0_hz, 1200)
    objective = AudioObjective(SYNTH, sounds, f0_hz=f0_hz, loss=QUICK)
    result = optimize(objective, Hybrid(), budget=Budget(evaluations=1000))
    for problem, genes in enumerate(result.genes):
        found = sorted(torch.cat(list(SYNTH.decode(genes).values()), dim=1).tolist())
        np.testing.assert_allclose(found, [[2, 1.3], [5, 2.1]], atol=0.03)
        fmopt.save_patch(objective.patch(genes, problem), tmp_path / "patch.json")
        played = torch.from_numpy(fmopt.render(tmp_path / "patch.json"))
        assert MultiResolutionSTFTLoss()(played, sounds[problem]) < 0.03


@pytest.mark.parametrize("kind", [*BATCHED, OptunaStudy], ids=named)
def test_every_optimiser_works_on_audio(kind):
    objective, evaluations = planted(), 64 if kind is OptunaStudy else 600
    result = optimize(objective, kind(population=16), budget=Budget(evaluations=evaluations))
    assert result.errors < 0.5 * objective(seeded(1, 50, objective.n_genes)).median()
    torch.testing.assert_close(objective(result.genes[:, None])[:, 0], result.errors)


def test_a_memory_cap_splits_the_population_and_changes_nothing():
    sizes, genes = [], seeded(2, 12, SYNTH.n_genes)

    def loss(audio, sounds):
        sizes.append(audio.shape[1])
        return QUICK(audio, sounds)

    torch.testing.assert_close(planted(2, loss=loss, memory_mb=1)(genes), planted(2)(genes))
    assert max(sizes) < 12 == sum(sizes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: planted(2, f0_hz=[220, 330]), "ambiguous"),
        (lambda: planted(f0_hz=5000), "half the sample rate"),
        (lambda: planted(frames=1), "frames"),
        (lambda: AudioObjective(SYNTH, 0 * SOUND, f0_hz=220), "silent"),
        (lambda: AudioObjective(SYNTH, SOUND[:, None], f0_hz=220), r"\[problem, sample\]"),
        (lambda: AudioObjective(SYNTH, [[1, 2], [3]], f0_hz=220), "equal length"),
        (lambda: planted()(GENES), r"\[1, candidates, 4\]"),
        (lambda: planted().patch(GENES[None]), "one candidate"),
        (lambda: planted().patch(GENES, 1), "problem"),
        (lambda: optimize(planted(loss=lambda a, b: a.mean()), RandomSearch()), "reduction"),
        (lambda: HarmonicObjective(SYNTH, ["oboe.wav"]), "fmopt.analyze"),
        (lambda: MultiResolutionSTFTLoss(()), "fft_sizes"),
        (lambda: QUICK(SOUND, SOUND[1:]), "samples"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("loss", [LoudnessLoss(16_000), MultiResolutionSTFTLoss()])
def test_a_silent_target_gives_a_loss_like_any_other_and_a_gradient_towards_silence(loss):
    sound = torch.sin(0.2 * torch.arange(4000))
    gains = torch.tensor([[0], [0.01], [0.5]], requires_grad=True)
    losses = loss(gains * sound, torch.zeros(4000))
    assert losses[0] < 1e-6 < losses[1] < losses[2] < 2
    (slopes,) = torch.autograd.grad(losses.sum(), gains)
    assert slopes.isfinite().all() and (slopes[1:] > 0).all()
