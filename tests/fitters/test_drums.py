"""A drum's body, its two ends, and its size, on planted sounds."""

import numpy as np
import pytest

import fmopt
from fmopt.audio.recording import from_array
from fmopt.refine.swept_sine import fit_swept_sine
from tests.helpers import RATE, additive

pytestmark = pytest.mark.filterwarnings("ignore::fmopt.FmoptWarning")


def pitch_hz(times_s):
    return 50 + 250 * np.exp(-times_s / 0.012)


def kick(seconds=0.11, lead_s=0.0):
    """A fast fall to 50 Hz under a noisy top, trimmed as libraries trim it."""
    t = np.arange(round(seconds * RATE)) / RATE
    body = np.sin(2 * np.pi * (50 * t - 3 * np.expm1(-t / 0.012))) * (1 - t / seconds)
    top = np.random.default_rng(0).normal(size=len(t)) * 0.15 * np.exp(-t / 0.008)
    return np.pad(0.7 * body + top * np.minimum(t / 0.001, 1), (round(lead_s * RATE), 0))


def test_the_rumble_filter_leaves_a_kick_at_rest_at_both_ends():
    samples = from_array(kick(), RATE).samples
    assert np.abs(samples[[0, -1]]).max() < 1e-3


def test_the_rumble_filter_removes_a_small_offset_up_to_both_ends():
    note = np.pad(additive(220, [0.5]), RATE // 4)
    np.testing.assert_allclose(from_array(note + 0.02, RATE).samples, note, atol=2e-3)


def test_a_planted_sweep_is_recovered():
    times_s, found_hz, amplitudes = fit_swept_sine(kick(0.3), RATE, 40, 400)
    loud = (times_s > 0.02) & (times_s < 0.2)
    np.testing.assert_allclose(found_hz[loud], pitch_hz(times_s[loud]), rtol=0.1)
    np.testing.assert_allclose(abs(amplitudes[loud]), 0.7 * (1 - times_s[loud] / 0.3), rtol=0.1)


def test_noise_high_tones_and_long_notes_have_no_body():
    noise = np.random.default_rng(0).normal(size=RATE)
    for sound in (noise, additive(900, [0.5], seconds=0.1), additive(200, [0.5], seconds=2)):
        assert fit_swept_sine(sound, RATE, 40, 400) is None


@pytest.mark.parametrize("lead_s", [0, 0.0417, 0.5])
def test_a_kicks_waveform_comes_back_and_its_body_follows_the_key(lead_s):
    sound = kick(lead_s=lead_s)
    result = fmopt.fit(sound, sample_rate_hz=RATE)
    assert result.metrics["match"] == "close" and result.patch.size <= 1500
    assert np.linalg.norm(result.audio - sound) < 0.3 * np.linalg.norm(sound)
    assert abs(result.audio[-1]) < 5e-3
    same, octave = (fmopt.render(result.patch, f0=k * result.patch.f0_hz) for k in (1, 2))
    peaks_hz = [np.abs(np.fft.rfft(each, RATE)).argmax() for each in (same, octave)]
    assert peaks_hz[1] / peaks_hz[0] == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize("most", [50, 120, 400])
def test_a_kick_keeps_a_small_limit(most):
    assert fmopt.fit(kick(), sample_rate_hz=RATE, max_numbers=most).patch.size <= most


def test_a_tolerance_applies_to_a_drum_too():
    result = fmopt.fit(kick(), "experiment=ear", "tolerance=0.5", sample_rate_hz=RATE)
    assert result.metrics["errors_by_carriers"]["1"] == pytest.approx(result.metrics["error"])


def test_a_claves_sudden_onset_comes_back():
    t = np.arange(RATE // 10) / RATE
    modes = np.sin(2 * np.pi * 2160 * t) + 0.1 * np.sin(2 * np.pi * 5300 * t)
    clave = np.pad(0.8 * modes * np.exp(-t / 0.007), (50, 0))
    audio = fmopt.fit(clave, sample_rate_hz=RATE).audio
    assert np.linalg.norm(audio - clave) < 0.2 * np.linalg.norm(clave)


def test_a_loop_that_is_cut_at_a_zero_crossing_does_not_fade():
    loop = 0.5 * np.sin(2 * np.pi * np.arange(2201) / 22)
    assert np.abs(fmopt.fit(loop, sample_rate_hz=RATE).audio[-22:]).max() > 0.25


def test_a_tightly_trimmed_note_ends_without_a_click():
    note = additive(470, [0.3, 0.2, 0.1], seconds=0.1052, fade_s=0.004)
    audio = fmopt.fit(note, sample_rate_hz=RATE).audio
    assert np.abs(audio[-5:]).max() < 0.02 < np.abs(audio[-200:]).max()
