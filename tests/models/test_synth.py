import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from fmopt import InputError, Synth
from fmopt.models import BUILT_IN, DoubleFM, Formant
from tests.helpers import formant_spectra, seeded
from tests.search.test_device import CUDA, DeviceRules

every_model = pytest.mark.parametrize("name", BUILT_IN)


def small(model):
    return Synth(model, carriers=2, sample_rate_hz=16000, harmonics=8)


def inputs(synth, *batch, dtype=torch.float32):
    genes = seeded(*batch, synth.n_genes, dtype=dtype)
    weights = seeded(*batch, 2, 3, seed=1, dtype=dtype)
    return genes, weights, 200 + 20 * seeded(*batch, 2, seed=2, dtype=dtype)


@pytest.mark.parametrize("model", [*BUILT_IN, DoubleFM(half_ratios=True)], ids=str)
def test_the_spectrum_is_the_fft_of_the_audio(model):
    synth = Synth(model, carriers=3, sample_rate_hz=65536)
    genes = seeded(16, synth.n_genes)
    # Each carrier alone, for four cycles, with 1024 harmonics under Nyquist.
    audio = synth(genes[:, None], torch.eye(3)[..., None], f0_hz=32.0, n_samples=8192)
    amplitudes = -np.fft.rfft(audio.double().numpy()).imag[..., 4::4] / 4096
    spectra = synth.spectrum(genes)
    assert spectra.shape == (16, 3, synth.n_harmonics)
    np.testing.assert_allclose(spectra, amplitudes[..., : synth.n_harmonics], atol=1e-4)
    assert np.abs(amplitudes[..., synth.n_harmonics :]).max() < 3e-4


def test_the_spectrum_is_bessels():
    synth = small("formant")
    spectra = synth.spectrum(synth.encode({"ratio": [1, 5], "index": [2.5, 7]}), 200)
    np.testing.assert_allclose(spectra.T, formant_spectra([1, 5], [2.5, 7], 200), atol=1e-5)


@every_model
def test_gradients_are_right(name):
    synth = small(name)
    leaves = [x.requires_grad_() for x in inputs(synth, dtype=torch.float64)]
    assert torch.autograd.gradcheck(lambda *x: synth(*x, 24), leaves)
    assert torch.autograd.gradcheck(lambda genes: synth.spectrum(genes, 6), leaves[:1])
    named = {key: value.detach().requires_grad_() for key, value in synth.decode(leaves[0]).items()}

    def by_name(*values):
        return synth(dict(zip(named, values, strict=True)), leaves[1].detach(), 3000.0, 24)

    assert torch.autograd.gradcheck(by_name, list(named.values()))


@every_model
@pytest.mark.filterwarnings("error:There is a performance drop")
def test_vmap_agrees_with_a_batch(name):
    synth = small(name)
    batch = inputs(synth, 3)
    torch.testing.assert_close(torch.vmap(lambda *x: synth(*x, 99))(*batch), synth(*batch, 99))
    torch.testing.assert_close(torch.vmap(synth.spectrum)(batch[0]), synth.spectrum(batch[0]))


@every_model
def test_it_compiles_as_one_graph(name):
    synth = small(name)

    def everything(genes, weights, f0_hz):
        by_name = synth(synth.decode(genes), weights, 220.0, 99)
        return synth(genes, weights, f0_hz, 99), by_name, synth.spectrum(genes)

    torch.compiler.reset()
    compiled = torch.compile(everything, fullgraph=True, backend="eager")
    torch.testing.assert_close(compiled(*inputs(synth, 3)), everything(*inputs(synth, 3)))


@pytest.mark.fake_cuda
@every_model
def test_it_stays_on_the_device_in_float32(name):
    synth = small(name)
    with FakeTensorMode(allow_non_fake_inputs=True), DeviceRules() as rules:
        genes, weights, f0_hz = (x.to(CUDA) for x in inputs(synth, 3))
        by_name = synth(synth.decode(genes), weights, 220.0, 99)
        results = synth(genes, weights, f0_hz, 99), by_name, synth.spectrum(genes)
    assert all(result.is_cuda for result in results)
    assert rules.operations > 50


