"""The facts and figures of De Poli and Avanzini's "Sound modeling: signal-based approaches".

`test_spectra.py` has the Bessel series, and the harmonics of simple and of feedback FM.
"""

import numpy as np
import pytest
import torch
from numpy.polynomial.chebyshev import chebinterpolate, poly2cheb
from scipy.fft import dct
from scipy.signal import hilbert, lfilter, welch

import fmopt
from fmopt.analysis.formants import predictor
from fmopt.models.render import fundamental_phase
from fmopt.models.spectrum import lines
from fmopt.patch.baselines import AdditivePatch
from fmopt.patch.baselines.source_filter import damping
from fmopt.patch.baselines.waveshaping import shaped
from fmopt.patch.modulation import retimed
from fmopt.patch.patch import built_in_formula
from fmopt.patch.play import play
from tests.helpers import RATE

# A carrier so high that no sideband folds back.
HIGH = 60


def spectrum(model, *values):
    """Signed amplitudes, indexed by harmonic number."""
    return np.r_[0, lines(built_in_formula(model), torch.tensor(values, dtype=torch.float64), 400)]


def present(amplitudes):
    return np.flatnonzero(np.abs(amplitudes) > 1e-9).tolist()


def sines(ratios, amplitudes, seconds=1):
    return AdditivePatch(
        *("sines", "additive", 200, RATE, seconds * RATE),
        *(np.array([0.0, seconds]), np.zeros(1), np.zeros(1), None, {}),
        *(np.array(ratios), np.outer(amplitudes, [1, 1])),
    )


def test_integrated_frequency_modulation_is_phase_modulation():
    n, carrier_hz, deviation_hz, angle = np.arange(2000), 1000, 700, 2 * np.pi * 3000 / RATE
    phase = fundamental_phase(torch.tensor(carrier_hz + deviation_hz * np.cos(angle * n)), RATE)
    index = np.pi * deviation_hz / RATE / np.tan(angle / 2)
    expected = 2 * np.pi * carrier_hz * n / RATE + index * np.sin(angle * n)
    np.testing.assert_allclose(phase, expected, atol=1e-9)


def test_sidebands_of_simple_fm():
    assert present(spectrum("simple", 3, 1, 0)) == [3]
    assert np.sum(spectrum("simple", HIGH, 1, 7.3) ** 2) == pytest.approx(1)
    assert abs(spectrum("simple", HIGH, 1, 2.4048)[HIGH]) < 2e-5
    upper = spectrum("simple", HIGH, 1, 1)[HIGH : HIGH + 4]
    np.testing.assert_allclose(upper, [0.76520, 0.44005, 0.11490, 0.01956], atol=5e-6)


@pytest.mark.parametrize(("index", "order"), [(1, 3), (3, 6), (5, 8), (10, 14)])
def test_last_sideband_above_one_percent(index, order):
    assert np.flatnonzero(np.abs(spectrum("simple", HIGH, 1, index)) > 0.01)[-1] == HIGH + order


@pytest.mark.parametrize(
    ("modulator", "first"), [(1, [1, 2, 3, 4, 5]), (2, [1, 3, 5, 7, 9]), (3, [1, 2, 4, 5, 7])]
)
def test_the_ratio_chooses_the_harmonics(modulator, first):
    assert present(spectrum("simple", 1, modulator, 2))[:5] == first


def test_compound_modulators_reduce_to_simple_fm():
    simple = spectrum("simple", 3, 2, 2.5)
    np.testing.assert_allclose(spectrum("double_modulator", 3, 2, 2, 1, 1.5), simple, atol=1e-12)
    np.testing.assert_allclose(spectrum("nested", 3, 2, 5, 2.5, 0), simple, atol=1e-12)
    assert present(spectrum("nested", 3, 2, 5, 0, 4)) == [3]


@pytest.mark.parametrize(("period", "gaps"), [(1000, [0, 0, 0]), (100, [0.0013, 0.0013, 0.0011])])
def test_feedback_is_the_limit_of_the_delayed_recursion(period, gaps):
    wave = [0.0]
    for n in range(3 * period):
        wave.append(np.sin(2 * np.pi * n / period + 0.5 * wave[-1]))
    delayed = np.abs(np.fft.rfft(wave[-period:]))[1:4] * 2 / period
    np.testing.assert_allclose(spectrum("feedback", 1, 0.5)[1:4] - delayed, gaps, atol=1e-4)


def test_ring_modulation_suppresses_the_carrier_and_am_keeps_it():
    np.testing.assert_allclose(spectrum("ring", 9, 2, 0, 0)[7:12], [0.5, 0, 0, 0, 0.5], atol=1e-12)
    depth = 0.4
    modulated = depth * spectrum("ring", 9, 2, 0, 1 / depth)
    np.testing.assert_allclose(modulated[7:12], [depth / 2, 0, 1, 0, depth / 2], atol=1e-12)