@pytest.mark.parametrize(("ratio", "modulator"), [(3, 2), (1, 1.4), (2.76, 0.51)])
@pytest.mark.parametrize("f0_hz", [441.3, torch.tensor([441.3, 441.3])], ids=["number", "contour"])
def test_the_phase_is_precise_after_two_minutes_in_float32(ratio, modulator, f0_hz):
    synth, n = Synth("simple", carriers=1, sample_rate_hz=4000), 120 * 4000
    audio = synth({"ratio": ratio, "modulator": modulator, "index": 2}, [[1]], f0_hz, n)
    exact_hz = f0_hz if isinstance(f0_hz, float) else float(f0_hz[0])
    t = 2 * np.pi * exact_hz * np.arange(n) / 4000
    c, m = float(np.float32(ratio)), float(np.float32(modulator))
    assert audio.dtype == torch.float32
    np.testing.assert_allclose(audio, np.sin(c * t + 2 * np.sin(m * t)), atol=1e-4)


def test_pitch_weights_and_parameters_move_in_straight_lines():
    synth, u = Synth("formant", carriers=1, sample_rate_hz=8000).double(), np.linspace(0, 1, 8001)
    audio = synth({"ratio": 2, "index": [[0, 3, 1]]}, [[1, 0]], [100, 300], 8001)
    t = 2 * np.pi * (100 * u + 100 * u**2)
    index = np.interp(u, [0, 0.5, 1], [0, 3, 1])
    np.testing.assert_allclose(audio, (1 - u) * np.sin(2 * t + index * np.sin(t)), atol=1e-9)


@every_model
def test_genes_and_names_say_the_same(name):
    synth = small(name)
    genes, weights, f0_hz = inputs(synth, 5)
    named = synth.decode(genes)
    torch.testing.assert_close(synth.decode(synth.encode(named)), named)
    by_name, by_genes = (synth(each, weights, f0_hz, 999) for each in (named, genes))
    torch.testing.assert_close(by_name, by_genes, atol=1e-4, rtol=0)


def test_leading_axes_broadcast():
    synth = small("dfm")
    genes, weights, f0_hz = inputs(synth, 4)
    audio = synth(genes[:, None, None], weights[:3, None], f0_hz[:2], 50)
    assert audio.shape == (4, 3, 2, 50)
    torch.testing.assert_close(audio[3, 2, 1], synth(genes[3], weights[2], f0_hz[1], 50))


def test_it_has_no_state_and_follows_to():
    synth = Synth(Formant(carriers=2), sample_rate_hz=8000)
    assert not list(synth.parameters())
    assert not synth.state_dict()
    assert synth.to(torch.float64)(*inputs(synth), 9).dtype == torch.float64
    assert synth.to("meta")({"ratio": 1, "index": 1}, [[1], [1]], 220.0, 9).is_meta


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: small("dx7"), "one of afm"),
        (lambda s: Synth("dfm", sample_rate_hz=0), "sample_rate_hz"),
        (lambda s: s(torch.rand(5), torch.ones(2, 1), 220, 9), r"\[..., 4\]"),
        (lambda s: s(torch.rand(4), torch.ones(3, 2), 220, 9), r"weights must be \[..., 2, frame"),
        (lambda s: s(torch.rand(4), torch.ones(2), 220, 9), "weights must be"),
        (lambda s: s(torch.rand(4), torch.ones(2, 1), 220, 0), "n_samples"),
        (lambda s: s({"ratio": 1}, torch.ones(2, 1), 220, 9), "index"),
        (lambda s: s.encode({"ratio": 1, "index": 99}), "index must be from 0 to 8"),
        (lambda s: s.encode({"ratio": 1, "index": torch.ones(2, 2)}), "constant"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(small("formant"))