def test_a_carrier_at_half_the_modulator_lowers_the_pitch_an_octave():
    assert present(spectrum("ring", 1, 2, 0.5, 0))[:4] == [1, 3, 5, 7]


def shaper(powers, drive):
    """The harmonics, indexed by number, of a polynomial that is given by its powers."""
    return np.r_[0, shaped(np.pad(poly2cheb(powers)[1:], (0, 10)), np.array([drive]))[0]]


def test_polynomials_choose_their_harmonics():
    np.testing.assert_allclose(shaper([0, 5, 0, -20, 0, 16], 1), np.eye(16)[5], atol=1e-12)
    assert present(shaper([0, 1, 0, 2, 0, 3], 0.7)) == [1, 3, 5]
    assert present(shaper([0, 0, 1, 0, 2], 0.7)) == [2, 4]
    assert present(shaper([1] * 8, 0.7))[-1] == 7


def test_the_asymmetric_curve_has_its_gain_for_small_signals():
    def curve(x, q=-0.2, d=8):
        return (x - q) / (1 - np.exp(-d * (x - q))) + q / (1 - np.exp(d * q))

    fundamental = shaped(chebinterpolate(curve, 40)[1:], np.array([1e-3]))[0, 0]
    assert fundamental / 1e-3 == pytest.approx(0.746, abs=5e-4)


@pytest.mark.parametrize(("pitch", "stretch"), [(3 / 2, 2 / 3), (1, 1.7)])
def test_pitch_and_duration_scale_as_asked(pitch, stretch):
    """As by reading a table faster, and as by overlap-add. fmopt moves breakpoints instead."""
    sound = play(retimed(sines([1], [0.5]).carriers_for(200 * pitch), [0, 1], [0, stretch]))
    assert len(sound) == round(stretch * RATE)
    assert np.abs(np.fft.rfft(sound)).argmax() / stretch == pytest.approx(200 * pitch)


def test_a_transient_is_a_sinusoid_under_the_cosine_transform():
    """fmopt has no transient model, but the cosine is one that it can analyse."""
    count, at = 8000, 500
    cosine = dct(np.eye(1, count, at)[0], norm="ortho")
    cycles_per_sample = fmopt.analyze(cosine, sample_rate_hz=RATE).f0_hz / RATE
    assert 2 * np.pi * cycles_per_sample == pytest.approx(np.pi * (2 * at + 1) / (2 * count), 2e-4)


def test_two_partials_beat_at_their_difference():
    envelope = np.abs(hilbert(play(sines([1, 1.035], [0.3, 0.1]))))
    assert np.abs(np.fft.rfft(envelope - envelope.mean())).argmax() == 7


@pytest.mark.parametrize(
    ("wave", "series"),
    [
        (lambda t: np.sign(np.sin(t)), lambda k: k % 2 * 4 / np.pi / k),
        (lambda t: np.arcsin(np.sin(t)) * 2 / np.pi, lambda k: k % 2 * 8 / np.pi**2 / k**2),
        (lambda t: t / np.pi % 2 - 1, lambda k: 2 / np.pi / k),
    ],
)
def test_classic_waves_have_their_series(wave, series):
    samples = wave(2 * np.pi * (np.arange(24000) + 0.5) / 400)
    measured = np.median(fmopt.analyze(samples, sample_rate_hz=48000).amplitudes[:7], axis=1)
    np.testing.assert_allclose(measured, series(np.arange(1, 8)), atol=2e-3)


def test_the_resonator_has_its_peak_and_bandwidth():
    hz, radius = np.arange(300, 600, 0.01), 0.992902
    cosine = 2 * radius * np.cos(2 * np.pi * 440 / 44100) / (1 + radius**2)
    power = (1 - radius**2) ** 2 * (1 - cosine**2) / damping(radius, cosine, 2 * np.pi * hz / 44100)
    assert (hz[power.argmax()], power.max()) == pytest.approx((440, 1))
    assert np.ptp(hz[power > 0.5]) == pytest.approx(100, rel=0.02)


def test_linear_prediction_recovers_and_whitens():
    planted = np.poly([0.9 * np.exp(1j), 0.9 * np.exp(-1j), 0.5]).real
    sound = lfilter([1], planted, np.random.default_rng(0).normal(size=100_000))
    found = predictor(np.array([sound[lag:] @ sound[: len(sound) - lag] for lag in range(4)]))
    np.testing.assert_allclose(found, planted, atol=0.01)
    residual = lfilter(found, [1], sound)
    assert np.ptp(10 * np.log10(welch(residual, nperseg=64, detrend=False)[1][1:-1])) < 0.7
    np.testing.assert_allclose(lfilter([1], found, residual), sound, atol=1e-9)
    assert predictor(np.zeros(4)).tolist() == [1, 0, 0, 0]
